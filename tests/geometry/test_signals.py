import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, geometry

START = "2024-05-01 10:00"
PEAKS = ["top", "alignment"]


def wavy(speed=20.0, rate=400, seconds=30):
    """A steady ride over waves of 3 mm and 12 m vertically, and 2 mm and 10 m laterally.

    A chord of length L sees a wave of length W times `1 - cos(pi L / W)`: so 3 and 4 mm.
    """
    time = np.arange(seconds * rate) / rate
    log = pd.DataFrame({"time": time, "position": 1000 + speed * time})
    for direction, size, wave, offset in ("vertical", 3e-3, 12, 9.81), ("lateral", 2e-3, 10, 0.2):
        k = 2 * np.pi / wave
        shaking = offset - size * (k * speed) ** 2 * np.sin(k * log["position"])
        log[f"{direction}_left"] = log[f"{direction}_right"] = shaking
    return log


def assert_true_peaks(result, count=6):
    np.testing.assert_allclose(result.onboard[PEAKS], np.tile([3, 4], (count, 1)), rtol=0.03)


@pytest.mark.parametrize(
    ("speed", "rate", "seconds"), [(6, 2000, 100), (20, 100, 30), (-60, 400, 10)]
)
def test_a_sine_wave_gives_the_chords_transfer_function(speed, rate, seconds):
    result = geometry.indices(wavy(speed, rate, seconds), START)
    assert_true_peaks(result)
    middle = result.chords[200:-200]
    expected = np.abs(3 * np.sin(2 * np.pi * middle["position"] / 12))
    np.testing.assert_allclose(middle["top"], expected, atol=0.03)


def test_a_noisy_ride_with_a_stop_gives_the_tracks_peaks():
    ride = geometry.simulate_ride(seed=7)
    result = geometry.indices(ride.log, START)
    found = result.onboard.set_index("segment")[PEAKS]
    error = (found / ride.truth.set_index("segment") - 1).dropna().abs()
    assert len(error) >= 22
    assert (error.mean() < 0.05).all()
    assert (error.quantile(0.9) < 0.1).all()
    # The stop is at 1,375 m, with 5 m/s reached 6 s before it and 8.75 s after the 10 s there.
    assert "1300" not in found.index
    assert "25 s of running below 5 m/s" in result.notes[0]


def test_a_glitch_on_one_side_does_not_raise_the_peak():
    log = wavy()
    log.loc[5000, ["vertical_left", "lateral_right"]] += 150
    assert_true_peaks(geometry.indices(log, START))


def test_speed_or_a_held_satellite_fix_serves_as_position():
    log = wavy()
    by_speed = geometry.indices(log.drop(columns="position").assign(speed=20), START)
    assert_true_peaks(by_speed)
    assert by_speed.onboard["segment"].tolist() == ["0", "100", "200", "300", "400", "500"]
    held = log.assign(position=1000 + 20 * np.floor(log["time"]))
    assert_true_peaks(geometry.indices(held[:10_401], START), 5)


def test_running_without_a_fresh_position_is_left_out():
    log = wavy()
    log.loc[4000:9800, "position"] = 1200.0
    assert geometry.indices(log, START).onboard["segment"].tolist() == ["1000", "1100", "1500"]


def test_own_segments_get_the_time_at_which_the_train_enters():
    segments = pd.DataFrame({"segment": ["007", "far"], "start": [1200, 9000], "end": [1450, 9100]})
    onboard = geometry.indices(wavy().sample(frac=1, random_state=0), START, segments).onboard
    assert onboard["segment"].tolist() == ["007"]
    assert onboard["time"][0] == pd.Timestamp("2024-05-01 10:00:10", tz="UTC")


def test_dead_stuck_and_missing_samples_never_lower_a_peak():
    log = wavy().assign(lateral_left=0.0)
    log.loc[2200:3800, "vertical_left"] = 9.81
    log.loc[8200:9800, "vertical_right"] = np.nan
    result = geometry.indices(log, START)
    assert_true_peaks(result, 4)
    for part in "'lateral_left' missing or constant", "1601 samples lack", "1601 samples hold":
        assert part in " ".join(result.notes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(time=t["time"] * 1000), "time must be in seconds"),
        (lambda t: t.assign(time=t["time"].round(1)), r"row \d+: another row has this time"),
        (lambda t: t.assign(position=t["position"] / 1000), "no 50 m without a gap"),
        (lambda t: t.assign(position=t["position"] * 1000), "units must be metres"),
        (lambda t: t.assign(position=5), "no movement"),
        (lambda t: t.assign(vertical_left=t["vertical_left"] / 9.81), "gravity is 9.81"),
        (lambda t: t[["time", "position"]], "no column 'vertical_left'"),
        (lambda t: t[:1], "only one sample"),
        (lambda t: t[:1300], "covers no segment"),
    ],
)
def test_a_bad_log_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        geometry.indices(spoil(wavy()), START)
