"""Slow, plain references for the numerics. They share no code with the library."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np


def patterns(shape):
    """Every on/off pattern of a small array, as (2**pixels, m, n) booleans."""
    count = math.prod(shape)
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool).reshape(-1, *shape)


def probabilities(q, on):
    return np.where(on, q, 1 - q).prod(axis=(1, 2))


def giving(on, rows, cols):
    """Which patterns give this readout."""
    return (on.any(axis=2) == rows).all(axis=1) & (on.any(axis=1) == cols).all(axis=1)


def readouts(flux, alone=None):
    """The probability of every readout, indexed by its lines as bits, rows first."""
    m, n = flux.shape
    events = [(1 << i | 1 << m + j, flux[i, j]) for i in range(m) for j in range(n)]
    events += [] if alone is None else [(1 << k, rate) for k, rate in enumerate(alone)]
    chance = np.zeros(2 ** (m + n))
    chance[0] = 1
    for bits, rate in events:
        fired = np.bincount(np.arange(chance.size) | bits, chance, chance.size)
        chance = chance * math.exp(-rate) - fired * math.expm1(-rate)
    return chance


def codes(frames):
    """Each frame's index into `readouts`."""
    dense = np.hstack(frames.to_dense())
    return dense @ (1 << np.arange(dense.shape[1]))


def log_likelihood(flux, frames, alone=None):
    return np.log(readouts(flux, alone)[codes(frames)]).sum()


def distinct(frames):
    """(rows, cols, how often) for each distinct readout."""
    m = frames.shape[0]
    for lines, count in Counter(map(tuple, np.hstack(frames.to_dense()))).items():
        yield np.array(lines[:m]), np.array(lines[m:]), count


def rational_marginals(odds):
    """Exact marginals and log Z when every line fired, in rational arithmetic."""
    a, b = odds.shape
    plus = [[1 + Fraction(w) for w in row] for row in odds.tolist()]
    # Over one common denominator, a power of two, the sums need only whole numbers.
    unit = max(value.denominator for row in plus for value in row)
    plus, one = [[int(value * unit) for value in row] for row in plus], unit**a
    z, slopes = 0, [[0] * b for _ in range(a)]
    for size in range(1, a + 1):
        for subset in itertools.combinations(range(a), size):
            free = [math.prod(plus[i][j] for i in subset) * unit ** (a - size) for j in range(b)]
            term = (-1) ** (a - size) * math.prod(f - one for f in free)
            z += term
            for j in range(b):
                slope = term // (free[j] - one) * free[j]
                for i in subset:
                    slopes[i][j] += slope
    marginals = [
        [slopes[i][j] * (plus[i][j] - unit) / (z * plus[i][j]) for j in range(b)] for i in range(a)
    ]
    return np.array(marginals), math.log(z) - b * math.log(one)


def covering_marginals(odds):
    """As `rational_marginals` in floating point, from the chance that every line fires."""
    a, b = odds.shape
    states, q = np.arange(2**a), odds / (1 + odds)

    def add_column(chance, column, forced=None):
        for_any = chance.copy()
        for i, on in enumerate(column):
            on = 1.0 if i == forced else on
            for_any = for_any * (1 - on) + on * np.bincount(states | 1 << i, for_any, 2**a)
        return for_any if forced is not None else for_any - chance * np.prod(1 - column)

    marginals = np.zeros((a, b))
    for j in range(b):
        chance = (states == 0).astype(float)
        for column in np.delete(q, j, axis=1).T:
            chance = add_column(chance, column)
        total = add_column(chance, q[:, j])[-1]
        marginals[:, j] = [q[i, j] * add_column(chance, q[:, j], i)[-1] / total for i in range(a)]
    return marginals, math.log(total) + np.log1p(odds).sum()


def pulses(
    flux, n_frames, *, layout, dead=0, recovery=0, blinding="lines", light=None, dark=0.0, seed=0
):
    """The (frames, lines) hits of an array that is followed photon by photon.

    After it fires, a line is blind for `dead` frames, and its efficiency then rises evenly over
    `recovery` more. `light` is the brightness of every frame.
    """
    rng = np.random.default_rng(seed)
    n_lines, light = layout.n_lines, np.ones(n_frames) if light is None else light
    dead, recovery = (np.broadcast_to(x, n_lines).tolist() for x in (dead, recovery))
    sources = [
        *zip(layout.row_line.ravel().tolist(), layout.col_line.ravel().tolist(), strict=True)
    ]
    sources += [(line,) for line in range(n_lines)]
    times = np.repeat(np.arange(n_frames), rng.poisson(flux.sum() * light))
    noise = rng.integers(n_frames, size=rng.poisson(dark * n_lines * n_frames))
    which = np.r_[
        rng.choice(flux.size, times.size, p=flux.ravel() / flux.sum()),
        flux.size + rng.integers(n_lines, size=noise.size),
    ]
    times = np.r_[times, noise]
    order = np.argsort(times, kind="stable")
    events = zip(
        times[order].tolist(), which[order].tolist(), rng.random(times.size).tolist(), strict=True
    )
    last, hits = [-(10**9)] * n_lines, []
    for now, photons in itertools.groupby(events, key=lambda event: event[0]):
        fired = set()
        for _, source, luck in photons:
            lines = sources[source]
            ready = [k for k in lines if luck * (recovery[k] + 1) < now - last[k] - dead[k]]
            if blinding == "lines" or len(ready) == len(lines):
                fired.update(ready)
        for line in fired:
            last[line] = now
            hits.append((now, line))
    return np.array(hits).T
