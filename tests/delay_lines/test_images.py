"""Images of delay-line cameras, from the tags of a simulator that shares no code with them."""

import operator
from functools import reduce

import numpy as np
import pytest
from delay_lines.bus_model import ENDS, photons, psnr, record

import mux_core as mux
from mux_core.readouts.delay_lines.readout import DelayLines
from mux_core.stream.stretches import Stretch

pytestmark = pytest.mark.slow


def opened(tags, **settings):
    return mux.Recording(tags, unit="ps", **ENDS | settings)


def test_each_method_does_better_than_the_last(busy):
    recording, _, fell = busy
    script, closed, best = map(recording.reconstruct, ("coincidence", "pairwise", "mle"))
    assert script.flux.sum() < 0.7 * fell.sum()
    assert closed.flux.sum() == pytest.approx(fell.sum(), rel=0.03)
    assert best.flux.sum() == pytest.approx(fell.sum(), rel=0.015)
    assert psnr(fell, script.flux) + 5 < psnr(fell, closed.flux) < psnr(fell, best.flux) - 3


@pytest.mark.parametrize(
    ("camera", "most_db"),
    [
        ({"rate": 1e7}, 1.3),  # the blind time alone costs 0.83 dB, and one seed is good to 0.1
        ({"rate": 2e6, "transit": 40, "dead": 60, "jitter": 0.03}, 1.0),
    ],
)
def test_the_likelihood_is_near_a_fully_wired_array(camera, most_db):
    truth = np.asarray(mux.scene("coffee", shape=(64, 64), ppf=150_000))
    tags, fell = record(truth, 150_000, **camera)
    image = opened(tags).reconstruct()
    assert psnr(truth, fell) - psnr(truth, image.flux) < most_db
    assert image.flux.sum() == pytest.approx(150_000, rel=0.015)
    assert 0.93 < np.mean(np.abs(image.flux - truth) < 1.96 * image.std) < 0.97
    assert not image.warnings


@pytest.mark.parametrize(
    ("camera", "settings"),
    [
        ({"block": 200, "transit": 40, "jitter": 0.03}, {}),
        ({"block": 60, "loss": 0.03}, {}),
        ({"plate": True, "loss": 0.04}, {"plate": 5}),
        (
            {"taps": False, "walk": lambda x, y: 3 * x * x - 2 * x * y},
            {"shape": 16, "transit": 8e-8},
        ),
    ],
    ids=["blocked", "briefly blocked", "plate", "continuous"],
)
def test_other_cameras_keep_their_flux(scene, camera, settings):
    tags, fell = record(scene, 30_000, 2e6, **camera)
    recording = opened(tags, **settings)
    for method in ("pairwise", "mle"):
        image = recording.reconstruct(method)
        assert image.flux.sum() == pytest.approx(fell.sum(), rel=0.02)
        assert np.mean(((image.flux - 30_000 * scene) / image.std) ** 2) < 1.3
    assert recording.setup.buses.blocking_ps == pytest.approx(1000 * camera.get("block", 0), 0.01)


@pytest.mark.parametrize("dead", [20, 100])
def test_a_single_line_gives_one_row(scene, dead):
    tags, fell = record(scene[8:9], 30_000, 2e6, dead=dead)
    recording = opened(tags, row_bus=())
    for method in ("pairwise", "mle"):
        np.testing.assert_allclose(recording.reconstruct(method).flux, fell, rtol=0.07)
    assert "y_ps" not in recording.photons()


def test_the_ghosts_of_bright_spots_are_taken_off():
    spots = np.full((16, 16), 0.05)
    spots[2, 2] = spots[10, 13] = 30
    tags, fell = record(spots, 20_000, 5e6)
    dim, recording = spots < 1, opened(tags)
    script, closed, best = (
        recording.reconstruct(method, clip=method == "mle").flux[dim].sum() / fell[dim].sum()
        for method in ("coincidence", "pairwise", "mle")
    )
    assert script > 1.3
    assert (closed, best) == (pytest.approx(1, abs=0.15), pytest.approx(1, abs=0.05))


def test_pulsed_light_keeps_its_flux_and_gains_a_phase(scene):
    detector, truth = mux.Detector(transit="40ns"), 20_000 * scene
    timing = {"window": "500ns", "pulse": "100ps", "dead_time": "11ns", "jitter": "50ps"}
    tags = mux.simulate_tags(0.5 * scene, 40_000, detector=detector, rng=0, **timing)
    recording = mux.Recording(tags, **ENDS, sync=0)
    for method in ("pairwise", "mle"):
        image = recording.reconstruct(method)
        assert image.flux.sum() == pytest.approx(20_000, rel=0.03)
        assert np.mean(((image.flux - truth) / image.std) ** 2) < 1.4
    assert recording.photons().phase_ps.median() == pytest.approx(250_000, abs=100)


def test_photons_have_true_times_and_calibrated_probabilities():
    # On few pixels, a photon that gave only two tags would often be listed rightly by luck.
    scene = np.ones((64, 64))
    table = (recording := opened(record(scene, 20_000, 1e7)[0])).photons()
    rows, cols, times = photons(scene, 20_000, 1e7, 0)
    near = (np.searchsorted(times, table.time_ps / 1000)[:, None] + [-2, -1, 0, 1]).clip(0, 19_999)
    listed = {name: table[name].to_numpy()[:, None] for name in ("row", "col", "time_ps")}
    true = (rows[near] == listed["row"]) & (cols[near] == listed["col"])
    true = (true & (np.abs(times[near] - listed["time_ps"] / 1000) < 1)).any(axis=1)
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)):
        own = table.probability.between(low, high)
        assert true[own].mean() == pytest.approx(table.probability[own].mean(), abs=0.06)
    weights = np.zeros(scene.shape)
    np.add.at(weights, (table.row, table.col), table.weight)
    np.testing.assert_allclose(weights, recording.reconstruct().flux, atol=0.005)  # unlisted


def test_no_result_depends_on_the_cuts(busy):
    recording, (channels, times), _ = busy
    readout, whole = DelayLines.of(recording.setup), Stretch.of(channels - 1, times)
    parts = whole.split(3000, readout.reach)
    one = readout.count(whole, keep_events=True)
    many = reduce(operator.add, (readout.count(part, keep_events=True) for part in parts))
    np.testing.assert_array_equal(one.closed_form().flux, many.closed_form().flux)
    best = one.likelihood(None, None)
    np.testing.assert_allclose(many.likelihood(None, None).flux, best.flux, rtol=1e-4)
    listed = np.concatenate([best.resolve(part).times for part in parts])
    np.testing.assert_array_equal(listed, best.resolve(whole).times)


def test_a_set_up_serves_for_one_photon_and_for_a_dark_of_noise(scene):
    (recording := opened(record(scene, 2000, 1e5)[0])).reconstruct()
    tags, fell = record(scene, 1, 1e3)
    np.testing.assert_allclose(
        mux.Recording(tags, recording.setup).reconstruct().flux, fell, atol=0.01
    )
    noise = np.arange(9) % 3 + 1, 10**9 * np.arange(9) ** 2
    assert recording.reconstruct(dark=noise).flux.sum() == pytest.approx(2000, rel=0.01)


def test_billions_of_tags_do_not_overflow_the_sums(busy):
    recording, (channels, times), _ = busy
    counts = DelayLines.of(recording.setup).count(Stretch.of(channels - 1, times))
    rates = counts.matcher()[0].image.sum()
    for _ in range(16):
        counts += counts
    assert counts.matcher()[0].image.sum() == pytest.approx(rates, rel=0.01)


def test_chopped_light_keeps_its_flux(scene):
    (channels, times), fell = record(scene, 30_000, 8e6)
    quiet = np.flatnonzero(np.diff(times) > 100_000)[::100] + 1  # a dark spell at each
    times = times + 400_000_000 * np.searchsorted(quiet, np.arange(times.size), side="right")
    for method in ("pairwise", "mle"):
        image = opened((channels, times)).reconstruct(method)
        assert image.flux.sum() == pytest.approx(fell.sum(), rel=0.02)


def test_priors_darks_flats_time_lapses_and_the_live_image_work(scene):
    tags, fell = record(scene, 10_000, 1e6)
    recording, flat = opened(tags), record(np.ones_like(scene), 40_000, 1e6, seed=1)[0]
    plain, truth = recording.reconstruct(), 10_000 * scene
    assert psnr(truth, recording.reconstruct(prior="tv").flux) > psnr(truth, plain.flux)
    dark = record(np.ones_like(scene), 1000, 1e5, seed=2)[0]
    assert recording.reconstruct(dark=dark).flux.sum() == pytest.approx(9000, rel=0.03)
    assert recording.reconstruct(flat=flat).flux.sum() == pytest.approx(10_000, rel=0.03)
    steps = recording.time_lapse("2ms")
    assert sum(step.flux.sum() for step in steps) == pytest.approx(fell.sum(), rel=0.03)
