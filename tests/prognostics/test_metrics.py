import numpy as np
import pytest
from scipy.stats import norm

from bayestc import prognostics as p

PROBS = np.array([[0.9, 0.1], [0.2, 0.8], [0.6, 0.4], [0.7, 0.3], [0.1, 0.9]])
TRUTH = [0, 0, 0, 1, 1]


def test_diagnosis_metrics_match_a_worked_example():
    assert p.log_loss(PROBS, TRUTH) == pytest.approx(-np.log(0.9 * 0.2 * 0.6 * 0.3 * 0.9) / 5)
    assert p.accuracy(PROBS, TRUTH) == 0.6
    assert p.confusion(PROBS, TRUTH).tolist() == [[2, 1], [1, 1]]
    assert p.detection_delay(PROBS, TRUTH, step_days=0.5) == 0.5
    assert p.detection_delay(PROBS[:4], TRUTH[:4], step_days=0.5) == np.inf
    assert p.false_alarms_per_year(PROBS, TRUTH, step_days=365.25 / 6) == pytest.approx(2)


def test_forecast_metrics_match_a_worked_example():
    forecast, truth = [8, 30, np.inf, 0, 1], [10, 10, 10, 0, 0]
    assert p.absolute_error(forecast, truth).tolist() == [2, 20, np.inf, 0, 1]
    assert p.relative_accuracy(forecast, truth).tolist() == [0.8, 0, 0, 1, 0]
    assert p.coverage([5, 11, 10], [np.inf, 20, 10], [10, 10, 10]) == pytest.approx(2 / 3)
    assert p.interval_width([5, 5, np.inf], [7, np.inf, np.inf]).tolist() == [2, np.inf, np.inf]


def test_crps_of_a_normal_matches_its_closed_form():
    samples, z = norm.ppf((np.arange(20_000) + 0.5) / 20_000, 50, 4), 0.75
    expected = 4 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert p.crps(samples, 53) == pytest.approx(expected, rel=1e-3)
    assert p.crps([np.inf], 3, horizon=10) == 7


def test_metrics_over_a_life_match_a_worked_example():
    # True lives are 100, 60, 40 and 10, so the errors are 5, 30, 4 and 3.
    times, forecast = [0, 40, 60, 90], [105, 90, 44, 13]
    assert [p.alpha_lambda(times, forecast, 100, lam=lam) for lam in (0.5, 0.6, 0.95)] == [
        False,
        True,
        False,
    ]
    assert p.prognostic_horizon(times, forecast, 100) == 40
    assert p.prognostic_horizon(times, forecast, 100, alpha=0.01) == 0
    # An error of 6 for 8 days is a rectangle with its centroid at (4, 3).
    assert p.convergence([2, 6], [14, 10], 10) == pytest.approx(5)


def test_one_truth_serves_several_forecasts_of_it():
    assert p.absolute_error([[1, 2], [3, 4], [5, 6]], [1, 2]).tolist() == [[0, 0], [2, 2], [4, 4]]
    assert p.absolute_error([[1, 2], [3, 4]], [[1], [3]]).tolist() == [[0, 1], [0, 1]]
    assert p.coverage([[1], [5]], [[3], [7]], 2) == 0.5


def test_a_share_of_a_life_is_not_rounded_down():
    assert p.alpha_lambda([0, 29], [0, 71], 100, lam=0.29)
    assert p.prognostic_horizon([0], [129], 100, alpha=0.29) == 100


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: p.accuracy(PROBS, 2), "state numbers from 0 to 1"),
        (lambda: p.log_loss(PROBS * np.nan, 0), "no NaN"),
        (lambda: p.absolute_error(1, -1), "not negative"),
        (lambda: p.convergence([2, 1], [1, 1], 5), "rising order"),
        (lambda: p.coverage([[4], [40]], [[6], [60]], [5, 50]), "do not pair off"),
        (lambda: p.absolute_error([5, 50], [[5], [50]]), "do not pair off"),
        (lambda: p.relative_accuracy([[5, 50]], [[5], [50]]), "do not pair off"),
        (lambda: p.absolute_error([[5, 6], [50, 60]], [5, 50]), "do not pair off"),
        (lambda: p.interval_width([1, 2, 3], [4, 5]), "do not pair off"),
        (lambda: p.coverage([6], [4], [5]), "low must not be above high"),
        (lambda: p.coverage(np.ma.masked_equal([-9, 1], -9), 7, 5), "both ends"),
        (lambda: p.accuracy(PROBS, np.c_[TRUTH]), "each of 5 times"),
        (lambda: p.accuracy(PROBS, np.ma.masked_equal(TRUTH, 1)), "state numbers"),
        (lambda: p.crps([[1], [2]], 1), "one axis"),
        (lambda: p.crps([1, 2], [1, 2]), "truth must be one number"),
        (lambda: p.prognostic_horizon([0, 1], [[9], [8]], 9), "each of 2 times"),
        (lambda: p.convergence([[0], [1]], [9, 8], 9), "one axis"),
        (lambda: p.alpha_lambda([0, 1], [9, 8], [9, 9]), "end_of_life must be one number"),
        (lambda: p.alpha_lambda([0, 1], [9, 8], 9, lam=50), "lam must be from 0 to 1"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
