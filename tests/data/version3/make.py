"""Write the files of this folder: a state of format 3, and a posterior and a library of its time.

They stand for users' files, so they are never written again.
"""

from pathlib import Path

import pandas as pd

from bayestc import circuits

HERE, DAY = Path(__file__).parent, pd.Timedelta(days=1)

network = circuits.simulate_physics(
    areas=1, tracks=(1, 1), days=240, steps_per_day=24, kinds=["hot_joint"], seed=1
)
saved = network.cases["failure"][0] - 21 * DAY
tables = {
    name: getattr(network, name).set_index("time") for name in ("currents", "rain", "temperature")
}
currents, rain, temperature = (table[:saved] for table in tables.values())
watcher = circuits.Monitor()
result = watcher.update(currents, network.layout, rain, temperature=temperature)
watcher.save(HERE / "state.npz")
circuits.save_posterior(result.posterior, HERE / "posterior.nc")
circuits.FaultLibrary.load().save(HERE / "faults.toml")
network.layout.to_csv(HERE / "layout.csv", index=False)
for name, table in tables.items():
    table[saved : saved + DAY].to_csv(HERE / f"next_{name}.csv")
