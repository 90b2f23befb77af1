"""Result files. Each appears whole or not at all."""

import contextlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

from bayestc.runtime import sync

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = r"^([=+\-@\t\r])"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of `path` in one step."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        sync(partial)
        partial.replace(path)
        sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: Path, exact: Collection[str] = ()) -> None:
    """Write times in ISO 8601, and text so that no spreadsheet runs it.

    Numbers keep six digits, which is too few for counts and clocks: name those in `exact`.
    """
    frame = frame.copy()
    for name, cells in frame.items():
        if cells.dtype.kind == "M":
            frame[name] = cells.map(lambda time: "" if pd.isna(time) else time.isoformat())
        elif cells.dtype.kind == "f" and name in exact:
            frame[name] = cells.map("{:.15g}".format, na_action="ignore")
        elif cells.dtype.kind not in "fiub":
            frame[name] = cells.astype("str").str.replace(_FORMULA, r"'\1", regex=True)
    frame.columns = frame.columns.astype("str").str.replace(_FORMULA, r"'\1", regex=True)
    with replacing(path) as partial:
        frame.to_csv(partial, index=False, float_format="%.6g", lineterminator="\n")


def write_netcdf(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    """Write a dataset or a tree of them, compressed and with checksums."""
    data = data.copy()
    for node in data.subtree if isinstance(data, xr.DataTree) else [data]:
        for variable in node.variables.values():
            variable.encoding = {}
            if variable.dtype.kind in "fiu" and variable.ndim and variable.size:
                variable.encoding["fletcher32"] = True
                if variable.size > 1000:
                    variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": True}
    with replacing(path) as partial:
        data.to_netcdf(partial, engine="h5netcdf")
