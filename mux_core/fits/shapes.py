"""The instrument response, and the histograms that it gives with a delay or a lifetime.

All shapes go round a ring of bins, so a decay that outlasts the period returns at its start.
A *response* is the share of the light in each `FINE`-th of a bin.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr

from mux_core.arguments import Array

FINE = 16
_LIFETIMES = 256
_SHORTEST, _LONGEST = 0.05, 2.0  # lifetime: in bins, and in turns of the ring
_AROUND = 9  # bins over which a measured response must stand out of its background
_SIGMAS = 4


@dataclass(frozen=True, eq=False)
class Family:
    """Shapes with one parameter, which is a row of `table` or lies between two.

    Without `lifetimes` the rows are delays within one bin, and further delays turn the ring.
    """

    table: Array
    lifetimes: Array | None = None

    @classmethod
    def of_delays(cls, response: Array) -> "Family":
        return cls(np.array([binned(np.roll(response, shift)) for shift in range(FINE + 1)]))

    @classmethod
    def of_lifetimes(cls, response: Array) -> "Family":
        lifetimes = np.geomspace(_SHORTEST, _LONGEST * response.size / FINE, _LIFETIMES)
        return cls(decays(response, lifetimes), lifetimes)

    def without_floor(self) -> tuple["Family", Array]:
        """Return these shapes less their lowest bin, and the share that this took from each."""
        floors = self.table.min(axis=1, keepdims=True)
        shares = floors * self.table.shape[1]
        return Family((self.table - floors) / (1 - shares), self.lifetimes), shares[:, 0]

    def values(self, rows: Array) -> tuple[Array, Array]:
        """Return the delay or the lifetime at some rows, and its change from row to row."""
        if self.lifetimes is None:
            return rows / FINE, np.full(rows.shape, 1 / FINE)
        growth = np.log(self.lifetimes[1] / self.lifetimes[0])
        values = self.lifetimes[0] * np.exp(growth * rows)
        return values, growth * values


def binned(fine: Array) -> Array:
    """Return the light in each whole bin."""
    return fine.reshape(-1, FINE).sum(axis=1)


def decays(response: Array, lifetimes: Array) -> Array:
    """Return the histogram of a decay with each of the lifetimes."""
    spectrum = fft.rfft(response)
    later = np.exp(-2j * np.pi * fft.rfftfreq(response.size))
    shapes = (_decayed(spectrum, later, lifetime) for lifetime in lifetimes)
    return np.array([binned(shape) for shape in shapes])


def _decayed(spectrum: Array, later: Array, lifetime: float) -> Array:
    """Light that lies evenly within a step stays there, or goes on by a geometric series."""
    rate = 1 / (FINE * lifetime)
    leaving = -np.expm1(-rate) / rate
    decay = 1 - leaving + leaving**2 * rate * later / (1 - np.exp(-rate) * later)
    return fft.irfft(spectrum * decay).clip(0)


def pulse(
    n_bins: int, centre: float, jitter: float, length: float, tail: float = 0, slow: float = 1
) -> Array:
    """Return the response to a flat pulse of some `length`, blurred by a Gaussian `jitter`.

    The share `tail` of it comes later still, with the lifetime `slow`.
    """
    edges = (np.arange(n_bins * FINE + 1) / FINE - n_bins / 2 - centre % 1) / jitter
    half = max(length / jitter / 2, 1e-2)
    near = edges.clip(-half - 6, half + 6)

    def ramp(x: Array) -> Array:
        return x * ndtr(x) + np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)

    shape = np.diff(ramp(near + half) - ramp(near - half)).clip(0)
    shape = np.roll(shape / shape.sum(), int(np.floor(centre)) * FINE - n_bins * FINE // 2)
    if not tail:
        return shape
    later = np.exp(-2j * np.pi * fft.rfftfreq(shape.size))
    return (1 - tail) * shape + tail * _decayed(fft.rfft(shape), later, slow)


def above_background(counts: Array) -> Array:
    """Return a measured response without its background: the mean of its quietest quarter."""
    level = max(uniform_filter1d(counts, max(counts.size // 4, 1), mode="wrap").min(), 0)
    around = uniform_filter1d(counts, _AROUND, mode="wrap")
    return (counts - level).clip(0) * (around > level + _SIGMAS * np.sqrt(level / _AROUND))


def resampled(light: Array, edges: Array, n_bins: int) -> Array:
    """Return the response that has this much light between these edges."""
    total = PchipInterpolator(edges, np.append(0, np.cumsum(light)))
    steps = np.arange(np.floor(edges[0] * FINE), np.ceil(edges[-1] * FINE) + 1)
    shares = np.diff(total((steps / FINE).clip(edges[0], edges[-1]))).clip(0)
    return (
        np.bincount(steps[:-1].astype(int) % (n_bins * FINE), shares, n_bins * FINE) / light.sum()
    )


def peak_and_width(response: Array) -> tuple[float, float]:
    """Return the middle of the part of a response that is over half its height, and its width."""
    high = np.flatnonzero(response > response.max() / 2)
    angle = np.angle(np.exp(2j * np.pi * (high + 0.5) / response.size).sum())
    return float(angle / (2 * np.pi) % 1 * response.size / FINE), high.size / FINE
