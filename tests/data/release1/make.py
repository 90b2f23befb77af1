"""Write the files of this folder. They stand for users' files, so they are never written again.

It was run with the code of commit 8e93e92, the first release.
"""

import dataclasses
import tempfile
from pathlib import Path

import pandas as pd

from bayestc import circuits

HERE = Path(__file__).parent
DAY = pd.Timedelta(days=1)
# With this seed and on this day a joint is at 40 %, ballast at 35 %, and a defect has failed.
SEED, SAVED_DAYS = 57, 257
NEXT_DAYS, HISTORY_DAYS, LEARNING_LOG_DAYS = 10, 5, 80

network = circuits.simulate(areas=6, days=620, steps_per_day=24, seed=SEED)
# Leaving three sections out keeps the files small, and gives areas that lack some neighbours.
layout = network.layout[~network.layout["section"].isin(["A002-3", "A003-2", "A003-3"])]
names = list(layout["section"])
cases = network.cases.set_index("section").loc[names]
currents, rain, intensity = (
    table.set_index("time") for table in (network.currents, network.rain, network.intensity)
)
currents, intensity, start = currents[names], intensity[names], currents.index[0]
saved = start + SAVED_DAYS * DAY

# A000-1 takes a step down. A day before the state is saved it is repaired, to a higher level.
onset, repair = saved - 20 * DAY, saved - DAY
currents.loc[onset : repair - DAY / 24, "A000-1"] -= 0.08
currents.loc[repair:, "A000-1"] += 0.02
currents = currents.round(4)
repairs = pd.DataFrame({"section": ["A000-1"], "time": [repair - DAY / 48]})

default = circuits.FaultLibrary.load()
library = dataclasses.replace(
    default,
    insulated_joint=dataclasses.replace(
        default.insulated_joint, onsets_per_year=0.15, life_days=(28.0, 95.0)
    ),
    ballast_degradation=dataclasses.replace(default.ballast_degradation, track_share=0.6),
    conductive_object=dataclasses.replace(default.conductive_object, depth=(0.18, 0.92)),
    detection=dataclasses.replace(default.detection, probability_floor=0.002),
    forecast=dataclasses.replace(default.forecast, noise_scale=0.8),
)
library.save(HERE / "faults.toml")

watcher = circuits.Monitor(faults=library)
for days in (SAVED_DAYS - HISTORY_DAYS, SAVED_DAYS):
    result = watcher.update(currents[: days * 24], layout, rain[: days * 24], repairs=repairs)
watcher.save(HERE / "state.npz")
with tempfile.TemporaryDirectory() as folder:
    result.save(folder)
    for name in ("history.nc", "status.csv"):
        (HERE / name).write_bytes((Path(folder) / name).read_bytes())

following = slice(SAVED_DAYS * 24, (SAVED_DAYS + NEXT_DAYS) * 24)
currents[following].to_csv(HERE / "next_currents.csv")
rain[following].round(3).to_csv(HERE / "next_rain.csv")
intensity[following].round(3).to_csv(HERE / "next_intensity.csv")
layout.to_csv(HERE / "layout.csv", index=False)
repairs.to_csv(HERE / "repairs.csv", index=False)
cases.to_csv(HERE / "cases.csv")

# A posterior of one sound area, with a log that it can be used on.
own = layout[layout["area"] == "A000"]
first = slice(LEARNING_LOG_DAYS * 24)
log, gauge = currents[first][own["section"]], rain[first][["A000"]]
log.to_parquet(HERE / "first_currents.parquet", compression="zstd")
gauge.to_parquet(HERE / "first_rain.parquet", compression="zstd")
posterior = circuits.fit(log, own, gauge, method="laplace", draws=25, predictive=False)
circuits.save_posterior(posterior, HERE / "posterior.nc")
