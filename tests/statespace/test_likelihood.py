import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from bayestc.statespace._likelihood import DecayModel, chunk_pattern, log_likelihood
from tests.statespace.reference import with_gaps


def joint_density(model, y):
    """The density of all readings at once, from their full covariance matrix."""
    covs = [model.initial_cov]
    for _ in y[1:]:
        covs.append(np.outer(model.decay, model.decay) * covs[-1] + model.Q)

    def block(s, t):
        if s < t:
            return block(t, s).T
        return model.C * model.decay ** (s - t) @ covs[t] @ model.C.T + (s == t) * model.R

    full = np.block([[block(s, t) for t in range(len(y))] for s in range(len(y))])
    seen = ~np.isnan(y.ravel())
    return multivariate_normal(cov=full[np.ix_(seen, seen)]).logpdf(y.ravel()[seen])


@pytest.mark.parametrize(("steps", "gaps", "lanes"), [(48, 0.0, 1), (47, 0.2, 6)])
def test_likelihood_and_gradient_equal_those_of_the_joint_gaussian(steps, gaps, lanes):
    rng = np.random.default_rng(0)
    R = np.array([[1, 0.4], [0.4, 0.5]])
    model = DecayModel(np.array([0.5, 1.0]), np.diag([1, 0.1]), rng.normal(size=(2, 2)), R, 3 * R)
    y = with_gaps(rng, rng.normal(size=(steps, 2)), gaps)
    pattern = chunk_pattern(~np.isnan(y))
    assert pattern.shape[-1] == lanes

    value, gradient = jax.jit(jax.value_and_grad(log_likelihood))(model, y, pattern)
    assert value == pytest.approx(joint_density(model, y), abs=1e-9)
    for name, array in model._asdict().items():
        up, down = (
            joint_density(model._replace(**{name: array * h}), y) for h in (1 + 1e-6, 1 - 1e-6)
        )
        assert np.vdot(getattr(gradient, name), array) == pytest.approx(
            (up - down) / 2e-6, rel=1e-5
        )
