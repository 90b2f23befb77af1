"""The table of past faults and failures."""

import difflib
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayestc.circuits.data._tables import known_names
from bayestc.tables import Source, Table, TableFormat, as_text

CASE_COLUMNS = ("section", "state", "extent", "onset", "failure")


def read_case_table(
    source: Source,
    sections: Collection[str],
    form: TableFormat,
    notes: list[str],
    required: Sequence[str] = CASE_COLUMNS,
) -> tuple[pd.DataFrame, Table]:
    """Return `CASE_COLUMNS` for every row, and the table, which can name a row in an error.

    A column that is not `required` may be absent, and is then empty. An empty extent is `section`.
    """
    table = Table(source, "cases", CASE_COLUMNS, form, notes)
    table.require(*required, rows=False)
    absent = [name for name in CASE_COLUMNS if name not in table.frame]
    unused = {name.lower(): name for name in table.columns if name not in CASE_COLUMNS}
    for name in absent:
        alike = difflib.get_close_matches(name, unused, 1, 0.8) + [k for k in unused if name in k]
        if alike:
            table.note(
                f"the column {unused[alike[0]]!r} is not used. If it is the {name}, pass "
                f"--column {name}=NAME"
            )
    table.frame = table.frame.assign(**dict.fromkeys(absent, ""))
    state, extent = (as_text(table.frame[name]).to_numpy() for name in ("state", "extent"))
    cases = pd.DataFrame(
        {
            "section": known_names(table, "section", sections),
            "state": pd.Series(state, dtype="str"),
            "extent": pd.Series(extent, dtype="str").str.lower().replace("", "section"),
            "onset": table.times("onset", optional=True),
            "failure": table.times("failure", optional=True),
        }
    )
    if (bad := ~cases["extent"].isin(["section", "track"])).any():
        row = int(np.argmax(bad))
        raise table.error(row, f"extent must be section or track, not {extent[row]!r}")
    return cases, table


def state_names(written: pd.Series) -> pd.Series:
    """Return states as the library spells them: `Insulated joint` is `insulated_joint`."""
    return written.str.lower().str.replace(" ", "_")
