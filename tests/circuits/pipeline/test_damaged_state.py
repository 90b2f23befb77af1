import json

import numpy as np
import pytest

from bayestc import InputError, circuits


@pytest.fixture
def entries(data_folder):
    with np.load(data_folder / "version5" / "state.npz") as file:
        return dict(file)


def assert_refused(entries, path):
    np.savez(path, **entries)
    with pytest.raises(InputError, match="damaged"):
        circuits.Monitor.load(path)


@pytest.mark.parametrize(
    "change",
    [
        {"clock": None},
        {"clock": {"origin": 0, "step": 0, "slack": 0, "hold": 0}},
        {"now": 10**12},
        {"now": "7"},
        {"seed": True},
        {"seed": 1e308},
        {"settled": -1},
        {"draws": 3},
        {"filter": "kalman"},
        {"method": "thesis"},
        {"learning_days": float("nan")},
    ],
    ids=str,
)
def test_settings_that_no_run_could_have_saved_are_refused(entries, tmp_path, change):
    header = json.dumps(json.loads(entries["header"].item()) | change)
    assert_refused(entries | {"header": header}, tmp_path / "state.npz")


@pytest.mark.parametrize(
    "key", ["carry.prior.mean", "carry.prior.cov", "carry.moments.trend", "naming.past.sums"]
)
def test_an_array_with_its_axes_swapped_is_refused(entries, tmp_path, key):
    name = f"sections.diagnoses.{key}:shapes"
    assert_refused(entries | {name: entries[name][:, ::-1]}, tmp_path / "state.npz")
