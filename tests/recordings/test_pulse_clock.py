"""The phase of a time, and the pulses that a thinned sync leaves out."""

import re
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from recordings import writers
from recordings.array_model import chopped, record
from recordings.pulsed_model import (
    FAULTS,
    WARRANTED,
    divided,
    draw,
    dropped,
    filtered,
    pulsed,
    referenced,
)

import mux_core as mux
from mux_core.stream.pulse_clock import locate

FLUX = mux.scene("camera", shape=8, ppf=0.5)
RATE = FLUX * 2e7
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


def opened(tags, **settings):
    return mux.Recording(tags, unit="ps", sync=0, **MAP | settings)


def said(image, words):
    return any(words in text for text in (*image.notes, *image.warnings))


@cache
def healthy():
    return pulsed(FLUX, 60_000, 2.5e-8, dead=6e-8, skew=SKEWS)


def fed(tags, size, **settings):
    live = mux.Live(**settings)
    for first in range(0, tags[0].size, size):
        live.add(*(column[first : first + size] for column in tags))
    return live


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3 * len(FAULTS)))
def test_the_flux_is_right_whatever_befalls_the_sync(seed):
    fault, tags, settings, truth = draw(seed)
    recording, way = mux.Recording(tags, **settings), seed // len(FAULTS)
    if way == 0:
        images = [recording.reconstruct()]
    elif way == 1:
        images = [fed(tags, 20_011, **settings).image()]
    else:
        images = list(recording.time_lapse(tags[1][-1] / 2.999e12, "pairwise"))
    images = [image for image in images if image.n_frames]
    seconds = sum(image.n_frames * image.frame_seconds for image in images)
    total = sum(image.n_frames * image.flux.sum() for image in images) / seconds
    assert total == pytest.approx(truth.sum(), rel=0.03)
    assert recording.diagnose().warnings.keys() <= WARRANTED.get(fault, set())
    assert fault in WARRANTED or not any(image.warnings for image in images[:-1] or images)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("thin", "words"),
    [
        (lambda tags: divided(tags, 16), "divided by 16"),
        (filtered, "conditional filter"),
        (lambda tags: dropped(tags, 0.5, 0.9, 0.2), "poor trigger level"),
        (lambda tags: dropped(tags, 0.5, 0.5001), "syncs are missing"),
    ],
)
def test_a_thinned_sync_gives_the_image_of_a_whole_one(thin, words, chunk):
    whole = opened(healthy()).reconstruct("pairwise")
    chunk(5003)
    image = opened(thin(healthy())).reconstruct("pairwise")
    np.testing.assert_allclose(image.flux, whole.flux, rtol=2e-3, atol=2e-5)
    assert said(image, words) and not image.warnings


@pytest.mark.slow
def test_frames_keep_to_the_sync_unless_the_period_is_given():
    tags = divided(healthy(), 16)
    assert len(opened(tags).frames()) == 60_000 // 16
    assert (
        opened(tags, pulse_period="25ns").frames()[:59_000] == opened(healthy()).frames()[:59_000]
    )
    wide = opened(tags, window="400ns")
    assert next(iter(wide.diagnose().warnings)) == "divided_sync"


@pytest.mark.slow
@pytest.mark.parametrize(("begin", "end"), [(0, 0.3), (0.4, 0.7), (0.7, 1)])
def test_a_sync_that_stops_is_named_and_its_time_left_out(begin, end, chunk):
    chunk(5003)
    image = opened(dropped(healthy(), begin, end)).reconstruct("pairwise")
    assert re.match(r"The sync stopped once, for 4(49|50)\S* µs", image.warnings[0])
    assert len(image.warnings) == 1 and image.n_frames == pytest.approx(42_000, abs=5)
    assert image.flux.sum() == pytest.approx(FLUX.sum(), rel=0.03)


@pytest.mark.slow
def test_pulses_that_are_missing_with_their_syncs_are_not_invented():
    channels, times = healthy()
    picked = times // 25_000 % 10 < 6
    image = opened((channels[picked], times[picked]), window="25ns").reconstruct("pairwise")
    assert image.n_frames == 36_000 and not said(image, "missing")


@pytest.mark.slow
def test_a_start_that_is_dark_for_longer_than_a_sample_is_passed_over():
    rng, dark_for = np.random.default_rng(0), 2 * 10**11
    dark = rng.integers(1, 17, 1_200_000), np.sort(rng.integers(dark_for, size=1_200_000))
    channels, times = healthy()
    lit = channels > 0
    tags = referenced(
        (np.append(dark[0], channels[lit]), np.append(dark[1], times[lit] + dark_for)), 4e-7
    )
    image = opened(tags).time_lapse(dark_for / 1e12, "pairwise")[0]
    assert said(image, "divided by 16") and said(image, "delays were measured")
    live = fed(tags, 30_000, sync=0, unit="ps", **MAP).image(last=1e-3)
    assert live.flux.sum() == pytest.approx(FLUX.sum(), rel=0.03) and said(live, "began again")


@pytest.mark.slow
def test_dead_time_is_made_good_after_a_dark_start():
    tags = pulsed(FLUX, 150_000, 1.25e-8, lifetime=4e-10, dark_until=0.5, dead=4e-8, skew=SKEWS)
    assert opened(tags).reconstruct().flux.sum() == pytest.approx(FLUX.sum() / 2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("t3", [False, True])
def test_a_gate_allows_for_the_light_that_it_shuts_out(tmp_path, chunk, t3):
    spot = np.zeros((8, 8))
    spot[3:5, 3:5] = 0.2
    tags = pulsed(FLUX, 100_000, 1e-7, glare=(spot, 2.5e-8), dead=6e-8, skew=SKEWS)
    gate = {"offset": "45ns", "window": "15ns", "sync": 0, **MAP}
    if t3:
        writers.ptu_t3(path := tmp_path / "run", *(column[tags[0] > 0] for column in tags))
    recording = mux.Recording(path, **gate) if t3 else mux.Recording(tags, unit="ps", **gate)
    images = [recording.reconstruct(method) for method in ("pairwise", "mle")]
    for image in images:
        assert np.abs((image.flux - FLUX) / image.std).max() < 4 and not image.warnings
        assert image.rate_unit == "photons per second of open gate"
    assert said(recording.reconstruct("naive"), "Light outside the gates")
    assert mux.reconstruct(recording.frames()).flux[3:5, 3:5].sum() < 0.7 * FLUX[3:5, 3:5].sum()
    chunk(997)
    np.testing.assert_array_equal(recording.reconstruct("pairwise").flux, images[0].flux)


@pytest.mark.slow
def test_a_gate_that_the_cables_cut_through_is_named():
    narrow = opened(healthy(), offset="12ns", window="3ns")
    assert next(iter(narrow.diagnose().warnings)) == "cut_by_gate"
    assert not opened(healthy(), offset="12ns", window="3ns").calibrated().diagnose().warnings


@pytest.mark.slow
def test_a_long_gate_selects_the_tags_of_steady_light(chunk):
    chop = chopped(1e-3, 0.3)
    tags = referenced(record(RATE, 0.02, dead=6e-8, skew=SKEWS, brightness=chop)[:2], 1e-3)
    recording = opened(tags, offset="50us", window="200us")
    image = recording.reconstruct("pairwise")
    assert image.frameless and image.frame_seconds == pytest.approx(20 * 2e-4, rel=1e-6)
    assert image.rate.sum() == pytest.approx(RATE.sum() / 0.3, rel=0.015) and not image.warnings
    assert len(recording.frames()) == 20
    chunk(997)
    np.testing.assert_array_equal(recording.reconstruct("pairwise").flux, image.flux)


@pytest.mark.slow
def test_a_sync_that_is_not_the_lasers_is_named():
    channels, times = healthy()
    tags = referenced((channels[channels > 0], times[channels > 0]), 3.31337e-7)
    assert next(iter(opened(tags).diagnose().warnings)) == "wrong_sync"


@pytest.mark.slow
@pytest.mark.parametrize("tilt", [0, 3e-10, 3e-9])
def test_delays_on_a_tilted_wall(tilt):
    skews, flux = (
        np.random.default_rng(1).uniform(0, 5e-9, 32),
        mux.scene("camera", shape=16, ppf=1),
    )
    wall = np.add.outer(np.linspace(0, 0.4, 16), np.linspace(0, 0.6, 16)) * tilt
    tags = pulsed(flux, 60_000, 5e-8, flight=wall, skew=skews, dead=6e-8, jitter=7e-11)
    delays = opened(tags, rows="1-16", cols="17-32").calibrated().setup.delays
    errors = np.array([delays.get(k + 1, 0) for k in range(32)]) - skews
    assert np.abs(errors - errors.mean()).max() < 2e-11


@pytest.mark.slow
@pytest.mark.parametrize("name", ["t2_conditional_filter_80MHz", "t2_bright_sync_divided_16"])
def test_thinned_syncs_of_another_simulator(shared, name):
    folder = shared / "files" / "faults"
    image = mux.Recording(folder / f"{name}.npz", sync=17, **MAP).reconstruct()
    with np.load(folder / "truth.npz") as truths:
        truth = truths[f"{name}.npz"]
    assert np.linalg.norm(image.rate - truth) < 0.05 * np.linalg.norm(truth) and not image.warnings


@pytest.mark.slow
def test_a_real_sync_that_is_divided_and_filtered(shared):
    path = shared / "files" / "timetags" / "200204_qutag_320MHz_HBT_sync_filtered.qutag"
    found = mux.Recording(path, rows=[1], cols=[2], sync=5).diagnose()
    assert re.search("divided by 4 and .* conditional filter.* every 3.128 ns", found.notes[0])
    assert found.n_frames == pytest.approx(286_696_277_742 / 3128.15, rel=1e-4)
