"""`bayestc suspension ...`"""

from pathlib import Path
from typing import Annotated

import typer

from bayestc.cli._options import Columns, Decimal, Out, Seed, table_format
from bayestc.cli._terminal import console, print_notes, print_table, running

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
Vehicle = Annotated[Path | None, typer.Option(help="The vehicle's parameters in TOML.")]


@app.command()
def monitor(
    log: Log,
    out: Out,
    speed: Annotated[float | None, typer.Option(help="In m/s. Or give a column speed.")] = None,
    vehicle: Vehicle = None,
    window_seconds: Annotated[float, typer.Option(help="Of the moving average.")] = 0.5,
    seed: Annotated[int, typer.Option(min=0, help="Unused: the filter draws nothing.")] = 0,
    decimal: Decimal = None,
    column: Columns = None,
) -> None:
    """Name the state and estimate the damping at every reading, and write the report."""
    with running(out) as (staging, progress):
        from bayestc import report, suspension
        from bayestc.report._suspension import status_table

        form = table_format("UTC", None, decimal, column)
        result = suspension.monitor(
            log, speed, vehicle, window_seconds=window_seconds, table_format=form, progress=progress
        )
        result.save(staging)
        report.write_suspension_report(result, staging / "report.html")
    print_table(*status_table(result), rest=str(out / "report.html"))
    print_notes(result.notes)
    console().print(f"Wrote modes.csv, episodes.csv and report.html to {out}")


@app.command()
def fit(
    log: Log,
    out: Out,
    vehicle: Vehicle = None,
    start: Annotated[float | None, typer.Option(help="The first time to use.")] = None,
    end: Annotated[float | None, typer.Option(help="The last time to use.")] = None,
    draws: Annotated[int, typer.Option(help="Draws kept from each of the four chains.")] = 500,
    seed: Seed = 0,
    decimal: Decimal = None,
    column: Columns = None,
) -> None:
    """Sample the posterior of the secondary damping and stiffness by NUTS."""
    with running(out) as (staging, progress):
        from bayestc import report, suspension
        from bayestc.report._learning import fit_notes
        from bayestc.report._suspension import posterior_table

        posterior = suspension.fit(
            log,
            vehicle,
            start=start,
            end=end,
            draws=draws,
            seed=seed,
            table_format=table_format("UTC", None, decimal, column),
            progress=progress,
        )
        suspension.save_posterior(posterior, staging / "posterior.nc")
        report.write_suspension_fit_report(posterior, staging / "report.html")
    print_table(*posterior_table(posterior), rest=str(out / "report.html"))
    print_notes(fit_notes(posterior))
    console().print(f"Wrote posterior.nc and report.html to {out}")


@app.command()
def simulate(
    out: Out,
    fault: Annotated[
        str,
        typer.Option(
            help="healthy, spring, damper, bogie_accelerometer, yaw_rate_sensor or "
            "body_accelerometer."
        ),
    ] = "damper",
    onset: Annotated[float | None, typer.Option(help="In seconds; by default half way.")] = None,
    damping: Annotated[float, typer.Option(help="The share that a faulty damper keeps.")] = 0.5,
    noise_factor: Annotated[float, typer.Option(help="On a faulty sensor's noise sd.")] = 10,
    seconds: Annotated[float, typer.Option(help="The length of the log.")] = 30,
    speed: Annotated[float, typer.Option(help="In m/s.")] = 40,
    rate_hz: Annotated[float, typer.Option(help="Readings a second.")] = 200,
    roughness_mm: Annotated[float, typer.Option(help="The sd of the track's alignment.")] = 3,
    wavelength_m: Annotated[float, typer.Option(help="Its spectrum is flat above this.")] = 30,
    slope: Annotated[float, typer.Option(help="The power with which it falls below that.")] = 4,
    vehicle: Vehicle = None,
    seed: Seed = 0,
) -> None:
    """Simulate a run on irregular track, and write its log, the truth and the vehicle."""
    with running(out) as (staging, _):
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
        run.save(staging)
    console().print(
        f"Simulated {seconds:g} s at {speed:g} m/s, ending in the state {fault}.\nNext:\n"
        f"  bayestc suspension monitor {out / 'log.csv'} --vehicle {out / 'vehicle.toml'} "
        "--out results"
    )
