"""From a table of readings to throws at an even step."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool

from bayestc import InputError
from bayestc.points._constants import (
    ALTERNATING_POWER_SHARE,
    FEWEST_RUNNING_READINGS,
    LONGEST_STEP_SECONDS,
    SHORTEST_PAUSE_STEPS,
)
from bayestc.points.data._curves import (
    Curve,
    mains_window,
    moving_average,
    on_grid,
    same_rate,
    usual_step,
)
from bayestc.points.data._log import Conventions, Log, read_log
from bayestc.points.data._screen import (
    Habits,
    ends_frozen,
    has_gone_silent,
    misdated,
    refuse_hidden_throws,
    refuse_other_units,
    screened,
    warned,
)
from bayestc.points.data._spans import cut_spans, named_spans
from bayestc.points.data._throw import Readings, Throw, by_machine
from bayestc.points.data._trigger import Trigger, learn_trigger, motor_runs, usual_trigger
from bayestc.tables import Source, TableFormat, listed

_MOTOR_SIGNAL = re.compile(r"current|power|\bamp|^i_?[abcuvw123]?$", re.IGNORECASE)
_FROZEN = (
    "throws left out because all signals are frozen or zero, which is the logger or its supply"
)


class Reader:
    """Reads several tables in the same way, so that their throws can be compared.

    The first table settles the signals and which of them alternate. The first with a machine in it
    settles the level above which its motor runs. The arguments are those of `monitor`.

    Attributes:
        signals: The names of the signals.
        notes: What was left out of the tables.
        dated: Whether the times in the last table were dates.
        conventions: The spellings and units of the tables so far.
        unseen: The machines of the last table whose latest readings could not be used.
    """

    def __init__(
        self,
        *,
        signals: Sequence[str] | None,
        trigger: str | None,
        mains_hz: float,
        pause_seconds: float,
        table_format: TableFormat | None,
    ) -> None:
        if not 0 <= mains_hz < math.inf:
            raise InputError(f"the mains frequency must be 0 or more, not {mains_hz}")
        if not 0 < pause_seconds < math.inf:
            raise InputError(f"the pause between throws must be above 0, not {pause_seconds}")
        self.signals = [signals] if isinstance(signals, str) else list(signals or [])
        self.table_format = table_format or TableFormat()
        self.notes: list[str] = []
        self.dated = True
        self.conventions = Conventions()
        self.unseen: list[str] = []
        self._habits: dict[str, Habits] = {}
        self._earlier: list[str] = []
        self._end = -math.inf
        self._trigger_name, self._mains_hz, self._pause = trigger, mains_hz, pause_seconds
        self._triggers: dict[str, Trigger] = {}
        self._alternating: Bool[np.ndarray, "signal"] | None = None

    def read(self, source: Source, label: str, unfinished: bool = False) -> list[Throw]:
        """Return the throws by machine and time, with any that the log cuts off if `unfinished`."""
        log = read_log(source, label, self.signals, self.table_format, self.notes, self.conventions)
        self.signals, self.dated, self.unseen = log.signals, log.dated, list(log.unread)
        self._earlier, self._end = list(self._triggers), log.keys["time"].max()
        counts: Counter[str] = Counter()
        throws: list[Throw] = []
        for machine, rows in sorted(log.keys.groupby("machine").indices.items()):
            own = log._replace(keys=log.keys.iloc[rows], values=log.values[rows])
            found = list(self._machine_throws(machine, own, counts, unfinished))
            if len(directions := sorted({throw.direction for throw in found})) > 2 or directions[
                :-1
            ] == [""]:
                raise InputError(
                    f"{log.table.name}: machine {machine!r} has the directions "
                    f"{listed(directions)}. Give each throw one of two, or leave the column out"
                )
            found = sorted(found, key=lambda throw: throw.start) if log.dated else found
            throws += self._screened(machine, own, found, counts)
        for what, count in counts.items():
            if count:
                log.table.note(f"{what}: {count}")
        if not throws and counts[_FROZEN]:
            raise InputError(
                f"{log.table.name}: in every throw all signals are frozen or zero, which is a "
                "fault of the logger or its supply"
            )
        if not throws:
            names = [self.signals[i] for i in self._trigger_columns(log)]
            raise InputError(
                f"{log.table.name}: no throw was found: {listed(names)} never rises from rest "
                "and returns. Name the motor's signal with --trigger, or add a throw column"
            )
        return [dataclasses.replace(throw, order=i) for i, throw in enumerate(throws)]

    def with_silences(self, throws: list[Throw]) -> list[Throw]:
        """Return the last table's throws, with a warning where a machine's state is not known."""
        groups, starts = by_machine(throws), np.array([throw.start for throw in throws])
        stray = misdated(starts)
        end = -math.inf if not self.dated else starts[~stray].max() if stray.any() else self._end
        silent = [name for name, own in groups.items() if has_gone_silent(own, end)]
        # Sound throws of none but other machines are a library, and not this fleet's past.
        absent = [name for name in self._earlier if name not in groups]
        absent = absent if len(absent) < len(self._earlier) else []
        for names, cause, warning in (
            (self.unseen, "latest readings could not be used", "later readings could not be used"),
            (silent, "log has gone silent", "the machine has been silent since"),
            (absent, "throws are missing from this log", ""),
        ):
            if names:
                self.notes.append(f"Not known to be sound, as their {cause}: {listed(names)}")
            for own in (groups[name] for name in names if name in groups):
                own[-1] = warned(own[-1], warning)
        return [throw for own in groups.values() for throw in own]

    def so_far(self, throw: Throw, seconds: float, expected_step: float) -> Throw:
        """Return a throw as it was known `seconds` after its start, from no later reading.

        A few uneven readings give their step poorly. So `expected_step`, that of the sound throws,
        is used unless they show another rate.
        """
        count = np.searchsorted(throw.readings.times, throw.start + seconds, side="right")
        times, values, running = readings = Readings(*(each[:count] for each in throw.readings))
        runs, _ = motor_runs(
            times, running, math.inf if throw.named else self._pause_at(expected_step)
        )
        last = runs[0, 1] if len(runs) else count - 1
        step = usual_step(np.diff(times[: last + 1])) if last else expected_step
        step = expected_step if same_rate(step, expected_step) else step
        even = on_grid(times[: last + 1], values[: last + 1], step)
        # A reading at the very moment helps to place those before it, but starts the next step.
        steps = max(round(min(seconds / step, len(even))), 1)
        return dataclasses.replace(
            throw,
            duration=round(times[last] - throw.start + step, 6),
            step=step,
            values=self._without_mains(even, mains_window(step, self._mains_hz))[:steps],
            ended=bool(count - last > (FEWEST_RUNNING_READINGS if throw.named else 1)),
            readings=readings,
        )

    def _screened(
        self, machine: str, log: Log, throws: list[Throw], counts: Counter[str]
    ) -> list[Throw]:
        """Return a machine's throws without those of a frozen logger, if all are in one unit."""
        if throws and machine not in self._habits:
            self._habits[machine] = Habits.of(throws)
        if (habits := self._habits.get(machine)) is None:
            return []
        refuse_other_units(throws, habits, log)
        if not log.keys["throw"].iloc[0]:
            pause = self._pause_at(throws[0].step) if throws else self._pause
            triggers = self._trigger_columns(log)
            refuse_hidden_throws(log, triggers, self._triggers[machine], habits.seconds, pause)
            running = self._triggers[machine].running(log.values[:, triggers])
            if ends_frozen(log, running, habits.seconds) and machine not in self.unseen:
                self.unseen.append(machine)
        kept = [screened(throw, habits, self.signals) for throw in throws]
        counts[_FROZEN] += kept.count(None)
        if kept and kept[-1] is None and machine not in self.unseen:
            self.unseen.append(machine)
        return [throw for throw in kept if throw is not None]

    def _pause_at(self, step: float) -> float:
        return max(self._pause, SHORTEST_PAUSE_STEPS * step)

    def _trigger_columns(self, log: Log) -> list[int]:
        if self._trigger_name is None:
            return [i for i, name in enumerate(self.signals) if _MOTOR_SIGNAL.search(name)] or [0]
        if self._trigger_name not in self.signals:
            raise InputError(
                f"{log.table.name}: the trigger {self._trigger_name!r} is not among the "
                f"signals {listed(self.signals)}"
            )
        return [self.signals.index(self._trigger_name)]

    def _machine_throws(
        self, machine: str, log: Log, counts: Counter[str], unfinished: bool
    ) -> Iterator[Throw]:
        triggers, times = self._trigger_columns(log), log.keys["time"].to_numpy()
        if machine not in self._triggers:
            # Levels learnt from a throw that is under way would depend on its later readings.
            self._triggers[machine] = (
                usual_trigger(list(self._triggers.values()))
                if unfinished and self._triggers
                else learn_trigger(log.values[:, triggers])
            )
        running = self._triggers[machine].running(log.values[:, triggers])
        step = _running_step(machine, log, running)
        if named := bool(log.keys["throw"].iloc[0]):
            spans = list(named_spans(log, running))
        else:
            spans = cut_spans(times, running, self._pause_at(step), counts, unfinished)
        counts["machines left out because their motor never runs"] += not spans
        rest = np.full(len(self.signals), np.nan)
        rest[triggers] = self._triggers[machine].rest
        width, directions = mains_window(step, self._mains_hz), log.keys["direction"].to_numpy()
        records = log.keys["record"].to_numpy()
        for span in spans:
            rows = slice(span.first, span.last + 1)
            onward = slice(span.first, np.searchsorted(records, records[span.first], side="right"))
            values = self._without_mains(on_grid(times[rows], log.values[rows], step), width)
            if np.isnan(values).any():
                counts["throws with gaps, judged on the readings that they have"] += 1
            yield Throw(
                machine=machine,
                name=span.name,
                direction=_commonest(directions[rows]),
                start=times[span.first],
                duration=round(times[span.last] - times[span.first] + step, 6),
                step=step,
                values=values,
                rest=rest,
                ended=span.ended,
                named=named,
                readings=Readings(
                    times=times[onward], values=log.values[onward], running=running[onward]
                ),
            )

    def _without_mains(self, values: Curve, width: int) -> Curve:
        """Return the mains average or, of an alternating signal, the root of its mean square."""
        mean = moving_average(values, width)
        if width == 1:
            return mean
        if self._alternating is None:
            self._alternating = np.nansum(mean**2, 0) < ALTERNATING_POWER_SHARE * np.nansum(
                values**2, 0
            )
        if not self._alternating.any():
            return mean
        return np.where(self._alternating, np.sqrt(np.abs(moving_average(values**2, width))), mean)


def _commonest(directions: np.ndarray) -> str:
    """Return the direction that most readings name, or "" if none names any."""
    named = Counter(filter(None, directions)).most_common(1)
    return named[0][0] if named else ""


def _running_step(machine: str, log: Log, running: Bool[np.ndarray, "reading"]) -> float:
    """Return the step while the motor runs, since many loggers slow down at rest."""
    gaps, within = np.diff(log.keys["time"]), np.diff(log.keys["record"]) == 0
    moving = within & running[1:] & running[:-1]
    if not within.any():
        cause = f"machine {machine!r} has no throw with more than one reading"
        raise log.table.error(log.keys["position"].iloc[0], cause)
    step = usual_step(gaps[moving if moving.any() else within])
    if step > LONGEST_STEP_SECONDS and moving.any():
        raise InputError(
            f"{log.table.name}: machine {machine!r} has a reading every {step:g} s, too few to "
            "show a throw. A time that is a plain number must be in seconds"
        )
    return step
