"""Seconds for each effective sample of a section's posterior, against NumPyro's default NUTS.

The default on the textbook filter would take hours. So its chain is run on the fast likelihood,
which is equal to it, to count gradients and effective samples; and a few iterations on the textbook
filter give the time of a gradient inside NUTS. Both samplers are charged for their warm-up.
"""

import itertools
from unittest import mock

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

from bayestc import circuits
from bayestc._work import parallel_map
from bayestc.circuits import _identify, _learn
from bayestc.circuits._fit_section import CHAINS
from bayestc.inference._nuts import WARMUP, nuts
from benchmarks.cores import CORES, in_new_process
from benchmarks.speed.likelihood import textbook
from benchmarks.speed.timing import clocked, race, row

DRAWS, DEFAULT_WARMUP = 500, 200


def learning_period():
    network = circuits.simulate(areas=1, days=100, seed=0)
    currents = network.currents.drop(columns="time").to_numpy()[:3650]
    signals = (currents / currents.mean(0) - 1) * currents[:, 0].mean()
    rain = network.rain.iloc[:3650, 1].to_numpy()
    return jax.device_put(_identify.learning_data(signals, rain, np.arange(3650) / 50, 1 / 50))


def ours(data, chains=1, draws=DRAWS):
    guess = _learn.approximate(data)

    def chain(seed):
        rows = nuts(_identify.target(), data, guess, np.random.default_rng(seed))
        return np.array([row["position"] for row in itertools.islice(rows, WARMUP, WARMUP + draws)])

    return np.array(parallel_map(chain, range(chains)))


def default(data):
    """Return the draws, the gradients of warm-up and sampling, and the time of a textbook one."""
    mcmc = MCMC(
        NUTS(_identify.target().model),
        num_warmup=DEFAULT_WARMUP,
        num_samples=DRAWS,
        progress_bar=False,
    )
    mcmc.warmup(jax.random.key(0), data, extra_fields=["num_steps"], collect_warmup=True)
    warming = int(mcmc.get_extra_fields()["num_steps"].sum())
    mcmc.run(jax.random.key(1), data, extra_fields=["num_steps"])
    sampling, state = int(mcmc.get_extra_fields()["num_steps"].sum()), mcmc.last_state
    draws = jax.vmap(lambda z: ravel_pytree(z)[0])(
        {name: mcmc._states["z"][name][0] for name in _identify.PRIORS}
    )
    with mock.patch.object(_identify, "log_likelihood", lambda model, y, _: textbook(model, y)):
        kernel = NUTS(_identify.target().model, max_tree_depth=3)
        kernel.init(jax.random.key(2), DEFAULT_WARMUP, state.z, (data,), {})
        advance = jax.jit(lambda state: kernel.sample(state, (data,), {}))
        (slow,) = race(lambda: advance(state), rounds=3)
        exact = slow.result.potential_energy
    position = ravel_pytree(slow.result.z)[0]
    np.testing.assert_allclose(
        exact, _identify.target().value_and_grad(position, data)[0], atol=1e-6
    )
    return np.asarray(draws)[None], warming, sampling, slow.seconds / int(slow.result.num_steps)


def four_chains():
    """Return the draws and seconds of four short chains, and the seconds of compiling."""
    # JAX starts here, before any chain, as it would have in a notebook.
    data = learning_period()
    _, compiling = clocked(lambda: ours(data, 1, 1))
    return *clocked(lambda: ours(data, CHAINS, 25)), compiling


def on_one_core():
    chains, data = four_chains(), learning_period()
    fast, seconds = clocked(lambda: ours(data))
    slow, warming, sampling, gradient = default(data)
    ess = [effective_sample_size(draws) for draws in (fast, slow)]
    error = np.sqrt(fast.var((0, 1)) / ess[0] + slow.var((0, 1)) / ess[1])
    assert (np.abs(fast.mean((0, 1)) - slow.mean((0, 1))) < 4.5 * error).all()
    return chains, seconds / ess[0].min(), np.array([warming, sampling]) * gradient / ess[1].min()


def rows():
    (draws, one, compiling), each, (warming, sampling) = in_new_process(CORES[:1], on_one_core)
    task = "NUTS, an effective sample"
    yield row(task, "Default NUTS, textbook", warming + sampling, each, compiling, 30)
    yield row(task, "The same, its warm-up free", sampling, each)
    again, both, _ = in_new_process(CORES[:2], four_chains)
    np.testing.assert_allclose(again.mean((0, 1)), draws.mean((0, 1)), atol=draws.std((0, 1)).max())
    yield row("NUTS, four chains on two cores", "One core", one, both)
