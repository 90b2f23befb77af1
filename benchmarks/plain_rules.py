"""What an engineer could do in a spreadsheet, as a baseline for the monitor.

The rules take a section's loss against its neighbours, and alarm on its two-day mean. To forecast,
they regress the loss, as a leak, on time, wetness and temperature, and run it on under last year's
weather with an uncertain slope. They name no fault. Every value uses only readings up to its time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

DAY = pd.Timedelta(days=1)
# The alarm is on while the two-day mean has lost this share of the margin.
ALARM_LOSS, MEAN_SPAN = 0.1, 2 * DAY
# The regression starts where that mean last had this loss, and spans at least and at most this.
QUIET_LOSS, FIT_SPAN = 0.05, (5 * DAY, 120 * DAY)
# Rain drains with this time constant, and this much of it wets most of the bed.
DRYING_DAYS, SOAKING_MM = 3.0, 7.0
# The median, low and high life come from the fitted slope and the loss times these.
FACTORS = ((1.0, 1.0), (3.0, 1.2), (1 / 3, 0.8))
# The loss grows by at least this share of itself in the span of the regression.
LEAST_GROWTH = 0.5
HORIZON_DAYS, YEAR_DAYS = 730, 365
LIVES = ["rul_days", "rul_low_days", "rul_high_days"]


class Result(NamedTuple):
    """The parts of a `MonitorResult` that are scored."""

    history: xr.Dataset
    forecasts: pd.DataFrame | None


def run(network, learning_days=73.0, forecast_at=None):
    """Return the rules' alarms and forecasts for a `Network` with evenly spaced readings."""
    currents, layout = network.currents.set_index("time"), network.layout.set_index("section")
    learnt = currents.index[0] + learning_days * DAY
    level = currents[currents.index < learnt].median()
    shares = currents / level
    if network.repairs is not None:
        shares = retuned(shares, layout, network.repairs)
    # This turns a share of the current into a share of the margin.
    scale = level / (level - layout["threshold"])
    expected = neighbours(shares, layout)
    loss, common = (expected - shares) * scale, (1 - expected) * scale

    alarm = (loss.rolling(MEAN_SPAN).mean() > ALARM_LOSS)[learnt:]
    on = alarm.to_numpy().T
    history = xr.Dataset(
        {"probability": (("section", "time", "state"), np.stack([~on, on], -1).astype("f4"))},
        {
            "section": list(alarm),
            "time": alarm.index.tz_convert(None),
            "state": ["healthy", "unexplained_loss"],
        },
    )
    if forecast_at is None:
        return Result(history, None)
    lives = [
        forecast(
            loss[section][:time],
            common[section][:time],
            weather(network, layout["area"][section])[:time],
            scale[section],
        )
        for section, time in zip(forecast_at["section"], forecast_at["time"], strict=True)
    ]
    lives = pd.DataFrame(lives, forecast_at.index, LIVES, float)
    return Result(history, forecast_at.join(lives))


def neighbours(shares, layout):
    """Return for each section the median of the others in its area, or 1 if it is alone."""
    medians = {}
    for section, area in layout["area"].items():
        others = layout.index[layout["area"] == area].drop(section)
        medians[section] = shares[others].median(axis=1) if len(others) else 1.0
    return pd.DataFrame(medians, shares.index)


def retuned(shares, layout, repairs):
    """Level each repaired section with its neighbours, over two days that are then left out."""
    shares = shares.copy()
    for repair in repairs.sort_values("time").itertuples():
        settling = slice(repair.time, repair.time + MEAN_SPAN)
        days = shares[settling]
        factor = (days / neighbours(days, layout))[repair.section].median()
        shares.loc[repair.time :, repair.section] /= factor
        shares.loc[settling, repair.section] = np.nan
    return shares


def weather(network, area):
    """Return an area's wetness from 0 to 1 and, if the network has it, its temperature."""
    rain = network.rain.set_index("time")[area].fillna(0)
    memory = DRYING_DAYS * DAY / (rain.index[1] - rain.index[0])
    held_mm = memory * rain.ewm(alpha=1 / memory, adjust=False).mean()
    columns = {"wetness": 1 - np.exp(-held_mm / SOAKING_MM)}
    if network.temperature is not None:
        columns["celsius"] = network.temperature.set_index("time")[area].ffill().bfill()
    return pd.DataFrame(columns)


def forecast(loss, common, weather, scale):
    """Return the median, low and high life in days, from the last reading on.

    Args:
        loss: The share of the margin that is lost against the neighbours.
        common: The share that the neighbours have lost too.
        weather: The regressors beside time, at the same times.
        scale: The section's level over its margin.
    """

    def leak(share):
        """A leak adds to the inverse of the current, so that is what grows evenly."""
        return share / np.maximum(scale - share, 0.3)

    now, step_days = loss.index[-1], (loss.index[1] - loss.index[0]) / DAY
    quiet = loss.index[loss.rolling(MEAN_SPAN).mean() < QUIET_LOSS]
    span = np.clip(now - quiet[-1] if len(quiet) else FIT_SPAN[1], *FIT_SPAN)
    recent = leak(loss[now - span :].dropna())
    # The weather's effect grows with the fault, so it is taken in proportion to the time.
    age, usual = (recent.index - now + span) / span, weather.loc[recent.index].mean()
    felt = (weather.loc[recent.index] - usual).to_numpy() * age.to_numpy()[:, None]
    design = np.column_stack([np.ones(len(recent)), age - 1, felt])
    fitted = np.linalg.lstsq(design, recent.to_numpy(), rcond=None)[0]
    residuals = recent.to_numpy() - design @ fitted

    ahead = np.arange(1, round(HORIZON_DAYS / step_days) + 1)
    # A log of less than a year is repeated whole.
    year = min(len(loss), round(YEAR_DAYS / step_days))
    past = len(loss) - year + (ahead - 1) % year
    # A closed line takes the neighbours' current too, and is no weather.
    shared = common.where(common < 1).fillna(0).to_numpy()[past]
    effect, noise = (
        (weather - usual).to_numpy()[past] @ fitted[2:],
        np.resize(residuals, len(ahead)),
    )
    failed = []
    for slope, size in FACTORS:
        older = slope * step_days * ahead * (DAY / span)
        own = (
            fitted[0]
            + max(fitted[1], fitted[0] * LEAST_GROWTH) * older
            + effect * (1 + older)
            + noise
        )
        failed.append(size * own >= leak(1 - shared))
    return [step_days * ahead[path.argmax()] if path.any() else np.inf for path in failed]
