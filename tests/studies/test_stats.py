import numpy as np
import pytest
from scipy import stats

from mux_core.studies import _stats


def test_the_interval_is_students_over_the_finished_trials():
    values = np.random.default_rng(0).normal(size=(9, 3))
    done = np.arange(9)[:, None] < [9, 4, 1]
    mean, low, high = _stats.interval(values, done)
    for k, count in enumerate([9, 4]):
        sample = values[:count, k]
        expected = stats.ttest_1samp(sample, 0).confidence_interval()
        assert (mean[k], low[k], high[k]) == pytest.approx((sample.mean(), *expected))
    assert mean[2] == values[0, 2]
    assert np.isnan([low[2], high[2]]).all()


@pytest.mark.parametrize("pixels", [4, 1024])
def test_the_interval_of_a_squared_error_is_positive_and_covers(pixels):
    errors = np.random.default_rng(0).chisquare(pixels, size=(10, 20_000)) / pixels
    _, low, high = _stats.interval(errors, positive=True)
    assert (low > 0).all()
    assert 0.93 < np.mean((low < 1) & (high > 1)) < 0.97


def test_the_minimum_is_found_between_uneven_points():
    x = np.array([0.1, 0.3, 0.5, 1.5, 4])
    y = 0.02 * np.exp(np.log(x / 0.7) ** 2)
    best = _stats.minimum(x, y, y)
    assert (best.x, best.y, best.at_edge) == (pytest.approx(0.7), pytest.approx(0.02), False)
    assert _stats.minimum(x, 1 / x, 1 / x)[::3] == (4, 0.25, True)


def test_the_interval_of_the_minimum_covers():
    rng = np.random.default_rng(0)
    x = np.geomspace(0.1, 4, 20)
    covered = []
    for _ in range(300):
        trials = np.exp(x) / x * (1 + 0.05 * rng.standard_normal((30, 20)))  # least at x = 1
        mean, _, high = _stats.interval(trials, positive=True)
        best = _stats.minimum(x, mean, high)
        covered.append(best.x_low <= 1 <= best.x_high)
    assert np.mean(covered) > 0.9


def test_crossing():
    x = np.array([1e3, 1e4, 1e5])
    assert _stats.crossing(x, 50 / x, 0.01) == pytest.approx(5000)
    assert np.isnan(_stats.crossing(x, 50 / x, 1e-4))
    assert _stats.crossing(x, 50 / x, 1) == 1e3
    assert np.isnan(_stats.crossing(x, np.array([1, 0.001, 1]), 0.01))
