"""A plain NumPy IMM, written to be read, and random models to run it on."""

import numpy as np
from scipy.stats import multivariate_normal

import bayestc


def plain_imm(model, y, u=None):
    """Return the log-likelihood, mode probabilities, means and covariances."""
    modes = range(len(model.transition))

    def known(matrix, offset, j, t):
        return (0 if matrix is None else matrix[j] @ u[t]) + (0 if offset is None else offset[j])

    probs = np.array(model.initial_probs)
    means, covs = np.array(model.initial_mean), np.array(model.initial_cov)
    log_likelihood, history = 0.0, []
    for t, reading in enumerate(y):
        seen = ~np.isnan(reading)
        for j in modes if seen.any() else ():
            C, R = model.C[j][seen], model.R[j][np.ix_(seen, seen)]
            residual = reading - model.C[j] @ means[j] - known(model.D, model.output_offset, j, t)
            S = C @ covs[j] @ C.T + R
            K = covs[j] @ C.T @ np.linalg.inv(S)
            means[j] += K @ residual[seen]
            covs[j] -= K @ S @ K.T
            probs[j] *= multivariate_normal(cov=S).pdf(residual[seen])
        log_likelihood += np.log(probs.sum())
        probs /= probs.sum()
        history.append((probs, *moments(probs, means, covs)))

        ahead = probs @ model.transition
        mixed = [moments(probs * model.transition[:, j] / ahead[j], means, covs) for j in modes]
        for j, (mean, cov) in enumerate(mixed):
            means[j] = model.A[j] @ mean + known(model.B, model.state_offset, j, t)
            covs[j] = model.A[j] @ cov @ model.A[j].T + model.Q[j]
        probs = ahead
    return log_likelihood, *map(np.array, zip(*history, strict=True))


def moments(weights, means, covs):
    mean = weights @ means
    return mean, sum(
        w * (cov + np.outer(m - mean, m - mean))
        for w, m, cov in zip(weights, means, covs, strict=True)
    )


def random_model(rng, modes=3, states=3, outputs=2, inputs=0, zeros=0.0):
    """Return a stable model in which a share `zeros` of the transitions is impossible."""

    def covariances(size):
        root = rng.normal(size=(modes, size, size))
        return root @ root.mT / size + 0.1 * np.eye(size)

    transition = rng.random((modes, modes)) * (rng.random((modes, modes)) >= zeros) + np.eye(modes)
    optional = {
        "B": rng.normal(size=(modes, states, inputs)),
        "D": rng.normal(size=(modes, outputs, inputs)),
        "state_offset": rng.normal(size=(modes, states)),
        "output_offset": rng.normal(size=(modes, outputs)),
    }
    return bayestc.SwitchingModel(
        transition=transition / transition.sum(1, keepdims=True),
        initial_probs=rng.dirichlet(np.ones(modes)),
        initial_mean=rng.normal(size=(modes, states)),
        initial_cov=covariances(states),
        A=0.6 * np.eye(states) + 0.1 * rng.normal(size=(modes, states, states)),
        Q=covariances(states),
        C=rng.normal(size=(modes, outputs, states)),
        R=covariances(outputs),
        **(optional if inputs else {}),
    )


def with_gaps(rng, y, share=0.2):
    return np.where(rng.random(y.shape) < share, np.nan, y)
