"""Optimisation and sampling of NumPyro models, and posteriors for ArviZ."""
