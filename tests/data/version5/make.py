"""Write the states of format 5 in this folder: one by each method.

They stand for users' files, so they are never written again. Their log ends where that of
`version3` does, so its tables of the next day go on from them. Its last day of rain is late, and
the second section of the default method's is still being learnt five days before the end.
"""

from pathlib import Path

import pandas as pd

from bayestc import circuits

HERE, DAY = Path(__file__).parent, pd.Timedelta(days=1)

network = circuits.simulate_physics(
    areas=1, tracks=(1, 1), days=240, steps_per_day=24, kinds=["hot_joint"], seed=1
)
saved = network.cases["failure"][0] - 21 * DAY
currents, rain, temperature = (
    getattr(network, name).set_index("time")[:saved] for name in ("currents", "rain", "temperature")
)
rain, added = rain[: saved - DAY], saved - 75 * DAY
work = pd.DataFrame({"start": [saved - 2 * DAY], "end": [saved - 1.9 * DAY]})
default, printed = circuits.Monitor(), circuits.Monitor(method="thesis")
default.update(currents.iloc[:, :1][:added], network.layout[:1], rain, temperature=temperature)
default.update(currents[added:], network.layout, rain, temperature=temperature, exclude=work)
default.save(HERE / "state.npz")
printed.update(currents, network.layout, rain)
printed.save(HERE / "thesis.npz")
