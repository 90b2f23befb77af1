"""The pages and the summaries of point machines: flagged throws, wear, and a throw under way."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayestc.points import Course, Result
from bayestc.report._page import Panel, embed, write_table_page
from bayestc.report._summary import Summary
from bayestc.report.points._plots import plot_course, plot_throw, plot_wear

_MOST_THROWS, _MOST_MACHINES, _MOST_ROWS = 16, 8, 2000


def write_points_report(result: Result | Course, path: str | Path) -> None:
    """Write one HTML file with what `points.monitor` or `points.follow` returned.

    For `monitor` it lists the flagged throws, draws the worst over what was expected, and shows the
    wear of the machines that slowed most. For `follow` it shows how the verdict on one throw
    developed, and the forecast of its rest.

    Args:
        result: What one of those two returned.
        path: The file to write. It needs no other, and works offline.
    """
    if isinstance(result, Course):
        _write_course(result, path)
        return
    faults, notes = _flagged(result), list(result.notes)
    rows = [
        [t.machine, t.throw, t.direction, _when(t.time), f"{t.score:.1f}", _why(t)]
        for t in faults[:_MOST_ROWS]
    ]
    panels = [
        Panel(
            f"{t.machine}, throw {t.throw}",
            f"Score {t.score:.1f}: {_why(t)}.",
            embed(plot_throw(result.curves.loc[[t.Index]])),
        )
        for t in faults[:_MOST_THROWS]
    ]
    wearing = _wearing(result.throws)
    panels += [
        Panel(f"{name}, wear", _wear_words(own), embed(plot_wear(own)))
        for name, own in wearing[:_MOST_MACHINES]
    ]
    for count, most, what in (
        (len(faults), _MOST_ROWS, "flagged throws with the highest scores are listed"),
        (len(faults), _MOST_THROWS, "flagged throws with the highest scores are drawn"),
        (len(wearing), _MOST_MACHINES, "machines that slowed most are drawn"),
    ):
        if count > most:
            notes.append(f"The {most} {what}; throws.csv has all {count}")
    write_table_page(
        path,
        title=_headline(result),
        intro="A sound throw should reach a score of 3 once in 1,000 throws, and 4 once in 10,000. "
        f"Throws above {result.limit:.3g} are flagged. Seconds count from the motor's start.",
        headers=["Machine", "Throw", "Direction", "Time", "Score", "Why"],
        rows=rows,
        notes=notes,
        panels=panels,
    )


def points_summary(result: Result | Course) -> Summary:
    """Return the verdict of `points.monitor` or `points.follow`, and any flagged throws."""
    faults = _flagged(result) if isinstance(result, Result) else []
    return Summary(
        headline=_headline(result),
        headers=["Machine", "Throw", "Score", "Why"] if faults else [],
        rows=[[t.machine, t.throw, f"{t.score:.1f}", _why(t)] for t in faults],
        notes=result.notes,
    )


def _flagged(result: Result) -> list[Any]:
    """Return the rows of the faulty throws, the highest score first."""
    faults = result.throws[result.throws["fault"]]
    return list(faults.sort_values("score", ascending=False, kind="stable").itertuples())


def _why(throw: Any) -> str:
    return f"{throw.reason}; looks like {throw.kind}" if throw.kind else throw.reason


def _headline(result: Result | Course) -> str:
    if isinstance(result, Result):
        flagged = f"{result.throws['fault'].sum()} of {len(result.throws)} throws flagged"
        warned = (result.throws["warning"] != "").sum()
        return f"{flagged}, {warned} with a warning on the readings" if warned else flagged
    steps, last = result.steps, result.steps.iloc[-1]
    if steps["fault"].any():
        first = steps["seconds"][steps["fault"]].min()
        return f"{result.machine}: flagged {first:.2f} s into the throw"
    state = "no fault" if steps["limit"].notna().any() else f"a correlation of {last['rho']:.3f}"
    return f"{result.machine}: {state} after {last['seconds']:.2f} s"


def _write_course(course: Course, path: str | Path) -> None:
    rows = [
        [
            f"{step.seconds:.2f}",
            *("" if pd.isna(share) else f"{100 * share:.1f}" for share in (step.error, step.limit)),
            "yes" if step.fault else "no",
            f"{step.rho:.3f} ({step.rho_low:.3f} to {step.rho_high:.3f})",
        ]
        for step in course.steps.itertuples()
    ]
    text = "The readings so far with the forecast of the rest, and how the verdict developed."
    write_table_page(
        path,
        title=_headline(course),
        intro="Each row uses the readings up to its time. The error is a share of the signals' "
        "usual size. A correlation near 1 means that the throw bends where the reference does.",
        headers=["Seconds", "Error, %", "Limit, %", "Fault", "Correlation (95 %)"],
        rows=rows,
        notes=course.notes,
        panels=[Panel("The throw", text, embed(plot_course(course)))],
    )


def _when(time: Any) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC" if isinstance(time, pd.Timestamp) else f"{time:.1f} s"


def _wearing(throws: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Return the throws of each machine that has a trend, the one that slowed most first."""
    trends = throws.dropna(subset="trend_s").groupby(["machine", "direction"])["trend_s"]
    growth = (trends.last() / trends.first()).groupby("machine").max()
    return [(name, throws[throws["machine"] == name]) for name in growth.sort_values().index[::-1]]


def _wear_words(throws: pd.DataFrame) -> str:
    trends = throws.dropna(subset="trend_s").groupby("direction")["trend_s"]
    changes = [
        f"from {trend.iloc[0]:.2f} to {trend.iloc[-1]:.2f} s" + (f" ({way})" if way else "")
        for way, trend in trends
    ]
    return f"The trend of the sound throws' durations went {' and '.join(changes)}."
