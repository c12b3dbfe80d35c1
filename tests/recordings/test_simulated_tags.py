import numpy as np
import pytest
from scipy import stats

import mux_core as mux

FLUX = np.array([[0.1, 0.4], [0.3, 0.05]])


def test_the_readouts_follow_the_exact_distribution():
    detector = mux.Detector(row_efficiency=[0.9, 0.7], col_dark=0.05, pixel_dark=0.02)
    tags = mux.simulate_tags(FLUX, 50_000, detector=detector, rng=0)
    fired = np.zeros(50_000, int)
    np.bitwise_or.at(fired, tags["time_ps"] // 100_000, 1 << (tags["channel"] - 1))

    # Each independent source of counts, as the lines that it fires and its rate.
    sources = [(4, 0.05), (8, 0.05)]
    for (i, j), flux in np.ndenumerate(FLUX + 0.02):
        seen = (0.9, 0.7)[i]
        sources += [(1 << i | 4 << j, flux * seen), (4 << j, flux * (1 - seen))]
    exact = np.eye(16)[0]
    for lines, rate in sources:
        on = np.bincount(np.arange(16) | lines, exact, 16)
        exact = np.exp(-rate) * exact - np.expm1(-rate) * on
    counts = np.bincount(fired, minlength=16)
    assert not counts[exact == 0].any()
    assert stats.chisquare(counts[exact > 0], 50_000 * exact[exact > 0]).pvalue > 1e-3


def test_skew_and_jitter():
    tags = mux.simulate_tags([[0.001]], 10**7, skew=["1ns", "3.5ns"], jitter="100ps", rng=0)
    rows, cols = (tags["time_ps"][tags["channel"] == k] for k in (1, 2))
    assert np.mean(cols - rows) == pytest.approx(2500, abs=5)
    assert np.std(cols - rows) == pytest.approx(100 * np.sqrt(2), rel=0.03)


def test_dead_time_lowers_the_rate_as_its_closed_form_says():
    tags = mux.simulate_tags([[1.0]], 100_000, dead_time="50ns", rng=0)
    times = tags["time_ps"][tags["channel"] == 1]
    assert np.diff(times).min() >= 50_000
    assert times.size == pytest.approx(100_000 / (1 + 0.5), rel=0.01)


def test_a_pulsed_source_comes_with_its_sync():
    tags = mux.simulate_tags(FLUX, 1000, pulse="10ns", rng=0)
    sync = tags["channel"] == 0
    np.testing.assert_array_equal(tags["time_ps"][sync], np.arange(1000) * 100_000)
    assert (np.abs(tags["time_ps"][~sync] % 100_000 - 50_000) <= 5000).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skew": ["1ns"]}, "each of 4 lines"),
        ({"pulse": "1us"}, "must hold"),
        ({"jitter": 5}, "unit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mux.MuxError, match=message):
        mux.simulate_tags(FLUX, 10, **options)
