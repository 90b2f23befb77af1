"""Parquet files."""

import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from bayestc import InputError
from bayestc.tables._formats.grid import Grid, Request, grid_of, with_row_numbers
from bayestc.tables._formats.unpack import check

MAX_CELLS = 10**9


def read_parquet(source: Any, request: Request, limit: int) -> Grid:
    """Return the cells of a path or buffer. What is read whole may unpack to `limit` bytes."""
    skipping = request.skipping
    with pyarrow.parquet.ParquetFile(source) as file:
        metadata, header = file.metadata, file.schema_arrow.names
        kept, columns = request.select(header)
        if metadata.num_rows * len(kept) > MAX_CELLS:
            raise InputError(
                f"{request.name}: more than the limit of {MAX_CELLS:,} cells; split it"
            )
        if skipping.skip.names and metadata.num_rows:
            pieces = file.iter_batches(columns=[header[i] for i in kept])
            batches, rows, _ = skipping.batches(pieces, [column.name for column in columns])
            table = pa.Table.from_batches(batches)
            table = table.replace_schema_metadata(file.schema_arrow.metadata)
            index = pd.Index(rows + 1)
        else:
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            check(request.name, limit, sum(group.total_byte_size for group in groups))
            for size in itertools.accumulate(_text_sizes(source, file)):
                check(request.name, limit, size)
            table = file.read()
            index = pd.RangeIndex(1, len(table) + 1)
        # Spark, Hive and Impala write this type, which has no zone and is in UTC.
        in_utc = {column.name for column in file.schema if column.physical_type == "INT96"}
    try:
        frame = with_row_numbers(table.to_pandas()).set_axis(index)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{request.name}: is damaged ({error})") from error
    for name in in_utc & set(frame.columns):
        if frame[name].dtype.kind == "M" and frame[name].dt.tz is None:
            frame[name] = frame[name].dt.tz_localize("UTC")
    return grid_of(frame, request)


def _text_sizes(source: Any, file: pyarrow.parquet.ParquetFile) -> Iterator[int]:
    """Yield the bytes of text in each piece of a file, which stores a repeated text only once."""
    flat = set(file.schema_arrow.names)
    names = [c.path for c in file.schema if c.physical_type == "BYTE_ARRAY" and c.path in flat]
    if not names:
        return
    with pyarrow.parquet.ParquetFile(source, read_dictionary=names) as coded:
        for batch in coded.iter_batches(2**20, columns=names):
            for cells in batch.columns:
                if pa.types.is_dictionary(cells.type):
                    yield (
                        pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
                    )
