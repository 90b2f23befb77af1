"""Judging every throw in a log."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc import InputError
from bayestc.points._constants import (
    FEWEST_THROWS_FOR_DRIFT,
    LASTING_FAULT_THROWS,
    SDS_IN_95_PERCENT,
)
from bayestc.points.data import (
    Reader,
    Throw,
    by_machine,
    misdated,
    pad,
    read_examples,
    same_rate,
    source_name,
)
from bayestc.points.diagnosis import (
    DurationModel,
    Fleet,
    JudgedThrow,
    MethodName,
    Settings,
    Signature,
    nearest_label,
    reason,
    signature,
)
from bayestc.points.fitting import wear_trend
from bayestc.runtime import Progress, counter
from bayestc.tables import Source, TableFormat, listed, write_csv


class _Row(NamedTuple):
    """A throw's row of `Result.throws`, and its rows of `Result.curves` if it is flagged."""

    fields: dict[str, object]
    curves: pd.DataFrame | None


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """What `monitor` found.

    Attributes:
        throws: A row for each throw, by machine and in order. It has `machine`, `throw`, `score`,
            `fault`, `direction` and `time`; the `reason` and `kind` of a fault; `duration_s` with
            its forecast `expected_s`, `expected_low_s` and `expected_high_s`; and the trend of the
            sound durations, `trend_s`, `trend_low_s` and `trend_high_s`. The correlation method
            adds `rho`, `rho_low` and `rho_high`. Intervals are central 95 %. Last comes a
            `warning`, where readings are lost or frozen or the machine has gone silent.
        curves: The `measured` and `expected` signals of each flagged throw, by `machine`, `throw`,
            `signal` and `seconds` since the motor started. Its index is the row in `throws`.
        limit: The score above which a throw is a fault.
        notes: What was left out, assumed or doubted.
    """

    throws: pd.DataFrame
    curves: pd.DataFrame
    limit: float
    notes: list[str]

    def save(self, folder: str | Path) -> None:
        """Write `throws.csv` and `curves.csv`.

        Args:
            folder: Where to write them.
        """
        throws = self.throws.assign(fault=np.where(self.throws["fault"], "true", "false"))
        write_csv(throws, Path(folder) / "throws.csv", exact=["time"])
        write_csv(self.curves, Path(folder) / "curves.csv")


def monitor(
    throws: Source,
    healthy: Source | None = None,
    *,
    method: MethodName = "combined",
    duration_model: DurationModel = "varma",
    false_alarm_rate: float = 1e-4,
    history: int = 50,
    examples: Source | None = None,
    labels: Source | None = None,
    signals: Sequence[str] | None = None,
    trigger: str | None = None,
    mains_hz: float = 50,
    pause_seconds: float = 1,
    table_format: TableFormat | None = None,
    progress: Progress | None = None,
) -> Result:
    """Return a score and a verdict for every throw, and each machine's wear.

    A throw is one run of the motor. Each is held against the latest sound throws of its machine in
    its direction, and joins them if it is sound. A score of `s` means that a sound throw should be
    this unusual once in `10^s` throws.

    Args:
        throws: A file or DataFrame with `machine`, `time` and a column for each signal, and
            optionally `throw` and `direction`.
        healthy: Sound throws in the same form. Without them, each machine's first throws serve.
        method: How a throw's curve is judged. `"combined"` checks timing, level, roughness and
            local departures apart. The others follow García Márquez and Pedregal (2011):
            `"harmonic"` takes the error of a Fourier series, `"correlation"` how closely the curve
            bends with the typical one, and `"pattern"` its distance from the sound mean. All of
            them judge the duration too.
        duration_model: What forecasts the duration: `"varma"`, in which the two directions drift
            together from throw to throw, or `"trend"`, a level and slope over time for each.
        false_alarm_rate: The share of sound throws that may be flagged.
        history: How many of the latest sound throws of each direction are learnt from.
        examples: Past faulty throws, in the same form, by which faults are named.
        labels: `throw`, `fault` and optionally `machine`, for the examples.
        signals: The columns to use, by default all the others.
        trigger: The signal that shows the motor running. By default it is those named as a current
            or a power, or else the first.
        mains_hz: The frequency to average out with its harmonics, or 0 for none.
        pause_seconds: In a log without `throw`, a longer rest than this ends a throw.
        table_format: What the tables cannot say about themselves.
        progress: Called with a task's name, the work done and the total.

    Returns:
        The verdicts, the curves of the flagged throws, and notes.

    Raises:
        InputError: If a table or a setting cannot be used.
    """
    settings = Settings(
        method=method,
        duration_model=duration_model,
        false_alarm_rate=false_alarm_rate,
        history=history,
    )
    if (examples is None) != (labels is None):
        raise InputError("examples and labels go together: give both or neither")
    reader = Reader(
        signals=signals,
        trigger=trigger,
        mains_hz=mains_hz,
        pause_seconds=pause_seconds,
        table_format=table_format,
    )
    sound = None if healthy is None else reader.read(healthy, "healthy")
    found, dated = reader.with_silences(reader.read(throws, "throws")), reader.dated
    source = source_name(throws, "throws") if healthy is None else source_name(healthy, "healthy")
    fleet = Fleet(sound or found, known_sound=sound is not None, source=source, settings=settings)
    signatures = (
        []
        if examples is None or labels is None
        else _signatures(read_examples(reader, examples, labels), fleet)
    )

    done, rows = counter(progress, "Judging throws", len(found)), []
    for name, own in by_machine(found).items():
        machine, learnt = fleet.start(name, own)
        early = {throw: machine.judge(throw, learning=True) for throw in own if throw in learnt}
        for throw in own:
            judged = early.get(throw) or machine.judge(throw)
            rows.append(_row(judged, reader.signals, signatures, settings))
            done(1)
    table = pd.DataFrame([row.fields for row in rows])
    stray = misdated(table["time"].to_numpy()) & dated
    table = _with_wear(table, found, stray).assign(warning=[throw.warning for throw in found])
    if stray.any():
        names = [f"{found[i].machine} {found[i].name}" for i in np.flatnonzero(stray)]
        reader.notes.append(
            f"{len(names)} throws are dated far from the rest, so they are judged but are no part "
            f"of the wear trend: {listed(names)}"
        )
    if dated:
        table["time"] = pd.to_datetime(
            (table["time"] * 1000).round().astype("int64"), unit="ms", utc=True
        )
    notes = [*reader.notes, *fleet.notes(), *_cautions(table, found, sound)]
    return Result(throws=table, curves=_curves(rows), limit=settings.limit, notes=notes)


def _signatures(examples: dict[Throw, str], fleet: Fleet) -> list[tuple[str, Signature]]:
    """Return each example's label, and how it differs from its machine's typical throw."""
    signatures = []
    for name, own in by_machine(list(examples)).items():
        machine, _ = fleet.start(name, own)
        for throw in own:
            history = machine.histories[machine.direction_of(throw)]
            signatures.append(
                (examples[throw], signature(history.curve(throw), history.method.template))
            )
    return signatures


def _row(
    judged: JudgedThrow,
    signals: list[str],
    signatures: list[tuple[str, Signature]],
    settings: Settings,
) -> _Row:
    throw, verdict = judged.throw, judged.verdict
    fault, (low, high) = verdict.score > settings.limit, verdict.duration.interval()
    fields = {
        "machine": throw.machine,
        "throw": throw.name,
        "score": verdict.score,
        "fault": fault,
        "direction": judged.direction,
        "time": throw.start,
        "reason": reason(judged, signals, settings.false_alarm_rate) if fault else "",
        "kind": "",
        "duration_s": throw.duration,
        "expected_s": verdict.duration.mean,
        "expected_low_s": low,
        "expected_high_s": high,
    }
    if settings.method == "correlation":
        fields |= min(verdict.measurement.memory)._asdict()
    if not fault:
        return _Row(fields, None)
    curve = throw.curve(judged.cell_seconds)
    if signatures:
        fields["kind"] = nearest_label(signature(curve, verdict.template), signatures)
    count = max(len(curve), len(verdict.measurement.expected))
    curves = {
        "machine": throw.machine,
        "throw": throw.name,
        "signal": np.repeat(signals, count),
        "seconds": np.tile(np.arange(count) * judged.cell_seconds, len(signals)),
        "measured": pad(curve, count).T.ravel(),
        "expected": pad(verdict.measurement.expected, count).T.ravel(),
    }
    return _Row(fields, pd.DataFrame(curves))


def _curves(rows: list[_Row]) -> pd.DataFrame:
    flagged = {i: row.curves for i, row in enumerate(rows) if row.curves is not None}
    columns = ["machine", "throw", "signal", "seconds", "measured", "expected"]
    return pd.concat(flagged).droplevel(1) if flagged else pd.DataFrame(columns=columns)


def _with_wear(
    table: pd.DataFrame, throws: list[Throw], stray: Bool[np.ndarray, "throw"]
) -> pd.DataFrame:
    """Return the table with the trend of the sound throws' durations, where there are enough."""
    trend = np.full((len(table), 3), np.nan)
    times, durations = table["time"].to_numpy(), table["duration_s"].mask(table["fault"]).to_numpy()
    for own in table.groupby(["machine", "direction"]).indices.values():
        rows = own[~stray[own]]
        if (~np.isnan(durations[rows])).sum() >= FEWEST_THROWS_FOR_DRIFT:
            mean, sd = wear_trend(times[rows], durations[rows], throws[rows[0]].step / 2)
            trend[rows] = np.c_[mean, mean - SDS_IN_95_PERCENT * sd, mean + SDS_IN_95_PERCENT * sd]
    return table.assign(trend_s=trend[:, 0], trend_low_s=trend[:, 1], trend_high_s=trend[:, 2])


def _cautions(table: pd.DataFrame, throws: list[Throw], sound: list[Throw] | None) -> list[str]:
    """Return notes on what may make the verdicts misleading."""
    notes = []
    if not all(throw.direction for throw in throws):
        notes.append(
            "No directions are given, so throws are told apart by shape where it shows two kinds"
        )
    step, usual = (np.median([throw.step for throw in each]) for each in (throws, sound or throws))
    if not same_rate(step, usual):
        notes.append(
            f"The throws have a reading every {step:g} s and the sound ones every {usual:g} s, "
            "which alone may set them apart"
        )
    latest = table.groupby("machine")["fault"].apply(
        lambda faults: faults.tail(LASTING_FAULT_THROWS).sum()
    )
    if stuck := latest.index[latest == LASTING_FAULT_THROWS].tolist():
        notes.append(
            f"The last {LASTING_FAULT_THROWS} throws of {listed(stuck)} are all flagged. If a "
            "machine was adjusted, or a sensor or its unit changed, give sound throws from after "
            "the change with --healthy"
        )
    return notes
