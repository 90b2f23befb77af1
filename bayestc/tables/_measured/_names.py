"""One name for an asset, however its rows spell it."""

import itertools
import re
import unicodedata

import numpy as np
import pandas as pd

from bayestc.tables._cells import as_text
from bayestc.tables._table import Table, listed

# Two spellings with different readings at this many of the same moments are two assets.
_FEWEST_CLASHES = 2


def name_key(name: str) -> str:
    """Return what all spellings of a name share.

    They may differ in letter case, Unicode form, spaces and invisible marks, and a spreadsheet may
    have written 12 as 12.0.
    """
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKD", name).casefold())
    text = " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


class Spellings:
    """The names met so far in the tables of one analysis. The first spelling of each is kept."""

    def __init__(self) -> None:
        self._spellings: dict[str, list[str]] = {}

    def read(
        self, table: Table, column: str, moment: str | None = None, optional: bool = False
    ) -> pd.Series:
        """Return a column of names, each in its first spelling.

        Args:
            table: The table, which gets a note of any change.
            column: The column of names.
            moment: The column that says when a row was read. Spellings that go on side by side
                there, with different readings, stay apart.
            optional: Whether a cell may be empty.
        """
        cells = (
            as_text(table.frame[column]).reset_index(drop=True) if optional else table.text(column)
        )
        groups: dict[str, list[str]] = {}
        for name in cells.unique():
            groups.setdefault(name_key(name), []).append(name)
        changes, apart = {}, []
        for key, names in groups.items():
            if moment and len(names) > 1 and _side_by_side(table, cells, names, column, moment):
                apart += names
                self._spellings[key] = list(dict.fromkeys(self._spellings.get(key, []) + names))
            known = self._spellings.setdefault(key, names[:1])
            for name in (name for name in names if name not in known):
                if len(known) > 1:
                    cause = f"{column} {name!r} may be any of {listed(known)}"
                    raise table.error(int((cells == name).argmax()), cause)
                changes[name] = known[0]
        if apart:
            table.note(f"{listed(apart)} are kept apart, as their readings differ at the same time")
        if not changes:
            return cells
        changed = cells.isin(list(changes))
        table.note(
            f"{changed.sum()} rows spell a {column} in another way, and were taken for "
            f"{listed(list(dict.fromkeys(changes.values())))}"
        )
        return cells.mask(changed, cells.map(changes))


def _side_by_side(
    table: Table, cells: pd.Series, names: list[str], column: str, moment: str
) -> bool:
    """Return whether two spellings have different rows at most of the moments of either."""
    own = cells.isin(names).to_numpy()
    rows = table.frame[own].astype("str")
    rows = rows[~rows.drop(columns=column).duplicated()]
    spelt = as_text(rows[column])
    moments = [rows[moment][spelt == name].unique() for name in names]
    return any(
        np.sum(pd.Index(a).isin(b)) >= max(_FEWEST_CLASHES, min(len(a), len(b)) / 2)
        for a, b in itertools.combinations(moments, 2)
    )
