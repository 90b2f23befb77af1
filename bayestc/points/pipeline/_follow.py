"""Judging a throw while it is under way, and forecasting the rest of it."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.points._constants import (
    FEWEST_SOUND_THROWS,
    FOLLOWED_SPAN_THROWS,
    FORECAST_SPAN_THROWS,
    VERDICTS_PER_THROW,
)
from bayestc.points._forecast import rest_of_throw
from bayestc.points.data import Reader, Throw, extended, pad, source_name
from bayestc.points.diagnosis import (
    DurationModel,
    Fleet,
    LimitReference,
    LiveReference,
    Settings,
    ShapeReference,
    correlations,
)
from bayestc.points.fitting import CorrelationFit
from bayestc.tables import Source, TableFormat, listed, write_csv


@dataclasses.dataclass(frozen=True, eq=False)
class Course:
    """What `follow` found. Times are seconds since the motor started.

    Attributes:
        machine: The machine whose throw it is.
        steps: What was known at each of several times: the `error` of the best harmonic forecast,
            its `limit`, `fault`, and the lowest `rho` of any signal with its interval.
        forecast: For each signal, what was `measured`, the `reference`, and after the last reading
            the forecast `value` between `low` and `high`.
        notes: What was left out, assumed or doubted.
    """

    machine: str
    steps: pd.DataFrame
    forecast: pd.DataFrame
    notes: list[str]

    def save(self, folder: str | Path) -> None:
        """Write `steps.csv` and `forecast.csv`.

        Args:
            folder: Where to write them.
        """
        steps = self.steps.assign(fault=np.where(self.steps["fault"], "true", "false"))
        write_csv(steps, Path(folder) / "steps.csv")
        write_csv(self.forecast, Path(folder) / "forecast.csv")


def follow(
    throw: Source,
    healthy: Source,
    *,
    duration_model: DurationModel = "varma",
    false_alarm_rate: float = 1e-4,
    history: int = 50,
    signals: Sequence[str] | None = None,
    trigger: str | None = None,
    mains_hz: float = 50,
    pause_seconds: float = 1,
    table_format: TableFormat | None = None,
) -> Course:
    """Return the verdicts during a throw, which may be unfinished, and the forecast of its rest.

    Each verdict uses only the readings up to its time, so later readings never change it.

    Args:
        throw: Readings of one machine, as for `monitor`. Its last throw is followed.
        healthy: Sound throws. One is enough for the correlation and the forecast.
        duration_model: What forecasts the duration, `"varma"` or `"trend"`, as for `monitor`.
        false_alarm_rate: The share of sound throws that may be flagged at any time on their way.
        history: How many of the latest sound throws of each direction are learnt from.
        signals: The columns to use, by default all but `machine`, `time`, `throw` and `direction`.
        trigger: The signal that shows the motor running. By default it is those named as a current
            or a power, or else the first.
        mains_hz: The frequency to average out with its harmonics, or 0 for none.
        pause_seconds: In a log without `throw`, a longer rest than this ends a throw.
        table_format: What the tables cannot say about themselves.

    Returns:
        About 20 verdicts for the time of a typical throw, the forecast, and notes.

    Raises:
        InputError: If a table or a setting cannot be used.
    """
    settings = Settings(
        method="harmonic",
        duration_model=duration_model,
        false_alarm_rate=false_alarm_rate,
        history=history,
    )
    reader = Reader(
        signals=signals,
        trigger=trigger,
        mains_hz=mains_hz,
        pause_seconds=pause_seconds,
        table_format=table_format,
    )
    sound, found = reader.read(healthy, "healthy"), reader.read(throw, "throw", unfinished=True)
    if len(names := sorted({each.machine for each in found})) > 1:
        raise InputError(f"{source_name(throw, 'throw')}: give one machine, not {listed(names)}")
    last, notes = found[-1], reader.notes
    if reader.unseen:
        raise InputError(
            f"{source_name(throw, 'throw')}: the latest readings of {listed(reader.unseen)} are "
            "empty, frozen or zero, so the throw cannot be followed"
        )
    if last.warning:
        notes.append(f"In this throw {last.warning}")
    if len(found) > 1:
        notes.append(f"Only the last of {len(found)} throws is followed")

    alike = [
        t for t in sound if "" in (t.direction, last.direction) or t.direction == last.direction
    ]
    reference: LiveReference
    if 0 < len(alike) < FEWEST_SOUND_THROWS:
        notes.append(
            f"An alarm limit needs {FEWEST_SOUND_THROWS} sound throws, so no fault can be called"
        )
        reference = ShapeReference(alike)
    else:
        fleet = Fleet(
            sound, known_sound=True, source=source_name(healthy, "healthy"), settings=settings
        )
        reference = LimitReference(fleet.start(last.machine, [last])[0], last, false_alarm_rate)
        notes += fleet.notes()

    cell, rows = reference.cell_seconds, []
    for look in _looks(reader.so_far(last, math.inf, reference.step), reference):
        known = reader.so_far(last, look * cell, reference.step)
        curve = known.curve(cell)[:look]
        # After the last reading the signals are at rest if the motor has stopped, or else unknown.
        seen = extended(curve, look, known.rest) if known.ended else pad(curve, look)
        template, error, limit = reference.judge(known, seen)
        cells = max(look, round(FORECAST_SPAN_THROWS * len(template)))
        whole = extended(template, cells, known.rest)
        if known.ended:
            fits, rhos = None, correlations(curve, template)
        else:
            fits = [CorrelationFit(*two) for two in zip(pad(seen, cells).T, whole.T, strict=True)]
            rhos = [fit.rho for fit in fits]
        verdict = {"seconds": look * cell, "error": error, "limit": limit, "fault": error > limit}
        rows.append(verdict | min(rhos)._asdict())
    forecast = rest_of_throw(fits, seen, whole, cell, reader.signals)
    return Course(machine=last.machine, steps=pd.DataFrame(rows), forecast=forecast, notes=notes)


def _looks(throw: Throw, reference: LiveReference) -> list[int]:
    """Return the counts of cells after which a verdict is given, up to the last that is known."""
    usual, end = reference.usual_cells, len(throw.curve(reference.cell_seconds))
    if throw.ended:
        end = max(end, round(FORECAST_SPAN_THROWS * usual))
    end = min(end, FOLLOWED_SPAN_THROWS * usual)
    numbers = np.arange(1, FOLLOWED_SPAN_THROWS * VERDICTS_PER_THROW + 1)
    looks = np.unique(np.ceil(numbers * usual / VERDICTS_PER_THROW).astype(int))
    return [*looks[looks < end].tolist(), end]
