"""Past cases: what the log shows of each recorded fault."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from bayestc._errors import InputError
from bayestc.circuits.data._cases import read_case_table, state_names
from bayestc.circuits.data._clock import DAY_MS
from bayestc.circuits.data._fleet import Log
from bayestc.circuits.diagnosis._loss import DEPTH_SHARE
from bayestc.circuits.model._library import GRADUAL, STATES, FaultLibrary
from bayestc.circuits.pipeline import _log
from bayestc.tables._series import Series
from bayestc.tables._table import Source, TableFormat, listed

_ONSET_ERROR_DAYS = 5.0
# The error of a drop against neighbours, in margins: slow drift with its memory, and the rest.
_DRIFT_SD, _DRIFT_DAYS, _OTHER_SD = 0.02, 20.0, 0.005
# Without neighbours the weather stays in, which is this many times larger.
_ALONE = 3.0
_POINTS = 80
# A curve is fitted if the fault reached this intensity, and is a line if its growth is under 1.
_LEAST_DROP, _LINEAR = 0.3, 1.0
_GROWTH_SPREAD = 0.2
_LEAST_SUDDEN = 0.1


def read_cases(source: Source, log: Log, form: TableFormat, notes: list[str]) -> pd.DataFrame:
    """Return the faulty cases. A fault of a whole track counts once, however often it is listed."""
    cases, table = read_case_table(source, list(log.layout.index), form, notes)
    table.require()
    cases["state"] = state_names(table.text("state"))
    faulty = ~cases["state"].isin(["healthy", "rail_contamination"])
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


def measure(
    cases: pd.DataFrame,
    log: Log,
    learning_days: float,
    library: FaultLibrary,
    notes: list[str],
    tick: Callable[[float], None],
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Return the cases with their fits, every burst, and the healthy days of all sections."""
    clock, layout = log.clock, log.layout
    days = np.arange(log.count) * clock.step_days
    onsets, failures = (
        (cases[name] - clock.times(0)[0]) / pd.Timedelta(days=1) for name in ("onset", "failure")
    )
    sound_until = pd.Series(days[-1], layout.index)
    for case, onset in zip(cases.itertuples(), onsets, strict=True):
        place = layout[["area", "track"]]
        shared = (place == place.loc[case.section]).all(axis=1) & (case.extent == "track")
        hit = shared | (layout.index == case.section)
        sound_until[hit] = np.minimum(sound_until[hit], max(onset, 0))

    found = cases.assign(life_days=np.nan, growth=np.nan, depth=np.nan)
    curves, bursts = {}, [pd.DataFrame({"depth": [], "days": []})]
    with_readings = (
        (i, case, source.read().currents)
        for places, source in log.groups(remote=False)
        for i, case in cases[cases["section"].isin(places.index)].iterrows()
    )
    for i, case, readings in with_readings:
        healthy_days = min(learning_days, onsets[i])
        drop, alone = _drop(case["section"], log, readings, sound_until, days, healthy_days)
        after = drop[days > onsets[i] + _ONSET_ERROR_DAYS]
        if STATES.index(case["state"]) in GRADUAL:
            curves[i] = _Points(days, drop, onsets[i], failures[i], _ALONE if alone else 1.0)
        elif case["state"] == "conductive_object":
            found.loc[i, "depth"] = after.dropna().iloc[: clock.steps_in(7)].median()
        else:
            least = DEPTH_SHARE * library.electrical_disturbance.depth[0]
            bursts.append(_bursts(after, least, clock.step_days))
            found.loc[i, "depth"] = bursts[-1]["depth"].median()
        tick(1)
    found["depth"] = found["depth"].where(found["depth"] > _LEAST_SUDDEN)

    # Where growth is steep, onset and growth trade off, so each class's usual growth steadies them.
    usable = {i: points for i, points in curves.items() if points.reached >= _LEAST_DROP}
    free = pd.Series({i: points.fit()[2] for i, points in usable.items()}, dtype=float)
    usual = free[free >= _LINEAR].groupby(cases["state"]).median()
    for i, points in usable.items():
        onset, life, growth = points.fit(usual[cases["state"][i]] if free[i] >= _LINEAR else 0.0)
        found.loc[i, ["life_days", "growth"]] = life, growth
        found.loc[i, "onset"] = pd.Timestamp(
            round(clock.origin + onset * DAY_MS, -3), unit="ms", tz="UTC"
        )
    if (unseen := found["life_days"].isna() & found["depth"].isna()).any():
        notes.append(
            f"the log shows too little of the fault of {listed(list(found['section'][unseen]))}"
        )
    return found, pd.concat(bursts), float(sound_until.sum())


def _drop(
    name: str,
    log: Log,
    readings: dict[str, Series],
    sound_until: pd.Series,
    days: Float[np.ndarray, "time"],
    healthy_days: float,
) -> tuple[pd.Series, bool]:
    """Return a section's loss against its sound neighbours, in margins, and whether it has none."""
    area = log.layout[log.layout["area"] == log.layout["area"][name]]
    sections = list(_log.new_sections(area, 0).values())
    sampled, _ = _log.sample_sections(sections, readings, log.clock, range(log.count))
    currents = pd.DataFrame(sampled, columns=area.index)
    level = currents[days < healthy_days].mean()
    relative = currents / level - 1
    sound = relative.where(days[:, None] <= sound_until[area.index].to_numpy())
    reference = sound.drop(columns=name).median(axis=1).astype(float)
    drop = (
        (reference.fillna(0) - relative[name])
        * level[name]
        / (level[name] - area["threshold"][name])
    )
    return drop, bool(reference.isna().mean() > 0.5)


def _bursts(drop: pd.Series, least: float, step_days: float) -> pd.DataFrame:
    inside = drop > least
    spells = drop[inside].groupby((~inside).cumsum()[inside])
    return pd.DataFrame({"depth": spells.median(), "days": spells.size() * step_days})


class _Points:
    """A gradual fault's drop, averaged to a few points from before its onset until it fails."""

    def __init__(
        self,
        days: Float[np.ndarray, "time"],
        drop: pd.Series,
        onset: float,
        failure: float,
        noise: float,
    ) -> None:
        smooth = drop.rolling(9, 5).median()
        # After a failure the section is repaired or stops following its curve.
        end = np.fmin(
            failure, days[(smooth > 0.95).argmax()] if (smooth > 0.95).any() else days[-1]
        )
        span = max(end - onset, _ONSET_ERROR_DAYS)
        inside = (days > onset - 0.3 * span - _ONSET_ERROR_DAYS) & (days <= end) & drop.notna()
        rows = pd.DataFrame({"day": days, "drop": drop})[inside]
        means = rows.groupby(np.arange(len(rows)) * _POINTS // max(len(rows), 1)).mean()
        self.days, self.drop = means["day"].to_numpy(), means["drop"].to_numpy()
        self.reached, self.onset, self.end = self.drop.max(initial=0), onset, end
        lags = np.abs(self.days[:, None] - self.days)
        cov = _DRIFT_SD**2 * np.exp(-lags / _DRIFT_DAYS) + _OTHER_SD**2 * np.eye(len(lags))
        self.root = noise * np.linalg.cholesky(cov)

    def fit(self, usual: float | None = None) -> tuple[float, float, float]:
        """Return onset, life and growth: free, near a usual growth, or a line if that is 0."""

        def residuals(x: Float[np.ndarray, "3"]) -> Float[np.ndarray, "point"]:
            onset, life, k = x[0], np.exp(x[1]), 1e-9 if usual == 0 else x[2]
            curve = np.expm1(k * np.clip((self.days - onset) / life, 0, 3)) / np.expm1(k)
            pull = np.log(x[2] / usual) / _GROWTH_SPREAD if usual else x[2] / 20
            white = solve_triangular(self.root, curve - self.drop, lower=True)
            return np.r_[white, (onset - self.onset) / _ONSET_ERROR_DAYS, pull]

        onset = min(self.onset, self.end - 1)
        bounds = [-np.inf, -2, 0.01], [self.end, 10, 20]
        fits = [
            least_squares(residuals, [onset, np.log(self.end - onset), k], bounds=bounds)
            for k in (0.5, 6)
        ]
        onset, log_life, k = min(fits, key=lambda fit: fit.cost).x
        return onset, float(np.exp(log_life)), 0.0 if usual == 0 else k
