"""Holding the values from a file to the annotations of the record that they are for.

A file that is whole but wrong would otherwise fail in the middle of a run, or not at all.
"""

import functools
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal

import jaxtyping
import numpy as np


def check_fields(kind: type, values: Mapping[str, Any]) -> None:
    """Raise a `ValueError` if a value is not a text, number or array where its field is.

    Axes of one name must have one length. But a record may be batched, and then it is enough that
    all its arrays have the same number of axes more, or fewer.
    """
    hints, arrays = _hints(kind), []
    for name, value in values.items():
        hint = hints.get(name)
        if not _fits(value, hint):
            found = f"{value.dtype} {value.shape}" if isinstance(value, np.ndarray) else repr(value)
            raise ValueError(f"{name} cannot be {found[:40]}")
        if _is_array(hint):
            arrays.append((_axes(hint), np.shape(value)))
    extra_axes = {len(shape) - len(axes) for axes, shape in arrays}
    if len(extra_axes) > 1 or (extra_axes == {0} and not _lengths_agree(arrays)):
        raise ValueError(f"the shapes in a {kind.__name__} do not agree")


def _lengths_agree(arrays: list[tuple[list[str], tuple[int, ...]]]) -> bool:
    known: dict[str, int] = {}
    return all(
        length == known.setdefault(axis, int(axis) if axis.isdecimal() else length)
        for axes, shape in arrays
        for axis, length in zip(axes, shape, strict=True)
    )


@functools.cache
def _hints(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)


def _is_array(hint: Any) -> bool:
    return hasattr(hint, "dim_str")


def _axes(hint: Any) -> list[str]:
    """Return the names of the axes that an array always has."""
    return [axis for axis in hint.dim_str.split() if not axis.startswith(("*", "..."))]


def _fits(value: Any, hint: Any) -> bool:
    origin = typing.get_origin(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, one) for one in typing.get_args(hint))
    if origin is Literal:
        return np.ndim(value) == 0 and value in typing.get_args(hint)
    if hint in (str, types.NoneType):
        return isinstance(value, hint)
    if hint in (bool, int, float):
        return np.ndim(value) == 0 and _holds(value, hint)
    if _is_array(hint):
        whole = hint.dtype.__name__.startswith(("Int", "UInt"))
        return _holds(value, bool if hint.dtype is jaxtyping.Bool else int if whole else float)
    return True


def _holds(value: Any, number: type) -> bool:
    """Return whether all values are such numbers. Joining records may have widened their type."""
    if type(value) is int and number is int:
        # A seed may be too long for NumPy.
        return True
    array = np.asarray(value)
    if number is bool:
        return array.dtype.kind in "biuf" and bool(np.isin(array, (0, 1)).all())
    if number is int and array.dtype.kind == "f":
        return bool(((np.abs(array) < 2**63) & (array == np.floor(array))).all())
    return array.dtype.kind in "iuf"
