"""Plots, and the self-contained HTML page that holds them."""

from bayestc.report._backtest import write_backtest_report
from bayestc.report._ballast import write_ballast_report
from bayestc.report._circuits import write_circuits_report
from bayestc.report._geometry import write_geometry_report
from bayestc.report._learning import write_calibration_report, write_fit_report
from bayestc.report._plots import plot_forecast, plot_life, plot_modes, plot_state
from bayestc.report._points import write_points_report
from bayestc.report._suspension import write_suspension_fit_report, write_suspension_report

__all__ = [
    "plot_forecast",
    "plot_life",
    "plot_modes",
    "plot_state",
    "write_backtest_report",
    "write_ballast_report",
    "write_calibration_report",
    "write_circuits_report",
    "write_fit_report",
    "write_geometry_report",
    "write_points_report",
    "write_suspension_fit_report",
    "write_suspension_report",
]
