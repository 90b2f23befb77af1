"""The posterior of the secondary damping and stiffness, from how the body follows the bogie."""

import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from bayestc import DiagnosticsWarning, InputError
from bayestc.inference import (
    FitSettings,
    PosteriorFormat,
    draws_group,
    fit_groups,
    spaced_draws,
    to_arviz,
    to_tree,
    with_units,
)
from bayestc.runtime import Progress, counter
from bayestc.suspension._constants import LEAST_DRAWS, MISFIT_NOISE_RATIO
from bayestc.suspension.data import (
    SIGNALS,
    UNITS,
    VehicleLog,
    open_log,
    read_logs,
    refuse_mixed_units,
)
from bayestc.suspension.fitting._likelihood import (
    PieceSpectra,
    cut_pieces,
    piece_spectra,
    piece_terms,
    suspension_model,
)
from bayestc.suspension.model import VehicleSource, as_vehicle, noise_sd
from bayestc.tables import Source, TableFormat, listed, write_netcdf

_POSTERIOR = PosteriorFormat(subject="a vehicle's suspension", version=1)
_ADVICE = "Raise --draws, or see whether another seed agrees"
_UNITS = {"damping": "1", "stiffness": "1", "noise_sd": "m/s^2"}


def fit(
    log: Source,
    vehicle: VehicleSource = None,
    *,
    start: float | None = None,
    end: float | None = None,
    draws: int = 500,
    seed: int = 0,
    table_format: TableFormat | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return the posterior of `damping` and `stiffness`, as shares of nominal, for ArviZ.

    Both are taken to be constant over the log, or from `start` to `end`. NUTS learns them from how
    the body's acceleration follows the bogie's between 0.15 and 12 Hz, whatever the track.

    Args:
        log: One vehicle's table, as for `monitor`. The speed plays no part.
        vehicle: A `Vehicle`, or its TOML file.
        start: The first time to use, in the log's seconds.
        end: The last time to use.
        draws: Draws kept from each of the four chains of NUTS.
        seed: Results are the same for the same seed.
        table_format: What the table cannot say about itself.
        progress: Called with the name of a task, the work done and the total.

    Returns:
        A posterior with `damping`, `stiffness` and `noise_sd`, the noise of the body's
        accelerometer in m/s². The attribute `notes` of its group `posterior` has a line for all
        that was left out or doubted. The group `log_likelihood` has a term for each piece of up
        to ten seconds, for `arviz.loo`.

    Raises:
        InputError: If a table, file or setting cannot be used.

    Warns:
        DiagnosticsWarning: If the chains should not be trusted.
    """
    if draws < LEAST_DRAWS:
        raise InputError(f"draws must be at least {LEAST_DRAWS}, not {draws}")
    vehicle, notes = as_vehicle(vehicle), list[str]()
    table = open_log(log, table_format, notes)
    own, *others = read_logs(table, speed=0.0)
    if others:
        names = listed([str(each.name) for each in (own, *others)])
        raise InputError(f"{table.name}: fit takes one vehicle at a time, but there are {names}")
    rows = _rows_between(own, start, end, table.name)
    y = own.y[own.rows[rows[0]] : own.rows[rows[-1]] + 1]
    chosen = own._replace(y=y, time=own.time[rows], rows=own.rows[rows] - own.rows[rows[0]])
    refuse_mixed_units(chosen, noise_sd(vehicle), table.name)
    stretches = cut_pieces(y, own.step_seconds)
    if not len(stretches):
        raise InputError(f"{table.name}: there is no whole second with both accelerations")
    if left := len(rows) - stretches[..., 0].size:
        table.note(f"{left} rows beside gaps or at the end fill no whole piece and were left out")
    pieces = piece_spectra(stretches, own.step_seconds, vehicle)

    done = counter(progress, "Sampling", 1)
    settings = FitSettings(draws=draws, predictive=False, seed=seed, units=_UNITS)
    groups, diagnostics = fit_groups(suspension_model, (pieces,), settings)
    done(1)
    if complaint := diagnostics.complaint(_ADVICE):
        notes.append(complaint)
        warnings.warn(complaint, DiagnosticsWarning, stacklevel=2)
    excess = float(groups["posterior"]["noise_sd"].median() / pieces.body_sd)
    if excess > MISFIT_NOISE_RATIO:
        notes.append(
            f"the fit leaves {excess:.2f} times the sensor's noise unexplained. If the suspension "
            "changed on the way, fit each part with --start and --end"
        )
    observed = {name: ("time", own.y[own.rows[rows], i]) for i, name in enumerate(SIGNALS)}
    readings = xr.Dataset(observed, {"time": ("time", own.time[rows], {"units": "s"})})
    groups["observed_data"] = with_units(readings, UNITS)
    groups["log_likelihood"] = _likelihood_group(pieces, groups["posterior"])
    tree = _POSTERIOR.build(
        groups,
        secondary_damping=vehicle.secondary_damping,
        secondary_stiffness=vehicle.secondary_stiffness,
        notes="\n".join(notes),
    )
    return to_arviz(tree)


def save_posterior(posterior: Any, path: str | Path) -> None:
    """Write what `fit` returned to a netCDF file that ArviZ opens.

    Args:
        posterior: The result of `fit`.
        path: The file to write, usually `posterior.nc`.
    """
    write_netcdf(to_tree(posterior), Path(path))


def _likelihood_group(pieces: PieceSpectra, posterior: xr.Dataset) -> xr.Dataset:
    with jax.enable_x64(True):
        terms = np.asarray(piece_terms(pieces, spaced_draws(posterior)))
    terms = terms.reshape(*posterior["damping"].shape, -1)
    group = draws_group({"readings": terms}, {"readings": ["piece"]})
    meaning = "what the body's equation leaves in each piece of the log, given the parameters"
    group["readings"].attrs = {"units": "1", "terms": meaning}
    return group


def _rows_between(log: VehicleLog, start: float | None, end: float | None, name: str) -> np.ndarray:
    first, last = log.time[0] if start is None else start, log.time[-1] if end is None else end
    if not len(rows := np.flatnonzero((first <= log.time) & (log.time <= last))):
        raise InputError(
            f"{name}: no reading is between {first:.15g} and {last:.15g} s. The log runs from "
            f"{log.time[0]:.15g} to {log.time[-1]:.15g} s"
        )
    return rows
