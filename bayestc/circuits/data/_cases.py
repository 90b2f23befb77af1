"""The table of past faults and failures."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayestc.circuits.data._inputs import known_sections
from bayestc.tables._cells import as_text
from bayestc.tables._table import Source, Table, TableFormat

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
    table.frame = table.frame.assign(**{k: "" for k in CASE_COLUMNS if k not in table.frame})
    state, extent = (as_text(table.frame[name]).to_numpy() for name in ("state", "extent"))
    cases = pd.DataFrame(
        {
            "section": known_sections(table, sections),
            "state": pd.Series(state, dtype="str"),
            "extent": pd.Series(extent, dtype="str").str.lower().replace("", "section"),
            "onset": table.times("onset", optional=True),
            "failure": table.times("failure", optional=True),
        }
    )
    if (bad := ~cases["extent"].isin(["section", "track"])).any():
        raise table.error(int(np.argmax(bad)), "extent must be section or track")
    return cases, table


def state_names(written: pd.Series) -> pd.Series:
    """Return states as the library spells them: `Insulated joint` is `insulated_joint`."""
    return written.str.lower().str.replace(" ", "_")
