"""One shape and an even background for each histogram, by Poisson likelihood.

    counts[b] ~ Poisson(exposure[b] × (amplitude × shape[b] + background / bins))

The likelihood is maximised by Fisher scoring, and the errors come from the Fisher information.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from mux_core.arguments import Array
from mux_core.execution.jit import kernel
from mux_core.fits.shapes import FINE, Family

_MOST_STEPS = 40
_TOLERANCE = 1e-3  # of the log-likelihood
_LEAST_BACKGROUND = 1e-3  # counts
_RESOLVED = 0.5  # counts of background, which the information always allows for
_NO_BACKGROUND, _SIGMAS = 0.1, 3  # its mean in standard errors, and by how much noise may add
_LONGEST_STEP = 24  # rows of a family's table
_GROUPS, _LEAST_IN_GROUP = 24, 8  # of bins, and their expected counts, for Pearson's test


@dataclass(frozen=True, eq=False)
class Fits:
    """The fit to each histogram. Light is in counts at an exposure of 1."""

    rows: Array  # of the family's table
    rows_std: Array
    amplitude: Array
    background: Array
    evidence: Array  # twice the log of the likelihood over that of background alone
    p_value: Array  # of Pearson's chi-squared test

    def curve(self, family: Family, k: int, n_bins: int) -> Array:
        """Return the light that one fit expects in each bin."""
        shape, slope = np.empty((2, n_bins))
        _shape(family.table, family.lifetimes is None, self.rows[k], shape, slope)
        return self.amplitude[k] * shape + self.background[k] / shape.size


def fit(counts: Array, exposure: Array, family: Family) -> Fits:
    """Fit each row of `counts`, whose bins are the first of the family's ring.

    A decay that fills the period looks partly like background. To keep that at 0 or above would
    shorten the lifetimes. So it may be negative, and is then left out if the pixels show none.
    """
    if family.lifetimes is None:
        return _maximise(counts, exposure, family)
    bare, floors = family.without_floor()
    free, n_bins = _maximise(counts, exposure, bare), counts.shape[1]
    floor = np.interp(free.rows, np.arange(floors.size), floors)
    amplitude = free.amplitude / (1 - floor)
    hidden = amplitude * floor * n_bins / family.table.shape[1]
    free = replace(free, amplitude=amplitude, background=free.background - hidden)
    dark = _maximise(counts, exposure, family, dark=True)
    # The likelihood ratio says in how many standard errors each background differs from 0.
    errors = np.sign(free.background) * np.sqrt((free.evidence - dark.evidence).clip(0))
    if errors.clip(max=_SIGMAS).mean() > _NO_BACKGROUND + _SIGMAS / np.sqrt(errors.size):
        return free
    both = zip(vars(free).values(), vars(dark).values(), strict=True)
    return Fits(*(np.where(np.abs(errors) > _SIGMAS, *pair) for pair in both))


def _maximise(counts: Array, exposure: Array, family: Family, *, dark: bool = False) -> Fits:
    """Fit the histograms, with no background if they are `dark`."""
    turning, n_rows = family.lifetimes is None, len(family.table)
    total, mean_exposure = counts.sum(axis=1), exposure.mean(axis=1)
    light = total / mean_exposure + _LEAST_BACKGROUND
    best = np.stack([_first_rows(counts, exposure, family), 0.7 * light, 0.3 * light], axis=1)
    if dark:
        best[:, 1], best[:, 2] = light, _LEAST_BACKGROUND
    lowest = [-np.inf if turning else 0, _LEAST_BACKGROUND, _LEAST_BACKGROUND]
    highest = [np.inf if turning else n_rows - 1, np.inf, np.inf]
    # A delay that lies wholly within one bin is still known to that bin.
    spread = FINE / (family.table[0] ** 2).sum() ** 2 if turning else n_rows
    known = np.diag([12 / spread**2, 1e-12, 1e12 if dark else 1e-12])

    def measure(which: Array, at: Array) -> tuple[Array, Array, Array, Array]:
        out = np.zeros((which.size, 3)), np.zeros((which.size, 3, 3)), np.zeros((3, which.size))
        _score(counts, exposure, family.table, turning, which, at, *out)
        return out[2][0], out[0], out[1] + known, out[2][1:].T

    active, damping = np.arange(len(counts)), np.ones(len(counts))
    likelihood, slope, information, pearson = measure(active, best)
    for _ in range(_MOST_STEPS):
        step = _step(best[active], slope[active], information[active])
        step *= (damping[active] / np.maximum(np.abs(step[:, 0]) / _LONGEST_STEP, 1))[:, None]
        going = (step * slope[active]).sum(axis=1) > _TOLERANCE
        if not (active := active[going]).size:
            break
        trial = np.clip(best[active] + step[going], lowest, highest)
        found = measure(active, trial)
        better = found[0] > likelihood[active]
        for kept, new in zip(
            (likelihood, slope, information, pearson, best), (*found, trial), strict=True
        ):
            kept[active[better]] = new[better]
        damping[active] = np.where(better, np.minimum(2 * damping[active], 1), damping[active] / 3)

    even = total * (np.log(light / counts.shape[1]) - 1)
    freedom = pearson[:, 1] - 3 + dark
    p_value = np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), pearson[:, 0]), 1.0)
    std = np.sqrt(np.abs(np.linalg.inv(information)[:, 0, 0]))
    return Fits(best[:, 0], std, best[:, 1], best[:, 2], 2 * (likelihood - even), p_value)


def _step(at: Array, slope: Array, information: Array) -> Array:
    """Return the step of scoring. A background that would fall below 0 goes most of the way."""
    step = np.linalg.solve(information, slope[:, :, None])[:, :, 0]
    held = at[:, 2] + step[:, 2] < _LEAST_BACKGROUND
    step[held, 2] = 0.99 * (_LEAST_BACKGROUND - at[held, 2])
    rest = slope[held, :2] - information[held, :2, 2] * step[held, 2:]
    step[held, :2] = np.linalg.solve(information[held, :2, :2], rest[:, :, None])[:, :, 0]
    return step


def _first_rows(counts: Array, exposure: Array, family: Family) -> Array:
    """Return the likeliest of some rows, or of all turns, if half of the light is background."""
    n_bins, ring, light = counts.shape[1], family.table.shape[1], counts / exposure
    if family.lifetimes is None:
        matched = fft.rfft(np.log1p(family.table[0] * n_bins)).conj()
        return FINE * fft.irfft(fft.rfft(light, ring) * matched, ring).argmax(axis=1)
    rows = np.arange(4, len(family.table), 8)
    shapes = family.table[rows, :n_bins] + 1 / n_bins
    return rows[(light @ np.log(shapes / shapes.sum(axis=1, keepdims=True)).T).argmax(axis=1)]


@kernel
def _shape(table: Array, turning: bool, at: float, shape: Array, slope: Array) -> None:
    row, ring, turn = min(int(at), table.shape[0] - 2), table.shape[1], 0
    part = at - row
    if turning:
        whole = int(np.floor(at))
        row, turn, part = whole % FINE, -(whole // FINE) % ring, at - whole
    for b in range(shape.size):
        place = b + turn - ring * (b + turn >= ring)
        slope[b] = table[row + 1, place] - table[row, place]
        shape[b] = table[row, place] + part * slope[b]


@kernel
def _score(
    counts: Array,
    exposure: Array,
    table: Array,
    turning: bool,
    which: Array,
    at: Array,
    slopes: Array,
    information: Array,
    sums: Array,
) -> None:
    """`sums` takes the log-likelihood, Pearson's chi-squared and its number of groups."""
    n_bins = counts.shape[1]
    shape, slope, change = np.empty(n_bins), np.empty(n_bins), np.empty(3)
    for k in range(which.size):
        own, amplitude, level, total = which[k], at[k, 1], at[k, 2] / n_bins, 0.0
        _shape(table, turning, at[k, 0], shape, slope)
        for b in range(n_bins):
            light, count, seen = amplitude * shape[b] + level, counts[own, b], exposure[own, b]
            change[0], change[1], change[2] = amplitude * slope[b], shape[b], 1 / n_bins
            excess, weight = -seen, seen / (light + _RESOLVED / n_bins)
            if count > 0:
                sums[0, k] += count * np.log(light)
                excess += count / light
            total += seen * light
            for i in range(3):
                slopes[k, i] += excess * change[i]
                for j in range(3):
                    information[k, i, j] += weight * change[i] * change[j]
        sums[0, k] -= total
        # Bins are grouped until they expect enough, and a small rest joins the last group.
        enough, expected, found = max(total / _GROUPS, _LEAST_IN_GROUP), 0.0, 0.0
        for b in range(n_bins):
            more = exposure[own, b] * (amplitude * shape[b] + level)
            expected, found, total = expected + more, found + counts[own, b], total - more
            if (expected >= enough and total >= enough / 2) or b == n_bins - 1:
                sums[1, k] += (found - expected) ** 2 / expected
                sums[2, k] += 1
                expected = found = 0.0
