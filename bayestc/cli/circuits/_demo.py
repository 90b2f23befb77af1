"""`bayestc demo`"""

from pathlib import Path
from typing import TYPE_CHECKING

from bayestc.cli._running import running
from bayestc.cli._terminal import console, print_report_path, print_summary
from bayestc.monitoring import options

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
# One section is fitted by NUTS, to show it. The others get the fast Laplace fit.
_SAMPLED = "A001-1"


def demo(out: options.Out = Path("bayestc-demo"), seed: options.Seed = 0) -> None:
    """Simulate a small network with faults under way, monitor it, and write the report."""
    with running(out) as (folder, progress):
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
        network.save(folder.staging / "inputs")
        console().print(
            f"Simulated {len(network.layout)} sections from their physics, {_DAYS} days, hourly, "
            f"in {out / 'inputs'}"
        )
        tables, celsius = (network.currents, network.layout, network.rain), network.temperature
        posterior = circuits.fit(
            *tables, temperature=celsius, sections=[_SAMPLED], seed=seed, progress=progress
        )
        fleet_monitor = circuits.Monitor(seed=seed)
        result = fleet_monitor.update(
            *tables, temperature=celsius, posterior=posterior, progress=progress
        )
        fleet_monitor.save(folder.state)
        result.save(folder.staging)
        report.write_circuits_report(result, folder.report, progress=progress)
    print_summary(report.circuits_fit_summary(posterior), out / "posterior.nc")
    console().print()
    print_summary(report.circuits_summary(result), "status.csv")
    print_report_path(out)
    console().print("\n".join(_against_truth(result.status, network.cases)))


def _against_truth(status: "pd.DataFrame", cases: "pd.DataFrame") -> list[str]:
    """Return how many findings are what was simulated, and a line for each that is not."""
    from bayestc.report import circuits_finding

    found = {row.section: {row.state, row.other_state} for row in status.itertuples()}
    wrong = [
        f"  {case.section} was simulated as: {circuits_finding(case).lower()}"
        for case in cases.itertuples()
        if found[case.section] != {case.state, case.other_state}
    ]
    return [f"{len(cases) - len(wrong)} of {len(cases)} findings are what was simulated.", *wrong]
