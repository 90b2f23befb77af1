"""Identification on the learning period, as a step of its own."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float

from bayestc._errors import DiagnosticsWarning, InputError
from bayestc._work import Progress, counter, parallel_map
from bayestc.circuits import _inputs, _learn, _log
from bayestc.circuits._healthy import SIGNALS, Healthy
from bayestc.circuits._identify import Learning, learning_data, target, to_parameters
from bayestc.circuits._inputs import Sources
from bayestc.circuits._posterior import parameter_dataset, posterior_tree
from bayestc.inference._laplace import Laplace
from bayestc.inference._nuts import WARMUP, nuts
from bayestc.inference._posterior import MAX_R_HAT, MIN_ESS, to_arviz, to_tree, worst_diagnostics
from bayestc.tables import TableFormat
from bayestc.tables._table import Source, listed
from bayestc.tables._write import write_netcdf

CHAINS = 4
# Chains with poor diagnostics run on to this many times their length, and are thinned back.
_LONGEST = 3
_MAX_DIVERGENT = 0.005
_LEAST_DRAWS = 4


class _Case(NamedTuple):
    level: float
    signals: Float[np.ndarray, "time signal"]
    rain: Float[np.ndarray, "time"]


class _Fitted(NamedTuple):
    draws: Healthy
    stats: dict[str, Any]
    summary: dict[str, float]
    complaint: str


def fit(
    currents: Sources,
    layout: Source,
    rain: Sources | None = None,
    *,
    method: Literal["nuts", "laplace"] = "nuts",
    sections: Sequence[str] | None = None,
    draws: int = 500,
    learning_days: float = 73.0,
    hold_minutes: float = 120.0,
    seed: int = 0,
    table_format: TableFormat | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return the posterior of each section's healthy model, for ArviZ and for `monitor`.

    It is an `InferenceData` under ArviZ 0.x and a `DataTree` from 1.0. The attribute `notes` of
    its `posterior` group lists what was left out. Other arguments are as for `monitor`.

    Args:
        method: "nuts" samples four chains; "laplace" is far faster and approximate.
        sections: The sections to fit, if not all. The rest still serve as neighbours.
        draws: The draws kept from each chain.

    Warns:
        DiagnosticsWarning: For each section that could not be fitted, or whose fit is poor.
    """
    if method not in ("nuts", "laplace"):
        raise InputError(f"the method must be 'nuts' or 'laplace', not {method!r}")
    if draws < _LEAST_DRAWS or seed < 0:
        raise InputError(f"draws must be at least {_LEAST_DRAWS}, and the seed not negative")
    form, notes = table_format or TableFormat(), list[str]()
    log = _log.read_log(currents, layout, form, notes, learning_days, hold_minutes)
    log.require_learning(learning_days, spare=0)
    places, clock, steps = log.layout, log.clock, range(log.clock.steps_in(learning_days))
    wanted = [sections] if isinstance(sections, str) else list(sections or places.index)
    if unknown := [name for name in wanted if name not in places.index]:
        raise InputError(
            f"unknown section {listed(unknown)}; the layout has {listed(list(places.index))}"
        )
    cases, complaints = _learning_cases(log, rain, wanted, steps, form, notes)

    found = counter(progress, "Optimising", len(cases))

    def optimise(case: _Case) -> tuple[Learning, Laplace]:
        data = learning_data(case.signals, case.rain, clock.days(np.array(steps)), clock.step_days)
        guess = _learn.approximate(data)
        found(1)
        return data, guess

    guesses = parallel_map(optimise, list(cases.values()))
    tick = counter(
        progress, "Sampling", (method == "nuts") * len(cases) * CHAINS * (WARMUP + draws)
    )
    fitted = {}
    with jax.enable_x64(True):
        for name, (data, guess) in zip(cases, guesses, strict=True):
            rng = _learn.section_rng(seed, name)
            sampler = _sample if method == "nuts" else _approximate
            fitted[name] = sampler(data, guess, rng, draws, tick)
    complaints |= {name: each.complaint for name, each in fitted.items() if each.complaint}
    for name, complaint in complaints.items():
        warnings.warn(f"section {name!r}: {complaint}", DiagnosticsWarning, stacklevel=2)

    tree = _tree(cases, fitted, method, clock.times(np.array(steps)).tz_convert(None).as_unit("ns"))
    notes += [f"section {k!r}: {v}" for k, v in complaints.items()]
    tree["posterior"].attrs["notes"] = "\n".join(notes)
    return to_arviz(tree)


def _learning_cases(
    log: _log.Log,
    rain: Sources | None,
    wanted: list[str],
    steps: range,
    form: TableFormat,
    notes: list[str],
) -> tuple[dict[str, _Case], dict[str, str]]:
    """Return the learning period of each wanted section, and why some have none."""
    places, clock = log.layout, log.clock
    gauges = _inputs.read_gauges(rain, list(places["area"].unique()), form, notes)
    areas = list(places["area"][wanted].unique())
    falls = _log.sample_gauges(gauges, areas, clock, steps)
    notes += _log.rain_gaps(gauges, areas, clock, steps)

    cases, complaints, counts = {}, {}, dict[str, Any]()
    for area in areas:
        members = list(_log.new_sections(places[places["area"] == area], 0).values())
        sampled, left_out = _log.sample_sections(members, log.readings, clock, steps)
        window, counts = _learn.make_window(members, sampled), counts | left_out
        for i, section in enumerate(members):
            try:
                if section.name in wanted:
                    cases[section.name] = _Case(*_learn.learning_signals(window, i), falls[area])
            except _learn.Unlearnable as reason:
                complaints[section.name] = f"not fitted: {reason}"
    if not cases:
        raise InputError(f"{log.name}: section {wanted[0]!r} was {complaints[wanted[0]]}")
    notes += _log.account(counts)
    return cases, complaints


def save_posterior(posterior: Any, path: str | Path) -> None:
    """Write what `fit` returned to a netCDF file that every supported ArviZ opens."""
    write_netcdf(to_tree(posterior), Path(path))


def _approximate(
    data: Learning, guess: Laplace, rng: np.random.Generator, draws: int, _: Any
) -> _Fitted:
    parameters = _parameters(guess.draw(rng, draws)[None], data)
    complaint = "" if guess.converged else "the optimiser did not converge; try --method nuts"
    return _Fitted(parameters, {}, {"converged": guess.converged}, complaint)


def _sample(
    data: Learning,
    guess: Laplace,
    rng: np.random.Generator,
    draws: int,
    tick: Callable[[float], None],
) -> _Fitted:
    chains = [nuts(target(), data, guess, own) for own in rng.spawn(CHAINS)]
    rows: list[list[dict[str, Any]]] = [[] for _ in chains]

    def run(job: tuple[Iterator[dict[str, Any]], list[dict[str, Any]]]) -> None:
        chain, own = job
        for row in itertools.islice(chain, WARMUP + length * draws - len(own)):
            own.append(row)
            tick(length == 1)

    for length in range(1, _LONGEST + 1):
        parallel_map(run, list(zip(chains, rows, strict=True)))
        stats = {
            key: np.array([[row[key] for row in own[WARMUP:]] for own in rows])
            for key in rows[0][0]
        }
        # A divergence in a draw that is thinned away still counts.
        diverging = stats["diverging"].reshape(CHAINS, draws, length).max(-1)
        stats = {key: values[:, ::length] for key, values in stats.items()} | {
            "diverging": diverging
        }
        parameters = _parameters(stats.pop("position"), data)
        r_hat, ess = worst_diagnostics(parameter_dataset({"": parameters}))
        if (r_hat <= MAX_R_HAT and ess >= MIN_ESS) or CHAINS * draws < MIN_ESS:
            break
    summary = {"r_hat": r_hat, "ess_bulk": ess, "divergences": int(diverging.sum())}
    good = r_hat <= MAX_R_HAT and ess >= MIN_ESS and diverging.mean() <= _MAX_DIVERGENT
    complaint = (
        f"poor diagnostics: R-hat {r_hat:.3f} (at most {MAX_R_HAT} is good), bulk ESS {ess:.0f} "
        f"(at least {MIN_ESS}), {diverging.sum()} divergences. Raise --draws, or check that the "
        "section was healthy while learning"
    )
    return _Fitted(parameters, stats, summary, "" if good else complaint)


def _parameters(positions: Float[np.ndarray, "chain draw parameter"], data: Learning) -> Healthy:
    chains = [to_parameters(chain, data) for chain in positions]
    return Healthy(*(np.stack(values) for values in zip(*chains, strict=True)))


def _tree(
    cases: dict[str, _Case], fitted: dict[str, _Fitted], method: str, times: Any
) -> xr.DataTree:
    names, first = {"section": list(cases)}, next(iter(fitted.values()))
    currents = np.stack([case.level + case.signals for case in cases.values()])
    groups = {
        "observed_data": xr.Dataset(
            {"current": (("section", "time", "signal"), currents)},
            names | {"time": times, "signal": list(SIGNALS)},
        ),
        "diagnostics": xr.Dataset(
            {key: ("section", [f.summary[key] for f in fitted.values()]) for key in first.summary},
            names,
        ),
    }
    if first.stats:
        axes = "chain", "draw", "section"
        stats = xr.Dataset(
            {
                key: (axes, np.stack([f.stats[key] for f in fitted.values()], -1))
                for key in first.stats
            },
            names,
        )
        # ArviZ's plots want one flag and one energy a draw. The sections' chains are independent,
        # so together they are one chain whose energy is the sum.
        groups["sample_stats"] = stats.assign(
            section_diverging=stats["diverging"],
            diverging=stats["diverging"].any("section"),
            energy=stats["energy"].sum("section"),
            lp=stats["lp"].sum("section"),
        ).assign_coords({axis: np.arange(stats.sizes[axis]) for axis in axes[:2]})
    levels = {name: case.level for name, case in cases.items()}
    return posterior_tree({name: f.draws for name, f in fitted.items()}, levels, method, **groups)
