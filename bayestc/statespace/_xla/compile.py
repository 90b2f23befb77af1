"""Steering XLA towards good code for loops over small matrices."""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jaxtyping import Array

from bayestc.statespace._model import is_traced

T = TypeVar("T")

# Before this release the compiler drops barriers before it fuses, unless an option stops it.
_HONOURS_BARRIERS = jax.__version_info__ >= (0, 12)
_DISABLED = "xla_disable_hlo_passes"
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # No library calls for reductions that are too small to repay them.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # At higher levels a short loop over lanes is unrolled to scalars before it can be vectorised.
    "xla_backend_optimization_level": 1,
    # Callers give each core a task of its own. Splitting small operations as well costs a third.
    "xla_cpu_multi_thread_eigen": False,
    _DISABLED: "cpu-parallel-task-assigner" + ",cse_barrier_expander" * (not _HONOURS_BARRIERS),
}
_barriers_kept = contextvars.ContextVar("barriers_kept", default=_HONOURS_BARRIERS)
_for_derivatives = contextvars.ContextVar("for_derivatives", default=False)
barriers_kept, for_derivatives = _barriers_kept.get, _for_derivatives.get


@contextlib.contextmanager
def tracing(*, barriers: bool, derivatives: bool = False) -> Iterator[None]:
    """Say of what is traced inside whether its barriers are kept, and if it is differentiated."""
    kept, differentiated = _barriers_kept.set(barriers), _for_derivatives.set(derivatives)
    try:
        yield
    finally:
        _barriers_kept.reset(kept)
        _for_derivatives.reset(differentiated)


def tuned_jit(function: Callable[..., T], **options: Any) -> Callable[..., T]:
    """Return `jit(function)`, with the compiler options that suit small matrices on a CPU.

    JAX takes compiler options only on the outermost `jit`, so inside another they are left out.
    """

    @functools.wraps(function)
    def with_barriers(*args: Any, **kwargs: Any) -> T:
        with tracing(barriers=_HONOURS_BARRIERS or _DISABLED in _known_options()):
            return function(*args, **kwargs)

    plain = jax.jit(function, **options)
    tuned = functools.cache(
        lambda: jax.jit(with_barriers, compiler_options=_known_options(), **options)
    )

    untunable: set[str] = set()

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> T:
        given = args, kwargs
        if on_cpu() and not is_tracing(given) and not (untunable and _shapes(given) in untunable):
            try:
                return tuned()(*args, **kwargs)
            except jax.errors.JaxRuntimeError as error:
                # In a tiny model the compiler may fuse a barrier that it kept, and then refuse it.
                if "opt-barrier" not in str(error):
                    raise
                untunable.add(_shapes(given))
        return plain(*args, **kwargs)

    return call


def _shapes(tree: Any) -> str:
    return str([getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(tree)])


def is_tracing(tree: Any) -> bool:
    """Return whether a call on these arguments would be part of a `jit`, `vmap` or `grad`."""
    # Under an outer `jit` even an operation on a constant is traced. This one computes nothing.
    return is_traced((tree, checkpoint_name(0.0, "probe")))


_probe = jax.jit(operator.neg)


def on_cpu() -> bool:
    """Return whether new arrays go to a CPU, in this thread."""
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


@functools.cache
def _known_options() -> dict[str, Any]:
    """Return the options that this compiler takes. They come and go between its releases."""
    known: dict[str, Any] = {}
    for name, value in _CPU_OPTIONS.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            _probe.lower(0.0).compile({name: value})
            known[name] = value
    return known


def is_below(size: Any, limit: int) -> bool:
    """Return whether a size is known to be below a limit. `jax.export` may leave it open."""
    return not jax.export.is_symbolic_dim(size) and size < limit


def stage(value: T) -> T:
    """Return `value`, computed once. Unstaged, XLA recomputes it inside each of its consumers."""
    if not for_derivatives():
        return _fenced(value, barriers_kept())
    leaves, tree = jax.tree.flatten(value)
    return jax.tree.unflatten(tree, _stage_some(leaves, forward=True, barriers=barriers_kept()))


def stage_cotangent(value: T) -> T:
    """Return `value`, of which only the cotangent is staged."""
    if not for_derivatives():
        return value
    leaves, tree = jax.tree.flatten(value)
    return jax.tree.unflatten(tree, _stage_some(leaves, forward=False, barriers=barriers_kept()))


def tied(factors: T) -> T:
    """Return `factors`, of which XLA can no longer tell that one is the same at every step.

    It would gather that one's rows before the loop, once for each term, and so overflow the cache.
    """
    return jax.lax.optimization_barrier(factors)


def _fenced(value: T, barriers: bool) -> T:
    return jax.lax.optimization_barrier(value) if barriers else _idle_loop(value)


def _stage_some(values: Any, **params: bool) -> list[Any]:
    """Stage values, tangents or cotangents, but not those that are known to be zero."""
    some = [value for value in values if not isinstance(value, ad.Zero)]
    staged = iter(_stage_p.bind(*some, **params) if some else ())
    return [value if isinstance(value, ad.Zero) else next(staged) for value in values]


def _staged(*values: Array, forward: bool, barriers: bool) -> tuple[Array, ...]:
    return _fenced(values, barriers) if forward else values


_stage_p = Primitive("stage")
_stage_p.multiple_results = True
_stage_p.def_impl(_staged)
_stage_p.def_abstract_eval(lambda *values, **_: values)
mlir.register_lowering(_stage_p, mlir.lower_fun(_staged))
ad.primitive_jvps[_stage_p] = lambda *both, **params: tuple(_stage_some(a, **params) for a in both)
ad.primitive_transposes[_stage_p] = lambda cotangents, *_, forward, barriers: _stage_some(
    cotangents, forward=True, barriers=barriers
)


@jax.custom_jvp
def _idle_loop(value: T) -> T:
    """Pass `value` through a loop that never runs, across which no compiler fuses."""

    def body(carry: T) -> T:
        return jax.tree.map(lambda a: ~a if a.dtype == bool else -a, carry)

    never = jax.lax.optimization_barrier(jnp.zeros((), bool))
    return jax.lax.while_loop(lambda _: never, body, value)


_idle_loop.defjvp(lambda values, tangents: (_idle_loop(values[0]), tangents[0]))


def fresh(constants: T) -> T:
    """Return copies of NumPy arrays that outlive a trace, such as a module's constants.

    JAX keeps the precision in which it first saw an array, even after `enable_x64` has changed.
    """
    return jax.tree.map(lambda a: a.copy() if isinstance(a, np.ndarray) else a, constants)
