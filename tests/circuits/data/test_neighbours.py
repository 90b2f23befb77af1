"""The medians over a section's neighbours."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from bayestc.circuits.data import read_layout
from bayestc.circuits.data._neighbours import masked_median, neighbour_medians, neighbour_table
from bayestc.tables import TableFormat

pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.mark.slow
@given(st.sampled_from([2, 4, 16]), st.integers(0, 100))
def test_the_masked_median_is_numpys(slots, seed):
    rng = np.random.default_rng(seed)
    values, usable = rng.integers(5, size=(slots, 9)) * 1.0, rng.random((slots, 9)) < 0.6
    expected = np.ma.median(np.ma.array(values, mask=~usable), axis=0).filled(np.nan)
    np.testing.assert_array_equal(masked_median(values, usable), expected)


def test_unsound_neighbours_and_sudden_drops_are_left_out():
    layout = pd.DataFrame({"track": list("aaaabbba"), "area": list("xxxxxxxy")})
    relative, unsound = jnp.array([0, 1, 2, 4, 8, 16, -32, 64.0]), np.isin(np.arange(8), [1, 4])
    table = jnp.asarray(neighbour_table(layout))
    medians = neighbour_medians(table, relative, relative - 10, jnp.array(unsound))
    assert medians[:, 0].tolist() == [3, 16]
    assert np.isnan(medians[:, 7]).all()


def test_a_track_or_area_in_two_spellings_is_one():
    cells = {"section": ["a", "b"], "track": ["Up", "UP"], "area": ["Liège", "LIE\u0300GE"]}
    notes = []
    layout = read_layout(pd.DataFrame(cells).assign(threshold=0.25), TableFormat(), notes)
    assert neighbour_table(layout)[0, 0].tolist() == [1, 0]
    assert len(notes) == 2
