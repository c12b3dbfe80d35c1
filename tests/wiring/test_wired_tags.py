"""Time tags on other wirings, from a simulation that shares no code with the product."""

import numpy as np
import pytest
from recordings.array_model import chopped, record, thermal
from timing.cases import scores
from timing.test_photons import on_truth
from wiring.tag_cases import axes, opened, recorded, script, skew_of

import mux_core as mux

SIDE = 6
ROW, COLUMN = np.indices((SIDE, SIDE))
DIAGONALS = np.stack([ROW, SIDE + COLUMN, 2 * SIDE + (COLUMN - ROW) % SIDE], axis=2)
RATE = np.random.default_rng(0).uniform(0.1, 1, (SIDE, SIDE)) * 1e6


def tags(wiring, seconds, *, dead=0.0, lost=False, skew=0.0, seed=0):
    """Photon by photon. With `lost`, a photon with one blind line fires none."""
    rng = np.random.default_rng(seed)
    pixels = rng.permutation(np.repeat(np.arange(RATE.size), rng.poisson(RATE.ravel() * seconds)))
    free, lines, times = [0.0] * (wiring.max() + 1), [], []
    of_pixel = [[k for k in own if k >= 0] for own in wiring.reshape(RATE.size, -1).tolist()]
    arrivals = np.sort(rng.uniform(0, seconds, pixels.size))
    for pixel, now in zip(pixels.tolist(), arrivals.tolist(), strict=True):
        live = [line for line in of_pixel[pixel] if free[line] <= now]
        for line in () if lost and live != of_pixel[pixel] else live:
            free[line] = now + dead
            lines.append(line)
            times.append(now)
    lines = np.array(lines)
    times = np.array(times) + 1e-8 + skew * lines + 1e-10 * rng.standard_normal(lines.size)
    order = np.argsort(times)
    return lines[order] + 1, np.rint(times[order] * 1e12).astype(np.int64)


def assert_true(image):
    assert not any("brightness varies" in warning for warning in image.warnings)
    scores = (image.rate - RATE) / image.rate_std
    assert image.rate.sum() == pytest.approx(RATE.sum(), rel=0.015)
    assert np.abs(scores).max() < 4 and 0.6 < scores.std() < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("lost", [False, True], ids=["lines blind", "pixels blind"])
def test_dead_time_is_made_good_with_nothing_given_but_the_channels(lost):
    given = tags(DIAGONALS, 0.005, dead=8e-8, lost=lost, skew=3e-10)
    recording = mux.Recording(given, unit="ps", wiring="diagonals", shape=SIDE, lines="1-18")
    assert_true(recording.reconstruct())
    assert recording.reconstruct("coincidence").rate.sum() < 0.8 * RATE.sum()


@pytest.mark.slow
def test_pixels_may_have_unequally_many_lines():
    wiring = np.where((np.arange(3) == 2) & (ROW[..., None] < 3), -1, DIAGONALS)
    given = tags(wiring, 0.005, dead=5e-8, seed=1)
    assert_true(mux.Recording(given, unit="ps", wiring=wiring, lines="1-18").reconstruct())


@pytest.mark.slow
def test_a_window_gives_frames_and_a_live_image_is_that_of_the_file():
    given, setup = tags(DIAGONALS, 0.002, seed=2), mux.Setup(wiring=DIAGONALS, lines="1-18")
    assert_true(mux.Recording(given, setup, unit="ps", window="100ns").reconstruct())
    live = mux.Live(setup)
    for chunk in zip(*(np.array_split(part, 7) for part in given), strict=True):
        live.add(*chunk)
    whole = mux.Recording(given, setup, unit="ps").reconstruct("pairwise")
    np.testing.assert_allclose(live.image().rate, whole.rate, rtol=1e-12)


@pytest.mark.slow
def test_twins_are_named_and_not_measured():
    wiring = DIAGONALS.copy()
    wiring[0, 1] = wiring[0, 0]
    given = tags(wiring, 0.002, seed=3)
    image = mux.Recording(given, unit="ps", wiring=wiring, lines="1-18").reconstruct()
    assert np.argwhere(image.unmeasured).tolist() == [[0, 0], [0, 1]]
    assert "same lines" in " ".join(image.warnings)


SCENE = mux.scene("coffee", shape=(16, 16), ppf=1)
WIRINGS = {"three lines": axes(16), "two lines": axes(16, 2)}
FAULTS = {
    "chopped": {"brightness": chopped(2e-5)},
    "thermal, pixels blind": {"brightness": thermal(1e-6), "blind": "pixels"},
    "crosstalk": {"crosstalk": 0.05},
    "gradual recovery": {"recovered": 90e-9},
    "a hot line": {"dark": 1e7 * (np.arange(48) == 20)},
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", WIRINGS)
def test_faults_are_made_good(name, fault):
    wiring, array = WIRINGS[name], dict(FAULTS[fault])
    if "dark" in array:
        array["dark"] = array["dark"][: wiring.max() + 1]
    given, fell = recorded(SCENE * 40e6, wiring, 60_000, dead=50e-9, **array)
    recording = opened(given, wiring)
    for method in ("pairwise", "mle"):
        image = recording.reconstruct(method)
        assert image.flux.sum() == pytest.approx(fell.sum() * 60_000 / 40e6, rel=0.03)
    notes = " ".join(image.notes)
    assert ("brightness varies" in notes) == ("brightness" in array)
    assert ("crosstalk" in notes) == ("crosstalk" in array)
    assert recording.setup.blindness in (array.get("blind", "lines"), None)


@pytest.fixture(scope="module")
def bright():
    wiring, fell = axes(16), {}
    given, _ = recorded(SCENE * 40e6, wiring, 100_000, dead=80e-9, dark=1e5, truth=fell)
    return given, opened(given, wiring), fell


@pytest.mark.slow
def test_the_likelihood_beats_the_closed_form_and_the_script(bright):
    given, recording, _ = bright
    truth, images = SCENE * 100_000, [recording.reconstruct(m) for m in ("mle", "pairwise")]
    ours, closed = (scores(truth, image.flux, image.std) for image in images)
    counted = script(given, axes(16), 500, skew_of(axes(16)))
    rescaled = scores(truth, counted * truth.sum() / counted.sum())
    assert ours[0] > closed[0] + 1 and ours[0] > rescaled[0] + 3
    assert ours[1] == pytest.approx(1, abs=0.01) and 0.91 < ours[2] < 0.99
    assert recording.setup.blindness == "lines"


@pytest.mark.slow
def test_photons_are_listed_with_calibrated_probabilities(bright):
    _, recording, fell = bright
    table, late = recording.photons(), skew_of(axes(16)).min()
    times = np.rint((fell["times"] + late) * 1e12).astype(np.int64)
    photon = on_truth(table, fell["pixels"], times, 600, 16)
    assert np.unique(photon[(table.probability > 0.5) & (photon >= 0)]).size > 0.9 * times.size
    bins = np.digitize(table.probability, [0.05, 0.3, 0.6, 0.95])
    for _, part in table.assign(right=photon >= 0).groupby(bins):
        assert len(part) > 500
        assert part.right.mean() == pytest.approx(part.probability.mean(), abs=0.03)
    weights = np.bincount(table.row * 16 + table.col, table.weight).reshape(16, 16)
    np.testing.assert_allclose(weights, recording.reconstruct().flux, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("blind", ["lines", "pixels"])
@pytest.mark.parametrize("name", [*WIRINGS, "rows and columns"])
def test_lines_that_are_mostly_blind_never_show_the_wrong_kind(name, blind):
    for seed, dark in enumerate((0, 0, 1e6)):
        array = {"dead": 200e-9, "blind": blind, "dark": dark, "seed": seed}
        if name in WIRINGS:
            recording = opened(
                recorded(SCENE * 350e6, WIRINGS[name], 80_000, **array)[0], WIRINGS[name]
            )
        else:
            given = record(SCENE * 350e6, 80_000 / 350e6, **array)[:2]
            recording = mux.Recording(given, rows="1-16", cols="17-32", unit="ps")
        kind = recording.calibrated().setup.blindness
        assert kind == blind or (blind, kind) == ("lines", None)
