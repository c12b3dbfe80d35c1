"""Echoes: tags that follow another of their line at a fixed lag, as ringing and second edges do.

An echo is a narrow, symmetric peak among the gaps of one line. Afterpulses and the rhythm of a
saturated line fall off to one side, and pulsed light has further peaks at multiples of the lag.
"""

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel

_PER_OCTAVE, _OCTAVES = 16, 21  # bins of the gaps, up to 2 µs
_BINS = _PER_OCTAVE * _OCTAVES
_PEAK = 4  # bins: a fifth of the lag
_CONTRAST = 10  # of a peak over the bins on either side
_COMMON, _CONTRAST_IF_COMMON = 0.2, 3  # no afterpulses make up such a share of the tags
_SIGNIFICANT = 20.0  # log-likelihood ratio of a peak
_RAREST = 0.003  # share of a line's tags
_MOST_SKEW = 1.8  # of the upper decile over the lower: 1 if symmetric, 2.7 if exponential
_DEVIATIONS = 5  # of the lag, within which a tag is an echo
_HARMONICS = 16
_MOST_LAGS = 3
_REMEMBERED = 3  # tags of a line, since a photon may come between a tag and its echo
_SHORT = 1000  # picoseconds; tags at one time are doubles if such gaps are far rarer


def no_echoes(n_lines: int) -> Array:
    """Return an empty table of echoes: (lags, 2, lines), the least and the greatest of each."""
    return np.empty((0, 2, n_lines), np.int64)


def is_echo(lines: Array, times: Array, echoes: Array) -> Array:
    """Tell which tags are echoes."""
    found = np.zeros(lines.size, bool)
    if len(echoes):
        _mark(lines, times, echoes, np.full((echoes.shape[2], _REMEMBERED), -(2**62)), found)
    return found


def find_echoes(lines: Array, times: Array, known: Array) -> Array:
    """Return the table of echoes `known`, with any others that these tags show."""
    while len(known) < _MOST_LAGS:
        kept = ~is_echo(lines, times, known) if len(known) else slice(None)
        if (found := _find(lines[kept], times[kept], known.shape[2])) is None:
            break
        known = np.concatenate([known, found[None]])
    return known


def _find(lines: Array, times: Array, n_lines: int) -> Array | None:
    gaps, counts = _gaps(lines, times, n_lines), np.bincount(lines, minlength=n_lines)
    tick = max(int(np.gcd.reduce(gaps[:2000].clip(0))), 1)
    near = np.flatnonzero((gaps >= 0) & (gaps < 2**_OCTAVES - tick - 1))
    own, short, bounds = lines[near], gaps[near], np.array([[1], [0]]).repeat(n_lines, axis=1)
    doubles = np.bincount(own[short == 0], minlength=n_lines)
    if doubles.sum() > _SIGNIFICANT + 10 * np.count_nonzero(
        (short > 0) & (short <= max(_SHORT, 3 * tick))
    ):
        return np.where(doubles > 0, 0, bounds)

    spread = short + tick * (near * 0.6180339887 % 1) if tick > 1 else short
    bins = (np.log2(spread + 1, dtype=np.float32) * _PER_OCTAVE).astype(np.int64).clip(0, _BINS - 1)
    table = np.bincount(own * np.int64(_BINS) + bins, minlength=n_lines * _BINS).reshape(-1, _BINS)
    # The last row is all the lines together, which finds what no one line has enough tags for.
    peaks = _peaks(np.vstack([table, table.sum(axis=0)]), np.append(counts, lines.size))
    lags, skews = {}, []
    for line in np.flatnonzero(peaks >= 0).tolist():
        near_peak = np.abs(bins - peaks[line] - (_PEAK - 1) / 2) < _PEAK
        chosen = short[near_peak & ((own == line) | (line == n_lines))]
        low, middle, high = np.quantile(chosen, [0.1, 0.5, 0.9])
        reach = _DEVIATIONS * (high - low) / 2.56 + tick
        lags[line] = max(middle - reach, 0.6 * middle), min(middle + reach, 1.4 * middle)
        skews.append((high - middle + tick) / (middle - low + tick))
    if not lags or np.median(skews) > _MOST_SKEW:
        return None
    least, most = min(lag[0] for lag in lags.values()), max(lag[1] for lag in lags.values())
    shares = np.bincount(own[(short >= least) & (short <= most)], minlength=n_lines) / counts.clip(
        1
    )
    usual = np.median(shares[[k for k in lags if k < n_lines] or counts > 0])
    bounds[:, shares > usual / 3] = [[least], [most]]
    for line in lags.keys() - {n_lines}:
        bounds[:, line] = lags[line]
    kept = ~is_echo(lines, times, bounds[None])
    exact = np.isin(np.arange(n_lines), list(lags.keys() - {n_lines} or range(n_lines)))
    usual_lags = np.where(exact & (bounds[1] >= bounds[0]), bounds.mean(axis=0), np.nan)
    return None if _is_rhythm(lines[kept], times[kept], usual_lags) else bounds


def _peaks(table: Array, totals: Array) -> Array:
    """Return the first bin of each row's clearest peak, or -1."""
    sums = np.pad(table, ((0, 0), (_PEAK + 1, 0))).cumsum(axis=1, dtype=np.int32)
    runs = sums[:, _PEAK:] - sums[:, :-_PEAK]
    before, seen, after = runs[:, : -2 * _PEAK], runs[:, _PEAK:-_PEAK], runs[:, 2 * _PEAK :]
    chance = np.maximum(before, after) + 1
    contrast = np.where(seen > _COMMON * totals[:, None], _CONTRAST_IF_COMMON, _CONTRAST)
    rows, bins = np.nonzero((seen > contrast * chance) & (seen > _RAREST * totals[:, None]))
    seen, chance, peaks = seen[rows, bins], chance[rows, bins], np.full(len(table), -1)
    scores = seen * np.log(seen / chance) - (seen - chance)
    clear = np.argsort(scores)[np.count_nonzero(scores < _SIGNIFICANT) :]
    peaks[rows[clear]] = bins[clear]  # the clearest is written last
    return peaks


def _is_rhythm(lines: Array, times: Array, lags: Array) -> bool:
    """Tell whether the tags that are left keep to the lag, or never lie much further apart."""
    cycles = _gaps(lines, times, lags.size) / lags[lines]
    cycles = cycles[cycles >= 0]
    if np.count_nonzero(cycles > 2) < 0.3 * cycles.size + 5:
        return True
    # Rayleigh's test, for a period that goes into the lag a whole number of times. It
    # begins beyond the echoes of any other lag.
    angles = 2 * np.pi * cycles[(cycles > 4.5) & (cycles < 23.5)][:20_000]
    beat = np.cos(np.arange(1, _HARMONICS + 1)[:, None] * angles).sum(axis=1).max()
    return bool(beat > 0.05 * angles.size + 4 * np.sqrt(angles.size / 2))


def _gaps(lines: Array, times: Array, n_lines: int) -> Array:
    """Return the time since the tag before on each tag's line, which is negative for the first."""
    gaps = np.empty(lines.size, np.int64)
    _since_last(lines, times, np.full(n_lines, 2**62), gaps)
    return gaps


@kernel
def _since_last(lines: Array, times: Array, last: Array, gaps: Array) -> None:
    for k in range(lines.size):
        gaps[k], last[lines[k]] = times[k] - last[lines[k]], times[k]


@kernel
def _mark(lines: Array, times: Array, echoes: Array, last: Array, found: Array) -> None:
    for k in range(lines.size):
        line, time = lines[k], times[k]
        newer = time
        for j in range(_REMEMBERED):
            for lag in range(len(echoes)):
                found[k] |= echoes[lag, 0, line] <= time - last[line, j] <= echoes[lag, 1, line]
            last[line, j], newer = newer, last[line, j]
