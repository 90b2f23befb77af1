"""The one loop over time, which every filter, the smoother and the forecasts run in."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from bayestc.statespace._kernel import imm as kernel
from bayestc.statespace._kernel.filter import BatchFilter, Recursion, filter_of
from bayestc.statespace._kernel.imm import Mixture
from bayestc.statespace._model import SwitchingModel, rebuilt, split
from bayestc.statespace._xla.adjoint import repeated
from bayestc.statespace._xla.compile import tuned_jit
from bayestc.statespace._xla.stretches import in_stretches

T = TypeVar("T")

# From the filter, the belief, a memory and a row of data to the next belief, memory and an output.
Hook = Callable[[BatchFilter, Mixture, Any, Any], tuple[Mixture, Any, Any]]
# A hook without a memory, whose row is a reading and an input.
Advance = Callable[[BatchFilter, Mixture, Array, Array | None], tuple[Mixture, T]]


def run_loop(
    hook: Hook,
    recursion: Recursion,
    models: SwitchingModel,
    rows: Any,
    belief: Mixture | None = None,
    memory: Any = None,
    steps: Int[Array, ""] | None = None,
) -> tuple[Mixture, Any, Any]:
    """Return the last belief and memory, and the hook's outputs with time as their first axis."""
    constant, varying = split(models)
    constant = kernel.to_lanes(constant)
    fixed = None if varying else filter_of(recursion, constant)

    def body(carry: tuple[Mixture, Any], data: Any) -> tuple[tuple[Mixture, Any], Any]:
        arrays, row = data
        now = fixed or filter_of(recursion, rebuilt(constant, **arrays))
        belief, memory, output = hook(now, *carry, row)
        return (belief, memory), output

    start = recursion.first_prior(constant) if belief is None else belief, memory
    data = {name: jnp.moveaxis(a, (0, 2), (-1, -2)) for name, a in varying.items()}, rows
    (belief, memory), outputs = scan_rows(body, start, data, steps)
    return belief, memory, outputs


def scan(
    advance: Advance[T],
    recursion: Recursion,
    models: SwitchingModel,
    y: Float[Array, "lane time output"],
    u: Float[Array, "lane time input"] | None,
    belief: Mixture | None = None,
) -> tuple[Mixture, T]:
    """Return the last belief, and what `advance` reports, with axes (time, ..., lane)."""

    def hook(now: BatchFilter, prior: Mixture, _: None, row: Any) -> tuple[Mixture, None, T]:
        prior, output = advance(now, prior, *row)
        return prior, None, output

    rows = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), (y, u))
    belief, _, outputs = run_loop(hook, recursion, models, rows, belief)
    return belief, outputs


def scan_one(advance: Advance[T], recursion: Recursion, *arguments: Any) -> T:
    """Return what `advance` reports along one series, without the lane axis."""
    _, outputs = scan(advance, recursion, *jax.tree.map(lambda a: a[None], arguments))
    return jax.tree.map(lambda a: a[..., 0], outputs)


def sweep(
    hook: Hook,
    recursion: Recursion,
    models: SwitchingModel,
    y: Float[Any, "lane time output"],
    u: Float[Any, "lane time input"] | None,
    memory: Any = None,
) -> tuple[Mixture, Any, Any]:
    """Return what `run_loop` does for rows `(y, u)`, from one compilation for any length of time.

    Outside a trace the arguments must be NumPy arrays, and so are the outputs.
    """
    constant, rows = by_time(models, y, u)
    start = first_prior(recursion, constant), memory
    (belief, memory), outputs = in_stretches(_run_rows, (hook, recursion), constant, start, rows)
    return belief, memory, outputs


def by_time(models: SwitchingModel, y: Any, u: Any) -> tuple[SwitchingModel, Any]:
    """Return what is constant in a call, and all else with time first, as `run_rows` takes them."""
    constant, varying = split(models)
    arrays = jax.tree.map(lambda a: a.swapaxes(0, 1), varying)
    return constant, (arrays, jax.tree.map(lambda a: a.transpose(1, 2, 0), (y, u)))


@functools.partial(jax.jit, static_argnums=0)
def first_prior(recursion: Recursion, constant: SwitchingModel) -> Mixture:
    return recursion.first_prior(kernel.to_lanes(constant))


def run_rows(
    static: tuple[Hook, Recursion], constant: SwitchingModel, carry: Any, rows: Any, steps: Any
) -> Any:
    """Return the belief and the memory after some of the rows from `by_time`, and the outputs."""
    arrays = jax.tree.map(lambda a: a.swapaxes(0, 1), rows[0])
    models = rebuilt(constant, varying=tuple(arrays), **arrays)
    belief, memory, outputs = run_loop(*static, models, rows[1], carry[0], carry[1], steps)
    return (belief, memory), outputs


_run_rows = tuned_jit(run_rows, static_argnums=0)


def scan_rows(
    body: Callable[..., Any],
    carry: Any,
    data: Any,
    steps: Int[Array, ""] | None,
    reverse: bool = False,
) -> Any:
    """Return `lax.scan` of all rows, or of the first `steps`, after which outputs are zero."""
    if steps is None:
        return jax.lax.scan(repeated(body, carry), carry, data, reverse=reverse)
    data = jax.tree.map(jnp.asarray, data)
    length = len(jax.tree.leaves(data)[0])
    count = jnp.minimum(steps, length)

    def at(carry: Any, t: Any) -> Any:
        return body(carry, jax.tree.map(lambda a: a[t], data))

    def fill(taken: Array, loop: Any) -> Any:
        t = count - 1 - taken if reverse else taken
        carry, output = at(loop[0], t)
        return carry, jax.tree.map(lambda rows, new: rows.at[t].set(new), loop[1], output)

    shapes = jax.eval_shape(at, carry, 0)[1]
    outputs = jax.tree.map(lambda row: jnp.zeros((length, *row.shape), row.dtype), shapes)
    return jax.lax.fori_loop(0, count, fill, (carry, outputs))
