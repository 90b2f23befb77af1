"""A backtest: what the monitor would have said before a railway's own past failures."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Int

from bayestc.circuits.data import (
    DAY_MS,
    FleetLog,
    LogSource,
    Sources,
    open_log,
    read_events,
    read_layout,
    sample_sections,
)
from bayestc.circuits.evaluation import _score, _tables
from bayestc.circuits.evaluation._alarms import SectionAlarms, find_alarms
from bayestc.circuits.evaluation._cases import milliseconds, read_backtest_cases, spread_over_tracks
from bayestc.circuits.evaluation._rules import METHODS, Rules
from bayestc.circuits.evaluation._section_log import SectionLog, assumed_repairs
from bayestc.circuits.evaluation._summary import summarise
from bayestc.circuits.model import FaultLibrary
from bayestc.circuits.pipeline import Method, monitor
from bayestc.monitoring import open_workers
from bayestc.runtime import Progress, counter
from bayestc.tables import Source, TableFormat, write_csv


@dataclasses.dataclass(frozen=True, eq=False)
class Backtest:
    """How the monitor and a plain alarm would have done on a past log, which `backtest` returns.

    Attributes:
        summary: A row for the `monitor` and one for the `plain` alarm, with the overall figures.
        cases: A row for each listed failure or fault, with each method's outcome and warning.
        false_alarms: A row for each alarm of either method that no case explains.
        forecasts: A row for each forecast that was replayed before a failure.
        notes: What was left out, assumed or not scored.
    """

    summary: pd.DataFrame
    cases: pd.DataFrame = dataclasses.field(repr=False)
    false_alarms: pd.DataFrame = dataclasses.field(repr=False)
    forecasts: pd.DataFrame = dataclasses.field(repr=False)
    notes: list[str]
    _plot_data: dict[int, pd.DataFrame] = dataclasses.field(repr=False)
    _rules: Rules = dataclasses.field(repr=False)

    def save(self, folder: str | Path) -> None:
        """Write `backtest.csv`, `false_alarms.csv`, `forecasts.csv` and `summary.csv`.

        Args:
            folder: Where to write them. `backtest.csv` holds `cases`.
        """
        write_csv(self.cases, Path(folder) / "backtest.csv")
        for name in ("false_alarms", "forecasts", "summary"):
            write_csv(getattr(self, name), Path(folder) / f"{name}.csv")


def backtest(
    currents: Sources,
    layout: Source,
    rain: Sources | None = None,
    *,
    cases: Source,
    temperature: Sources | None = None,
    repairs: Source | None = None,
    faults: FaultLibrary | str | Path | None = None,
    posterior: Any = None,
    method: Method = "default",
    plain_share: float = 0.75,
    plain_hours: float = 24.0,
    clear_days: float = 3.0,
    notice_days: float = 1.0,
    forecast_days: Sequence[float] = (30.0, 14.0, 7.0, 3.0),
    learning_days: float = 73.0,
    hold_minutes: float = 120.0,
    seed: int = 0,
    table_format: TableFormat | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Return the warnings, misses and false alarms of the monitor and of a plain alarm on a log.

    The monitor is in alarm while its likeliest state is not healthy. An alarm that has not cleared
    when its section fails is a warning, and one that no case explains is false. Alarms and
    forecasts use only the readings up to their time. Every table is a data frame or the path of a
    CSV, Excel or Parquet file.

    Args:
        currents: `time` and a column a section, or `time, section, current`. One or several.
        layout: `section, track, area, threshold`.
        rain: `time` and a column an area, or one for all, in millimetres; or a KNMI file.
        cases: `section, failure`, and optionally `state`, `extent` and `onset`. A fault that never
            failed has an empty failure. A section counts as sound whenever it has no case.
        temperature: In °C, in the forms of `rain`. A KNMI file given as `rain` supplies it.
        repairs: `section, time`. A failure without one counts as repaired once the current has
            been back for a week, unless its fault is one that comes and goes.
        faults: A fault library or its file. None is the default library.
        posterior: What `fit` returned, or its file. Other sections get a Laplace fit.
        method: The monitor's: "default", or "thesis", which refuses `temperature`, `faults` and
            `posterior`.
        plain_share: The plain alarm is on while less than this share of the margin is left.
        plain_hours: The plain alarm looks at the mean current of this many hours.
        clear_days: An alarm has cleared once it has been off for this long. One that comes back
            sooner is the same alarm.
        notice_days: A shorter warning than this counts as late.
        forecast_days: How many days before each failure to replay the forecast.
        learning_days: How long each section is taken to be healthy at the start.
        hold_minutes: How long a reading of an irregular log stands before it is an outage.
        seed: Results are the same for the same seed.
        table_format: The time zone, and whatever else the tables leave open.
        progress: Called with the name of a task, the work done and the total.

    Returns:
        The tables. `save` writes them, and `report.write_backtest_report` draws them.

    Raises:
        InputError: If a table or an option is wrong, or the log is too short to learn from.

    Example:
        >>> network = circuits.simulate(areas=2, days=320, steps_per_day=24)
        >>> tables = network.currents, network.layout, network.rain
        >>> circuits.backtest(*tables, cases=network.cases).cases["outcome"].tolist()
        ['warned']
    """
    leads = tuple(sorted(set(map(float, forecast_days)), reverse=True))
    rules = Rules(
        plain_share=plain_share,
        plain_hours=plain_hours,
        clear_days=clear_days,
        notice_days=notice_days,
        forecast_days=leads,
    )
    form, notes = table_format or TableFormat(), list[str]()
    places = read_layout(layout, form, notes)
    records = read_backtest_cases(cases, places, form, notes)
    known = spread_over_tracks(records, places)
    given = _read_repairs(repairs, places, form, notes)
    log = _open(currents, places, form, learning_days, hold_minutes)

    # The monitor has to be told of the repairs and of the forecasts to replay, so those come first.
    assumed: dict[str, list[float]] = {}
    replays: list[dict[str, Any]] = []
    for name, own in _section_logs(log, set(known["section"]), learning_days):
        its_cases, its_repairs = known[known["section"] == name], given.get(name, [])
        assumed[name] = assumed_repairs(own, its_cases, its_repairs)
        unmonitored = np.full(log.count, -1)
        section = find_alarms(own, its_cases, its_repairs, assumed[name], unmonitored, (), rules)
        replays += _replays(section)
    asked = _tables.typed_table(replays, _tables.REPLAYS)
    every_repair = [
        {"section": name, "time": time}
        for each in (given, assumed)
        for name, times in each.items()
        for time in times
    ]
    result = monitor(
        currents,
        layout,
        rain,
        faults=faults,
        learning_days=learning_days,
        hold_minutes=hold_minutes,
        seed=seed,
        method=method,
        temperature=temperature,
        posterior=posterior,
        repairs=_tables.typed_table(every_repair, {"section": "str", "time": _tables.TIME}),
        forecast_at=asked[["section", "time"]],
        table_format=form,
        progress=progress,
    )

    states = result.history["state"].values.tolist()

    def sections() -> Iterator[tuple[str, SectionAlarms]]:
        for name, own in _section_logs(log, places.index, learning_days):
            its_cases = known[known["section"] == name]
            named = _likeliest(result.history, name, log)
            listed, supposed = given.get(name, []), assumed.get(name, [])
            yield name, find_alarms(own, its_cases, listed, supposed, named, states, rules)

    tick = counter(progress, "Scoring", len(places))
    scored, false_alarms, sound, plot_data = _judge(sections(), tick)
    table, forecasts = records.join(scored), _tables.with_lives(asked, result.forecasts)
    notes += _tables.cautions(table, false_alarms, sound, assumed)
    return Backtest(
        summary=summarise(table, sound, forecasts),
        cases=table,
        false_alarms=false_alarms,
        forecasts=forecasts,
        notes=list(dict.fromkeys([*notes, *result.notes])),
        _plot_data=plot_data,
        _rules=rules,
    )


def _open(
    currents: Sources,
    places: pd.DataFrame,
    form: TableFormat,
    learning_days: float,
    hold_minutes: float,
) -> FleetLog:
    """Return the log on the monitor's steps. The monitor will give the notes on reading it."""
    with open_workers() as workers:
        source = LogSource(currents=currents, layout=places, form=form)
        log = open_log(source, workers, [], learning_days, hold_minutes)
    log.require_learning(learning_days)
    return log


def _section_logs(
    log: FleetLog, names: Collection[str], learning_days: float
) -> Iterator[tuple[str, SectionLog]]:
    """Yield the currents of some sections, as the monitor gets them.

    They are read an area at a time, since a fleet's may not fit in memory.
    """
    learning = log.clock.steps_in(learning_days)
    for places, source in log.groups(remote=False):
        readings = source.read().currents
        for _, area in places.groupby("area", sort=False):
            if not area.index.isin(names).any():
                continue
            currents = sample_sections(
                area, readings, log.clock, range(log.count), learning
            ).currents
            for (name, threshold), current in zip(
                area["threshold"].items(), currents.T, strict=True
            ):
                if name in names:
                    own = SectionLog(
                        clock=log.clock,
                        current=current,
                        threshold=threshold,
                        learning_days=learning_days,
                    )
                    yield name, own


def _read_repairs(
    source: Source | None, places: pd.DataFrame, form: TableFormat, notes: list[str]
) -> dict[str, list[float]]:
    if source is None:
        return {}
    events = read_events(source, "repairs", list(places.index), form, notes)
    times = milliseconds(events["time"]).groupby(events["section"])
    return {name: sorted(set(own)) for name, own in times}


def _replays(section: SectionAlarms) -> Iterator[dict[str, Any]]:
    """Yield the forecasts to replay. None is asked to foresee a fault that had not yet begun."""
    for case in section.cases[section.cases["case"] >= 0].itertuples():
        if np.isnan(case.failure) or _score.why_unscored(section, case):
            continue
        repaired = max((time for time in section.repairs if time < case.failure), default=-np.inf)
        for days in section.rules.forecast_days:
            time = case.failure - days * DAY_MS
            step = np.searchsorted(section.times, time, side="right") - 1
            if time > np.fmax(case.onset, repaired) and not section.levels.settling[max(step, 0)]:
                yield {
                    "section": case.section,
                    "failure": case.failure,
                    "days_before": days,
                    "time": time,
                }


def _likeliest(history: xr.Dataset, name: str, log: FleetLog) -> Int[np.ndarray, "time"]:
    """Return the number of a section's likeliest state at each step of the log, or -1."""
    probs = history["probability"].sel(section=name).transpose("time", "state").values
    steps = log.clock.count_until(history["time"].values.astype("M8[ms]").astype(np.int64)) - 1
    named = np.full(log.count, -1)
    named[steps] = np.where(np.isnan(probs[:, 0]), -1, np.nan_to_num(probs).argmax(1))
    return named


def _judge(
    sections: Iterator[tuple[str, SectionAlarms]], tick: Callable[[float], None]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, list[_score.SoundTime]], dict[int, pd.DataFrame]]:
    """Return the cases' results, the false alarms, each method's sound time, and the plots."""
    rows, false_alarms, plot_data = {}, [], {}
    sound: dict[str, list[_score.SoundTime]] = {method: [] for method in METHODS}
    for name, section in sections:
        for case in section.cases[section.cases["case"] >= 0].itertuples():
            rows[case.case] = row = _score.score_case(section, case)
            if "warning_days" in row:
                plot_data[case.case] = _score.plot_data(section, case, row)
        for method in METHODS:
            sound[method].append(own := _score.sound_time(section, method))
            false_alarms += [alarm | {"section": name} for alarm in own.false_alarms]
        tick(1)
    false_alarms.sort(key=lambda alarm: (alarm["method"], alarm["start"], alarm["section"]))
    in_order = [rows[case] for case in sorted(rows)]
    return (
        _tables.typed_table(in_order, _tables.CASES),
        _tables.typed_table(false_alarms, _tables.FALSE_ALARMS),
        sound,
        plot_data,
    )
