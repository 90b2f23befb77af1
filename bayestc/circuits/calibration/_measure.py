"""Past cases: what the log shows of each recorded fault."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc import InputError
from bayestc.circuits._constants import (
    CIRCUIT_COURSE_LOG_GAIN,
    LEAST_DEPTH_SHARE,
    LEAST_GRADUAL_CASE_LOSS,
    LEAST_SUDDEN_CASE_LOSS,
    LINEAR_GROWTH_LIMIT,
    OBJECT_DEPTH_DAYS,
    ONSET_ERROR_DAYS,
)
from bayestc.circuits.calibration._case_curves import AveragedLoss, CaseLoss, Curve
from bayestc.circuits.calibration._case_signatures import (
    SIGNATURE_SETTINGS,
    CaseSignature,
    measure_signatures,
)
from bayestc.circuits.data import (
    DAY_MS,
    FleetLog,
    LogSource,
    Readings,
    read_case_table,
    sample_sections,
    state_names,
)
from bayestc.circuits.model import CONTAMINATION, DISTURBANCE, GRADUAL, OBJECT, STATES
from bayestc.circuits.pipeline import RunSettings
from bayestc.monitoring import Workers
from bayestc.tables import Source, TableFormat, listed


class MeasuredCases(NamedTuple):
    """What the log shows.

    Attributes:
        cases: The cases with their fits.
        errors: Those of the cases' signatures and log powers, in the same rows and columns.
        lives: For each case with a known life, its `section`, `state`, `days`, the `error` of their
            logarithm, and whether it is `censored`: known only to be longer than that.
        bursts: The `section`, `depth` and `days` of every burst.
        sound_days: The days for which each section was healthy.
        log_days: The length of the log.
    """

    cases: pd.DataFrame
    errors: pd.DataFrame
    lives: pd.DataFrame
    bursts: pd.DataFrame
    sound_days: pd.Series
    log_days: float


class _SeenCase(NamedTuple):
    """One case: the depth of a step or of its bursts, or a gradual fault's points and signature.

    A gradual fault that is too small for a curve may still be seen to have `lasted` some days.
    """

    depth: float = np.nan
    bursts: pd.DataFrame | None = None
    points: AveragedLoss | None = None
    signature: CaseSignature | None = None
    lasted: float = np.nan


def read_cases(source: Source, log: FleetLog, form: TableFormat, notes: list[str]) -> pd.DataFrame:
    """Return the faulty cases. A fault of a whole track counts once, however often it is listed."""
    cases, table = read_case_table(source, list(log.layout.index), form, notes)
    table.require()
    cases["state"] = state_names(table.text("state"))
    faulty = ~cases["state"].isin(["healthy", CONTAMINATION])
    for bad, cause in (
        (faulty & ~cases["state"].isin(STATES), f"state must be one of {', '.join(STATES)}"),
        (faulty & cases["onset"].isna(), "a fault needs an onset"),
        (faulty & cases[faulty].duplicated("section").reindex(cases.index, fill_value=False),
         "this section has a fault already; calibrate on one fault a section"),
    ):  # fmt: skip
        if bad.any():
            raise table.error(bad.argmax(), cause)
    if not faulty.any():
        raise InputError(f"{table.name}: there is no fault to learn from")
    places = cases[faulty].join(log.layout, on="section")
    again = places.duplicated(["area", "track", "state", "extent"]) & (places["extent"] == "track")
    return cases[faulty][~again].reset_index(drop=True)


def measure_cases(
    cases: pd.DataFrame,
    log: FleetLog,
    settings: RunSettings,
    workers: Workers,
    notes: list[str],
    tick: Callable[[float], None],
) -> MeasuredCases:
    """Return what the log shows of the cases, to a monitor with these `settings`."""
    clock = log.clock
    start, day = clock.times(0)[0], pd.Timedelta(days=1)
    dated = cases.assign(**{name: (cases[name] - start) / day for name in ("onset", "failure")})
    sound_until = _sound_until(dated, log.layout, (log.count - 1) * clock.step_days)
    groups = (
        (dated[listed_here], places, source)
        for places, source in log.groups(workers.remote)
        if (listed_here := cases["section"].isin(places.index)).any()
    )
    look = functools.partial(
        _look_at_group, sound_until=sound_until, count=log.count, settings=settings
    )
    seen = dict[Any, _SeenCase]()
    for part in workers.map(look, groups):
        seen |= part
        tick(len(part))

    depth = pd.Series({i: own.depth for i, own in seen.items()})
    found = cases.assign(
        life_days=np.nan,
        growth=np.nan,
        depth=depth.where(depth > LEAST_SUDDEN_CASE_LOSS),
        course="",
        power=np.nan,
        **dict.fromkeys(SIGNATURE_SETTINGS, np.nan),
    )
    errors = found[[*SIGNATURE_SETTINGS, "power"]].copy()
    with jax.enable_x64(True):
        curves = _curves(cases["state"], seen)
    for i, curve in curves.items():
        found.loc[i, ["life_days", "growth", "power"]] = curve.life, curve.growth, curve.power
        errors.loc[i, "power"] = curve.power_error
        found.loc[i, "course"] = "plain" if np.isnan(curve.power) else "circuit"
        found.loc[i, "onset"] = pd.Timestamp(
            round(clock.origin + curve.onset * DAY_MS, -3), unit="ms", tz="UTC"
        )
        if signature := seen[i].signature:
            found.loc[i, list(SIGNATURE_SETTINGS)] = signature.value
            errors.loc[i, list(SIGNATURE_SETTINGS)] = signature.error
    for lacking, remark in (
        (
            found["life_days"].isna() & found["depth"].isna(),
            "the log shows too little of the fault of",
        ),
        (
            found["life_days"].notna() & errors[SIGNATURE_SETTINGS[0]].isna(),
            "a signature needs a finished learning period, so there is none for",
        ),
    ):
        if lacking.any():
            notes.append(f"{remark} {listed(list(found['section'][lacking]))}")
    bursts = [own.bursts for own in seen.values() if own.bursts is not None]
    no_bursts = pd.DataFrame({"depth": [], "days": [], "section": []})
    return MeasuredCases(
        cases=found,
        errors=errors,
        lives=_lives(dated, curves, seen),
        bursts=pd.concat(bursts) if bursts else no_bursts,
        sound_days=sound_until,
        log_days=log.count * clock.step_days,
    )


def _lives(
    cases: pd.DataFrame, curves: dict[Any, Curve], seen: dict[Any, _SeenCase]
) -> pd.DataFrame:
    """Return `MeasuredCases.lives`: from a curve, else from the record, else a lower bound."""
    rows = []
    for case in cases[cases["state"].isin([STATES[i] for i in GRADUAL])].itertuples():
        censored = case.Index not in curves and np.isnan(case.failure)
        if curve := curves.get(case.Index):
            days, error = curve.life, curve.life_error
        else:
            days = seen[case.Index].lasted if censored else case.failure - case.onset
            error = ONSET_ERROR_DAYS / max(days, ONSET_ERROR_DAYS)
        if days > 0:
            rows.append((case.section, case.state, days, error, censored))
    return pd.DataFrame(rows, columns=["section", "state", "days", "error", "censored"])


def _sound_until(cases: pd.DataFrame, layout: pd.DataFrame, end: float) -> pd.Series:
    """Return the day until which each section is sound, from cases whose times are days."""
    until, place = pd.Series(end, layout.index), layout[["area", "track"]]
    for case in cases.itertuples():
        shared = (place == place.loc[case.section]).all(axis=1) & (case.extent == "track")
        hit = shared | (layout.index == case.section)
        until[hit] = np.minimum(until[hit], max(case.onset, 0))
    return until


def _look_at_group(
    group: tuple[pd.DataFrame, pd.DataFrame, LogSource | Readings],
    sound_until: pd.Series,
    count: int,
    settings: RunSettings,
) -> dict[Any, _SeenCase]:
    """Return what a group of areas shows of each of its cases, whose times are days."""
    cases, places, source = group
    readings, clock = source.read(), settings.clock
    days, seen, asked = np.arange(count) * clock.step_days, {}, {}
    for case in cases.itertuples():
        area = places[places["area"] == places["area"][case.section]]
        sampled = sample_sections(
            area, readings.currents, clock, range(count), settings.learning_steps
        ).currents
        healthy_days = min(settings.learning_steps * clock.step_days, case.onset)
        lost = _case_loss(case.section, area, sampled, sound_until, days, healthy_days)
        after = lost.loss[days > case.onset + ONSET_ERROR_DAYS]
        if case.state == STATES[OBJECT]:
            seen[case.Index] = _SeenCase(
                depth=after.dropna().iloc[: clock.steps_in(OBJECT_DEPTH_DAYS)].median()
            )
        elif case.state == STATES[DISTURBANCE]:
            least = LEAST_DEPTH_SHARE * settings.library.electrical_disturbance.depth[0]
            bursts = _bursts(after, least, clock.step_days).assign(section=case.section)
            seen[case.Index] = _SeenCase(depth=bursts["depth"].median(), bursts=bursts)
        elif (
            points := AveragedLoss(days, lost, onset=case.onset, failure=case.failure)
        ).reached >= LEAST_GRADUAL_CASE_LOSS:
            seen[case.Index], asked[case.section] = _SeenCase(points=points), points.stages()
        elif points.reached > LEAST_SUDDEN_CASE_LOSS and not lost.alone:
            # Without neighbours, rain could pass for so small a fault long after its repair.
            seen[case.Index] = _SeenCase(lasted=points.last_seen - case.onset)
        else:
            seen[case.Index] = _SeenCase()
    signatures = measure_signatures(asked, places, readings, settings)
    return {
        i: own._replace(signature=signatures.get(cases["section"][i])) for i, own in seen.items()
    }


def _curves(states: pd.Series, seen: dict[Any, _SeenCase]) -> dict[Any, Curve]:
    """Return each gradual fault's curve: a circuit's if it has a signature or fits far better."""
    usable, curves = {i: own.points for i, own in seen.items() if own.points}, {}
    for i, points in usable.items():
        if (signature := seen[i].signature) and signature.shown:
            curves[i] = points.circuit(signature)
        else:
            plain, circuit = points.plain(), points.circuit(None)
            curves[i] = (
                circuit if circuit.misfit < plain.misfit - CIRCUIT_COURSE_LOG_GAIN else plain
            )
    # Where growth is steep, onset and growth trade off, so each class's usual growth steadies them.
    free = pd.Series({i: curve.growth for i, curve in curves.items()}, dtype=float).dropna()
    usual = free[free >= LINEAR_GROWTH_LIMIT].groupby(states).median()
    for i, growth in free.items():
        curves[i] = usable[i].plain(usual[states[i]] if growth >= LINEAR_GROWTH_LIMIT else 0.0)
    return curves


def _case_loss(
    name: str,
    area: pd.DataFrame,
    sampled: Float[np.ndarray, "time section"],
    sound_until: pd.Series,
    days: Float[np.ndarray, "time"],
    healthy_days: float,
) -> CaseLoss:
    """Return a section's loss against the median of its neighbours, while they are sound."""
    currents = pd.DataFrame(sampled, columns=area.index)
    level = currents[days < healthy_days].mean()
    relative = currents / level - 1
    sound = relative.where(days[:, None] <= sound_until[area.index].to_numpy())
    reference = sound.drop(columns=name).median(axis=1).astype(float)
    threshold = area["threshold"][name]
    margin = level[name] - threshold
    loss = (reference.fillna(0) - relative[name]) * level[name] / margin
    return CaseLoss(
        loss=loss, alone=bool(reference.isna().mean() > 0.5), curvature=margin / threshold
    )


def _bursts(loss: pd.Series, least: float, step_days: float) -> pd.DataFrame:
    """Return the `depth` and `days` of each spell in which the loss is over `least`."""
    inside = loss > least
    spells = loss[inside].groupby((~inside).cumsum()[inside])
    return pd.DataFrame({"depth": spells.median(), "days": spells.size() * step_days})
