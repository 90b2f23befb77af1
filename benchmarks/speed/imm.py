"""The IMM filter against a textbook JAX filter and filterpy, for one series and step."""

import dataclasses
import functools
import time

import jax
import jax.numpy as jnp
import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter
from jax.scipy.linalg import cho_solve

import bayestc
from benchmarks.speed.timing import race, row

MODES, STATES, OUTPUTS, SERIES, DRAWS, STEPS = 13, 7, 3, 64, 4, 300
# The entries that are not zero in equations and of Verbeek (2015).
IN_A = np.eye(STATES)
IN_A[[4, 5, 1, 2, 3], [5, 4, 6, 6, 6]] = 1
IN_C = np.array([[1, 1, 0, 0, 1, 0, 0], [1, 1, 1, 0, 1, 0, 0], [1, 1, 0, 1, 1, 0, 0]])


def textbook(model, y):
    """The IMM as one would first write it: `vmap` over modes, `@`, `cholesky`, `cho_solve`."""

    def update(mean, cov, C, R, y):
        innovation = y - C @ mean
        S = C @ cov @ C.T + R
        L = jnp.linalg.cholesky(S)
        K = cho_solve((L, True), C @ cov).T
        distance = innovation @ cho_solve((L, True), innovation)
        log_density = -(distance + len(y) * jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diag(L)).sum()
        cov = cov - K @ S @ K.T
        return mean + K @ innovation, (cov + cov.T) / 2, log_density

    def predict(mean, cov, A, Q):
        return A @ mean, A @ cov @ A.T + Q

    def step(belief, y):
        probs, mean, cov = belief
        mean, cov, log_density = jax.vmap(update, (0, 0, 0, 0, None))(
            mean, cov, model.C, model.R, y
        )
        log_weight = jnp.log(probs) + log_density
        log_evidence = jax.nn.logsumexp(log_weight)
        probs = jnp.exp(log_weight - log_evidence)
        overall = probs @ mean
        apart = mean - overall
        estimate = probs, overall, jnp.tensordot(probs, cov, 1) + (probs * apart.T) @ apart
        ahead = probs @ model.transition
        weight = probs[:, None] * model.transition / jnp.maximum(ahead, 1e-300)
        mixed = weight.T @ mean
        spread = mean[:, None] - mixed
        cov = jnp.einsum("ij,iab->jab", weight, cov) + jnp.einsum(
            "ij,ija,ijb->jab", weight, spread, spread
        )
        return (ahead, *jax.vmap(predict)(mixed, cov, model.A, model.Q)), (log_evidence, *estimate)

    start = model.initial_probs, model.initial_mean, model.initial_cov
    _, (log_evidence, *estimates) = jax.lax.scan(step, start, y)
    return log_evidence.sum(), *estimates


def random_model(rng, transition, zeros):
    def covariances(size):
        root = rng.normal(size=(MODES, size, size))
        return root @ root.mT / size + 0.1 * np.eye(size)

    model = bayestc.SwitchingModel(
        transition=transition,
        initial_probs=np.full(MODES, 1 / MODES),
        initial_mean=np.zeros((MODES, STATES)),
        initial_cov=covariances(STATES),
        A=0.7 * np.eye(STATES) + 0.05 * rng.normal(size=(MODES, STATES, STATES)),
        Q=0.1 * covariances(STATES),
        C=rng.normal(size=(MODES, OUTPUTS, STATES)),
        R=covariances(OUTPUTS),
    )
    return dataclasses.replace(model, A=model.A * IN_A, C=model.C * IN_C) if zeros else model


def with_filterpy(model, y):
    filters = [KalmanFilter(STATES, OUTPUTS) for _ in range(MODES)]
    for j, kalman in enumerate(filters):
        kalman.x, kalman.P = model.initial_mean[j].copy(), model.initial_cov[j].copy()
        kalman.F, kalman.Q, kalman.H, kalman.R = model.A[j], model.Q[j], model.C[j], model.R[j]
    peer = IMMEstimator(filters, model.initial_probs, model.transition)
    for reading in y:
        peer.predict()
        peer.update(reading)
    return peer.mu


def compare(task, ours, theirs, model, y, target=None):
    """Return the row, and the seconds that bayestc takes for one series and step."""
    # The CPU's time leaves out what other programs take, but also all that a GPU does.
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    fast, slow = race(*(functools.partial(f, model, y) for f in (ours, theirs)), clock=clock)
    for found, expected in zip(*map(jax.tree.leaves, (fast.result, slow.result)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-8)
    steps = y.size / OUTPUTS
    times = slow.seconds / steps, fast.seconds / steps
    return row(task, "Textbook JAX", *times, fast.compiling, target), times[1]


def mapped(models, y):
    """Return the rows for models that are arguments of a caller's `jit` and `vmap`."""

    def over_draws(run):
        # Each draw has a model for each series, and all draws share the readings.
        return jax.jit(lambda models, y: jax.vmap(jax.vmap(run), (0, None))(models, y[0]))

    filters = bayestc.imm_filter, textbook
    task = "IMM, `jit(vmap)` over 64 models"
    yield compare(task, *(jax.jit(jax.vmap(run)) for run in filters), models, y, 6)[0]
    drawn = jax.tree.map(lambda a: a.reshape(DRAWS, -1, *a.shape[1:]), (models, y))
    yield compare(f"IMM, the same as {DRAWS} draws", *map(over_draws, filters), *drawn, 6)[0]


def gradients(rng, model, y):
    """Return the rows for the gradient of the log-likelihood, of models built from parameters."""

    def scaled(theta):
        arrays = {name: theta[k] * getattr(model, name) for k, name in enumerate("AQCR")}
        return dataclasses.replace(model, **arrays)

    def with_rates(theta):
        stay = np.eye(MODES)
        transition = stay + theta[4] * (model.transition - stay)
        return dataclasses.replace(scaled(theta), transition=transition)

    def gradient_row(task, build, wrap, theta, y, target):
        calls = (
            jax.jit(wrap(jax.grad(lambda theta, y, run=run: run(build(theta), y)[0])))
            for run in (bayestc.imm_filter, textbook)
        )
        return compare(task, *calls, theta, y, target)[0]

    theta, y = rng.uniform(0.9, 1.1, (SERIES // 2, 5)), y[: SERIES // 2]
    yield gradient_row("IMM, `jit(vmap(grad))`, 32 series", scaled, jax.vmap, theta, y, 6)
    yield gradient_row("IMM, the same for `transition` too", with_rates, jax.vmap, theta, y, 6)
    yield gradient_row("IMM, `jit(grad)`, one series", scaled, lambda f: f, theta[0], y[0], 2.5)


def rows():
    rng = np.random.default_rng(0)
    # Mode 0 leads to every fault, as in the thesis; or any mode leads to any other.
    hub, dense = np.eye(MODES), 0.9 * np.eye(MODES) + 0.1 / MODES
    hub[0], hub[1, :2] = [1 - 0.001 * (MODES - 1), *[0.001] * (MODES - 1)], (0.3, 0.7)
    y = rng.normal(size=(SERIES, STEPS, OUTPUTS))
    batched = jax.jit(jax.vmap(lambda model, y: textbook(model, y)[:3]))

    def batch(task, transition, zeros, ours=bayestc.imm_filter_batch, target=None):
        models = bayestc.stack([random_model(rng, transition, zeros) for _ in range(SERIES)])
        return compare(task, ours, batched, models, y, target)

    first, seconds = batch("IMM, 64 circuits", hub, True, target=14)
    yield first
    model, short = random_model(rng, hub, True), y[0, :100]
    (peer,) = race(lambda: with_filterpy(model, short), rounds=3)
    # filterpy predicts before its first update, which here is a first step without data.
    ours = bayestc.imm_filter(model, np.vstack([np.full(OUTPUTS, np.nan), short]))
    np.testing.assert_allclose(ours.mode_probs[-1], peer.result, atol=1e-8)
    yield row("IMM, 64 circuits", "filterpy", peer.seconds / len(short), seconds)
    single = y[:8].reshape(-1, OUTPUTS)
    yield compare("IMM, one series", bayestc.imm_filter, jax.jit(textbook), model, single, 6)[0]
    yield batch("IMM, no zeros in `A` and `C`", hub, False)[0]
    yield batch("IMM, no zeros at all", dense, False)[0]
    yield batch("IMM, inside `jit`", hub, True, jax.jit(bayestc.imm_filter_batch))[0]
    yield from mapped(bayestc.stack([random_model(rng, hub, True) for _ in range(SERIES)]), y)
    yield from gradients(rng, model, y)
