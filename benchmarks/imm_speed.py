"""Time `imm_filter_batch` against a textbook JAX filter, on one core in float64.

Run from the repository's root: python -m benchmarks.imm_speed
"""

import platform
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve

import bayestc
from benchmarks.cores import CORES, pin

MODES, STATES, OUTPUTS, SERIES, STEPS = 13, 7, 3, 64, 1000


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
        ahead = probs @ model.transition
        weight = probs[:, None] * model.transition / ahead
        mixed = weight.T @ mean
        spread = mean[:, None] - mixed
        cov = jnp.einsum("ij,iab->jab", weight, cov) + jnp.einsum(
            "ij,ija,ijb->jab", weight, spread, spread
        )
        return (ahead, *jax.vmap(predict)(mixed, cov, model.A, model.Q)), (log_evidence, probs)

    start = model.initial_probs, model.initial_mean, model.initial_cov
    _, (log_evidence, probs) = jax.lax.scan(step, start, y)
    return log_evidence.sum(), probs


def random_model(rng, transition):
    def covariances(size):
        root = rng.normal(size=(MODES, size, size))
        return root @ root.mT / size + 0.1 * np.eye(size)

    return bayestc.SwitchingModel(
        transition=transition,
        initial_probs=np.full(MODES, 1 / MODES),
        initial_mean=np.zeros((MODES, STATES)),
        initial_cov=covariances(STATES),
        A=0.7 * np.eye(STATES) + 0.05 * rng.normal(size=(MODES, STATES, STATES)),
        Q=0.1 * covariances(STATES),
        C=rng.normal(size=(MODES, OUTPUTS, STATES)),
        R=covariances(OUTPUTS),
    )


def transitions():
    """Mode 0 leads to every fault, as in Verbeek (2015); or any mode leads to any other."""
    sparse = np.eye(MODES)
    sparse[0] = [1 - 0.001 * (MODES - 1), *[0.001] * (MODES - 1)]
    sparse[1, :2] = 0.3, 0.7
    return {"two sources a mode": sparse, "dense": 0.9 * np.eye(MODES) + 0.1 / MODES}


def measure(function, *args):
    """Return the result, the compile time and the best of five warm runs."""
    seconds = []
    for _ in range(6):
        start = time.perf_counter()
        result = jax.block_until_ready(function(*args))
        seconds.append(time.perf_counter() - start)
    return result, seconds[0] - min(seconds[1:]), min(seconds[1:])


def main():
    pin(CORES[0])
    jax.config.update("jax_enable_x64", True)
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {platform.machine()}")
    print("| Transitions | Call | Textbook, µs | bayestc, µs | Ratio | Compile, s |")
    print("|---|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    y = rng.normal(size=(SERIES, STEPS, OUTPUTS))
    calls = {"direct": bayestc.imm_filter_batch, "in `jit`": jax.jit(bayestc.imm_filter_batch)}
    for name, transition in transitions().items():
        models = bayestc.stack([random_model(rng, transition) for _ in range(SERIES)])
        (log_likelihood, probs), _, slow = measure(jax.jit(jax.vmap(textbook)), models, y)
        for call, function in calls.items():
            out, compiling, fast = measure(function, models, y)
            np.testing.assert_allclose(out.log_likelihood, log_likelihood, rtol=1e-10)
            np.testing.assert_allclose(out.mode_probs, probs, atol=1e-8)
            each = 1e6 / (SERIES * STEPS)
            print(
                f"| {name} | {call} | {slow * each:.1f} | {fast * each:.2f} "
                f"| {slow / fast:.1f} | {compiling:.1f} |"
            )


if __name__ == "__main__":
    main()
