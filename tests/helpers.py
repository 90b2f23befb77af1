import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)


def area(network, *names):
    """Return copies of the currents, layout and rain of some areas, with time as the index."""
    layout = network.layout[network.layout["area"].isin(names)].copy()
    currents = network.currents.set_index("time")[layout["section"]].copy()
    return currents, layout, network.rain.set_index("time")[list(names)].copy()


def row(result, section):
    return result.status.set_index("section").loc[section]


def named(result, section):
    """Return the likeliest state at each step."""
    probs = result.history["probability"].sel(section=section).dropna("time").to_pandas()
    return probs.idxmax(axis=1).tz_localize("UTC")


def days(frame):
    return np.asarray((frame.index - frame.index[0]) / DAY)
