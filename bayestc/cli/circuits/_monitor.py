"""`bayestc circuits monitor`"""

from pathlib import Path
from typing import Annotated, Literal

from bayestc import InputError
from bayestc.cli._running import running
from bayestc.cli._terminal import print_notes, print_report_path, print_summary
from bayestc.cli.circuits._options import (
    Currents,
    Faults,
    HoldMinutes,
    Layout,
    LearningDays,
    Method,
    Posterior,
    Rain,
    Repairs,
    Temperature,
)
from bayestc.monitoring import option, options


def monitor(
    currents: Currents,
    layout: Layout,
    out: options.Out,
    rain: Rain = None,
    temperature: Temperature = None,
    posterior: Posterior = None,
    faults: Faults = None,
    repairs: Repairs = None,
    forecast_at: Annotated[Path | None, option("Section, time: past forecasts to replay.")] = None,
    rain_forecast: Annotated[Path | None, option("Rain to come, in the form of --rain.")] = None,
    occupied: Annotated[list[Path] | None, option("Currents under trains. Repeatable.")] = None,
    exclude: Annotated[
        Path | None, option("Start, end, and a section or area if not all: readings to leave out.")
    ] = None,
    draws: Annotated[
        int | None, option("Posterior draws to average over. 1 uses the posterior's medians.")
    ] = None,
    method: Method = None,
    resume: options.Resume = False,
    rewind: options.Rewind = 0,
    risk: options.Risk = 0.05,
    learning_days: LearningDays = 73,
    hold_minutes: HoldMinutes = 120,
    seed: options.Seed = 0,
    timezone: options.Timezone = "UTC",
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    column: options.Columns = None,
    scheduler: options.Scheduler = None,
    device: options.Device = "auto",
    precision: Annotated[
        Literal["float64", "float32"],
        option("That of the filter and the forecasts.", options.COMPUTING),
    ] = "float64",
    filter: Annotated[
        Literal["imm", "gpb2"],
        option("GPB2 follows pairs of modes, and is slower.", options.COMPUTING),
    ] = "imm",
) -> None:
    """Diagnose every section, forecast its remaining life, and write the report."""
    with running(out) as (folder, progress):
        from bayestc import circuits, report
        from bayestc.runtime import parallel_map

        if (resume or rewind) and (state := folder.resume(undo=rewind)):
            fleet_monitor = circuits.Monitor.load(state, faults=faults)
            _check_unchanged(out, fleet_monitor, draws=draws, method=method)
            if fleet_monitor.method == "thesis" and filter != "imm":
                raise InputError(f"{out} was begun with --method thesis, which takes no --filter")
        else:
            fleet_monitor = circuits.Monitor(
                faults=faults,
                learning_days=learning_days,
                hold_minutes=hold_minutes,
                seed=seed,
                filter=filter,
                draws=draws,
                method=method or "default",
            )
            if resume:
                print_notes([f"{out} has no saved state, so this is a first run"])
        try:
            result = fleet_monitor.update(
                currents,
                layout,
                rain,
                temperature=temperature,
                posterior=posterior,
                repairs=repairs,
                forecast_at=forecast_at,
                rain_forecast=rain_forecast,
                occupied=occupied,
                exclude=exclude,
                risk=risk,
                table_format=options.table_format(timezone, date_order, decimal, column),
                progress=progress,
                scheduler=scheduler,
                device=device,
                precision=precision,
            )
        except circuits.ShortLogError:
            if folder.earlier_state:
                raise InputError(
                    f"the log is too short for a first run, but {out} has a saved state. To go on "
                    "from it, pass --resume"
                ) from None
            raise
        # Compressing frees the interpreter's lock, so the files are written while plots are drawn.
        writers = [
            lambda: report.write_circuits_report(result, folder.report, progress=progress),
            lambda: result.save(folder.staging, earlier=folder.earlier),
            lambda: fleet_monitor.save(folder.state),
        ]
        parallel_map(lambda write: write(), writers)
    print_summary(report.circuits_summary(result), "status.csv")
    print_report_path(out)


def _check_unchanged(out: Path, saved: object, **given: object) -> None:
    """Refuse a setting that is given and differs from the saved monitor's."""
    for name, value in given.items():
        if value not in (None, begun := getattr(saved, name)):
            raise InputError(
                f"{out} was begun with --{name} {begun}. To change that, run the whole log again "
                "without --resume"
            )
