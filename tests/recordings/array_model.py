"""A row-column array followed photon by photon. It shares no code with the product."""

import heapq
import math
import random

import numpy as np


def record(
    rate,
    seconds,
    *,
    jitter=1e-10,
    dead=0.0,
    recovered=None,
    blind="lines",
    afterpulse=0.0,
    afterpulse_delay=2e-8,
    pixel_afterpulse=0.0,
    crosstalk=0.0,
    dark=0.0,
    skew=0.0,
    brightness=None,
    period=None,
    pulse=0.0,
    sync=True,
    drift=0.0,
    tick=1,
    tile=None,
    truth=None,
    seed=0,
):
    """Return (channels, picoseconds, photons that fell on each pixel). Times given are seconds.

    `rate` is photons a second on each pixel. Line k is on channel k + 1, rows first.
    `dead`, `recovered`, `dark` (counts a second) and `skew` are one value or one for each line.
    A line's efficiency rises evenly from `dead` to `recovered` after each of its tags. `blind`
    says whether a photon on a blind line still fires its other line ("lines") or not ("pixels").
    `afterpulse`, `pixel_afterpulse` and `crosstalk` are the chances that a tag repeats on its line,
    that a photon repeats on its pixel, and that a tag fires the next line too.
    `brightness(rng, times)` returns the chance that a photon is kept, and the mean of that chance.
    With `period`, photons come within `pulse` of the middle of each period, channel 0 is the sync,
    and the tagger's clock gains the share `drift` in speed over the recording.
    A dict given as `truth` receives the `pixels` and `times` of the photons that fell.
    """
    rng, rate = np.random.default_rng(seed), np.asarray(rate, float)
    row_of, col_of = wiring(rate.shape, tile)
    n_rows, n_lines = row_of.max() + 1, col_of.max() + 1
    dead, dark, skew = (np.broadcast_to(x, n_lines) for x in (dead, dark, skew))
    recovered = dead if recovered is None else np.broadcast_to(recovered, n_lines)

    mean = brightness(rng, np.zeros(0))[1] if brightness else 1
    pixels = np.repeat(np.arange(rate.size), rng.poisson(rate.ravel() * seconds / mean))
    when = rng.uniform(0, seconds, pixels.size)
    if period:
        when = (np.floor(when / period) + 0.5) * period + pulse * (rng.random(when.size) - 0.5)
    if brightness:
        kept = rng.random(when.size) < brightness(rng, when)[0]
        pixels, when = pixels[kept], when[kept]
    photons = np.bincount(pixels, minlength=rate.size).reshape(rate.shape)
    if truth is not None:
        truth.update(pixels=pixels, times=when)
    noisy = np.repeat(np.arange(n_lines), rng.poisson(dark * seconds))
    when = np.concatenate([when, rng.uniform(0, seconds, noisy.size)])
    first = np.concatenate([row_of.ravel()[pixels], noisy])
    second = np.concatenate([col_of.ravel()[pixels], np.full(noisy.size, -1)])
    order = np.argsort(when)
    coming = list(zip(*(x[order].tolist() for x in (when, first, second)), strict=True))[::-1]

    chance, soon = random.Random(seed), []
    dead, recovered, last = dead.tolist(), recovered.tolist(), [-1.0] * n_lines
    lines, times = [], []

    def works(line, now):
        age, lo, hi = now - last[line], dead[line], recovered[line]
        return age >= hi or (age > lo and chance.random() * (hi - lo) < age - lo)

    def again(now, a, b):
        wait = max(recovered[a], recovered[b] if b >= 0 else 0)
        heapq.heappush(soon, (now + wait + chance.expovariate(1 / afterpulse_delay), a, b))

    while coming:
        now, a, b = heapq.heappop(soon) if soon and soon[0] < coming[-1] else coming.pop()
        fired = [line for line in (a, b) if line >= 0 and works(line, now)]
        if blind == "pixels" and b >= 0 and len(fired) < 2:
            continue
        if pixel_afterpulse and len(fired) == 2 and chance.random() < pixel_afterpulse:
            again(now, a, b)
        for line in fired[:] if crosstalk else ():
            beside = line + 1
            if beside not in (n_rows, n_lines) and chance.random() < crosstalk:
                fired += [beside] * works(beside, now)
        for line in fired:
            last[line] = now
            lines.append(line)
            times.append(now)
            if afterpulse and chance.random() < afterpulse:
                again(now, line, -1)

    lines = np.array(lines, int)
    times = np.array(times) + skew[lines] + jitter * rng.standard_normal(lines.size)
    if period and sync:
        starts = np.arange(math.floor(seconds / period + 1e-6)) * period
        lines, times = np.append(np.full(starts.size, -1), lines), np.append(starts, times)
    times = np.rint(times * (1 + drift * times / seconds / 2) * 1e12 / tick).astype(np.int64) * tick
    order = np.argsort(times, kind="stable")
    order = order[times[order] >= 0]
    return (lines[order] + 1).astype(np.int32), times[order], photons


def wiring(shape, tile=None):
    """Return each pixel's row line and column line: all rows, then all columns, tile by tile."""
    rows, cols = np.zeros(shape, int), np.zeros(shape, int)
    h, w = (tile, tile) if tile else shape
    n_rows = n_cols = 0
    for top in range(0, shape[0], h):
        for left in range(0, shape[1], w):
            part = np.s_[top : top + h, left : left + w]
            i, j = np.indices(rows[part].shape)
            rows[part], cols[part] = n_rows + i, n_cols + j
            n_rows, n_cols = n_rows + i.shape[0], n_cols + i.shape[1]
    return rows, cols + n_rows


def chopped(period, duty=0.5):
    return lambda rng, times: (times / period % 1 < duty, duty)


def thermal(coherence, most=10):
    """A brightness drawn afresh from an exponential after each time `coherence`."""

    def brightness(rng, times):
        cells = (times / coherence).astype(int)
        return rng.exponential(1 / most, cells.max(initial=0) + 1)[cells], 1 / most

    return brightness
