import jax
import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, suspension
from bayestc.suspension.data import SIGNALS, open_log, read_logs
from bayestc.suspension.diagnosis import filter_inputs, mode_probabilities
from bayestc.suspension.model import SENSORS, switching_model
from tests.suspension.peer import with_filterpy

BOGIE, YAW, BODY = SIGNALS
TRACKS = {
    "default": {"speed": 30},
    "rough": {"speed": 50, "roughness_mm": 10},
    "short waves": {"speed": 40, "roughness_mm": 2, "wavelength_m": 10, "slope": 2},
}


@pytest.fixture(scope="module")
def log():
    """A damper that is halved at 6 s."""
    return suspension.simulate(seconds=12, seed=1).log


@pytest.fixture(scope="module")
def modes(log):
    return suspension.monitor(log).modes


def states(result):
    return list(result.episodes["state"])


def noted(result, text):
    return any(text in note for note in result.notes)


def test_the_filter_agrees_with_filterpy_across_chunks_and_speeds():
    log = suspension.simulate(seconds=1.5, onset=0.5).log.assign(speed=np.linspace(20, 50, 300))
    vehicle = suspension.Vehicle()
    ride = filter_inputs(read_logs(open_log(log, None, []), None)[0], vehicle)
    model = switching_model(vehicle, 0.005)
    (found,) = mode_probabilities([model], [ride])
    np.testing.assert_allclose(found, with_filterpy(model, ride), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("track", TRACKS)
@pytest.mark.parametrize(
    ("fault", "settings"),
    [
        ("healthy", {}),
        ("spring", {}),
        *[("damper", {"damping": share}) for share in (0.7, 0.3, 0.0)],
        *[(sensor, {}) for sensor in SENSORS],
    ],
)
def test_each_fault_is_named_from_two_seconds_after_its_onset(fault, settings, track):
    run = suspension.simulate(fault, seconds=14, onset=4, **settings, **TRACKS[track])
    found = suspension.monitor(run.log).modes
    assert (found["state"][found["time"] < 4] == "healthy").mean() >= 0.99
    late = found[found["time"] >= 6]
    assert (late["state"] == fault).mean() >= 0.95
    assert late["damping"].mean() == pytest.approx(settings.get("damping", 1), abs=0.1)


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_tenfold_variance_is_enough_on_ordinary_track(sensor):
    log = suspension.simulate(sensor, seconds=10, onset=2, noise_factor=10**0.5).log
    assert (suspension.monitor(log).modes["state"][800:] == sensor).mean() >= 0.95


def test_damping_is_the_mean_over_the_modes(modes):
    chances = modes.filter(regex="^p_")
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_allclose(chances @ [1, 1, 0.8, 0.6, 0.4, 0.2, 0, 1, 1, 1], modes["damping"])


def test_probabilities_are_a_trailing_mean(log, modes):
    raw = suspension.monitor(log, window_seconds=0).modes["p_healthy"]
    assert 0.1 < raw[1201:1301].mean() < 0.999
    assert modes["p_healthy"][1300] == pytest.approx(raw[1201:1301].mean())


def test_no_value_depends_on_later_readings_the_order_of_rows_or_the_precision(log, modes):
    early = log[:1333].sample(frac=1, random_state=0)
    with jax.enable_x64(False):
        result = suspension.monitor(pd.concat([early, early[:5]]))
    pd.testing.assert_frame_equal(result.modes, modes[:1333], atol=1e-9)
    assert result.notes == ["log: 5 rows repeat another and were left out"]


def test_vehicles_of_unequal_length_and_rate_are_kept_apart(log, modes):
    other = suspension.simulate("spring", seconds=8, rate_hz=100).log
    result = suspension.monitor(pd.concat([log.assign(vehicle="007"), other.assign(vehicle="NA")]))
    first = result.modes[result.modes["vehicle"] == "007"].drop(columns="vehicle")
    pd.testing.assert_frame_equal(first, modes, atol=1e-9)
    assert result.episodes.groupby("vehicle")["state"].agg(list).to_dict() == {
        "007": ["healthy", "damper"],
        "NA": ["healthy", "spring"],
    }


def test_the_vehicle_decides_what_is_healthy():
    soft = suspension.Vehicle(secondary_damping=8e3)
    log = suspension.simulate("healthy", seconds=6, vehicle=soft).log
    assert states(suspension.monitor(log, vehicle=soft)) == ["healthy"]
    assert states(suspension.monitor(log))[-1] == "damper"


def test_bias_and_a_curve_are_no_fault():
    log = suspension.simulate("healthy", seconds=12).log
    curve = np.clip((log["time"] - 3) / 4, 0, 1)
    log[list(SIGNALS)] += np.outer(curve, [0.6, 0.04, 0.6]) + np.array([0.3, 0.01, -0.4])
    assert states(suspension.monitor(log)) == ["healthy"]


@pytest.mark.parametrize(("rate", "digits"), [(100, 2), (256, 3), (400, 3), (1000, 3)])
def test_other_rates_and_rounded_times_are_read(rate, digits):
    log = suspension.simulate(seconds=10, rate_hz=rate, **TRACKS["short waves"]).log
    result = suspension.monitor(log.assign(time=log["time"].round(digits)))
    assert states(result) == ["healthy", "damper"]
    assert not noted(result, "gaps")


def test_gaps_and_lost_readings_are_counted_and_change_no_state(log):
    log = log.drop(index=[*range(300, 310), *range(500, 700), *range(1800, 1900)])
    log.loc[1900:, "time"] += 1e6
    log.loc[::20, BODY], log.loc[[100, 900], BOGIE], log.loc[50, "speed"] = np.nan, -9999, np.nan
    result = suspension.monitor(log)
    assert states(result) == ["healthy", "damper"]
    np.testing.assert_array_equal(result.modes["time"], log["time"])
    for text in ("3 gaps", f"105 readings of {BODY} are empty", "2 readings of bogie", "1 speeds"):
        assert noted(result, text)


@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.parametrize(("signal", "sensor"), list(zip(SIGNALS, SENSORS, strict=True)))
def test_a_sensor_that_is_stuck_or_silent_has_failed(log, signal, sensor, value):
    log = log[:1200].copy()
    log.loc[300:800, signal] = value
    result = suspension.monitor(log)
    assert set(result.modes["state"][500:800]) == {sensor}
    assert states(result)[-1] == "healthy"
    assert noted(result, signal)


def test_spikes_are_left_out(log):
    log = log.copy()
    log.loc[[300, 700], BOGIE] += 30
    log.loc[500, BODY] -= 5
    result = suspension.monitor(log)
    assert states(result) == ["healthy", "damper"]
    assert noted(result, f"{BOGIE} are spikes")


def test_a_fault_is_remembered_while_the_vehicle_stands(log):
    still = suspension.simulate("healthy", seconds=60, roughness_mm=0).log
    stop = pd.concat([log, still.assign(time=still["time"] + 60, speed=0.0)])
    assert states(suspension.monitor(stop)) == ["healthy", "damper"]


def test_a_ride_too_smooth_to_judge_is_healthy_with_a_note():
    result = suspension.monitor(suspension.simulate(seconds=30, roughness_mm=0).log)
    assert states(result) == ["healthy"]
    assert noted(result, "would not show")


def test_wrong_units_are_noted(log):
    in_g = log.assign(**{BOGIE: log[BOGIE] / 9.81, YAW: np.degrees(log[YAW])})
    result = suspension.monitor(in_g, speed=144)
    for text in (f"noise of {BOGIE}", f"noise of {YAW}", "km/h", "takes the place of the column"):
        assert noted(result, text)
    assert not noted(result, BODY)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log[:1], "one reading is too few"),
        (lambda log: log[:50], "50 readings are too few"),
        (lambda log: log.drop(columns=YAW), f"no column '{YAW}'"),
        (lambda log: log.drop(columns="speed"), "pass --speed"),
        (lambda log: log.assign(speed=200), "row .*not km/h"),
        (lambda log: log.assign(time=1000 * log["time"]), "5 s apart"),
        (lambda log: log.assign(time=log["time"].round(1)), "comes twice"),
        (lambda log: log.assign(time=log["time"] ** 1.5 / 5), "rate must be steady"),
        (lambda log: log.assign(time=log["time"].mask(log.index == 7)), "time is empty"),
        (lambda log: log.assign(time=np.inf), "time is"),
        (lambda log: log.assign(time=pd.to_timedelta(log["time"], unit="s")), "number of seconds"),
        (lambda log: log.assign(**{BODY: np.nan}), f"'{BODY}' is empty"),
        (lambda log: log.assign(**{BODY: "high"}), "'high' is not a number"),
    ],
)
def test_a_bad_log_is_refused_with_the_cause(log, change, message):
    with pytest.raises(InputError, match=message):
        suspension.monitor(change(log))
