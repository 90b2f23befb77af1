"""What a run of the monitor returns."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from bayestc.circuits.forecast import Prognosis
from bayestc.circuits.pipeline._by_draw import DrawResults, results_tree
from bayestc.circuits.pipeline._history import write_history
from bayestc.inference import to_arviz
from bayestc.prognostics import LifeDistribution
from bayestc.tables import write_csv, write_netcdf


class SectionDetail(NamedTuple):
    """What the report shows of a section beside its status.

    Attributes:
        level: Its healthy current, or NaN.
        references: Whether it had a neighbour on its track, one on another, and rain to learn from.
        times, lowest, highest, weights: The points of its `PlotSummary`.
        prognosis: Its forecast in detail, if it is at risk and has not failed.
        by_draw: Its last findings and its lives under each draw, if it has a diagnosis.
    """

    track: str
    area: str
    threshold: float
    level: float
    references: Bool[np.ndarray, "3"]
    times: pd.DatetimeIndex
    lowest: Float[np.ndarray, "point"]
    highest: Float[np.ndarray, "point"]
    weights: Float[np.ndarray, "point state"]
    prognosis: Prognosis | None
    by_draw: DrawResults | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class MonitorResult:
    """Each section's state and remaining life, which `monitor` and `Monitor.update` return.

    Attributes:
        status: A row for each section, most urgent first: the contents of `status.csv`.
        history: At each new step after learning, `probability(section, time, state)` that a state
            is the main finding, `presence(section, time, state)` that it is there at all, and
            `intensity(section, time)`, the share of the margin that is lost.
        forecasts: A row for each row of `forecast_at`, or None if that was not given.
        lives: Each section's remaining life in days. One that is still to be learnt has none.
        notes: What was left out, changed or assumed, a sentence each.
    """

    status: pd.DataFrame
    history: xr.Dataset = dataclasses.field(repr=False)
    forecasts: pd.DataFrame | None = dataclasses.field(repr=False)
    lives: dict[str, LifeDistribution] = dataclasses.field(repr=False)
    notes: list[str]
    _posterior: xr.DataTree | None = dataclasses.field(repr=False)
    _details: dict[str, SectionDetail] = dataclasses.field(repr=False)
    _risk: float = dataclasses.field(repr=False)
    _since: pd.Timestamp = dataclasses.field(repr=False)
    _revised: xr.Dataset = dataclasses.field(repr=False)

    @property
    def posterior(self) -> Any:
        """The sections' healthy parameters, for ArviZ.

        They are those that were given, or else the monitor's own Laplace fits. If none were given,
        it is None unless this update learnt a section and no earlier one used a given posterior.
        The thesis' method has none.
        """
        return None if self._posterior is None else to_arviz(self._posterior)

    def to_arviz(self) -> Any:
        """Return the lives, intensities and state probabilities by draw, for ArviZ.

        Each of ArviZ's draws is one simulated future. The coordinate `parameter_draw` says which
        of the monitor's `draws` it began from, and futures of one such draw share their intensity
        and state probabilities. Sections without a diagnosis are left out.

        Returns:
            An `InferenceData` under ArviZ 0.x and a `DataTree` from 1.0. Its group `posterior` has
            `life_days`, `intensity` and `state_probability`. Its group `life_uncertainty` has
            `interval_days(section, source)`: the width of the 95 % interval if only that source
            varied, or NaN for a section that has failed or is not expected to.

        Raises:
            InputError: If no section has a diagnosis.
        """
        details = {name: self._details[name] for name in self.history["section"].values.tolist()}
        found = {name: each.by_draw for name, each in details.items() if each.by_draw}
        widths = {name: each.prognosis.widths for name, each in details.items() if each.prognosis}
        return to_arviz(results_tree(found, widths, self.status["time"].max()))

    def save(self, folder: str | Path, *, earlier: str | Path | None = None) -> None:
        """Write `status.csv` and `history.nc`, and any `posterior.nc` and `forecasts.csv`.

        Args:
            folder: Where to write them.
            earlier: The folder whose `history.nc` the new steps are added to, after any update but
                the first. By default it is `folder` itself. Its last five days are written again,
                with whatever came late.

        Raises:
            InputError: If the earlier history is damaged.
        """
        folder, resumed = Path(folder), (self.status["previous_state"] != "").any()
        past = Path(earlier or folder) / "history.nc" if resumed else None
        since = self._since.tz_convert(None).to_datetime64()
        write_history(self.history, folder / "history.nc", past, self._revised, since)
        if self._posterior is not None:
            write_netcdf(self._posterior, folder / "posterior.nc")
        if self.forecasts is not None:
            write_csv(self.forecasts, folder / "forecasts.csv")
        write_csv(self.status, folder / "status.csv")
