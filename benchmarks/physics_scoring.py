"""Scoring a run on faults whose loss comes and goes with the weather.

A `result` is anything with the `history` and `forecasts` of a `MonitorResult`, and a `network`
holds the truth. Shares of time are taken for each case, and then averaged over the cases.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.scoring import LEARNING_DAYS, first_sections

DAY = pd.Timedelta(days=1)
YEAR_DAYS = 365.25
# A share of the margin counts as lost once the mean over two days has reached it.
MEAN_SPAN = 2 * DAY
# A fault is scored from the first of these losses on, and a forecast is made at each.
LOSSES = (0.15, 0.3, 0.45, 0.6, 0.75)
# One more is made this many days before failure. It warns if its interval starts soon enough.
LAST_CALL_DAYS, WARNING_DAYS = 3.0, 14.0
# These do not lead to failure. They are scored by kind, and left out of the main figures.
STANDING = ("conductive_object", "electrical_disturbance")
QUIET = ("healthy", "no_data")


class Scores(NamedTuple):
    """A row for each faulty case, for each sound section, and for each forecast."""

    faults: pd.DataFrame
    sound: pd.DataFrame
    forecasts: pd.DataFrame


def score(result, network):
    return Scores(
        faults=score_faults(result, network),
        sound=score_sound(result, network),
        forecasts=score_forecasts(result, network),
    )


def faulty_cases(network):
    first = first_sections(network.cases)
    return first[first["state"] != "healthy"].itertuples()


def time_of_loss(intensity, loss):
    """Return when a loss is first reached, or NaT.

    It is never within a day of the default learning period, so that runs with a shorter one are
    scored on the same times.
    """
    mean = intensity.rolling(MEAN_SPAN).mean()[intensity.index[0] + (LEARNING_DAYS + 1) * DAY :]
    return mean.index[mean >= loss].min()


def forecast_times(network):
    """Return `section, time` for every forecast before a failure."""
    intensity, rows = network.intensity.set_index("time"), []
    for case in faulty_cases(network):
        if pd.notna(case.failure):
            times = {time_of_loss(intensity[case.section], loss) for loss in LOSSES}
            times = {t for t in times if t < case.failure} | {case.failure - LAST_CALL_DAYS * DAY}
            rows += [(case.section, time) for time in sorted(times)]
    table = pd.DataFrame(rows, columns=["section", "time"])
    return table.assign(time=pd.to_datetime(table["time"], utc=True))


def named_states(history, section):
    """Return a section's likeliest state at each step, or `no_data` where it has none."""
    probs = history["probability"].sel(section=section).values
    likeliest = history["state"].values[np.nan_to_num(probs).argmax(1)]
    named = np.where(np.isnan(probs).all(1), "no_data", likeliest)
    return pd.Series(named, pd.DatetimeIndex(history["time"].values, tz="UTC"))


def scored_steps(case, intensity, times):
    """Return which of `times` count: from the first loss until failure, or the end of the log."""
    if case.state == "electrical_disturbance":
        return intensity.reindex(times, method="nearest").to_numpy() >= LOSSES[0]
    return (times >= time_of_loss(intensity, LOSSES[0])) & ~(times >= case.failure)


def score_faults(result, network):
    """Return the share of each fault's time in which it is noticed, and named.

    Once a section has two faults, either name is right. `both named` is the share of that time in
    which each has a `presence` over a half.
    """
    history, intensity, rows = result.history, network.intensity.set_index("time"), []
    for case in faulty_cases(network):
        named = named_states(history, case.section)
        scored = scored_steps(case, intensity[case.section], named.index)
        if not scored.any():
            continue
        two = named.index >= case.other_onset
        right = (named == case.state) | (two & (named == case.other_state))
        both = np.nan
        if "presence" in history and (scored & two).any():
            pair = history["presence"].sel(
                section=case.section, state=[case.state, case.other_state]
            )
            both = (pair > 0.5).all("state").values[scored & two].mean()
        noticed, grows = ~named.isin(QUIET), case.state not in STANDING
        rows.append(
            (case.section, case.kind, grows, noticed[scored].mean(), right[scored].mean(), both)
        )
    columns = ["section", "kind", "grows", "noticed", "named", "both named"]
    return pd.DataFrame(rows, columns=columns).astype({"grows": bool})


def score_sound(result, network):
    """Return each sound section's spells of alarm, those of a day or more, and its years."""
    rows = []
    for case in network.cases[network.cases["state"] == "healthy"].itertuples():
        named = named_states(result.history, case.section)
        # An outage neither ends an alarm nor counts as time without one.
        alarm = (named[named != "no_data"] != "healthy").to_numpy(int)
        edges, step = np.diff(alarm, prepend=0, append=0), named.index[1] - named.index[0]
        lengths = np.flatnonzero(edges == -1) - np.flatnonzero(edges == 1)
        long, years = (lengths >= DAY / step).sum(), len(alarm) * (step / DAY) / YEAR_DAYS
        rows.append((case.section, case.kind, len(lengths), long, years))
    return pd.DataFrame(rows, columns=["section", "kind", "alarms", "long alarms", "years"])


def score_forecasts(result, network):
    """Return each forecast beside the true life. One that is missing says "never"."""
    columns = ["section", "kind", "truth", "low", "median", "high", "last call"]
    if result.forecasts is None:
        return pd.DataFrame(columns=columns).astype(dict.fromkeys(columns[2:6], float))
    rows = result.forecasts.merge(network.cases[["section", "kind", "failure"]], on="section")
    rows["truth"] = (rows["failure"] - rows["time"]) / DAY
    rows[["low", "median", "high"]] = rows[["rul_low_days", "rul_days", "rul_high_days"]]
    rows["last call"] = np.isclose(rows["truth"], LAST_CALL_DAYS, atol=1e-3)
    return rows.loc[rows["truth"] > 0, columns].fillna(np.inf)


def _figures(faults, sound, forecasts):
    last_call = forecasts["last call"].astype(bool)
    last, rest = forecasts[last_call], forecasts[~last_call]
    ratio, years = rest["median"] / rest["truth"], sound["years"].sum() or np.nan
    return {
        "noticed": faults["noticed"].mean(),
        "worst noticed": faults["noticed"].min(),
        "named": faults["named"].mean(),
        "both named": faults["both named"].mean(),
        "warned": (last["low"] <= WARNING_DAYS).mean(),
        "coverage": rest["truth"].between(rest["low"], rest["high"]).mean(),
        "too late": (rest["truth"] < rest["low"]).mean(),
        "factor": np.maximum(ratio, 1 / ratio).median(),
        # An interval from `inf` to `inf` is as useless as an endless one.
        "spread": (rest["high"] / rest["low"]).fillna(np.inf).median(),
        "false alarms": sound["alarms"].sum() / years,
        "long false alarms": sound["long alarms"].sum() / years,
    }


def summary(scores):
    """Return the main figures, with NaN where there was nothing to score."""
    return _figures(scores.faults[scores.faults["grows"]], scores.sound, scores.forecasts)


def by_kind(scores):
    """Return the same figures with a row for each kind of case."""
    kinds = dict.fromkeys([*scores.faults["kind"], *scores.sound["kind"]])
    rows = [_figures(*(table[table["kind"] == kind] for table in scores)) for kind in kinds]
    return pd.DataFrame(rows, list(kinds))
