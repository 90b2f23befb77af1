import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, report, suspension
from bayestc.suspension.data import SIGNALS, open_log, read_logs, refuse_mixed_units
from bayestc.suspension.diagnosis import mode_table
from bayestc.suspension.model import MODES, noise_sd

BOGIE, YAW, BODY = SIGNALS
NOISE = noise_sd(suspension.Vehicle())


@pytest.fixture(scope="module")
def log():
    return suspension.simulate("healthy", seconds=8, seed=4).log


def read(table):
    notes = []
    logs = read_logs(open_log(table, None, notes), None)
    for own in logs:
        refuse_mixed_units(own, NOISE, "log")
    return logs, " ".join(notes)


def states_if_the_filter_says_healthy(own):
    return mode_table(own, np.eye(len(MODES))[[0] * len(own.y)], 0.5)["state"]


def test_sentinels_and_a_stray_time_are_left_out(log):
    bad = log.copy()
    bad.loc[400:410, BODY], bad.loc[20, YAW], bad.loc[30, "speed"] = 99.99, -999, 999.9
    bad.loc[900, "time"] = 2**31 - 1
    (own,), notes = read(bad)
    assert np.flatnonzero(np.isnan(own.y).any(1)).tolist() == [20, *range(400, 411), 900]
    assert (own.time[-1], own.speed[30]) == (log["time"].iloc[-1], log["speed"][29])
    assert f"11 readings of {BODY} are sentinels" in notes


@pytest.mark.parametrize("value", [0, 0.013, np.nan, -9999])
def test_all_sensors_dead_is_no_data_and_no_sensor_is_blamed(log, value):
    bad = log.copy()
    bad.loc[300:599, list(SIGNALS)] = bad.loc[1200:, list(SIGNALS)] = value
    states = states_if_the_filter_says_healthy(read(bad)[0][0])
    assert set(states[325:600]) == set(states[1225:]) == {"no_data"}
    assert set(states[:300]) == set(states[600:1200]) == {"healthy"}


def test_a_vehicle_without_readings_does_not_stop_the_others(log):
    dead = log.assign(vehicle="B", **dict.fromkeys(SIGNALS, np.nan))
    _, own = read(pd.concat([log.assign(vehicle="A"), dead]))[0]
    assert set(states_if_the_filter_says_healthy(own)) == {"no_data"}


@pytest.mark.slow
def test_a_logger_that_dies_is_reported_as_no_data(log, tmp_path):
    bad = log.copy()
    bad.loc[1000:, list(SIGNALS)] = 0
    result = suspension.monitor(bad)
    assert result.episodes["state"].tolist() == ["healthy", "no_data"]
    assert report.suspension_summary(result).rows == [
        ["No data", f"{log.time[1019]:.2f}", "", "", "0 %"]
    ]
    report.write_suspension_report(result, tmp_path / "report.html")


def test_stated_units_are_converted(log):
    stated = {BOGIE: ("g", 9.80665), YAW: ("deg/s", np.pi / 180), "speed": ("km/h", 1 / 3.6)}
    table = log.assign(**{name: log[name] / size for name, (_, size) in stated.items()})
    (own,), _ = read(table.rename(columns={k: f"{k} [{unit}]" for k, (unit, _) in stated.items()}))
    np.testing.assert_allclose(np.c_[own.y, own.speed], log[[*SIGNALS, "speed"]])


def test_spellings_of_a_name_are_one_vehicle(log):
    (own,), _ = read(log.assign(vehicle=np.where(log.index < 700, "Coach 7", "COACH  7")))
    assert (own.name, len(own.time)) == ("Coach 7", len(log))


@pytest.mark.parametrize(
    ("columns", "factor"), [([BOGIE, BODY], 1 / 9.81), ([YAW], 57.3), ([BOGIE], 1000 / 9.81)]
)
def test_a_part_in_another_unit_is_refused(log, columns, factor):
    bad = log.copy()
    bad.loc[1000:, columns] *= factor
    with pytest.raises(InputError, match=rf"from about 5 s, {columns[0]} .* another unit"):
        read(bad)


def test_a_whole_log_in_g_is_refused(log):
    with pytest.raises(InputError, match="as if they were in g"):
        suspension.monitor(log.assign(**{name: log[name] / 9.81 for name in (BOGIE, BODY)}))


def test_a_very_noisy_sensor_is_no_other_unit():
    log = suspension.simulate("body_accelerometer", seconds=8, onset=4, noise_factor=57).log
    assert len(read(log)[0]) == 1
