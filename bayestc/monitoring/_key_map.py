"""The keys under which a record's fields are stored, which outlast the names in Python."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from bayestc.monitoring._field_types import check_fields

T = TypeVar("T")

# A record as it is stored: its values by key, and a `Stored`, a list of them or None for the
# records inside it.
Stored = dict[str, Any]


class _Field(NamedTuple):
    """A field's name in Python, its key in a file, and its own map if it holds a record.

    With `listed`, it holds a list of such records.
    """

    name: str
    key: str
    inner: "KeyMap[Any] | None" = None
    listed: bool = False

    def convert(self, value: Any, how: Callable[[Any, Any], Any]) -> Any:
        """Return the field's value, with `how` applied to its map and each of its records."""
        if self.inner is None or value is None:
            return value
        return [how(self.inner, one) for one in value] if self.listed else how(self.inner, value)


class KeyMap(Generic[T]):
    """The stored key of each field of a dataclass or a named tuple.

    To rename a field, change its keyword here and leave the key, and files stay as they are:
    `KeyMap(Gauge, past_rain="past", pending_rain=("pending", READINGS))`.

    Args:
        kind: The class of the record.
        **keys: For each field its key, or its key and its own map if it holds a record or None.
            A map in a list, as in `("key", [READINGS])`, is for a list of records.

    Raises:
        TypeError: If a field has no key, a keyword is no field, or a key is repeated or not a word.
    """

    def __init__(self, kind: type[T], /, **keys: "_Key") -> None:
        self.kind = kind
        self.fields = [_field(name, key) for name, key in keys.items()]
        if problems := "; ".join(self._problems()):
            raise TypeError(f"the key map of {kind.__name__}: {problems}")

    def to_stored(self, record: T) -> Stored:
        """Return the record's values by their stored keys."""
        return {f.key: f.convert(getattr(record, f.name), KeyMap.to_stored) for f in self.fields}

    def from_stored(self, stored: Stored) -> T:
        """Return the record that has these values. Keys that the map lacks are passed over.

        Raises:
            ValueError: If a value is not of its field's type.
        """
        values = {f.name: f.convert(stored[f.key], KeyMap.from_stored) for f in self.fields}
        check_fields(self.kind, values)
        return self.kind(**values)

    def _problems(self) -> Iterator[str]:
        declared, mapped = _field_names(self.kind), [field.name for field in self.fields]
        for name in declared:
            if name not in mapped:
                yield f"the field {name!r} has no key"
        taken = set()
        for name, key, *_ in self.fields:
            if name not in declared:
                yield f"there is no field {name!r}; if it was renamed, give the new name {key!r}"
            if key in taken:
                yield f"the key {key!r} is given twice"
            if not key.isidentifier():
                yield f"the key {key!r} is not one word"
            taken.add(key)


_Key = str | tuple[str, KeyMap[Any] | list[KeyMap[Any]]]


def _field(name: str, given: _Key) -> _Field:
    if isinstance(given, str):
        return _Field(name=name, key=given)
    key, inner = given
    if isinstance(inner, list):
        return _Field(name=name, key=key, inner=inner[0], listed=True)
    return _Field(name=name, key=key, inner=inner)


def _field_names(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields)
