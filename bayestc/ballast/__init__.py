"""Ballast settlement: when the strain will pass its limit (Chiachío and others 2018)."""

from bayestc.ballast._elastoplastic import Material
from bayestc.ballast._examples import elastoplastic_strain, nottingham, simulate
from bayestc.ballast._forecast import forecast
from bayestc.ballast._metrics import relative_prospective_evidence, score
from bayestc.ballast._models import MODELS
from bayestc.ballast._result import ForecastResult

__all__ = [
    "MODELS",
    "ForecastResult",
    "Material",
    "elastoplastic_strain",
    "forecast",
    "nottingham",
    "relative_prospective_evidence",
    "score",
    "simulate",
]
