"""The flags that the commands of several assets take, as annotations for Typer.

`bayestc --help` imports this module, so it must not import JAX or pandas.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bayestc import InputError

if TYPE_CHECKING:
    from bayestc.tables import TableFormat

# Headings in the help.
COMPUTING, _READING = "Computing", "Reading the tables"


def option(text: str, panel: str | None = None, *, flag: str | None = None) -> Any:
    """Return a flag with this help, under the heading `panel`.

    It is named after its parameter unless `flag` names it. A named switch has no --no- form.
    """
    names = [flag] if flag else []
    return typer.Option(*names, help=text, rich_help_panel=panel)


def given(context: typer.Context, name: str) -> bool:
    """Return whether the user set this option, even if to its default."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _note_unused_seed(context: typer.Context, seed: int) -> int:
    if given(context, "seed"):
        typer.echo("Note: --seed has no effect, as this command draws no random numbers", err=True)
    return seed


Out = Annotated[Path, option("The folder to write to.")]
Resume = Annotated[bool, option("Go on from the state that is saved in --out.", flag="--resume")]
Rewind = Annotated[
    int,
    typer.Option(
        "--rewind",
        count=True,
        metavar="",
        show_default=False,
        help="Undo the last run, then go on as --resume does. Give it twice to undo two.",
    ),
]
Risk = Annotated[float, option("The accepted chance of reaching the end of life while work waits.")]
Draws = Annotated[int, option("Draws kept from each of the four chains.")]
Seed = Annotated[int, typer.Option(min=0, help="Results are the same for the same seed.")]
# Earlier releases took it where nothing is random, so scripts may still give it.
UnusedSeed = Annotated[int, typer.Option(min=0, hidden=True, callback=_note_unused_seed)]

Scheduler = Annotated[
    str | None, option("The address of a Dask scheduler to spread the work over.", COMPUTING)
]
Device = Annotated[
    Literal["auto", "cpu", "gpu"], option("Auto takes a GPU if JAX finds one.", COMPUTING)
]

Timezone = Annotated[str, option("The zone of times that carry no offset.", _READING)]
DateOrder = Annotated[str | None, option("dmy, mdy or ymd, for dates such as 01/02/24.", _READING)]
Decimal = Annotated[str | None, option("'.' or ',', for numbers such as 1,234.", _READING)]
Columns = Annotated[
    list[str] | None,
    option("OURS=YOURS, such as time=Timestamp. Repeatable.", _READING, flag="--column"),
]


def table_format(
    timezone: str = "UTC",
    date_order: Any = None,
    decimal: Any = None,
    columns: list[str] | None = None,
) -> "TableFormat":
    """Return what the four flags for reading tables say, or raise an `InputError`."""
    from bayestc.tables import TableFormat

    names = {}
    for pair in columns or []:
        ours, _, theirs = pair.partition("=")
        if not (ours and theirs):
            raise InputError(f"--column takes OURS=YOURS, such as time=Timestamp, not {pair!r}")
        names[ours.strip().lower()] = theirs
    return TableFormat(timezone=timezone, date_order=date_order, decimal=decimal, columns=names)
