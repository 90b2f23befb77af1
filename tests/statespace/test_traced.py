"""The filters inside a caller's `jit`, `vmap` and `grad`, against JAX's own rules on a textbook."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import bayestc
from bayestc.statespace._xla.logarithm import log, vectorised
from tests.statespace.reference import plain_imm, random_model, with_gaps

pytestmark = pytest.mark.usefixtures("quick_compile")

MODES = 6
STAY = np.eye(MODES)
HUB = np.vstack([[0.5, *[0.1] * 5], [0.3, 0.7, 0, 0, 0, 0], STAY[2:]])
CHAIN = np.vstack([(0.8 * STAY + 0.2 * np.roll(STAY, 1, 1))[:-1], STAY[-1]])
DENSE = 0.7 * STAY + 0.3 / MODES


def textbook(model, y, u):
    """Return the log-likelihood and the means. A missing output becomes noise of no meaning."""

    def update(mean, cov, C, D, offset, R, y, u):
        seen = ~jnp.isnan(y)
        C = C * seen[:, None]
        S = C @ cov @ C.T + jnp.where(jnp.outer(seen, seen), (R + R.T) / 2, jnp.eye(len(y)))
        error = jnp.where(seen, jnp.nan_to_num(y) - C @ mean - D @ u - offset, 0)
        K = jnp.linalg.solve(S, C @ cov).T
        scale = jnp.linalg.slogdet(S)[1] + seen.sum() * jnp.log(2 * jnp.pi)
        density = jnp.exp(-(error @ jnp.linalg.solve(S, error) + scale) / 2)
        return mean + K @ error, cov - K @ S @ K.T, density

    def step(belief, row):
        probs, mean, cov = belief
        sensor = model.C, model.D, model.output_offset, model.R
        mean, cov, density = jax.vmap(lambda *a: update(*a, *row))(mean, cov, *sensor)
        evidence = probs @ density
        probs = probs * density / evidence
        joint = probs[:, None] * jnp.where(model.transition == 0, 0, model.transition)
        weight = joint / joint.sum(0)
        mixed = weight.T @ mean
        gap = mean[:, None] - mixed
        cov = jnp.einsum("ij,ijab->jab", weight, cov[:, None] + gap[..., None] * gap[:, :, None])
        ahead = jnp.einsum("jab,jb->ja", model.A, mixed) + model.B @ row[1] + model.state_offset
        cov = model.A @ cov @ model.A.mT + (model.Q + model.Q.mT) / 2
        return (joint.sum(0), ahead, cov), (jnp.log(evidence), probs @ mean)

    start = model.initial_probs, model.initial_mean, (model.initial_cov + model.initial_cov.mT) / 2
    log_evidence, means = jax.lax.scan(step, start, (y, u))[1]
    return log_evidence.sum(), means


def ours(model, y, u):
    result = bayestc.imm_filter(model, y, u)
    return result.log_likelihood, result.mean


def case(transitions, seed=0, states=2, outputs=2):
    """Return a model for each transition, with zeros in `A` and `C`, readings and inputs."""
    rng, models = np.random.default_rng(seed), []
    for transition in transitions:
        model = random_model(rng, len(transition), states, outputs, inputs=1)
        zeros = {"A": np.triu(model.A), "C": np.tril(model.C), "transition": transition}
        models.append(dataclasses.replace(model, **zeros))
    y = with_gaps(rng, rng.normal(size=(len(models), 6, outputs)))
    return models, y, rng.normal(size=(len(models), 6, 1))


def assert_close(found, expected):
    for actual, wanted in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert np.isfinite(wanted).all()
        np.testing.assert_allclose(actual, wanted, rtol=1e-9, atol=1e-10)


def test_one_compilation_serves_models_with_any_zeros_in_nested_maps():
    # The first block has one hub, the second a hub and a chain together, and the third is padded.
    run = jax.jit(jax.vmap(jax.vmap(bayestc.imm_filter), (0, None, None)))
    for transitions in ([HUB] * 20 + [CHAIN] * 14, [DENSE] * 16 + [STAY] * 18):
        models, y, u = case(transitions)
        stacked = jax.tree.map(lambda a: a.reshape(2, 17, *a.shape[1:]), bayestc.stack(models))
        found = run(stacked, y[:17], u[:17])
        for k in (0, 15, 16, 19, 20, 33):
            own = [a[divmod(k, 17)] for a in found]
            assert_close(own, plain_imm(models[k], y[k % 17], u[k % 17]))


def test_known_pairs_of_modes_are_mixed_as_any_others():
    (model,), (y,), (u,) = case([HUB])
    assert_close(bayestc.imm_filter(model, y, u), plain_imm(model, y, u))


@pytest.mark.slow
def test_the_gradient_for_every_array_is_the_textbooks_also_where_an_entry_is_zero():
    models, y, u = case([HUB] * 16 + [DENSE, CHAIN])

    def gradients(run):
        gradient = jax.value_and_grad(lambda *a: run(*a)[0], (0, 1, 2))
        return jax.jit(jax.vmap(gradient))(bayestc.stack(models), y, u)

    found = gradients(ours)
    assert (found[1][0].A[..., 1, 0] != 0).all()
    assert_close(found, gradients(textbook))


def scaled(run, transition, **sizes):
    """Return `run` as a function of two parameters, for three series that share them."""
    (model, *_), y, u = case([transition] * 3, **sizes)

    def function(theta):
        built = dataclasses.replace(model, Q=model.Q * theta[0], R=model.R * theta[1])
        return jax.vmap(run, (None, 0, 0))(built, y, u)

    return function


@pytest.mark.slow
@pytest.mark.parametrize(
    "transition",
    [HUB, np.vstack([HUB[0], 0.9 * STAY[1:] + 0.1 * STAY[:1]])],
    ids=["pairs", "returns"],
)
def test_the_gradient_of_any_result_is_the_textbooks_with_zeros_that_are_known(transition):
    def gradient(run):
        function = scaled(run, transition, states=3, outputs=1)
        return jax.jit(jax.grad(lambda theta: (function(theta)[1] ** 2).sum()))(np.ones(2))

    assert_close(gradient(ours), gradient(textbook))


@pytest.mark.slow
@pytest.mark.parametrize(
    "derivative",
    [
        jax.jacfwd,
        lambda f: jax.hessian(lambda theta: f(theta)[0].sum()),
        lambda f: jax.jacrev(jax.jacfwd(lambda theta: f(theta)[1].sum())),
    ],
    ids=["forward", "hessian", "reverse of forward"],
)
def test_forward_and_second_derivatives_are_the_textbooks_under_vmap(derivative):
    thetas, transition = np.array([[1, 1], [0.5, 2]]), np.array([[0.9, 0.1], [0, 1]])
    found, expected = (
        jax.jit(jax.vmap(derivative(scaled(run, transition, states=1, outputs=1))))(thetas)
        for run in (ours, textbook)
    )
    assert_close(found, expected)


def test_a_mapped_gradient_lowers_for_cuda_as_one_block_without_calls_to_the_host():
    models, y, u = case([np.eye(2)] * 40, states=1, outputs=1)
    gradient = jax.jit(jax.vmap(jax.grad(lambda *a: ours(*a)[0])))
    text = jax.export.export(gradient, platforms=["cuda"])(
        bayestc.stack(models), y, u
    ).mlir_module()
    assert "x80xf64>" in text
    assert "custom_call" not in text


@pytest.mark.slow
def test_the_filter_runs_on_each_shard_of_a_mesh():
    models, y, u = case([np.eye(2)] * 2)
    mesh, split = Mesh(jax.devices()[:1], ("series",)), PartitionSpec("series")
    run = jax.shard_map(jax.vmap(ours), mesh=mesh, in_specs=split, out_specs=split)
    found = jax.jit(run)(bayestc.stack(models), y, u)
    assert_close(found[0][1], plain_imm(models[1], y[1], u[1])[0])


def test_the_vectorised_logarithm_is_numpys_over_the_whole_range():
    x = np.r_[np.geomspace(3e-308, 1e308, 999), np.linspace(0.5, 2, 1000), 0, -1, np.inf, np.nan]
    with vectorised(), np.errstate(all="ignore"):
        assert "log " not in str(jax.make_jaxpr(log)(x)).replace("_log", "")
        np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15)
