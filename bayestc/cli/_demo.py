"""`bayestc demo`"""

from pathlib import Path
from typing import TYPE_CHECKING

from bayestc.cli._circuits import STATE_FILE
from bayestc.cli._options import Out, Seed
from bayestc.cli._summaries import print_fit, print_status
from bayestc.cli._terminal import console, running

if TYPE_CHECKING:
    import pandas as pd

# Long enough for ballast, the slowest fault, to be well under way.
_DAYS = 400
# An area for each of the five faults, and one for two at once.
_KINDS = (
    "fouled_section",
    "hot_joint",
    "conductive_object",
    "loose_bond",
    "interference",
    "fouled_then_object",
)
_SAMPLED = "A001-1"


def demo(out: Out = Path("bayestc-demo"), seed: Seed = 0) -> None:
    """Simulate a small network with faults under way, monitor it, and write the report."""
    with running(out) as (staging, progress):
        from bayestc import circuits, report

        network = circuits.simulate_physics(
            areas=len(_KINDS),
            tracks=(2, 1),
            days=_DAYS,
            steps_per_day=24,
            kinds=_KINDS,
            ongoing=True,
            seed=seed,
        )
        network.save(out / "inputs")
        console().print(
            f"Simulated {len(network.layout)} sections from their physics, {_DAYS} days, hourly, "
            f"in {out / 'inputs'}"
        )
        tables, celsius = (network.currents, network.layout, network.rain), network.temperature
        posterior = circuits.fit(
            *tables, temperature=celsius, sections=[_SAMPLED], seed=seed, progress=progress
        )
        watcher = circuits.Monitor(seed=seed)
        result = watcher.update(
            *tables, temperature=celsius, posterior=posterior, progress=progress
        )
        watcher.save(staging / STATE_FILE)
        result.save(staging)
        report.write_circuits_report(result, staging / "report.html", progress=progress)
    print_fit(posterior, out)
    console().print()
    print_status(result, out)
    console().print("\n".join(_against_truth(result.status, network.cases)))


def _against_truth(status: "pd.DataFrame", cases: "pd.DataFrame") -> list[str]:
    """Return how many findings are what was simulated, and a line for each that is not."""
    from bayestc.report._words import finding

    found = {row.section: {row.state, row.other_state} for row in status.itertuples()}
    wrong = [
        f"  {case.section} was simulated as: {finding(case).lower()}"
        for case in cases.itertuples()
        if found[case.section] != {case.state, case.other_state}
    ]
    return [f"{len(cases) - len(wrong)} of {len(cases)} findings are what was simulated.", *wrong]
