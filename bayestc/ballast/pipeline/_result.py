"""What a forecast returns."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from bayestc.ballast._constants import DELAY_SHARES
from bayestc.ballast.diagnosis import runaway
from bayestc.ballast.pipeline._section import SectionForecast
from bayestc.prognostics import LifeDistribution
from bayestc.tables import write_csv

_EOL, _STRAIN = ["eol", "eol_low", "eol_high"], ["strain", "strain_low", "strain_high"]


@dataclasses.dataclass(frozen=True, eq=False)
class ForecastResult:
    """The outcome of `forecast`. Lives and delays are in load cycles.

    Attributes:
        status: A row for each section at its last reading, most urgent first. Its `warning` says
            if it is running away, or if its latest readings could not be used.
        forecasts: The end of life as forecast at each reading, from the readings up to it.
        trajectory: The strain that would be read, at each reading and on to `until`.
        risk: For each delay of an intervention, the chance of passing the limit first, and the
            cycles of service within the limit that the delay is expected to gain.
        lives: Each section's remaining life after its last reading.
        model: The model that was asked for.
        limit: The strain at which life ends.
        notes: What was left out, changed or doubted.
    """

    status: pd.DataFrame
    forecasts: pd.DataFrame = dataclasses.field(repr=False)
    trajectory: pd.DataFrame = dataclasses.field(repr=False)
    risk: pd.DataFrame = dataclasses.field(repr=False)
    lives: dict[str, LifeDistribution] = dataclasses.field(repr=False)
    model: str
    limit: float
    notes: list[str]
    _spread: pd.DataFrame = dataclasses.field(repr=False)
    _learnt: tuple[str, ...] = dataclasses.field(repr=False)
    _accepted_risk: float = dataclasses.field(repr=False)

    def save(self, folder: str | Path) -> None:
        """Write `status.csv`, `forecasts.csv`, `trajectory.csv` and `risk.csv`.

        Args:
            folder: Where to write them.
        """
        for name in ("status", "forecasts", "trajectory", "risk"):
            write_csv(getattr(self, name), Path(folder) / f"{name}.csv", exact=["cycles"])


def gather(
    forecasts: list[SectionForecast],
    *,
    model: str,
    learnt_names: tuple[str, ...],
    limit: float,
    risk: float,
    warnings: dict[str, str],
    notes: list[str],
) -> ForecastResult:
    """Return the result, from the forecasts of all sections and the warnings on their readings."""
    lives = {
        one.section.name: LifeDistribution((one.last_runs - one.section.cycles[-1]).clip(0))
        for one in forecasts
    }
    pairs = list(zip(forecasts, lives.values(), strict=True))
    status = pd.DataFrame([_status(one, life, risk, warnings) for one, life in pairs])
    order = status.assign(calm=~status["runaway"]).sort_values(["calm", "max_delay", "rul", "eol"])
    return ForecastResult(
        status=status.loc[order.index].reset_index(drop=True),
        forecasts=pd.concat(
            [_by_reading(one, learnt_names) for one in forecasts], ignore_index=True
        ),
        trajectory=pd.concat([_trajectory(one) for one in forecasts], ignore_index=True),
        risk=pd.concat([_risk(one, life) for one, life in pairs], ignore_index=True),
        lives=lives,
        model=model,
        limit=limit,
        notes=notes,
        _spread=pd.DataFrame([spread for one in forecasts for spread in one.spreads]),
        _learnt=learnt_names,
        _accepted_risk=risk,
    )


def _status(
    forecast: SectionForecast, life: LifeDistribution, risk: float, warnings: dict[str, str]
) -> dict:
    section, cause = forecast.section, runaway(forecast.section)
    sentences = cause and f"running away: {cause}", warnings.get(section.name)
    return {
        "section": section.name,
        "cycles": section.cycles[-1],
        "strain": section.strain[-1],
        **dict(zip(_EOL, forecast.end_of_life[-1], strict=True)),
        **dict(zip(["rul", "rul_low", "rul_high"], (life.median, *life.interval()), strict=True)),
        "max_delay": life.repair_by(risk),
        "runaway": bool(cause),
        "warning": "; ".join(filter(None, sentences)),
    }


def _by_reading(forecast: SectionForecast, learnt_names: tuple[str, ...]) -> pd.DataFrame:
    section = forecast.section
    evidence = np.array([info.log_evidence for info in forecast.infos])
    learnt = np.array([info.learnt for info in forecast.infos])
    columns = {"section": section.name, "cycles": section.cycles}
    columns |= dict(zip(_EOL, forecast.end_of_life.T, strict=True))
    columns |= {"strain": section.strain, "log_evidence": evidence}
    return pd.DataFrame(columns | dict(zip(learnt_names, learnt.T, strict=True)))


def _trajectory(forecast: SectionForecast) -> pd.DataFrame:
    columns = {"section": forecast.section.name, "cycles": list(forecast.trajectory)}
    strains = np.transpose(list(forecast.trajectory.values()))
    return pd.DataFrame(columns | dict(zip(_STRAIN, strains, strict=True)))


def _risk(forecast: SectionForecast, life: LifeDistribution) -> pd.DataFrame:
    now = forecast.section.cycles[-1]
    delays = np.unique(np.ceil(np.array(DELAY_SHARES) * max(now, 1)))
    delays = delays[now + delays <= forecast.horizon]
    return pd.DataFrame(
        {
            "section": forecast.section.name,
            "delay": delays,
            "cycles": now + delays,
            "p_fail": life.cdf(delays),
            "expected_service": np.minimum(life.samples[None], delays[:, None]).mean(1),
        }
    )
