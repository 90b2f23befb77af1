"""A remaining life of 1,000 runs, against NumPy taking every step until the last run has failed."""

import jax
import numpy as np
from scipy.stats import ks_2samp

from bayestc import circuits
from bayestc.circuits._constants import HORIZON_DAYS, LEAST_WEATHER_FACTOR
from bayestc.circuits.forecast._batch import simulate_batch
from bayestc.circuits.forecast._runs import SWING
from bayestc.circuits.pipeline import RunSettings
from bayestc.circuits.pipeline._forecasts import AreaWeather, forecast_starts, forecaster
from benchmarks.speed.timing import race, row


def weather(runs, replay, step):
    """Return the model's inputs for each run, without a rain forecast."""
    undried = replay.known_water[0] - replay.water[replay.shift]
    water = np.maximum(replay.water[replay.shift + step] + replay.fading[step] * undried, 0)
    wet = water / (water + runs.saturation_mm) - runs.mean_wetness
    return wet, *replay.cycle[:, step], replay.warmth[replay.shift + step]


def every_step(scenarios, step_days, rng):
    (runs, replay), fault = scenarios, scenarios.runs.fault
    kept = np.exp(-step_days / runs.state_days)
    shock, life = runs.state_sd * np.sqrt(1 - kept**2), np.full(len(fault.size), np.inf)
    state, size, rate = runs.state, fault.size, fault.rate
    for step in range(1, round(HORIZON_DAYS / step_days) + 1):
        noise, days = rng.standard_normal((3 + len(state), len(life))), (step - 0.5) * step_days
        half = np.exp((fault.growth + (fault.power - 1) / (fault.age + days)) * step_days / 2)
        grown = rate * half * step_days * (days >= fault.wait) * np.isinf(life)
        size = np.maximum(size + grown + fault.wander * np.sqrt(grown) * noise[0], 0)
        state, rate = kept * state + shock * noise[3:], np.minimum(rate * half**2, 100)

        u = weather(runs, replay, step)
        factor = 1 + sum(g * (x - c) for g, x, c in zip(fault.gain, u, fault.centre, strict=True))
        swing = np.maximum(1 + state[SWING] + fault.roughness * noise[1], 0)
        felt = size * np.maximum(factor, LEAST_WEATHER_FACTOR) * swing + fault.step
        lost = felt * (1 + fault.curvature) / (1 + fault.curvature * np.maximum(felt, 0))
        sound = runs.offset + sum(g * x for g, x in zip(runs.gain, u, strict=True))
        current = sound + state[:SWING].sum(0) + runs.noise_sd * noise[2] - lost
        life[(current - replay.bursts[replay.shift + step] < -1) & np.isinf(life)] = (
            step * step_days
        )
        if np.isfinite(life).all():
            break
    return life


def rows():
    network = circuits.simulate(areas=6, days=400, ongoing=True, seed=0)
    monitor = circuits.Monitor(draws=1)
    status = monitor.update(network.currents, network.layout, network.rain).status
    # The saved state stands five days before the status, which changes nothing about the speed.
    state = monitor._state
    settings = RunSettings(clock=state.clock, library=state.library, learning_steps=0, seed=0)
    step_days = state.clock.step_days
    past = AreaWeather({area: memory.past for area, memory in state.weather.items()}, rain_ahead={})
    for fault in ("ballast_degradation", "insulated_joint", "mechanical_defect"):
        found = status[status["state"] == fault].iloc[0]
        section = state.sections[found["section"]]
        (start,) = forecast_starts(section, past, settings)
        scenarios = jax.device_get(forecaster(settings).scenarios(start))
        batch = jax.tree.map(lambda a: a[None], scenarios)
        jax.clear_caches()
        fast, slow = race(
            lambda batch=batch: np.asarray(simulate_batch(np.zeros(1, int), batch, step_days))[0],
            lambda scenarios=scenarios: every_step(scenarios, step_days, np.random.default_rng(0)),
            rounds=4,
        )
        assert ks_2samp(fast.result, slow.result).pvalue > 0.01
        task = f"Life, {fault.replace('_', ' ')}, {found['rul_days']:.0f} days"
        yield row(task, "NumPy", slow.seconds, fast.seconds, fast.compiling, 5)
