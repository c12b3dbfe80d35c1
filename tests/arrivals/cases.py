"""The scenes on which arrival times are judged, for the tests and for `benchmarks/arrivals.py`."""

from dataclasses import replace

import numpy as np
from arrivals.pulsed_array import START, record

import mux_core as mux

SKEW = np.random.default_rng(0).uniform(0, 3e-9, 64)


def coffee(side=32, ppf=3):
    return mux.scene("coffee", shape=(side, side), ppf=ppf)


def between(low, high, shape, *, tilted=False):
    """Return a map of nanoseconds in seconds: drawn at random, or rising along the rows."""
    tilt = np.broadcast_to(np.linspace(0, 1, shape[1]), shape)
    return 1e-9 * (
        low + (high - low) * (tilt if tilted else np.random.default_rng(1).random(shape))
    )


def opened(run, **settings):
    """Open a run with nothing given but the channels."""
    m, n = run.shape
    wiring = {"rows": range(1, m + 1), "cols": range(m + 1, m + n + 1)}
    wiring = {} if "wiring" in settings else wiring
    return mux.Recording(run.tags, **wiring | settings, sync=0, unit="ps")


def fully_wired(run, like):
    """Return the arrivals of an array with a wire for every pixel and no dead time."""
    bins = (run.phases / like.bin_width).astype(int) % like.phase.size
    counts = np.bincount(run.pixels * like.phase.size + bins, minlength=like.flux.size)
    gain = np.full(like.flux.shape, 1 / run.pulses)
    return replace(like, flux=counts.reshape(like.flux.shape) * gain, gain=gain)


def covered(value, std, truth):
    """Return the share of the 95% intervals that hold the truth."""
    return np.mean((np.abs(value - truth) <= 1.96 * std)[~np.isnan(value)])


def design_case(quantity, daylight=False, seed=0, pulses=100_000, **array):
    """Return a run of 3 photons a pulse with lifetimes or delays, its flux, and the true map."""
    flux = coffee()
    truth = between(*{"lifetime": (1, 4), "delay": (2, 8)}[quantity], flux.shape)
    part = (flux, 0.0, truth) if quantity == "lifetime" else (flux, truth, 0.0)
    run = record([part], pulses, daylight=daylight * flux.mean(), seed=seed, **array)
    return run, flux + daylight * flux.mean(), truth + START * (quantity == "delay")
