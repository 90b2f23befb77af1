"""What the track circuit commands print when they finish."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayestc.cli._terminal import console, print_notes, print_table

if TYPE_CHECKING:
    from bayestc.circuits import Calibration, MonitorResult

# How many sections get a line of their own below the table.
_MOST_LINES = 10


def print_status(result: "MonitorResult", out: Path) -> None:
    from bayestc.report import _words as words

    status = result.status
    listed = [
        row for row in words.in_visiting_order(status) if words.visit(row) or row.state != "healthy"
    ]
    console().print(
        f"{len(status) - len(listed)} of {len(status)} sections are healthy "
        f"at {status['time'].iloc[0]:%Y-%m-%d %H:%M} UTC."
    )
    rows = [
        [
            row.section,
            words.finding(row, "\nand "),
            words.percent(row.probability),
            words.life(row),
            words.visit(row),
        ]
        for row in listed
    ]
    if rows:
        print_table(["Section", "Finding", "Sure", "Life left (95 %)", "Visit"], rows, "status.csv")
    explained = [row for row in listed if row.evidence]
    for row in explained[:_MOST_LINES]:
        since = f", since about {words.onset(row)}" if words.onset(row) else ""
        console().print(f"{row.section}{since}: {row.evidence}")
    if len(explained) > _MOST_LINES:
        console().print(f"The evidence for {len(explained) - _MOST_LINES} more is in status.csv")
    remarks = [f"{row.section}: {row.note}" for row in status.itertuples() if row.note]
    if len(remarks) > len(shown := remarks[:_MOST_LINES]):
        shown.append(f"{len(remarks) - len(shown)} more sections have a note in status.csv")
    print_notes(shown + result.notes)
    console().print(f"Report: {out / 'report.html'}")


def print_fit(posterior: Any, out: Path) -> None:
    from bayestc.report._learning import diagnostics_table, fit_notes

    print_table(*diagnostics_table(posterior), str(out / "posterior.nc"))
    for note in fit_notes(posterior):
        console().print(f"{'Warning' if note.startswith('section ') else 'Note'}: {note}")


def print_calibration(calibration: "Calibration") -> None:
    from bayestc.report._learning import library_lines

    for line in library_lines(calibration):
        console().print(line)
    print_notes(calibration.notes)
