"""The monitor: readings in, status out."""

import dataclasses
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import jax

from bayestc import InputError
from bayestc.circuits._constants import KEPT_DRAWS, UNCERTAIN_DRAWS
from bayestc.circuits.data import Sources
from bayestc.circuits.diagnosis import FilterKind, Precision
from bayestc.circuits.model import FaultLibrary, as_library, fault_draws, is_fault_posterior
from bayestc.circuits.pipeline._result import MonitorResult
from bayestc.circuits.pipeline._run_fleet import RunInputs, run_fleet
from bayestc.circuits.pipeline.state import Method, MonitorState, load_state, save_state
from bayestc.monitoring import Device, open_workers
from bayestc.runtime import Progress
from bayestc.tables import Source, TableFormat

_THESIS_LIMITS = {
    "faults": "has fault settings of its own",
    "filter": "always runs the IMM",
    "draws": "diagnoses at one estimate of the parameters",
    "temperature": "has rain as its only weather",
    "posterior": "identifies a model of its own",
    "rain_forecast": "draws future rain from the past",
    "precision": "always runs in float64",
}


class Monitor:
    """A monitor that takes new readings night after night, and can be saved in between.

    Any division of a log into updates gives the probabilities of one long run.

    Args:
        faults: A fault library, the posterior from `calibrate`, or the file of either. None is the
            default library.
        learning_days: How long each section is taken to be healthy at the start.
        hold_minutes: How long a reading of an irregular log stands before it is an outage.
        seed: Results are the same for the same seed.
        filter: "imm", or "gpb2" for the slower filter that follows each pair of modes.
        draws: The posterior draws to average the diagnosis and the life over. Each takes its own
            pass of the filter. With 1, the diagnosis is made at the posterior's medians.
        method: "default", or "thesis" for the method of Verbeek (2015) as printed. That has no use
            for `faults`, `filter`, `draws`, `temperature`, `posterior`, `rain_forecast` or
            `precision`, and refuses them.

    Raises:
        InputError: If the fault library cannot be read, the filter or the method is unknown,
            `draws` is not from 1 to 200, or an option does not apply to the method.
    """

    def __init__(
        self,
        *,
        faults: Any = None,
        learning_days: float = 73.0,
        hold_minutes: float = 120.0,
        seed: int = 0,
        filter: FilterKind = "imm",
        draws: int | None = None,
        method: Method = "default",
    ) -> None:
        if method not in ("default", "thesis"):
            raise InputError(f"the method must be 'default' or 'thesis', not {method!r}")
        if filter not in ("imm", "gpb2"):
            raise InputError(f"the filter must be 'imm' or 'gpb2', not {filter!r}")
        _refuse_unused(
            method, faults=faults is not None, filter=filter != "imm", draws=draws not in (None, 1)
        )
        uncertain_faults = is_fault_posterior(faults)
        if draws is None:
            draws = UNCERTAIN_DRAWS if uncertain_faults else 1
        if not isinstance(draws, Integral) or not 1 <= draws <= KEPT_DRAWS:
            raise InputError(f"draws must be a whole number from 1 to {KEPT_DRAWS}, not {draws!r}")
        self._state: MonitorState = MonitorState(
            library=as_library(faults),
            learning_days=learning_days,
            hold_minutes=hold_minutes,
            seed=seed,
            filter=filter,
            draw_count=int(draws),
            library_draws=_libraries(faults, int(draws)) if uncertain_faults else (),
            method=method,
        )

    @property
    def draws(self) -> int:
        """The posterior draws that it averages over, which are fixed from its first update on."""
        return self._state.draw_count

    @property
    def method(self) -> Method:
        """Its method, "default" or "thesis", which is saved with it."""
        return self._state.method

    def update(
        self,
        currents: Sources,
        layout: Source,
        rain: Sources | None = None,
        *,
        temperature: Sources | None = None,
        posterior: Any = None,
        repairs: Source | None = None,
        forecast_at: Source | None = None,
        rain_forecast: Sources | None = None,
        occupied: Sources | None = None,
        exclude: Source | None = None,
        risk: float = 0.05,
        table_format: TableFormat | None = None,
        progress: Progress | None = None,
        scheduler: Any = None,
        device: Device = "auto",
        precision: Precision = "float64",
    ) -> MonitorResult:
        """Take in new readings, and return each section's fault and remaining life after them.

        Every table is a data frame or the path of a CSV, Excel or Parquet file. The last five days
        are run again, so that whatever comes late for them counts. Older readings are skipped.
        After an error the monitor is as it was. The first update sets the model's step, and has to
        cover the learning period.

        Args:
            currents: `time` and a column a section, or `time, section, current`. One or several.
            layout: `section, track, area, threshold`. Sections may come and go between updates.
            rain: `time` and a column an area, or one for all, in millimetres; or a KNMI file.
            temperature: In °C, in the forms of `rain`. A KNMI file given as `rain` supplies it.
            posterior: What `fit` returned, or its file. Other sections get a Laplace fit.
            repairs: `section, time`: when a section was returned to health.
            forecast_at: `section, time`: times at which to forecast, from the data up to each.
            rain_forecast: Rain to come, in the form of `rain`.
            occupied: Currents under a train, in the form of `currents`, with an optional `train`.
            exclude: `start, end`, and optionally `section` or `area`: periods whose readings are
                left out, such as engineering work.
            risk: The chance of failing before the date in the `repair_by` column.
            table_format: The time zone, and whatever else the tables leave open.
            progress: Called with the name of a task, the work done and the total.
            scheduler: The address of a Dask scheduler, or a client, to spread the areas over. Its
                workers read the files themselves, so they need them under the same paths.
            device: "cpu", "gpu", or "auto" for JAX's default. All devices of that kind are used.
            precision: That of the filter and the forecasts. Fits are always in float64.

        Returns:
            The status after the last reading, and the history of the new steps.

        Raises:
            InputError: If a table or an option is wrong, the first log is shorter than the
                learning period, no section can be learnt from it, or all of a later log is too late
                or in the future. The message gives the cause.
        """
        _refuse_unused(
            self.method,
            temperature=temperature is not None,
            posterior=posterior is not None,
            rain_forecast=rain_forecast is not None,
            precision=precision != "float64",
        )
        inputs = RunInputs(
            currents=currents,
            layout=layout,
            form=table_format or TableFormat(),
            rain=rain,
            temperature=temperature,
            posterior=posterior,
            repairs=repairs,
            forecast_at=forecast_at,
            rain_forecast=rain_forecast,
            occupied=occupied,
            exclude=exclude,
        )
        with open_workers(scheduler, device) as workers:
            self._state, result = run_fleet(
                self._state, inputs, workers, progress, risk=risk, precision=precision
            )
        return result

    def save(self, path: str | Path) -> None:
        """Write the state to one file, which is replaced whole or not at all.

        Args:
            path: The file, by convention `state.npz`. It holds arrays and JSON, and no pickle.

        Raises:
            InputError: If there has been no update yet.
        """
        if self._state.clock is None:
            raise InputError("there is nothing to save before the first update")
        save_state(self._state, Path(path))

    @classmethod
    def load(cls, path: str | Path, *, faults: Any = None) -> Self:
        """Return a saved monitor, which goes on where it stopped.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.
            faults: A fault library or posterior, or its file, in place of what was saved.

        Returns:
            A monitor with the saved settings and sections.

        Raises:
            InputError: If the file is missing, damaged, or of a newer format, or if `faults` is
                given for a monitor of the thesis' method.
        """
        saved = load_state(Path(path))
        loaded = cls(faults=faults, draws=saved.draw_count, method=saved.method)
        chosen = saved if faults is None else loaded._state
        loaded._state = dataclasses.replace(
            saved, library=chosen.library, library_draws=chosen.library_draws
        )
        return loaded


def _refuse_unused(method: Method, **given: bool) -> None:
    for name, is_given in given.items():
        if is_given and method == "thesis":
            raise InputError(
                f"{name} (--{name.replace('_', '-')}) does not apply to the thesis' method, which "
                f"{_THESIS_LIMITS[name]}; leave it out, or use the default method"
            )


def _libraries(posterior: Any, count: int) -> tuple[FaultLibrary, ...]:
    drawn = fault_draws(posterior, count)
    return tuple(jax.tree.map(lambda a, i=i: float(a[i]), drawn) for i in range(count))


def monitor(
    currents: Sources,
    layout: Source,
    rain: Sources | None = None,
    *,
    faults: Any = None,
    learning_days: float = 73.0,
    hold_minutes: float = 120.0,
    seed: int = 0,
    filter: FilterKind = "imm",
    draws: int | None = None,
    method: Method = "default",
    **options: Any,
) -> MonitorResult:
    """Return each section's fault and remaining life at the end of a log, and its history.

    This is one update of a new `Monitor`. Every table is a data frame or the path of a CSV, Excel
    or Parquet file.

    Args:
        currents: `time` and a column a section, or `time, section, current`. One or several.
        layout: `section, track, area, threshold`.
        rain: `time` and a column an area, or one for all, in millimetres; or a KNMI file.
        faults: A fault library, the posterior from `calibrate`, or the file of either. None is the
            default library.
        learning_days: How long each section is taken to be healthy at the start.
        hold_minutes: How long a reading of an irregular log stands before it is an outage.
        seed: Results are the same for the same seed.
        filter: "imm", or "gpb2" for the slower filter that follows each pair of modes.
        draws: The posterior draws to average the diagnosis and the life over. Each takes its own
            pass of the filter. With 1, the diagnosis is made at the posterior's medians.
        method: "default", or "thesis" for the method of Verbeek (2015) as printed. That has no use
            for `faults`, `filter`, `draws`, `temperature`, `posterior`, `rain_forecast` or
            `precision`, and refuses them.
        **options: The keywords of `Monitor.update`, such as `temperature` and `repairs`.

    Returns:
        The status after the last reading, and the history since the learning period.

    Raises:
        InputError: If a table or an option is wrong, the log is shorter than the learning period,
            or no section can be learnt from it. The message gives the cause.
    """
    new = Monitor(
        faults=faults,
        learning_days=learning_days,
        hold_minutes=hold_minutes,
        seed=seed,
        filter=filter,
        draws=draws,
        method=method,
    )
    return new.update(currents, layout, rain, **options)
