"""`bayestc demo`"""

from pathlib import Path

from bayestc.cli._circuits import STATE_FILE
from bayestc.cli._options import Out, Seed
from bayestc.cli._summaries import print_fit, print_status
from bayestc.cli._terminal import console, running

# Long enough for ballast, the slowest fault, to be well under way.
_DAYS = 400
_SAMPLED = "A001-1"


def demo(out: Out = Path("bayestc-demo"), seed: Seed = 0) -> None:
    """Simulate a small network with every fault, monitor it, and write the report."""
    with running(out) as (staging, progress):
        from bayestc import circuits, report

        network = circuits.simulate(areas=6, days=_DAYS, steps_per_day=24, ongoing=True, seed=seed)
        network.save(out / "inputs")
        console().print(
            f"Simulated {len(network.layout)} sections, {_DAYS} days, hourly, in {out / 'inputs'}"
        )
        tables = network.currents, network.layout, network.rain
        posterior = circuits.fit(*tables, sections=[_SAMPLED], seed=seed, progress=progress)
        watcher = circuits.Monitor(seed=seed)
        result = watcher.update(*tables, posterior=posterior, progress=progress)
        watcher.save(staging / STATE_FILE)
        result.save(staging)
        report.write_circuits_report(result, staging / "report.html", progress=progress)
    print_fit(posterior, out)
    console().print()
    print_status(result, out)
