"""What the track circuit commands print when they finish."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayestc.cli._terminal import console, print_notes, print_table

if TYPE_CHECKING:
    from bayestc.circuits import Calibration, MonitorResult


def print_status(result: "MonitorResult", out: Path) -> None:
    from bayestc.report import _words as words

    status = result.status
    listed = [row for row in status.itertuples() if words.visit(row) or row.state != "healthy"]
    console().print(
        f"{len(status) - len(listed)} of {len(status)} sections are healthy "
        f"at {status['time'].iloc[0]:%Y-%m-%d %H:%M} UTC."
    )
    rows = [
        [
            row.section,
            words.NAMES[row.state],
            words.percent(row.probability),
            words.life(row),
            words.visit(row),
        ]
        for row in listed
    ]
    if rows:
        print_table(["Section", "Finding", "Sure", "Life left (95 %)", "Visit"], rows, "status.csv")
    remarks = [f"{row.section}: {row.note}" for row in status.itertuples() if row.note]
    if len(remarks) > len(shown := remarks[:10]):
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
