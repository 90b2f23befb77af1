"""A monitor's saved state: NumPy arrays and JSON in a zip, with a version and no pickle.

A file holds a JSON `header` and groups of like records, such as a network's sections. Each field
of a group is one entry under its dotted key, flattened and joined over all records, so that the
number of entries does not grow with the network. `KEY:shapes` has the shapes that take an entry
apart again, and `KEY:present` says which records have the inner record of that key. Lists of inner
records are joined too, and `KEY:counts` has their lengths.
"""

import dataclasses
import itertools
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bayestc import InputError
from bayestc.monitoring._key_map import KeyMap, Stored
from bayestc.monitoring._npz import Npz
from bayestc.tables import replacing

T = TypeVar("T")

_HEADER, _VERSION = "header", "format_version"
_SHAPES, _PRESENT, _COUNTS = ":shapes", ":present", ":counts"
# What comes of contents that lack a key or have the wrong type or shape.
_MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
# A damaged zip can also claim to be encrypted or packed by an unknown method: a RuntimeError.
_UNREADABLE = (*_MALFORMED, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error)
# NumPy parses an array's header as Python.
_UNPARSED = (SyntaxError, tokenize.TokenError)
# Records, or the length of an empty array, take no room in a file but may in memory. This is far
# more than a fleet of ten thousand sections has.
_MOST_RECORDS, _LONGEST_EMPTY_AXIS = 2**22, 2**16


@dataclasses.dataclass(frozen=True)
class Contents:
    """What a file holds, by its stored keys.

    Attributes:
        path: The file, for messages.
        header: Its header, without the version.
        groups: The records of each group.
    """

    path: Path
    header: Stored
    groups: dict[str, list[Stored]]


@dataclasses.dataclass(frozen=True)
class StateFormat:
    """The format of one asset's saved state, and the way to it from each earlier version.

    Attributes:
        asset: What is monitored, for messages, such as "track circuits".
        groups: The key map of each group of records. A file is recognised by these names, so no
            two assets may share one.
        migrations: The first turns the contents of version 1 into those of version 2, the second
            those into version 3, and so on. Adding one is what raises the version.
    """

    asset: str
    groups: Mapping[str, KeyMap[Any]]
    migrations: Sequence[Callable[[Contents], Contents]] = ()

    @property
    def version(self) -> int:
        """The version that is written."""
        return len(self.migrations) + 1

    def write(self, path: Path, header: Stored, groups: Mapping[str, Sequence[Any]]) -> None:
        """Write a header and each group's records to a file, which is replaced whole or not at all.

        Args:
            path: The file.
            header: Anything that JSON takes, and NumPy's scalars.
            groups: The records of each group. A field holds an array, a number, a text, another
                record or None, or a list of records. An array may differ in shape between records,
                but not in its number of axes.
        """
        entries: dict[str, np.ndarray] = {}
        for group, key_map in self.groups.items():
            entries |= _pack_records(group, groups[group], key_map)
        text = json.dumps({_VERSION: self.version, **header}, default=lambda number: number.item())
        entries[_HEADER] = np.array(text)
        if pickled := [key for key, array in entries.items() if array.dtype.hasobject]:
            raise ValueError(f"{pickled[0]} holds Python objects, which would need pickle")
        with replacing(path) as partial, partial.open("wb") as file:
            # NumPy before 2.2 takes no `allow_pickle`, and would store it as one more array.
            np.savez_compressed(file, **entries)  # type: ignore[arg-type]

    def read(self, path: Path, restore: Callable[[Contents], T]) -> T:
        """Return the state in a file of this or any earlier version.

        Args:
            path: The file.
            restore: Makes the state from the contents, once they are of the present version. If it
                misses a key or meets a wrong shape, the file is reported as damaged.

        Raises:
            InputError: If the file is missing, damaged, newer, or not a state of this asset.
        """
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        try:
            with path.open("rb") as raw:
                file = Npz(raw)
                header = json.loads(file[_HEADER].item())
                version, found = header.pop(_VERSION), _keys_under("", file)
                self._check(path, version, found)
                contents = Contents(path, header, {group: _unpack(group, file) for group in found})
        except InputError:
            raise
        except (*_UNREADABLE, *_UNPARSED) as error:
            raise _damaged(path, error) from error
        try:
            for migrate in self.migrations[version - 1 :]:
                contents = migrate(contents)
            return restore(contents)
        except InputError:
            raise
        except _MALFORMED as error:
            raise _damaged(path, error) from error

    def _check(self, path: Path, version: Any, groups: list[str]) -> None:
        # Each asset counts its own versions, so another's number would mean nothing here.
        if groups and self.groups.keys().isdisjoint(groups):
            raise InputError(
                f"{path}: not a saved state of {self.asset}; it holds {' and '.join(groups)}"
            )
        if version not in range(1, self.version + 1):
            raise InputError(
                f"{path}: format version {version}, but this release reads up to {self.version}"
            )


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: not a saved monitor state, or damaged ({error})")


def _pack_records(key: str, records: Sequence[Any], key_map: KeyMap[Any]) -> dict[str, np.ndarray]:
    entries = {key + _PRESENT: np.array([record is not None for record in records], bool)}
    for field in key_map.fields:
        values = [getattr(record, field.name) for record in records if record is not None]
        if field.listed:
            entries[f"{key}.{field.key}{_COUNTS}"] = np.array(list(map(len, values)), np.int64)
            values = list(itertools.chain(*values))
        if field.inner is None:
            entries |= _pack_arrays(f"{key}.{field.key}", values)
        else:
            entries |= _pack_records(f"{key}.{field.key}", values, field.inner)
    return entries


def _pack_arrays(key: str, values: list[Any]) -> dict[str, np.ndarray]:
    # NumPy would take a named tuple for an array, which could not be read back as a record.
    if any(isinstance(value, tuple) for value in values):
        raise TypeError(f"{key} holds a record, so it needs a key map of its own")
    arrays = [np.asarray(value) for value in values]
    joined = np.concatenate([array.ravel() for array in arrays]) if arrays else np.zeros(0)
    return {key: joined, key + _SHAPES: np.array([array.shape for array in arrays], np.int64)}


def _keys_under(prefix: str, file: Mapping[str, np.ndarray]) -> list[str]:
    """Return the keys of the arrays and records that come directly after a dotted prefix."""
    marks = (
        name for name in file if name.startswith(prefix) and name.endswith((_SHAPES, _PRESENT))
    )
    keys = (name.removeprefix(prefix).rpartition(":")[0] for name in marks)
    return [key for key in keys if "." not in key]


def _unpack(key: str, file: Mapping[str, np.ndarray]) -> list[Any]:
    """Return each record's value of a key, as the file describes it, whatever its version."""
    if key + _SHAPES in file:
        return _unpack_arrays(key, file)
    present, fields = _per_record(key + _PRESENT, file), _keys_under(f"{key}.", file)
    if present.ndim != 1 or present.dtype != bool:
        raise ValueError(f"{key}{_PRESENT} is not a list of truths")
    columns = [_unpack(f"{key}.{field}", file) for field in fields]
    records: list[Stored | None] = [None] * len(present)
    for position, *values in zip(np.flatnonzero(present), *columns, strict=True):
        records[position] = dict(zip(fields, values, strict=True))
    if key + _COUNTS not in file:
        return records
    if (counts := _per_record(key + _COUNTS, file)).sum(dtype=object) != len(records):
        raise ValueError(f"{key} has {len(records)} records, not {counts.sum()}")
    return [records[a:b] for a, b in itertools.pairwise([0, *np.cumsum(counts)])]


def _unpack_arrays(key: str, file: Mapping[str, np.ndarray]) -> list[Any]:
    joined, lengths = file[key], _per_record(key + _SHAPES, file)
    shapes = lengths.tolist()
    sizes = [math.prod(shape) for shape in shapes]
    longest = max(joined.size, _LONGEST_EMPTY_AXIS)
    if joined.shape != (sum(sizes),) or lengths.max(initial=0) > longest:
        raise ValueError(f"{key} has {joined.size} values, which its shapes do not describe")
    *parts, _ = np.split(joined, np.cumsum(sizes, dtype=int))
    return [
        part.reshape(shape) if shape else part.item()
        for part, shape in zip(parts, shapes, strict=True)
    ]


def _per_record(name: str, file: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return an entry with a row of counts for each record."""
    rows = file[name]
    if max(len(rows), rows.size) > _MOST_RECORDS or rows.dtype.kind not in "bi" or (rows < 0).any():
        raise ValueError(f"{name} does not hold counts")
    return rows
