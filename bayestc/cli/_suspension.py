"""`bayestc suspension ...`"""

from pathlib import Path
from typing import Annotated

import typer

from bayestc.cli._running import running
from bayestc.cli._terminal import console, print_summary
from bayestc.monitoring import REPORT_FILE, option, options

app = typer.Typer(
    help="Vehicle suspension: a failed damper, spring or sensor, from the ride.",
    no_args_is_help=True,
)

Log = Annotated[
    Path,
    typer.Argument(
        help="A table of time in seconds, bogie_lateral_acc, bogie_yaw_rate, body_lateral_acc."
    ),
]
Vehicle = Annotated[Path | None, option("The vehicle's parameters in TOML.")]


@app.command()
def monitor(
    log: Log,
    out: options.Out,
    speed: Annotated[float | None, option("In m/s. Or give a column speed.")] = None,
    vehicle: Vehicle = None,
    window_seconds: Annotated[float, option("The length of the moving average.")] = 0.5,
    seed: options.UnusedSeed = 0,
    decimal: options.Decimal = None,
    column: options.Columns = None,
) -> None:
    """Name the state and estimate the damping at every reading, and write the report."""
    with running(out) as (folder, progress):
        from bayestc import report, suspension

        form = options.table_format(decimal=decimal, columns=column)
        result = suspension.monitor(
            log, speed, vehicle, window_seconds=window_seconds, table_format=form, progress=progress
        )
        result.save(folder.staging)
        report.write_suspension_report(result, folder.report)
    print_summary(report.suspension_summary(result), out / REPORT_FILE)
    console().print(f"Wrote modes.csv, episodes.csv and report.html to {out}")


@app.command()
def fit(
    log: Log,
    out: options.Out,
    vehicle: Vehicle = None,
    start: Annotated[float | None, option("The first time to use.")] = None,
    end: Annotated[float | None, option("The last time to use.")] = None,
    draws: options.Draws = 500,
    seed: options.Seed = 0,
    decimal: options.Decimal = None,
    column: options.Columns = None,
) -> None:
    """Sample the posterior of the secondary damping and stiffness by NUTS."""
    with running(out) as (folder, progress):
        from bayestc import report, suspension

        posterior = suspension.fit(
            log,
            vehicle,
            start=start,
            end=end,
            draws=draws,
            seed=seed,
            table_format=options.table_format(decimal=decimal, columns=column),
            progress=progress,
        )
        suspension.save_posterior(posterior, folder.staging / "posterior.nc")
        report.write_suspension_fit_report(posterior, folder.report)
    print_summary(report.suspension_fit_summary(posterior), out / REPORT_FILE)
    console().print(f"Wrote posterior.nc and report.html to {out}")


@app.command()
def simulate(
    out: options.Out,
    fault: Annotated[
        str,
        option(
            "healthy, spring, damper, bogie_accelerometer, yaw_rate_sensor or body_accelerometer."
        ),
    ] = "damper",
    onset: Annotated[float | None, option("In seconds; by default half way.")] = None,
    damping: Annotated[float, option("The share that a faulty damper keeps.")] = 0.5,
    noise_factor: Annotated[float, option("How many times noisier a faulty sensor is.")] = 10,
    seconds: Annotated[float, option("The length of the log.")] = 30,
    speed: Annotated[float, option("In m/s.")] = 40,
    rate_hz: Annotated[float, option("Readings a second.")] = 200,
    roughness_mm: Annotated[float, option("The sd of the track's alignment.")] = 3,
    wavelength_m: Annotated[float, option("Its spectrum is flat above this.")] = 30,
    slope: Annotated[float, option("The power with which it falls below that.")] = 4,
    vehicle: Vehicle = None,
    seed: options.Seed = 0,
) -> None:
    """Simulate a run on irregular track, and write its log, the truth and the vehicle."""
    with running(out) as (folder, _):
        from bayestc import suspension

        run = suspension.simulate(
            fault,
            onset=onset,
            damping=damping,
            noise_factor=noise_factor,
            seconds=seconds,
            speed=speed,
            rate_hz=rate_hz,
            roughness_mm=roughness_mm,
            wavelength_m=wavelength_m,
            slope=slope,
            vehicle=vehicle,
            seed=seed,
        )
        run.save(folder.staging)
    console().print(
        f"Simulated {seconds:g} s at {speed:g} m/s, ending in the state {fault}.\nNext:\n"
        f"  bayestc suspension monitor {out / 'log.csv'} --vehicle {out / 'vehicle.toml'} "
        "--out results"
    )
