"""Reading part of a table, so that no one reader has to hold a whole fleet's log."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
from jaxtyping import Int


class Skip(NamedTuple):
    """The case-folded `names` of series that another reader takes.

    They are columns of a wide table, or rows of a long one, which has one of the columns `keys`.
    """

    names: frozenset[str] = frozenset()
    keys: tuple[str, ...] = ()


@dataclasses.dataclass
class SkipFilter:
    """Applies a `Skip` to one table.

    Attributes:
        skip: What to leave out.
        skipped: Whether anything has been left out so far.
        rows_skipped: Whether any row has.
    """

    skip: Skip
    skipped: bool = False
    rows_skipped: bool = False

    def columns(self, names: Sequence[str]) -> list[int]:
        """Return the positions of the columns to read."""
        long = self._key_column(names) is not None
        kept = [
            i for i, name in enumerate(names) if long or name == "time" or not self._skips(name)
        ]
        self.skipped |= len(kept) < len(names)
        return kept

    def rows(self, frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """Return the rows to keep of a table that is in memory already."""
        if not self.skip.names or (key := self._key_column(names)) is None:
            return frame
        cells = frame.iloc[:, key]
        return frame[~cells.isin(self._skipped_among(cells.unique()))]

    def batches(
        self, batches: Iterable[pa.RecordBatch], names: Sequence[str]
    ) -> tuple[list[pa.RecordBatch], Int[np.ndarray, "row"], int]:
        """Return the rows to keep of a table in pieces, their positions, and the count of all."""
        key, kept, rows, seen = self._key_column(names), [], [np.zeros(0, int)], 0
        for batch in batches:
            own = np.arange(len(batch))
            if key is not None:
                cells = batch.column(key)
                if pa.types.is_dictionary(cells.type):
                    cells = cells.dictionary_decode()
                others = pa.array(self._skipped_among(cells.unique().to_pylist()), cells.type)
                own = np.flatnonzero(~np.asarray(pyarrow.compute.is_in(cells, others)))
            kept.append(batch if key is None else batch.take(own))
            rows.append(seen + own)
            seen += len(batch)
        return kept, np.concatenate(rows), seen

    def _key_column(self, names: Sequence[str]) -> int | None:
        """Return the position of the column of names in a long table, or None in a wide one."""
        return next((i for i, name in enumerate(names) if name in self.skip.keys), None)

    def _skips(self, name: Any) -> bool:
        return not pd.isna(name) and str(name).strip().casefold() in self.skip.names

    def _skipped_among(self, names: Iterable[Any]) -> list[Any]:
        found = [name for name in names if self._skips(name)]
        self.rows_skipped |= bool(found)
        self.skipped |= bool(found)
        return found
