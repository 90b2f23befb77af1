"""A remaining life of 1,000 runs, against NumPy taking every step until the last run has failed."""

import jax
import numpy as np
from scipy.stats import ks_2samp

from bayestc import circuits
from bayestc.circuits.forecast import _life
from bayestc.circuits.forecast._futures import HORIZON_DAYS, outlook
from bayestc.circuits.pipeline._section import Setting
from benchmarks.speed.timing import race, row


def every_step(future, rng):
    runs, step_days = future.runs, future.step_days
    kept = np.exp(-step_days / runs.state_days)
    shock, tables = runs.state_sd * np.sqrt(1 - kept**2), _life._by_step(future)
    state, life = runs.state, np.full(len(runs.rate), np.inf)
    for step in range(1, round(HORIZON_DAYS / step_days) + 1):
        noise = rng.standard_normal((1 + len(state), len(life)))
        state = kept * state + shock * noise[1:]
        current = (
            _life._known_part(future, tables, step, np) + state.sum(0) + runs.noise_sd * noise[0]
        )
        life[(current < -1) & np.isinf(life)] = step * step_days
        if np.isfinite(life).all():
            break
    return life


def rows():
    network = circuits.simulate(areas=6, days=400, ongoing=True, seed=0)
    watcher = circuits.Monitor()
    status = watcher.update(network.currents, network.layout, network.rain).status
    state = watcher._state
    setting = Setting(state.clock, state.library, 0, 0)
    for fault in ("ballast_degradation", "insulated_joint", "mechanical_defect"):
        found = status[status["state"] == fault].iloc[0]
        section = state.sections[found["section"]]
        future = outlook(section, state.gauges[section.area].past, np.zeros(0), setting)
        jax.clear_caches()
        fast, slow = race(
            lambda future=future: _life.remaining_lives([future], 0)[0].samples,
            lambda future=future: every_step(future, np.random.default_rng(0)),
            rounds=4,
        )
        assert ks_2samp(fast.result, slow.result).pvalue > 0.01
        task = f"Life, {fault.replace('_', ' ')}, {found['rul_days']:.0f} days"
        yield row(task, "NumPy", slow.seconds, fast.seconds, fast.compiling, 5)
