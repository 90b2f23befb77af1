"""`bayestc points ...`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bayestc.cli._running import running
from bayestc.cli._terminal import console, print_summary
from bayestc.monitoring import REPORT_FILE, option, options

if TYPE_CHECKING:
    from bayestc.report import Summary

app = typer.Typer(help="Point machines: which throws are faulty, and why.", no_args_is_help=True)
_FINDING = "Finding the throws"

Method = Annotated[
    Literal["combined", "harmonic", "correlation", "pattern"], option("How a curve is judged.")
]
DurationModel = Annotated[Literal["varma", "trend"], option("What forecasts a throw's duration.")]
FalseAlarmRate = Annotated[float, option("The share of sound throws that may be flagged.")]
History = Annotated[int, option("How many of the latest sound throws each way are learnt from.")]
Signals = Annotated[
    list[str] | None, option("A column to use, by default all. Repeatable.", _FINDING)
]
Trigger = Annotated[str | None, option("The signal that shows the motor running.", _FINDING)]
MainsHz = Annotated[
    float, option("The mains frequency, averaged out with its harmonics. 0 for none.", _FINDING)
]
PauseSeconds = Annotated[
    float, option("Without a throw column, a longer rest ends a throw.", _FINDING)
]


@app.command()
def monitor(
    throws: Annotated[
        Path, typer.Argument(help="Machine, time and signals; optionally throw and direction.")
    ],
    out: options.Out,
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
    seed: options.UnusedSeed = 0,
    timezone: options.Timezone = "UTC",
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    column: options.Columns = None,
) -> None:
    """Judge every throw, follow each machine's wear, and write the report."""
    with running(out) as (folder, progress):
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
            table_format=options.table_format(timezone, date_order, decimal, column),
            progress=progress,
        )
        result.save(folder.staging)
        report.write_points_report(result, folder.report)
    _print(report.points_summary(result), out)


@app.command()
def follow(
    throw: Annotated[Path, typer.Argument(help="The readings so far of one throw.")],
    healthy: Annotated[Path, option("Sound throws, or one reference throw.")],
    out: options.Out,
    duration_model: DurationModel = "varma",
    false_alarm_rate: FalseAlarmRate = 1e-4,
    history: History = 50,
    signal: Signals = None,
    trigger: Trigger = None,
    mains_hz: MainsHz = 50,
    pause_seconds: PauseSeconds = 1,
    timezone: options.Timezone = "UTC",
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    column: options.Columns = None,
) -> None:
    """Judge one throw as it goes, and forecast the rest of its curve."""
    with running(out) as (folder, _):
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
            table_format=options.table_format(timezone, date_order, decimal, column),
        )
        course.save(folder.staging)
        report.write_points_report(course, folder.report)
    _print(report.points_summary(course), out)


@app.command()
def simulate(
    out: options.Out,
    machines: Annotated[int, option("How many machines.")] = 1,
    throws: Annotated[int, option("The throws of each machine in each direction.")] = 380,
    faults: Annotated[int, option("The faulty throws of each machine.")] = 8,
    rate_hz: Annotated[float, option("The readings a second.")] = 25,
    seed: options.Seed = 0,
) -> None:
    """Write a made-up log with wear and faults, and the faults' labels."""
    with running(out) as (folder, _):
        from bayestc import points

        points.simulate(
            machines=machines, throws=throws, faults=faults, rate_hz=rate_hz, seed=seed
        ).save(folder.staging)
    console().print(
        f"Simulated {2 * machines * throws} throws, {machines * faults} of them faulty. Next:\n"
        f"bayestc points monitor {out / 'log.csv'} --out {out / 'results'}"
    )


def _print(summary: "Summary", out: Path) -> None:
    """Print a summary with its headline last."""
    print_summary(summary._replace(headline=""), "throws.csv")
    console().print(f"{summary.headline}. See {out / REPORT_FILE}")
