"""Frames whose lines stay blind for some frames, and frames of light that varies."""

import itertools

import brute
import numpy as np
import pytest

import mux_core as mux
from mux_core.estimators.pairwise import PairCounter
from mux_core.likelihood.brightness import Brightness
from mux_core.likelihood.row_column.blind import BlindLines

METHODS = ("pairwise", "mle")


def frames_of(flux, n_frames, tile=None, **array):
    layout = mux.Layout(flux.shape, tile=tile)
    hits = brute.pulses(flux, n_frames, layout=layout, **array)
    return mux.Frames.from_hits(layout, n_frames, *hits)


def states(frames, dead):
    """Return which lines fired, and which were live, in every frame."""
    fired = np.zeros((len(frames), frames.layout.n_lines), bool)
    fired[frames.to_hits()] = True
    live = [
        [not fired[max(t - wait, 0) : t, line].any() for line, wait in enumerate(dead)]
        for t in range(len(frames))
    ]
    return fired, np.array(live)


def log_likelihood(flux, alone, fired, live, blinding):
    """Sum, for each frame of a 2×3 array, over all the sets of pixels and lines that were lit."""
    wires = np.array([[k in (i, 2 + j) for k in range(5)] for i in range(2) for j in range(3)])
    wires = np.vstack([wires, np.eye(5, dtype=bool)])
    lit = np.array(list(itertools.product([0.0, 1.0], repeat=11)))
    on = -np.expm1(-np.append(flux, alone))
    chances, total = np.where(lit, on, 1 - on).prod(axis=1), 0.0
    for seen, awake in zip(fired, live, strict=True):
        counted = (blinding == "lines") | ~(wires & ~awake).any(axis=1)
        total += np.log(
            chances[
                ((lit @ (wires * counted[:, None] * 1.0) > 0) == seen)[:, awake].all(axis=1)
            ].sum()
        )
    return total


@pytest.mark.parametrize("blinding", ["lines", "pixels"])
@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_is_the_sum_over_all_that_was_lit(blinding, seed):
    rng = np.random.default_rng(seed)
    flux, alone, dead = rng.uniform(0.02, 0.5, (2, 3)), rng.uniform(0.01, 0.1, 5), [1, 3, 0, 2, 1]
    frames = frames_of(flux, 60, dead=dead, blinding=blinding, dark=0.05, seed=seed)
    model = BlindLines(frames, np.array(dead), blinding)
    sums = model.sums(model.rates(flux, alone), precise=True)
    known = alone, *states(frames, dead), blinding
    assert sums.log_likelihood == pytest.approx(log_likelihood(flux, *known), rel=1e-8)
    step = 1e-6 * rng.standard_normal(flux.shape)
    change = (log_likelihood(flux + step, *known) - log_likelihood(flux - step, *known)) / 2
    assert (model.pixels(sums.g - model.exposure) * step).sum() == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_pairwise_takes_its_frequencies_over_live_frames_however_they_are_cut(seed):
    rng = np.random.default_rng(seed)
    flux, dead = rng.uniform(0.01, 0.1, (3, 5)), rng.integers(0, 5, 8)
    frames = frames_of(flux, 500, dead=dead, recovery=1, seed=seed)
    fired, live = states(frames, dead)
    counter = PairCounter(frames.layout, dead)
    counts = counter.add(frames[:1])
    for start, stop in itertools.pairwise([1, 3, 200, 500]):
        counts += counter.add(frames[start:stop])
    np.testing.assert_array_equal(counts.blind, (~live).sum(axis=0))
    np.testing.assert_array_equal(counts.line_counts, (fired & live).sum(axis=0))
    np.testing.assert_array_equal(counts.moments.live_pixels()[0], live[:, :3].T * 1 @ live[:, 3:])
    whole = mux.reconstruct(frames, "pairwise", dead_frames=dead)
    np.testing.assert_allclose(counts.result().flux, whole.flux)


@pytest.mark.slow
@pytest.mark.parametrize(
    "array",
    [{}, {"blinding": "pixels"}, {"recovery": 2}, {"dark": 0.01}, {"tile": 8}],
    ids=str,
)
def test_dead_time_is_made_good(array):
    flux = mux.scene("camera", shape=(16, 16), ppf=1.5)
    frames = frames_of(flux, 60_000, dead=2, **array)
    assert mux.reconstruct(frames, "pairwise").flux.sum() < 0.9 * flux.sum()
    for method in METHODS:
        image = mux.reconstruct(frames, method, dead_frames=2 + array.get("recovery", 0))
        assert image.flux.sum() == pytest.approx(flux.sum(), rel=0.02)
        assert 0.9 < np.mean(np.abs(image.flux - flux) < 1.96 * image.std) < 0.99


LIGHTS = {
    "chopped": lambda rng, n: 2.0 * (np.arange(n) // 500 % 2),
    "flashes": lambda rng, n: 4.0 * (np.arange(n) // 50 % 4 == 0),
    "thermal": lambda rng, n: rng.exponential(1, n),
    "bleaching": lambda rng, n: np.exp(-3 * np.arange(n) / n),
}


@pytest.mark.slow
@pytest.mark.parametrize("dead", [0, 1])
@pytest.mark.parametrize("name", LIGHTS)
def test_light_that_varies_is_corrected_and_warned_of(name, dead):
    light = LIGHTS[name](np.random.default_rng(0), 60_000)
    flux = mux.scene("camera", shape=(32, 32), ppf=2)
    frames = frames_of(flux, light.size, light=light / light.mean(), dead=dead)
    for method, limit in zip(METHODS, (0.05, 0.03), strict=True):
        image = mux.reconstruct(frames, method, dead_frames=dead)
        assert image.flux.sum() == pytest.approx(flux.sum(), rel=limit)
        assert 0.9 < np.mean(np.abs(image.flux - flux) < 1.96 * image.std) < 0.99
        assert "not steady" in " ".join(image.warnings)


@pytest.mark.parametrize("seed", range(12))
def test_steady_light_gets_the_plain_closed_form(seed):
    rng = np.random.default_rng(seed)
    shape, ppf = tuple(rng.integers(2, 20, 2).tolist()), rng.uniform(0.2, 4)
    frames = mux.simulate(mux.scene("camera", shape=shape, ppf=ppf), 5000, rng=seed)
    silent = np.ones((5000, sum(shape)), bool)
    silent[frames.to_hits()] = False
    rows, cols = np.split(silent * 1.0, [shape[0]], axis=1)
    plain = np.log(rows.T @ cols / 5000 / np.outer(rows.mean(axis=0), cols.mean(axis=0)))
    image = mux.reconstruct(frames, "pairwise", clip=False)
    np.testing.assert_allclose(image.flux, plain, atol=1e-9)
    assert not image.warnings


def test_a_law_of_brightness_fires_as_often_as_samples_of_it():
    rng, law = np.random.default_rng(0), Brightness(duty=0.4, spread=0.5)
    light = (rng.random(400_000) < 0.4) * rng.gamma(2, 0.5, 400_000)
    rates = np.array([0.1, 1, 3])
    np.testing.assert_allclose(law.fires(rates), 1 - np.exp(-rates * light[:, None]).mean(0), 0.01)
    np.testing.assert_allclose(law.rate(law.fires(rates)), rates)
    assert law.variance == pytest.approx(light.var() / light.mean() ** 2, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dead_frames": 1.5}, "whole frames"),
        ({"dead_frames": -1}, "dead_frames"),
        ({"dead_frames": [1, 2]}, "one a line"),
        ({"dead_frames": 1, "blinding": "both"}, "blinding"),
        ({"dead_frames": 1, "blindness": "both"}, "blindness"),
        ({"dead_frames": 1, "blindness": "lines", "blinding": "pixels"}, "only one"),
        ({"dead_frames": 1, "method": "naive"}, "dead"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mux.MuxError, match=message):
        mux.reconstruct(mux.simulate(np.full((2, 2), 0.1), 50, rng=0), **options)


@pytest.mark.parametrize("kind", ["lines", "pixels"])
def test_blindness_is_another_name_for_blinding(kind):
    frames = mux.simulate(np.full((3, 3), 0.05), 500, rng=0)
    new, old, unsaid = (
        mux.reconstruct(frames, dead_frames=1, **given)
        for given in ({"blindness": kind}, {"blinding": kind}, {})
    )
    assert np.array_equal(new.flux, old.flux) and new.notes == old.notes != unsaid.notes
