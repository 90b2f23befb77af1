import numpy as np
import pytest

from bayestc.tables import describe_sentinels, find_sentinels

FORMS = [999.9, -999, 9999, -9999, 99.99, 99.9, -99, 6999, -7999, -888.88, 32767, -32768, 65535]
FORMS += [3276.7, -999.25, 2**31 - 1, 1e20, 3.4e38, -9.9e37, 9.96921e36, float(np.float32(999.9))]


@pytest.mark.parametrize("real", [[4.1, 4.6, 5.2, 5.0, 6.3, 7.7], [0.43, 0.44], [0, 0, 0, 0, 0, 2]])
def test_every_form_is_found_among_small_values_even_as_the_majority(real):
    for form in FORMS:
        found = find_sentinels(np.array([*real, np.nan] + [form] * 20))
        assert found.tolist() == [False] * (len(real) + 1) + [True] * 20, form
    assert find_sentinels(np.array(real + FORMS)).sum() == len(FORMS)


@pytest.mark.parametrize(
    "values",
    [
        [1000.2, 1000.1, 999.9, 1000.2, 1000.3, 1000.1],
        [1000, 1000, 1000, 1000, 1000, 999.9],
        [2000, 4000, 6000, 8000, 8500, 9999],
        [97.1, 97.8, 98.5, 99.2, 99.9],
        [3.1, 3.2, 3.1, 3.3, 3.2, 9.99],  # a sudden defect
        [4, 5, 10, 20, 40, 99.99],  # a runaway
        [431, 433, 430, 432, 431, 99.9],  # a collapse
        [4.1, 4.2, 4.3, 4.2, 4.4, 870.3, np.inf],  # wild, but of no such form
        [-700, 300, 820, -410, 15, -999],
    ],
)
def test_a_value_that_may_be_real_stays(values):
    assert not find_sentinels(np.array(values, float)).any()


def test_a_spike_does_not_hide_a_sentinel_and_nor_does_a_wide_positive_range():
    assert find_sentinels(np.array([5, 6, 5, 7, 6, 4321, 999.9])).tolist() == [0] * 6 + [1]
    assert find_sentinels(np.array([0, 900, 2500, 4000, 7000, -999])).tolist() == [0] * 5 + [1]


def test_each_series_is_judged_alone_and_a_short_one_by_the_whole_column():
    low, high = [5, 6, 5, 7, 6, 999.9], [998, 1001, 1003, 997, 1002, 999.9]
    assert np.argwhere(find_sentinels(np.c_[low, high])).tolist() == [[5, 0]]
    names = np.array(["a"] * 6 + ["b"] * 6)
    assert np.flatnonzero(find_sentinels(np.r_[low, high], names)).tolist() == [5]
    names = np.array(["a"] * 5 + ["new"])
    assert find_sentinels(np.array(low), names)[-1]
    assert not find_sentinels(np.array(high), names)[-1]


def test_a_column_of_nothing_but_sentinels_is_found():
    assert find_sentinels(np.array([999.9, 999.9, -9999])).all()
    assert not find_sentinels(np.array([9.99])).any()


def test_known_limits_overrule_the_series():
    values = np.array([0.5, 0.6, 0.5, 0.7, 0.6, 9.99])
    assert find_sentinels(values)[-1]
    assert not find_sentinels(values, believable=(0, 50)).any()
    values = np.array([5, 30, 60, 70, 85, 99.9])
    assert find_sentinels(values, possible=(0, 80)).tolist() == [0] * 5 + [1]


def test_the_note_counts_and_names_them():
    note = describe_sentinels(np.array([999.9, -9999, 999.9]))
    assert note == "3 values are sentinels for no reading (-9999, 999.9) and were left out"
