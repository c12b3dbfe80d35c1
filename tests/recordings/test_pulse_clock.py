"""The phase of a time, and the pulses that a thinned sync leaves out."""

from fractions import Fraction

import numpy as np
import pytest
from recordings import writers
from recordings.array_model import record

import mux_core as mux
from mux_core.stream.pulse_clock import locate

RATE = mux.scene("camera", shape=8, ppf=1) * 1e7
SKEWS = np.random.default_rng(0).uniform(0, 5e-9, 16)
MAP = {"rows": "1-8", "cols": "9-16"}


@pytest.mark.parametrize("seed", range(5))
def test_times_are_placed_among_a_list_of_all_the_pulses(seed):
    rng = np.random.default_rng(seed)
    period = Fraction(int(rng.integers(10**7, 10**8)), 997)
    pulses = np.array([10**17 + round(k * period) for k in range(3000)])
    marked = np.sort(rng.choice(np.arange(100, 2900), rng.integers(1, 2000), replace=False))
    truth = rng.integers(3000, size=500)
    phases = rng.integers(2, int(period) - 2, 500)
    numbers, found = locate(pulses[truth] + phases, pulses[marked], float(period))
    np.testing.assert_array_equal(numbers, truth - marked[0])
    np.testing.assert_allclose(found, phases, atol=1)


class Phases(list):
    nbytes = 0

    @classmethod
    def of(cls, readout, stretch):
        return cls([(stretch.period, stretch.phases(stretch.times[stretch.own]))])

    def __add__(self, other):
        return Phases([*self, *other])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["t2", "gated", "divided", "t3", "t3 divided"])
def test_stretches_know_their_phases(tmp_path, kind):
    channels, times, _ = record(RATE, 2e-3, dead=6e-8, skew=SKEWS, period=2.5e-8, pulse=1e-10)
    divider = 4 if "divided" in kind else 1
    if "t3" in kind:
        tags = channels[channels > 0], times[channels > 0]
        writers.ptu_t3(path := tmp_path / "run", *tags, period=25_000 * divider)
        recording = mux.Recording(path, **MAP)
    else:
        kept = (channels > 0) | (times % (25_000 * divider) == 0)
        gate = {"offset": "10ns", "window": "10ns"} if kind == "gated" else {}
        recording = mux.Recording((channels[kept], times[kept]), unit="ps", sync=0, **MAP, **gate)
    parts = [part for more in recording._source.sums(Phases.of, None, None) for part in more]
    assert [period for period, _ in parts] == pytest.approx([25_000] * len(parts))
    phases = np.concatenate([phases for _, phases in parts])
    assert phases.size == np.count_nonzero(channels) and phases.std() < 110
    assert phases.mean() == pytest.approx(12_500 + SKEWS.min() * 1e12, abs=20)
    setup = recording._source.measurement.timed
    assert setup.jitter == pytest.approx(1e-10, rel=0.1) and 5.1e-8 < setup.dead_time < 7.4e-8
