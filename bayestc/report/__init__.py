"""Plots, and the self-contained HTML page that holds them."""

from bayestc.report._circuits import write_circuits_report
from bayestc.report._learning import write_calibration_report, write_fit_report

__all__ = ["write_calibration_report", "write_circuits_report", "write_fit_report"]
