"""`bayestc circuits simulate`"""

from typing import Annotated, Any

import typer

from bayestc import InputError
from bayestc.cli._running import running
from bayestc.cli._terminal import console
from bayestc.cli.circuits._options import Faults
from bayestc.monitoring import option, options


def simulate(
    context: typer.Context,
    out: options.Out,
    areas: Annotated[
        int,
        option(
            "The number of areas, whose first sections take each kind of fault in turn. "
            "With --physics, one for each kind."
        ),
    ] = 6,
    tracks: Annotated[
        str, option("The number of sections on each track of an area. With --physics, 2,2.")
    ] = "2,1",
    days: Annotated[float, option("The length of the log. With --physics, 600.")] = 730,
    steps_per_day: Annotated[int, option("The sampling rate.")] = 50,
    faults_per_area: Annotated[
        int, option("The number of faults in an area. Those after the first are of random kinds.")
    ] = 1,
    ongoing: Annotated[bool, option("Gradual faults are under way when the log ends.")] = False,
    occupied: Annotated[bool, option("Add currents under trains, and contamination.")] = False,
    faults: Faults = None,
    physics: Annotated[
        bool, option("Faults change a circuit, and follow no set curve.", flag="--physics")
    ] = False,
    kind: Annotated[
        list[str] | None, option("With --physics: a kind of case, such as hot_joint. Repeatable.")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """Simulate a network with known faults, and write its logs and the truth."""
    with running(out) as (folder, progress):
        from bayestc import circuits

        if kind and not physics:
            raise InputError("--kind needs --physics")
        if physics and (occupied or faults or faults_per_area != 1):
            raise InputError("--physics does not go with --occupied, --faults or --faults-per-area")
        kinds = kind or circuits.TUNING_KINDS + circuits.SOUND_KINDS
        if physics:
            areas = areas if options.given(context, "areas") else len(kinds)
            tracks = tracks if options.given(context, "tracks") else "2,2"
            days = days if options.given(context, "days") else 600
        if not all(size.strip().isdecimal() for size in tracks.split(",")):
            raise InputError(f"--tracks takes numbers of sections, such as 2,1, not {tracks!r}")
        shared: dict[str, Any] = {
            "areas": areas,
            "tracks": [int(size) for size in tracks.split(",")],
            "days": days,
            "steps_per_day": steps_per_day,
            "ongoing": ongoing,
            "seed": seed,
        }
        progress("Simulating", 0, 1)
        if physics:
            network = circuits.simulate_physics(kinds=kinds, **shared)
        else:
            network = circuits.simulate(
                faults_per_area=faults_per_area, occupied=occupied, faults=faults, **shared
            )
        network.save(folder.staging)
        progress("Simulating", 1, 1)
    faulty = (network.cases["state"] != "healthy").sum()
    inputs = f"--rain {out / 'rain.parquet'}"
    if physics:
        inputs += f" --temperature {out / 'temperature.parquet'}"
    if network.repairs is not None:
        inputs += f" --repairs {out / 'repairs.csv'}"
    console().print(
        f"Simulated {len(network.layout)} sections over {days:g} days, {faulty} with a fault."
        "\nNext:\n"
        f"  bayestc circuits monitor {out / 'currents.parquet'} --layout {out / 'layout.csv'} "
        f"{inputs} --out results"
    )
