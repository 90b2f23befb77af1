"""Posterior draws and series: which leading axes a call has, and their place in the lanes."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayestc.statespace._checks import as_array
from bayestc.statespace._data import as_data, as_floats, conform_inputs
from bayestc.statespace._model import SwitchingModel
from bayestc.statespace._xla.blocks import in_blocks
from bayestc.statespace._xla.compile import is_tracing

T = TypeVar("T")
# The names of the leading axes of a model or a result, as a user gives them.
Leading = str | Sequence[str] | None
_ALLOWED = ((), ("draw",), ("series",), ("draw", "series"))


def leading_axes(leading: Leading, shape: tuple[int, ...], what: str) -> dict[str, int]:
    """Return the name and the size of each leading axis of `what`, whose sizes are `shape`."""
    if len(shape) > 2:
        raise ValueError(
            f"{what} has the leading axes {shape}, but at most (draw, series) are expected. "
            "Join chains and draws with inference.parameter_draws"
        )
    if leading is None and shape:
        choices = '"draw" or "series"' if len(shape) == 1 else '("draw", "series")'
        raise ValueError(
            f"{what} has the leading axes {shape}, so it is not that of one series. Say what they "
            f"are with leading={choices}"
        )
    leading = () if leading is None else leading
    names = (leading,) if isinstance(leading, str) else tuple(leading)
    if names not in _ALLOWED:
        raise ValueError(f'leading must be "draw", "series" or ("draw", "series"), not {leading!r}')
    if len(names) != len(shape):
        raise ValueError(f"leading names the axes {names}, but {what} has the leading axes {shape}")
    return dict(zip(names, shape, strict=True))


class Batch(NamedTuple):
    """The leading axes of a call.

    Attributes:
        sizes: The size of each leading axis of the result: draws, then series, if there are any.
        of_model: Which of them the model has.
        of_data: Which of them the readings and inputs have.
    """

    sizes: dict[str, int]
    of_model: tuple[str, ...]
    of_data: tuple[str, ...]

    @classmethod
    def of(cls, model: SwitchingModel, series: int | None, leading: Leading) -> "Batch":
        """Return the axes of a call on this model, and on so many series or on a single one.

        Draws must be named. An axis without a name is the series, as in `imm_filter_batch`.
        """
        shape = model.initial_probs.shape[:-1]
        own = leading_axes(
            "series" if leading is None and len(shape) == 1 else leading, shape, "the model"
        )
        hint = '. If they are posterior draws, pass leading="draw"' if len(own) == 1 else ""
        if "series" in own and series is None:
            raise ValueError(
                f"this is a stack of models for {own['series']} series, so y needs axes (series, "
                f"time, output), but it is one series{hint}"
            )
        if own.get("series", series) != series:
            raise ValueError(
                f"y has {series} series, but there are models of {own['series']}{hint}"
            )
        data = {} if series is None else {"series": series}
        if 0 in (own | data).values():
            raise ValueError(f"there must be at least one of each, but the axes are {own | data}")
        return cls(sizes=own | data, of_model=tuple(own), of_data=tuple(data))

    def to_lanes(self, tree: T, axes: tuple[str, ...]) -> T:
        """Return arrays that begin with `axes`, with one axis over all draws and series instead."""
        xp, shape = jnp if is_tracing(tree) else np, tuple(self.sizes.values())
        own = [size if name in axes else 1 for name, size in self.sizes.items()]

        def spread(array: Any) -> Any:
            rest = array.shape[len(axes) :]
            whole = xp.broadcast_to(array.reshape((*own, *rest)), (*shape, *rest))
            return whole.reshape(math.prod(shape), *rest)

        return jax.tree.map(spread, tree)

    def run(self, function: Callable[..., T], static: Hashable, *inputs: Any) -> T:
        """Return `function(static, model, y, u)` with these leading axes, where it has lanes."""
        arguments = (
            self.to_lanes(inputs[0], self.of_model),
            *self.to_lanes(inputs[1:], self.of_data),
        )
        result, shape = in_blocks(function, static, arguments), tuple(self.sizes.values())
        if is_tracing(result):
            return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), result)
        # JAX would compile even a change of shape, for each length.
        shaped = jax.tree.map(lambda a: np.asarray(a).reshape(shape + a.shape[1:]), result)
        return jax.device_put(shaped)


def series_count(y: Any) -> int | None:
    """Return the number of series in readings of a fleet, and None for those of one series."""
    shape = np.shape(y)
    if len(shape) not in (2, 3):
        raise ValueError(
            f"y must have axes (time, output) or (series, time, output), but its shape is {shape}"
        )
    return shape[0] if len(shape) == 3 else None


def conform_batch(
    model: SwitchingModel, y: Any, u: Any, leading: Leading, ahead: int = 0
) -> tuple[Batch, Any, Any, Any]:
    """Return the leading axes and what `conform` does, but outside a trace as NumPy arrays."""
    if not isinstance(model, SwitchingModel):
        raise ValueError(f"expected a SwitchingModel, not {type(model).__name__}")
    y = as_array(y)
    batch = Batch.of(model, series_count(y), leading)
    axes = (*batch.of_data, "time")
    y = as_data("y", y, axes, "output", model.C.shape[-2])
    needs = f"y's {y.shape}" + (f" and {ahead} steps ahead" if ahead else "")
    u = conform_inputs(model, u, axes, (*y.shape[:-2], y.shape[-2] + ahead), needs)
    on_host = not is_tracing((model, y, u))
    model, y, u = as_floats((model, y, u), stacklevel=4, on_host=on_host)
    return batch, model, y, u
