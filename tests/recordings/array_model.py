"""An array followed photon by photon. It shares no code with the product."""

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
    pixel_dead=0.0,
    array_dead=0.0,
    bus=False,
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
    pixel_lines=None,
    truth=None,
    seed=0,
    arrive=None,
):
    """Return (channels, picoseconds, photons that fell on each pixel). Times given are seconds.

    `rate` is photons a second on each pixel. Line k is on channel k + 1, rows first.
    `dead`, `recovered`, `dark` (counts a second) and `skew` are one value or one for each line.
    A line's efficiency rises evenly from `dead` to `recovered` after each of its tags. `blind`
    says whether a photon on a blind line still fires its other line ("lines") or not ("pixels").
    A photon blinds its pixel for `pixel_dead`. Any tag blinds the array for `array_dead`, or with
    `bus` a row's tag blinds the rows.
    `afterpulse`, `pixel_afterpulse` and `crosstalk` are the chances that a tag repeats on its line,
    that a photon repeats on its pixel, and that a tag fires the next line too.
    `brightness(rng, times)` returns the chance that a photon is kept, and the mean of that chance.
    With `period`, photons come within `pulse` of the middle of each period, channel 0 is the sync,
    and the tagger's clock gains the share `drift` in speed over the recording.
    `pixel_lines` is an (m, n, k) wiring, with -1 for no line, in place of rows and columns.
    A dict given as `truth` receives the `pixels` and `times` of the photons that fell.
    """
    rng, rate = np.random.default_rng(seed), np.asarray(rate, float)
    wired = np.stack(wiring(rate.shape, tile), 2) if pixel_lines is None else pixel_lines
    n_lines, ends = wired.max() + 1, set((wired.max(axis=(0, 1)) + 1).tolist())
    sources = [tuple(k for k in own if k >= 0) for own in wired.reshape(rate.size, -1).tolist()]
    sources += [(line,) for line in range(n_lines)]
    dead, dark, skew = (np.broadcast_to(x, n_lines) for x in (dead, dark, skew))
    recovered = dead if recovered is None else np.broadcast_to(recovered, n_lines)

    mean = brightness(rng, np.zeros(0))[1] if brightness else 1
    pixels = np.repeat(np.arange(rate.size), rng.poisson(rate.ravel() * seconds / mean))
    when = rng.uniform(0, seconds, pixels.size)
    if period:
        when = (np.floor(when / period) + 0.5) * period + pulse * (rng.random(when.size) - 0.5)
    if arrive:  # it takes (rng, pixels, times), and returns the photons to use in their place
        pixels, when = arrive(rng, pixels, when)
    if brightness:
        kept = rng.random(when.size) < brightness(rng, when)[0]
        pixels, when = pixels[kept], when[kept]
    photons = np.bincount(pixels, minlength=rate.size).reshape(rate.shape)
    if truth is not None:
        truth.update(pixels=pixels, times=when)
    noisy = np.repeat(np.arange(n_lines), rng.poisson(dark * seconds))
    when = np.concatenate([when, rng.uniform(0, seconds, noisy.size)])
    order = np.argsort(when)
    fell = [sources[k] for k in np.append(pixels, rate.size + noisy)[order].tolist()]
    coming = list(zip(when[order].tolist(), fell, strict=True))[::-1]

    chance, soon = random.Random(seed), []
    dead, recovered, last = dead.tolist(), recovered.tolist(), [-1.0] * n_lines
    lines, times, pixel_wakes, array_wakes = [], [], {}, -1.0

    def works(line, now):
        age, lo, hi = now - last[line], dead[line], recovered[line]
        return age >= hi or (age > lo and chance.random() * (hi - lo) < age - lo)

    def again(now, own):
        wait = max(recovered[line] for line in own)
        heapq.heappush(soon, (now + wait + chance.expovariate(1 / afterpulse_delay), own))

    while coming:
        now, own = heapq.heappop(soon) if soon and soon[0] < coming[-1] else coming.pop()
        if pixel_dead and len(own) > 1:
            if now < pixel_wakes.get(tuple(own), -1):
                continue
            pixel_wakes[tuple(own)] = now + pixel_dead
        fired = [line for line in own if works(line, now)]
        if now < array_wakes:
            fired = [line for line in fired if bus and line >= len(rate)]
        if blind == "pixels" and len(fired) < len(own):
            continue
        if pixel_afterpulse and len(fired) == len(own) > 1 and chance.random() < pixel_afterpulse:
            again(now, own)
        for line in fired[:] if crosstalk else ():
            beside = line + 1
            if beside not in ends and chance.random() < crosstalk:
                fired += [beside] * works(beside, now)
        for line in fired:
            last[line] = now
            if array_dead and not (bus and line >= len(rate)):
                array_wakes = now + array_dead
            lines.append(line)
            times.append(now)
            if afterpulse and chance.random() < afterpulse:
                again(now, (line,))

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
