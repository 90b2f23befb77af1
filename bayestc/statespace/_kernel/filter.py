"""A filter for a batch of series: which recursion it runs, and the two halves of its step."""

import math
from numbers import Real
from typing import Literal, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bayestc.statespace._checks import MAY_VARY
from bayestc.statespace._data import as_floats, check_stacking
from bayestc.statespace._kernel import gpb, imm as kernel
from bayestc.statespace._kernel.imm import Belief, FilterState, Mixture, Structure
from bayestc.statespace._model import DiffuseModel, SwitchingModel, rebuilt, varying

_ORDERS = {"imm": None, "gpb2": 2}


class Recursion(NamedTuple):
    """What is compiled in. It is the IMM if there is no GPB `order`."""

    structure: Structure
    order: int | None
    dof: float

    @classmethod
    def of(
        cls,
        model: SwitchingModel,
        order: int | None = None,
        dof: float = math.inf,
        structure: Structure | None = None,
    ) -> Self:
        if structure is None:
            structure = kernel.find_structure(model)
        elif (len(structure.sources), len(structure.C), len(structure.A)) != _sizes(model):
            raise ValueError("the structure is that of a model of another size")
        # With one mode they are all the Kalman filter, and can share its compilation.
        return cls(structure, order if model.transition.shape[-1] > 1 else None, _checked(dof))

    def first_prior(self, model: SwitchingModel) -> Mixture:
        """Return the belief before any reading, for a model that has been through `to_lanes`."""
        belief = kernel.init(model)
        if isinstance(model, DiffuseModel):
            variance = jnp.stack([row[i] for i, row in enumerate(model.initial_cov)])
            belief = belief._replace(
                log_prob=belief.log_prob + _flat_log_mass(model.diffuse, variance).sum(0)
            )
        if self.order is not None:
            belief = gpb.spread(belief, self.structure.sources, self.order)
        return belief.packed(self.structure)


def first_state(model: SwitchingModel) -> FilterState:
    """Return the state over modes before any reading, with the leading axes of `model`."""
    log_probs, means, covs = kernel.init(model)
    if isinstance(model, DiffuseModel):
        log_probs += _flat_log_mass(model.diffuse, jnp.diagonal(covs, axis1=-2, axis2=-1)).sum(-1)
    return FilterState(log_probs, means, covs)


def order_of(method: str) -> int | None:
    """Return the GPB order of a method that `BatchFilter` offers."""
    if method not in _ORDERS:
        raise ValueError(f"method must be {' or '.join(_ORDERS)}, but is {method!r}")
    return _ORDERS[method]


class BatchFilter:
    """The steps of a filter for many series at once, as `filter_scan` hands them to its hook.

    The methods take and return arrays with the series as their **last** axis, after the mode if
    there is one. That is what makes them fast. They are pure, and meant to run under `jit`.

    Args:
        models: A constant model for each series, joined by `stack` or made under `jax.vmap`.
        method: "imm", or "gpb2", whose priors have a row for each possible pair of modes.
        dof: The degrees of freedom of Student's t, as for `imm_filter`.
        structure: What `find_structure` returned, if the models are traced and have zeros.

    Attributes:
        model: The models with the series last, so that `A` has axes (state, state, mode, series)
            and `transition` has axes (to, from, series).
    """

    model: SwitchingModel

    def __init__(
        self,
        models: SwitchingModel,
        *,
        method: Literal["imm", "gpb2"] = "imm",
        dof: float = math.inf,
        structure: Structure | None = None,
    ) -> None:
        check_stacking(models, stacked=True)
        if varying(models):
            raise ValueError("the models vary with time: use filter_scan, which takes each row")
        recursion = Recursion.of(models, order_of(method), dof, structure)
        vars(self).update(vars(filter_of(recursion, kernel.to_lanes(as_floats(models)))))

    _recursion: Recursion
    _system: kernel.System

    def start(self) -> Mixture:
        """Return the belief before the first reading.

        Returns:
            The models' `initial_` arrays, as a prior for `update`.
        """
        return self._recursion.first_prior(self.model)

    def update(
        self,
        prior: Mixture,
        y: Float[Array, "output series"],
        u: Float[Array, "input series"] | None = None,
        *,
        dof: float | None = None,
    ) -> tuple[Mixture, Float[Array, "series"]]:
        """Return the belief given a reading, and the reading's log density.

        Args:
            prior: The belief before the reading.
            y: The reading. NaN is missing.
            u: The input, if the models have `D`.
            dof: Degrees of freedom for this reading, in place of the filter's.

        Returns:
            The posterior, with a Gaussian for each mode, and the log density of `y`.
        """
        structure, order, usual = self._recursion
        dof = usual if dof is None else _checked(dof)
        self._check_reading(prior, y, u)
        posterior, log_density = kernel.update(self._system.sensor, prior, y, u, dof)
        return gpb.forget_oldest(posterior, structure.sources, order or 1), log_density

    def predict(self, posterior: Mixture, u: Float[Array, "input series"] | None = None) -> Mixture:
        """Return the belief one step later, after the modes have had their chance to switch.

        Args:
            posterior: The belief given the last reading, with a Gaussian for each mode.
            u: The input, if the models have `B`.

        Returns:
            The prior for the next reading.
        """
        (structure, order, _), system = self._recursion, self._system
        if u is None and self.model.B is not None:
            raise ValueError("the model has B, so it needs the inputs u")
        if order is not None:
            return gpb.branch(system, structure.sources, posterior, u, order)
        mixed = kernel.interact(system, structure, posterior)
        return kernel.predict(system.motion, mixed, u)

    def step(
        self,
        prior: Mixture,
        y: Float[Array, "output series"],
        u: Float[Array, "input series"] | None = None,
    ) -> tuple[Mixture, Mixture, Float[Array, "series"]]:
        """Return the results of `update` and then `predict` (Blom and Bar-Shalom 1988).

        Args:
            prior: The belief before the reading.
            y: The reading. NaN is missing.
            u: The input, if the models have `B` or `D`.

        Returns:
            The next prior, the posterior, and the log density of `y`.
        """
        structure, order, _ = self._recursion
        posterior, log_density = self.update(prior, y, u)
        by_mode = gpb.by_mode(posterior, structure.sources, max((order or 1) - 1, 1))
        return self.predict(posterior, u), by_mode, log_density

    def replace(self, **arrays: Float[ArrayLike, "... series"]) -> "BatchFilter":
        """Return the filter with other arrays, such as a `Q` that depends on the last reading.

        Args:
            **arrays: Arrays by their names in the model, laid out as in `model`. An axis of modes
                or series may have length 1. Zeros of the filter's structure must stay zero.

        Returns:
            A new filter, which takes the beliefs of this one if the state keeps its size.
        """
        if unknown := sorted(set(arrays) - set(MAY_VARY)):
            raise ValueError(f"replace takes {', '.join(MAY_VARY)}, but not {unknown[0]}")
        modes, lanes = self.model.initial_probs.shape
        changes = {}
        for name, array in arrays.items():
            array, old = jnp.asarray(array, self.model.Q.dtype), getattr(self.model, name)
            shape = (*array.shape[:-2], modes, lanes) if old is None else old.shape
            if array.ndim != len(shape) or array.shape[:-2] != shape[:-2]:
                raise ValueError(f"{name} must have the shape {shape}, but has {array.shape}")
            changes[name] = jnp.broadcast_to(array, shape)
        return filter_of(self._recursion, rebuilt(self.model, **changes))

    def to_state(self, belief: Mixture) -> FilterState:
        """Return a belief as plain arrays with the series first, which can be saved.

        Args:
            belief: A prior or a posterior.

        Returns:
            The same belief, with axes (series, mode, ...).
        """
        return belief_to_state(belief)

    def from_state(self, state: FilterState) -> Mixture:
        """Return the belief that `to_state` was given.

        Args:
            state: Arrays with axes (series, mode, ...).

        Returns:
            The same belief, as the filter's methods take it.
        """
        return state_to_belief(state, self._recursion.structure)

    def _check_reading(self, prior: Mixture, y: Array, u: Array | None) -> None:
        shape = len(self.model.C), self.model.C.shape[-1]
        if prior.log_prob.size != self._system.sensor.noise.data.shape[-1]:
            raise ValueError(
                f"the prior has {len(prior.log_prob)} rows, so it is not of this filter: take it "
                "from `start`, `predict` or `step`, with the same method and structure"
            )
        if y.shape != shape:
            raise ValueError(f"y must have axes (output, series), {shape}, but has {y.shape}")
        if u is None and self.model.D is not None:
            raise ValueError("the model has D, so it needs the inputs u")


def filter_of(recursion: Recursion, model: SwitchingModel) -> BatchFilter:
    """Return the filter of a constant model that has been through `to_lanes`, unchecked."""
    made = object.__new__(BatchFilter)
    made.model, made._recursion = model, recursion
    made._system = gpb.prepare(model, recursion.structure, recursion.order or 1)
    return made


def belief_to_state(belief: Mixture) -> FilterState:
    return FilterState(*kernel.from_lanes(kernel.unpacked(belief)))


def state_to_belief(state: FilterState, structure: Structure) -> Mixture:
    return Belief(*kernel.to_lanes(state)).packed(structure)


def _flat_log_mass(flat: Float[Array, "*any"], variance: Float[Array, "*any"]) -> Array:
    """Return what scales a wide Gaussian to the flat prior, of density 1, that it stands for."""
    return flat * jnp.log(jnp.where(flat == 0, 1, 2 * math.pi * variance)) / 2


def _sizes(model: SwitchingModel) -> tuple[int, ...]:
    return model.transition.shape[-1], *model.C.shape[-2:]


def _checked(dof: float) -> float:
    if not isinstance(dof, Real) or not float(dof) > 0:
        raise ValueError(f"dof must be a positive number, and static under jit, but is {dof!r}")
    return float(dof)
