"""The first release's files open and go on. `tests/data/release1/make.py` says how they were made.

Expected values are the simulator's truth, so any model that is right passes.
"""

import dataclasses
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayestc import circuits
from tests.helpers import DAY, row

STORED = Path(__file__).parents[2] / "data" / "release1"
JOINT, OBJECT, FAILED, REPAIRED = "A001-1", "A002-1", "A003-1", "A000-1"
BALLAST = ["A005-1", "A005-2"]
# The steps of the first night, and of all ten days.
NIGHTS = (24, 240)


def table(name, *dates):
    return pd.read_csv(STORED / f"{name}.csv", index_col=0, parse_dates=list(dates))


CASES, TRUE_INTENSITY = table("cases", "onset", "failure"), table("next_intensity", "time")


def go_on(monitor, steps):
    currents, rain = (table(name, "time")[:steps] for name in ("next_currents", "next_rain"))
    return monitor.update(currents, STORED / "layout.csv", rain, repairs=STORED / "repairs.csv")


@pytest.fixture(scope="module")
def nights():
    """The results of the first night, and of the nine days after it."""
    monitor = circuits.Monitor.load(STORED / "state.npz")
    return [go_on(monitor, steps) for steps in NIGHTS]


@pytest.fixture(params=[0, 1], ids=["first night", "ten days"])
def night(nights, request):
    return nights[request.param]


def test_every_section_has_its_true_state(night):
    states = night.status.set_index("section")["state"]
    assert states.drop(FAILED).to_dict() == CASES["state"].drop(FAILED).to_dict()


def test_faults_under_way_are_named_from_the_first_step(nights):
    probs = nights[0].history["probability"].sel(section=[JOINT, OBJECT, *BALLAST])
    for section, named in probs.idxmax("state").to_pandas().iterrows():
        assert set(named) == {CASES["state"][section]}


def test_the_saved_states_are_the_previous_ones(nights):
    previous = nights[0].status.set_index("section")["previous_state"]
    assert previous.to_dict() == table("status")["state"].to_dict()


@pytest.mark.parametrize("section", [JOINT, OBJECT, *BALLAST, "A001-2", "A005-3"])
def test_the_intensity_is_near_the_truth(night, section):
    found = row(night, section)
    assert found["intensity"] == pytest.approx(TRUE_INTENSITY[section][found["time"]], abs=0.1)


@pytest.mark.parametrize("section", [JOINT, *BALLAST])
def test_the_true_life_is_in_an_interval_that_says_something(night, section):
    found = row(night, section)
    life = (CASES["failure"][section] - found["time"]) / DAY
    assert life / 8 < found["rul_low_days"] < life < found["rul_high_days"]
    assert life / 2 < found["rul_days"] < 2 * life


def test_a_failed_section_stays_failed_since_the_same_time(night):
    found = row(night, FAILED)
    assert found["state"] not in ("healthy", "unmonitored")
    assert found["rul_high_days"] == 0
    assert found["failed_at"] == CASES["failure"][FAILED]
    assert list(night.status.dropna(subset="failed_at")["section"]) == [FAILED]


def test_a_repaired_section_finishes_learning_its_new_level(nights):
    assert "learning" in row(nights[0], REPAIRED)["note"]
    found = row(nights[1], REPAIRED)
    assert found["note"] == ""
    # Against its old level it would read a tenth of its margin too high.
    assert found["intensity"] == pytest.approx(0, abs=0.05)


def test_the_history_is_extended_and_its_past_is_unchanged(nights, tmp_path):
    shutil.copy(STORED / "history.nc", tmp_path)
    for night in nights:
        night.save(tmp_path)
    past, whole = (xr.load_dataset(folder / "history.nc") for folder in (STORED, tmp_path))
    assert list(whole["state"][: past.sizes["state"]]) == list(past["state"])
    xr.testing.assert_equal(whole[list(past)].sel(time=past["time"], state=past["state"]), past)
    added = whole.isel(time=slice(past.sizes["time"], None))
    assert list(added.indexes["time"].tz_localize("UTC")) == list(TRUE_INTENSITY.index)
    np.testing.assert_allclose(
        added["probability"].drop_sel(section=REPAIRED).sum("state"), 1, 1e-4
    )
    np.testing.assert_allclose(added["intensity"].sel(section=JOINT), TRUE_INTENSITY[JOINT], 0, 0.1)


@pytest.mark.slow
def test_a_state_that_was_opened_is_saved_and_opened_again_without_loss(nights, tmp_path):
    circuits.Monitor.load(STORED / "state.npz").save(tmp_path / "state.npz")
    for steps, unbroken in zip(NIGHTS, nights, strict=True):
        monitor = circuits.Monitor.load(tmp_path / "state.npz")
        result = go_on(monitor, steps)
        monitor.save(tmp_path / "state.npz")
        xr.testing.assert_allclose(result.history, unbroken.history, atol=1e-6)
        pd.testing.assert_frame_equal(result.status, unbroken.status)


def entries(path):
    """Return a state file's header, without the library's text, and its arrays."""
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("header").item()) | {"faults": None}, arrays


@pytest.mark.parametrize("name", ["state.npz", "thesis.npz"])
def test_a_state_is_written_with_the_keys_and_values_of_version_5(name, data_folder, tmp_path):
    """A renamed field keeps its key. Other keys need a new version, and a file of it here."""
    stored = data_folder / "version5" / name
    circuits.Monitor.load(stored).save(tmp_path / name)
    (header, arrays), (expected_header, expected) = entries(tmp_path / name), entries(stored)
    assert header == expected_header
    assert arrays.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_array_equal(arrays[key], values, err_msg=key)


@pytest.mark.parametrize(
    "name", ["version3/state.npz", "version4/state.npz", "version4/thesis.npz"]
)
def test_an_older_state_keeps_every_value(name, data_folder, tmp_path):
    circuits.Monitor.load(data_folder / name).save(tmp_path / "state.npz")
    (header, arrays), (old_header, old) = map(entries, (tmp_path / "state.npz", data_folder / name))
    added = {"format_version": 5, "settled": old_header["now"]}
    assert header.items() >= ({"draws": 1} | old_header | added).items()
    moves = {
        "sections.watch": "sections.diagnoses",
        "sections.water": "sections.diagnoses.water",
        "sections.tail": "sections.sampling.tail",
        "sections.dead_steps": "sections.sampling.discarded_steps",
    }
    for key, values in old.items():
        moved = re.sub(r"^sections\.\w+", lambda start: moves.get(start[0], start[0]), key)
        np.testing.assert_array_equal(arrays[moved], values, err_msg=key)


@pytest.mark.slow
def test_a_state_of_version_5_goes_on_from_its_pending_days(data_folder):
    folder = data_folder / "version3"
    monitor = circuits.Monitor.load(data_folder / "version5" / "state.npz")
    tables = (folder / f"{name}.csv" for name in ("next_currents", "layout", "next_rain"))
    status = monitor.update(*tables, temperature=folder / "next_temperature.csv").status
    assert list(status["state"]) == ["insulated_joint", "healthy"]
    # The simulated joint fails 20 days after this log ends.
    assert status["rul_low_days"][0] < 20 < status["rul_high_days"][0] < np.inf


def test_a_library_keeps_its_values_when_it_is_opened_and_saved(tmp_path):
    written = tomllib.loads((STORED / "faults.toml").read_text(encoding="utf-8"))
    del written["format_version"]
    library = circuits.FaultLibrary.load(STORED / "faults.toml")
    library.save(tmp_path / "faults.toml")
    assert circuits.FaultLibrary.load(tmp_path / "faults.toml") == library
    for name, settings in written.items():
        kept = dataclasses.asdict(getattr(library, name))
        for key, value in settings.items():
            assert kept[key] == (tuple(value) if isinstance(value, list) else value), (name, key)


@pytest.mark.slow
def test_a_state_goes_on_with_the_library_that_it_was_saved_with(nights):
    same, default = (
        go_on(circuits.Monitor.load(STORED / "state.npz", faults=faults), NIGHTS[0])
        for faults in (STORED / "faults.toml", circuits.FaultLibrary.load())
    )
    pd.testing.assert_frame_equal(same.status, nights[0].status)
    assert not default.status.equals(nights[0].status)


@pytest.mark.slow
def test_a_posterior_is_used_in_place_of_a_fit():
    currents, layout = pd.read_parquet(STORED / "first_currents.parquet"), table("layout")
    # An object takes half of the margin, three days before the log ends.
    margin = currents["A000-2"].mean() - layout["threshold"]["A000-2"]
    currents.loc[currents.index[-72] :, "A000-2"] -= margin / 2
    result = circuits.monitor(
        currents,
        layout[layout["area"] == "A000"].reset_index(),
        STORED / "first_rain.parquet",
        posterior=STORED / "posterior.nc",
    )
    assert list(result.status["state"]) == ["conductive_object", "healthy", "healthy"]
    assert row(result, "A000-2")["intensity"] == pytest.approx(0.5, abs=0.08)
    assert not [note for note in result.notes if "Laplace" in note]
    stored = xr.load_dataset(STORED / "posterior.nc", group="posterior")
    np.testing.assert_array_equal(
        result.posterior["posterior"]["drying_days"], stored["drying_days"]
    )
