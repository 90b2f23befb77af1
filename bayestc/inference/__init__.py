"""Fitting your own NumPyro models of switching systems, with posteriors for ArviZ."""

from bayestc.inference._fit import fit, optimum
from bayestc.inference._groups import parameter_draws
from bayestc.inference._observe import observe

__all__ = ["fit", "observe", "optimum", "parameter_draws"]
