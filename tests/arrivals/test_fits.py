"""Lifetimes and delays from histograms that are drawn directly, with no array in between."""

import numpy as np
import pytest
from arrivals.cases import between, covered
from scipy.optimize import minimize
from scipy.stats import exponnorm, norm

import mux_core as mux

SHAPE, WIDTH, START = (20, 20), 80e-12, 3e-9


def histograms(*parts, period=25e-9, bins=500, background=0.0, tail=0.0, seed=0):
    """Return arrivals with `parts` of (photons, delay, lifetime), in one pulse."""
    rng, counts = np.random.default_rng(seed), np.zeros((np.prod(SHAPE), bins))
    for part in parts:
        photons, delay, lifetime = (np.broadcast_to(x, SHAPE).ravel() for x in part)
        own = np.repeat(np.arange(photons.size), rng.poisson(photons))
        times = rng.normal(delay[own], WIDTH) + rng.exponential(lifetime[own])
        times += (rng.random(own.size) < tail) * rng.exponential(5 * WIDTH, own.size)
        np.add.at(counts, (own, (times % period / period * bins).astype(int) % bins), 1)
    counts = (counts + rng.poisson(background / bins, counts.shape)).reshape(*SHAPE, bins)
    phase = (np.arange(bins) + 0.5) * period / bins
    axis = {"phase": phase, "bin_width": period / bins, "period": period}
    return mux.Arrivals(flux=counts, gain=np.ones(counts.shape), n_pulses=1, **axis)


def test_a_lifetime_is_the_maximum_of_the_likelihood():
    arrivals = histograms((2000, START, 2e-9), background=1000)
    edges = np.arange(501) * 0.05
    found = arrivals.lifetime(np.diff(norm.cdf(edges, START * 1e9, WIDTH * 1e9)))

    def cost(x):
        shape = np.diff(exponnorm.cdf(edges, x[0] / 0.08, START * 1e9, 0.08))
        expected = 1000 * x[1] * shape + 2 * x[2]
        return (expected - arrivals.flux[0, 0] * np.log(expected)).sum()

    best = minimize(cost, [2, 2, 1], method="Nelder-Mead").x
    assert found.value[0, 0] == pytest.approx(best[0] * 1e-9, abs=0.05 * found.std[0, 0])
    assert found.background[0, 0] == pytest.approx(1000 * best[2], rel=0.005)
    assert "taken from" in found.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("background", [0, 1000])
@pytest.mark.parametrize("start", [START, 12.4e-9])
def test_decays_may_run_into_the_next_pulse(background, start):
    truth = between(2, 5, SHAPE)
    found = histograms((2000, start, truth), period=12.5e-9, bins=250, background=background)
    found = found.lifetime()
    assert abs(np.mean(found.value / truth) - 1) < 0.015
    assert 0.92 < covered(found.value, found.std, truth) < 0.98
    assert found.poor_fit.sum() <= 3
    assert "fitted" in found.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("tail", "bins"), [(0, 500), (0.3, 500), (0, 125)])
def test_delays_with_a_fitted_response(tail, bins):
    truth = between(2, 8, SHAPE)
    found = histograms((400, truth, 0), background=400, tail=tail, bins=bins).delay()
    offset = np.mean(found.value - truth)
    assert abs(offset) < (20e-12 if tail else 3e-12)
    assert 0.92 < covered(found.value - offset, found.std, truth) < 0.98
    assert found.poor_fit.sum() <= 3


def test_depth_counts_from_the_response():
    truth = between(-1, 15, SHAPE)
    response = histograms((100, START, 0), background=100, tail=0.3, bins=1000, seed=1)
    found = histograms((400, START + truth, 0), tail=0.3).depth(response, refractive_index=1.5)
    assert 0.92 < covered(found.value, found.std, truth * 299_792_458 / 3) < 0.98
    assert found.unit == "m"


def test_a_scene_across_the_sync_stays_in_one_piece():
    truth = between(-1, 1, SHAPE)
    np.testing.assert_allclose(histograms((400, truth, 0)).delay().value, truth, atol=25e-12)


@pytest.mark.parametrize(
    ("quantity", "first", "second"),
    [("lifetime", (START, 3e-9), (START, 0.4e-9)), ("delay", (START, 0), (9e-9, 0))],
)
def test_two_components_are_flagged(quantity, first, second):
    both = np.indices(SHAPE)[0] < 5
    found = getattr(histograms((1500, *first), (1000 * both, *second)), quantity)()
    assert found.poor_fit[both].mean() > 0.95
    assert found.poor_fit[~both].mean() < 0.02
    assert "One component does not fit" in found.warnings[0]


@pytest.mark.parametrize("quantity", ["lifetime", "delay"])
def test_dim_pixels_are_nan_until_they_are_binned(quantity):
    arrivals = histograms((3, START, 2e-9 * (quantity == "lifetime")), background=2)
    found, binned = (getattr(arrivals, quantity)(binning=side) for side in (1, 6))
    assert np.isnan(found.value).mean() > 0.98
    assert any("Binning" in said for said in found.warnings)
    assert binned.value.shape == (4, 4)
    truth = 2e-9 if quantity == "lifetime" else START
    assert np.median(binned.value[:3, :3]) == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("quantity", ["lifetime", "delay"])
def test_background_alone_gives_nothing(quantity):
    assert np.isnan(getattr(histograms(background=300), quantity)().value).mean() > 0.99


def test_a_gate_is_a_sum_over_bins():
    arrivals = histograms(background=500)
    flux, std = arrivals.gate("1ns", "2.025ns")
    np.testing.assert_allclose(
        flux, arrivals.flux[:, :, 20:40].sum(2) + arrivals.flux[:, :, 40] / 2
    )
    assert 0.9 < covered(flux, std, 20.5) < 0.98
    around = arrivals.flux[:, :, -20:].sum(2) + arrivals.flux[:, :, :10].sum(2)
    np.testing.assert_allclose(arrivals.gate("-1ns", "0.5ns")[0], around)
    np.testing.assert_allclose(arrivals.gate("7.01ns", "32.01ns")[0], arrivals.flux.sum(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.gate("3ns", "2ns"), "must end after it starts"),
        (lambda a: a.lifetime(binning=0), "binning"),
        (lambda a: a.lifetime([1, 2, 3]), "each of the 500 bins"),
        (lambda a: a.lifetime(np.ones(500)), "no peak"),
        (lambda a: a.delay(histograms((9, START, 0), period=50e-9)), "every 50 ns"),
        (lambda a: a.depth(refractive_index=0), "refractive_index"),
        (lambda a: histograms().delay(), "0 photons"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(mux.MuxError, match=message):
        call(histograms((50, START, 0)))
