"""Mechanisms that are kept out of tuning, to measure the monitor on faults it was not made for.

They lose that worth once a setting is chosen with them in mind, so leave this file unread while
you work on the model. Sizes are set as in `_faults.py`.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from bayestc.circuits.simulation._damage import Damage, Site
from bayestc.circuits.simulation._weather import lagged

_UNEXPLAINED = "unexplained_loss"

# A film capacitor loses its metal over months, and about 0.03 % of its value with each degree.
# Against the few tens of per cent that detune the feed, that is this share of the critical size.
_CAPACITOR_DAYS, _CAPACITOR_PER_CELSIUS = (90.0, 240.0), (0.001, 0.003)

# A fatigue crack grows for weeks, ever faster (Paris' law).
_CRACK_DAYS, _CRACK_POWER = (30.0, 90.0), (1.5, 3.0)
# Its faces part over these degrees as the rail cools, and keep this share of resistance when shut.
_PARTING_WIDTH, _SHUT_SHARE, _SEASON_DAYS = (2.0, 4.0), (0.15, 0.4), 30.0

# Water gets through a cable's split sheath over months, and takes days to seep in and out.
_CABLE_DAYS, _SEEPING_DAYS, _TRAPPED_SHARE = (70.0, 180.0), (2.0, 6.0), (0.2, 0.5)

# Wagons of ore or salt spill about once a week. Soaked ballast is rinsed in some weeks.
_SPILLING_DAYS, _SPILLS_A_DAY, _RINSING_DAYS = (60.0, 160.0), (0.1, 0.3), (20.0, 60.0)
# A spill's spread in the logarithm, and the share of its leakage that needs no rain.
_SPILL_SD, _SALT_DRY_SHARE = 0.5, (0.4, 0.7)

# Oxide grows on a terminal for months. Every week or so the voltage punctures part of it.
_TERMINAL_DAYS, _PUNCTURES_A_DAY = (60.0, 160.0), (0.07, 0.2)
# The share of resistance that a puncture takes away, and the days in which the film heals.
_PUNCTURED_SHARE, _HEALING_DAYS = (0.3, 0.8), (2.0, 6.0)

# The layers of a transformer's winding short one by one, each taking a like share of the voltage.
_WINDING_DAYS, _LAYERS = (50.0, 150.0), (4, 9)

# Swarf gathers at a joint over weeks. Trains sweep it on and off within hours, and it bridges the
# joint for a share of the time that grows from the first of these to the second.
_SWARF_DAYS, _SWEEPING_DAYS, _BRIDGED_SHARE = (30.0, 90.0), (0.1, 0.5), (0.3, 0.8)


def ageing_capacitor(site: Site) -> Damage:
    """The feed's tuning capacitor shrinks. The current passes resonance, and falls as a square."""
    course = site.course(_CAPACITOR_DAYS)
    per_celsius = site.rng.uniform(*_CAPACITOR_PER_CELSIUS)
    detuning = course.wear * (1 + per_celsius * (site.air_celsius - site.air_celsius.mean()))
    reactance = site.critical("feed_ohm", unit=-1j) * detuning
    return Damage(_UNEXPLAINED, course.onset, {"feed_ohm": reactance})


def cracked_rail(site: Site) -> Damage:
    """A crack through a rail opens when the cold puts the rail in tension."""
    rng, course = site.rng, site.course(_CRACK_DAYS)
    cold = lagged(site.rail_celsius, _SEASON_DAYS / site.step_days) - site.rail_celsius
    shut = rng.uniform(*_SHUT_SHARE)
    parted = shut + (1 - shut) * expit(cold / rng.uniform(*_PARTING_WIDTH))
    ohm = site.critical("series_ohm") * course.wear ** rng.uniform(*_CRACK_POWER) * parted
    return Damage("mechanical_defect", course.onset, {"series_ohm": ohm})


def wet_cable(site: Site) -> Damage:
    """Water in the relay's cable joins its cores, days after the rain."""
    rng, course = site.rng, site.course(_CABLE_DAYS)
    memory = rng.uniform(*_SEEPING_DAYS) / site.step_days
    seeped, trapped = lagged(lagged(site.wetness, memory), memory), rng.uniform(*_TRAPPED_SHARE)
    water = trapped + (1 - trapped) * seeped / seeped.mean()
    return Damage(
        _UNEXPLAINED, course.onset, {"end_s": site.critical("end_s") * course.wear * water}
    )


def spilt_cargo(site: Site) -> Damage:
    """Wagons spill something that conducts, and the rain rinses part of it away."""
    rng, course = site.rng, site.course(_SPILLING_DAYS)
    rate = rng.uniform(*_SPILLS_A_DAY)
    spills = rng.poisson(rate * course.life * np.diff(course.wear, prepend=0))
    spills[np.searchsorted(site.days, course.onset)] = 1
    added = spills * rng.lognormal(0, _SPILL_SD, len(spills)) / (rate * course.life)
    kept = np.exp(-(site.wetness**2) * site.step_days / rng.uniform(*_RINSING_DAYS))
    load, now = np.zeros_like(added), 0.0
    for t in range(len(load)):
        load[t] = now = now * kept[t] + added[t]
    dry = rng.uniform(*_SALT_DRY_SHARE)
    damp = (dry + (1 - dry) * site.wetness / site.wetness.mean()) * site.conductivity
    change = {"shunt_s": site.critical("shunt_s") * load * damp}
    return Damage("ballast_degradation", course.onset, change)


def corroded_terminal(site: Site) -> Damage:
    """Oxide on a terminal of the relay grows, is punctured, and grows back: a rising sawtooth."""
    rng, course = site.rng, site.course(_TERMINAL_DAYS)
    count = rng.poisson(rng.uniform(*_PUNCTURES_A_DAY) * site.days[-1])
    healing_days, film = rng.uniform(*_HEALING_DAYS), np.ones_like(site.days)
    for day in rng.uniform(0, site.days[-1], count):
        after = site.days >= day
        healed = np.exp((day - site.days[after]) / healing_days)
        film[after] *= 1 - rng.uniform(*_PUNCTURED_SHARE) * healed
    ohm = site.critical("relay_ohm") * course.wear * film
    return Damage(_UNEXPLAINED, course.onset, {"relay_ohm": ohm})


def shorted_winding(site: Site) -> Damage:
    """The feed's transformer loses its voltage in a few clean steps."""
    rng, course = site.rng, site.course(_WINDING_DAYS)
    layers = rng.integers(*_LAYERS, endpoint=True)
    # One more layer than the margin allows goes at the end of the life.
    shorts = np.r_[0, np.sort(rng.random(layers - 1)), 1]
    lost = np.searchsorted(shorts, course.wear) / (layers + rng.random())
    return Damage(
        _UNEXPLAINED, course.onset, {"supply_v": site.critical("supply_v", unit=-1.0) * lost}
    )


def swarf_on_joint(site: Site) -> Damage:
    """Steel filings bridge a joint on and off, ever more often and ever better."""
    rng, course = site.rng, site.course(_SWARF_DAYS)
    sweeps = rng.random(len(site.days)) < site.step_days / rng.uniform(*_SWEEPING_DAYS)
    chance = rng.random(len(site.days) + 1)[sweeps.cumsum()]
    bridged = chance < np.interp(course.wear, [0, 1], _BRIDGED_SHARE)
    path = site.critical("end_s") * course.wear * bridged
    return Damage("insulated_joint", course.onset, {"end_s": path})


KEPT_OUT_FAULTS: dict[str, Callable[[Site], Damage]] = {
    "ageing_capacitor": ageing_capacitor,
    "cracked_rail": cracked_rail,
    "wet_cable": wet_cable,
    "spilt_cargo": spilt_cargo,
    "corroded_terminal": corroded_terminal,
    "shorted_winding": shorted_winding,
    "swarf_on_joint": swarf_on_joint,
}
