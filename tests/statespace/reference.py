"""Plain NumPy filters, written to be read, exact enumeration, and random models."""

import itertools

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


def varying_model(rng, steps, **sizes):
    """Return a model in which every array that can is drawn anew at each step."""
    models = [vars(random_model(rng, **sizes)) for _ in range(steps)]
    names = [n for n, a in models[0].items() if a is not None and not n.startswith("initial_")]
    rows = {name: np.stack([model[name] for model in models]) for name in names}
    return bayestc.TimeVaryingModel(**models[0] | rows, varying=names)


def row(model, name, t, mode):
    array = getattr(model, name)
    if array is None:
        return None
    return np.asarray(array[t] if name in getattr(model, "varying", ()) else array)[mode]


def shift(model, matrix, offset, t, mode, u):
    matrix, offset = row(model, matrix, t, mode), row(model, offset, t, mode)
    return (0 if matrix is None else matrix @ u[t]) + (0 if offset is None else offset)


def joint(model, path, u):
    """Return the probability of a path of modes, and the moments of its [x0, y0, x1, y1, ...]."""
    outputs, states = model.C.shape[-2:]
    size = states + outputs
    mean, cov = np.zeros(len(path) * size), np.zeros((len(path) * size,) * 2)

    def append(new, old, gain, offset, noise):
        mean[new] = gain @ mean[old] + offset
        cov[new] = gain @ cov[old]
        cov[:, new] = cov[new].T
        cov[new, new] = gain @ cov[old, old] @ gain.T + noise

    x, prob = slice(0, states), model.initial_probs[path[0]]
    mean[x], cov[x, x] = model.initial_mean[path[0]], model.initial_cov[path[0]]
    for t, j in enumerate(path):
        if t:
            old, x = x, slice(t * size, t * size + states)
            push = shift(model, "B", "state_offset", t - 1, j, u)
            append(x, old, row(model, "A", t - 1, j), push, row(model, "Q", t - 1, j))
            prob = prob * row(model, "transition", t - 1, path[t - 1])[j]
        push = shift(model, "D", "output_offset", t, j, u)
        y = slice(x.stop, x.stop + outputs)
        append(y, x, row(model, "C", t, j), push, row(model, "R", t, j))
    return prob, mean, cov


def enumerate_paths(model, y, u=None):
    """Return the exact log-likelihood, and the modes and moments of [x, y] given all of `y`."""
    modes, states = model.initial_mean.shape
    values = np.hstack([np.full((len(y), states), np.nan), y])
    seen = ~np.isnan(values.ravel())
    paths, parts = np.array(list(itertools.product(range(modes), repeat=len(y)))), []
    for path in paths:
        prob, mean, cov = joint(model, path, u)
        if seen.any():
            S, error = cov[np.ix_(seen, seen)], values.ravel()[seen] - mean[seen]
            K = np.linalg.solve(S, cov[seen]).T
            prob *= multivariate_normal(cov=S).pdf(error)
            mean, cov = mean + K @ error, cov - K @ cov[seen]
        parts.append((prob, mean, cov))
    weights, means, covs = map(np.array, zip(*parts, strict=True))
    total = weights.sum()
    mean, cov = moments(weights / total, means, covs)
    probs = np.einsum("p,ptm->tm", weights / total, np.eye(modes)[paths])
    cov = np.einsum("titj->tij", cov.reshape(values.shape * 2))
    return np.log(total), probs, mean.reshape(values.shape), cov


def exact_smoother(model, y, u=None):
    log_likelihood, probs, mean, cov = enumerate_paths(model, y, u)
    states = model.A.shape[-1]
    return log_likelihood, probs, mean[:, :states], cov[:, :states, :states]


def exact_filter(model, y, u=None):
    results = [exact_smoother(model, y[: t + 1], u) for t in range(len(y))]
    return results[-1][0], *(np.array([result[k][-1] for result in results]) for k in (1, 2, 3))


def plain_gpb(model, y, u, order):
    """Return what `plain_imm` does, from a list of (path, weight, mean, covariance)."""
    modes = range(len(model.initial_probs))
    parts = [
        ((j,), model.initial_probs[j], model.initial_mean[j], model.initial_cov[j]) for j in modes
    ]
    log_likelihood, history = 0.0, []
    for t, reading in enumerate(y):
        seen = ~np.isnan(reading)
        for k, (path, weight, mean, cov) in enumerate(parts if seen.any() else ()):
            C, R = row(model, "C", t, path[-1]), row(model, "R", t, path[-1])
            error = (reading - C @ mean - shift(model, "D", "output_offset", t, path[-1], u))[seen]
            S = (C @ cov @ C.T + R)[np.ix_(seen, seen)]
            K = cov @ C[seen].T @ np.linalg.inv(S)
            density = multivariate_normal(cov=S).pdf(error)
            parts[k] = path, weight * density, mean + K @ error, cov - K @ S @ K.T
        paths, *arrays = zip(*parts, strict=True)
        weights, means, covs = map(np.array, arrays)
        log_likelihood += np.log(weights.sum())
        weights, last = weights / weights.sum(), [path[-1] for path in paths]
        history.append((np.bincount(last, weights, len(modes)), *moments(weights, means, covs)))

        tails, parts = [path[max(0, len(path) - order + 1) :] for path in paths], []
        for tail in set(tails):
            own = weights * [tail == other for other in tails]
            mean, cov = moments(own / (own.sum() or 1), means, covs)
            for j in modes:
                A, weight = row(model, "A", t, j), own @ row(model, "transition", t, last)[:, j]
                ahead = A @ mean + shift(model, "B", "state_offset", t, j, u)
                parts.append(((*tail, j), weight, ahead, A @ cov @ A.T + row(model, "Q", t, j)))
    return log_likelihood, *map(np.array, zip(*history, strict=True))


def assert_agree(result, expected, atol=1e-9):
    for actual, wanted in zip(result, expected, strict=True):
        np.testing.assert_allclose(actual, wanted, rtol=0, atol=atol)


def one_mode(varying=(), **arrays):
    """Return a model from matrices without a mode axis."""
    arrays = {"transition": [1], "initial_probs": 1} | arrays
    arrays = {n: np.expand_dims(np.array(a, float), int(n in varying)) for n, a in arrays.items()}
    if varying:
        return bayestc.TimeVaryingModel(**arrays, varying=varying)
    return bayestc.SwitchingModel(**arrays)


def varying_case(seed, modes=2):
    """Return a model, readings and inputs. Tests share these shapes, and so their compilations."""
    rng = np.random.default_rng(seed)
    model = varying_model(rng, 5, modes=modes, states=2, outputs=2, inputs=1)
    return model, with_gaps(rng, rng.normal(size=(5, 2))), rng.normal(size=(5, 1))
