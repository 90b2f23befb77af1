import arviz
import numpy as np

from bayestc import geometry, inference


def test_a_posterior_of_format_version_1_still_opens(data_folder):
    path = data_folder / "version1" / "geometry.nc"
    assert arviz.from_netcdf(path)["posterior"]["gain"].shape == (1, 200, 2, 2)
    # It was fitted to a simulated network with these drifts.
    drift = inference.parameter_draws(path)["drift"]
    assert (np.abs(drift.mean(0) - [0.3, 0.18]) < 3 * drift.std(0)).all()
    widths = geometry.plan(path).intervals.query("indicator == 'top'")["width_mm"]
    assert 0 < widths.iloc[0] < widths.iloc[-1]
