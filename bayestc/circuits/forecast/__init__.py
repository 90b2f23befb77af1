"""Remaining life by Monte Carlo."""
