"""`bayestc check`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayestc import InputError
from bayestc.cli._terminal import console, print_notes
from bayestc.monitoring import option, options

if TYPE_CHECKING:
    import pandas as pd

    from bayestc.tables import TableContents

_BAD_INPUT = 2
_MOST_COLUMNS = 20
_UNITS_OF_TIME = {"days": 86_400, "h": 3_600, "min": 60, "s": 1, "ms": 0.001}


def check(
    files: Annotated[list[Path], typer.Argument(help="Tables of any asset, or of the weather.")],
    layout: Annotated[
        Path | None, option("The track circuits' layout, whose sections the currents must have.")
    ] = None,
    kind: Annotated[
        str | None, option("What the files hold, such as rain, if their columns do not tell.")
    ] = None,
    timezone: options.Timezone = "UTC",
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    column: options.Columns = None,
) -> None:
    """Show how each file is understood and what is left out, without fitting anything."""
    from bayestc.tables import read_table

    try:
        form = options.table_format(timezone, date_order, decimal, column)
        if layout is not None:
            read_table(layout, kind="layout", table_format=form)
    except InputError as error:
        console(stderr=True).print(f"Error: {error}")
        raise typer.Exit(_BAD_INPUT) from None
    failed = False
    for number, file in enumerate(files):
        if number:
            console().print()
        try:
            _print_contents(read_table(file, kind=kind, layout=layout, table_format=form))
        except InputError as error:
            console(stderr=True).print(f"Error: {error}")
            failed = True
    if failed:
        raise typer.Exit(_BAD_INPUT)


def _print_contents(contents: "TableContents") -> None:
    rows = "readings" if contents.kind in ("currents", "rain", "temperature") else "rows"
    rows = rows[:-1] if len(contents.data) == 1 else rows
    lines = [f"{contents.name}: {contents.kind}, {len(contents.data):,} {rows}"]
    timing = []
    if contents.start is not None:
        timing.append(
            f"from {contents.start:%Y-%m-%d %H:%M:%S} to {contents.end:%Y-%m-%d %H:%M:%S} UTC"
        )
    if contents.step is not None:
        timing.append(f"usual step {_duration(contents.step)}")
    if timing:
        lines.append("Times: " + ", ".join(timing))
    console().print("\n".join(lines + _column_lines(contents.columns)))
    print_notes(note.removeprefix(f"{Path(contents.name).name}: ") for note in contents.notes)


def _column_lines(columns: "pd.DataFrame") -> list[str]:
    rows = [["Name", "Unit", "Values", "Least", "Most", "Written as"]]
    for name, (header, unit, count, *ends) in columns.head(_MOST_COLUMNS).iterrows():
        shown = [f"{end:.6g}".replace("nan", "") for end in ends]
        rows.append([str(name), unit, f"{count:,}", *shown, header if header != name else ""])
    if not any(row[-1] for row in rows[1:]):
        rows[0][-1] = ""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if len(columns) > _MOST_COLUMNS:
        lines.append(f"  and {len(columns) - _MOST_COLUMNS} more")
    return lines


def _duration(step: "pd.Timedelta") -> str:
    seconds = step / type(step)(seconds=1)
    unit = next((u for u, size in _UNITS_OF_TIME.items() if seconds >= size), "ms")
    count = f"{seconds / _UNITS_OF_TIME[unit]:.4g}"
    return "1 day" if (count, unit) == ("1", "days") else f"{count} {unit}"
