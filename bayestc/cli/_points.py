"""`bayestc points ...`"""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from bayestc.cli._options import (
    Columns,
    DateOrder,
    Decimal,
    Out,
    Seed,
    Timezone,
    option,
    table_format,
)
from bayestc.cli._terminal import console, print_notes, print_table, running

app = typer.Typer(help="Point machines: which throws are faulty, and why.", no_args_is_help=True)


def _finding(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Finding the throws")


Method = Annotated[
    Literal["combined", "harmonic", "correlation", "pattern"], option("How a curve is judged.")
]
DurationModel = Annotated[Literal["varma", "trend"], option("What forecasts a throw's duration.")]
FalseAlarmRate = Annotated[float, option("The share of sound throws that may be flagged.")]
History = Annotated[int, option("How many of the latest sound throws each way are learnt from.")]
Signals = Annotated[list[str] | None, _finding("A column to use, by default all. Repeatable.")]
Trigger = Annotated[str | None, _finding("The signal that shows the motor running.")]
MainsHz = Annotated[float, _finding("Averaged out with its harmonics. 0 for none.")]
PauseSeconds = Annotated[float, _finding("Without a throw column, a longer rest ends a throw.")]


@app.command()
def monitor(
    throws: Annotated[
        Path, typer.Argument(help="Machine, time and signals; optionally throw and direction.")
    ],
    out: Out,
    healthy: Annotated[Path | None, option("Sound throws. Without it, the first throws.")] = None,
    method: Method = "combined",
    duration_model: DurationModel = "varma",
    false_alarm_rate: FalseAlarmRate = 1e-4,
    history: History = 50,
    examples: Annotated[Path | None, option("Past faulty throws, to name faults by.")] = None,
    labels: Annotated[Path | None, option("A table of throw, fault for the examples.")] = None,
    signal: Signals = None,
    trigger: Trigger = None,
    mains_hz: MainsHz = 50,
    pause_seconds: PauseSeconds = 1,
    seed: Annotated[int, typer.Option(min=0, help="No effect, as nothing here is random.")] = 0,
    timezone: Timezone = "UTC",
    date_order: DateOrder = None,
    decimal: Decimal = None,
    column: Columns = None,
) -> None:
    """Judge every throw, follow each machine's wear, and write the report."""
    with running(out) as (staging, progress):
        from bayestc import points, report

        result = points.monitor(
            throws,
            healthy,
            method=method,
            duration_model=duration_model,
            false_alarm_rate=false_alarm_rate,
            history=history,
            examples=examples,
            labels=labels,
            signals=signal,
            trigger=trigger,
            mains_hz=mains_hz,
            pause_seconds=pause_seconds,
            table_format=table_format(timezone, date_order, decimal, column),
            progress=progress,
        )
        result.save(staging)
        report.write_points_report(result, staging / "report.html")
    from bayestc.report._points import flagged, headline, why

    if rows := [[t.machine, t.throw, f"{t.score:.1f}", why(t)] for t in flagged(result)]:
        print_table(["Machine", "Throw", "Score", "Why"], rows, "throws.csv")
    print_notes(result.notes)
    console().print(f"{headline(result)}. See {out / 'report.html'}")


@app.command()
def follow(
    throw: Annotated[Path, typer.Argument(help="The readings so far of one throw.")],
    healthy: Annotated[Path, option("Sound throws, or one reference throw.")],
    out: Out,
    duration_model: DurationModel = "varma",
    false_alarm_rate: FalseAlarmRate = 1e-4,
    history: History = 50,
    signal: Signals = None,
    trigger: Trigger = None,
    mains_hz: MainsHz = 50,
    pause_seconds: PauseSeconds = 1,
    timezone: Timezone = "UTC",
    date_order: DateOrder = None,
    decimal: Decimal = None,
    column: Columns = None,
) -> None:
    """Judge one throw as it goes, and forecast the rest of its curve."""
    with running(out) as (staging, _):
        from bayestc import points, report

        course = points.follow(
            throw,
            healthy,
            duration_model=duration_model,
            false_alarm_rate=false_alarm_rate,
            history=history,
            signals=signal,
            trigger=trigger,
            mains_hz=mains_hz,
            pause_seconds=pause_seconds,
            table_format=table_format(timezone, date_order, decimal, column),
        )
        course.save(staging)
        report.write_points_report(course, staging / "report.html")
    from bayestc.report._points import headline

    print_notes(course.notes)
    console().print(f"{headline(course)}. See {out / 'report.html'}")


@app.command()
def simulate(
    out: Out,
    machines: Annotated[int, option("How many machines.")] = 1,
    throws: Annotated[int, option("The throws of each machine in each direction.")] = 380,
    faults: Annotated[int, option("The faulty throws of each machine.")] = 8,
    rate_hz: Annotated[float, option("The readings a second.")] = 25,
    seed: Seed = 0,
) -> None:
    """Write a made-up log with wear and faults, and the faults' labels."""
    with running(out) as (staging, _):
        from bayestc import points

        points.simulate(
            machines=machines, throws=throws, faults=faults, rate_hz=rate_hz, seed=seed
        ).save(staging)
    console().print(
        f"Simulated {2 * machines * throws} throws, {machines * faults} of them faulty. Next:\n"
        f"bayestc points monitor {out / 'log.csv'} --out {out / 'results'}"
    )
