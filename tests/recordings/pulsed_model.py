"""Pulsed scenes, and what happens to their sync, for the simulator in `array_model`."""

import numpy as np
from recordings.array_model import record


def pulsed(
    flux, n_pulses, period, *, flight=0.0, lifetime=0.0, glare=None, dark_until=0.0, **array
):
    """Return (channels, picoseconds) with the sync on channel 0. Times given are seconds.

    `flux` is photons a pulse. They come in the middle of a period, plus each pixel's `flight` time
    and an exponential `lifetime`. `glare` is (photons a pulse, how much earlier they come). No
    light comes before the share `dark_until` of the recording.
    """
    seconds, flight = n_pulses * period, np.broadcast_to(flight, flux.shape).ravel()

    def arrive(rng, pixels, times):
        times = times + flight[pixels] + rng.exponential(lifetime, times.size)
        if glare:
            lit = np.repeat(np.arange(flux.size), rng.poisson(glare[0].ravel() * n_pulses))
            early = (rng.integers(n_pulses, size=lit.size) + 0.5) * period - glare[1]
            pixels, times = np.append(pixels, lit), np.append(times, early)
        kept = times >= dark_until * seconds
        return pixels[kept], times[kept]

    return record(flux / period, seconds, period=period, pulse=1e-10, arrive=arrive, **array)[:2]


def _with_syncs(tags, kept):
    channels, times = tags
    chosen = channels > 0
    chosen[channels == 0] = kept
    return channels[chosen], times[chosen]


def divided(tags, divider):
    return _with_syncs(tags, np.arange(np.count_nonzero(tags[0] == 0)) % divider == 0)


def filtered(tags):
    """Keep only the first sync after each tag."""
    return _with_syncs(tags, np.roll(tags[0], 1)[tags[0] == 0] > 0)


def dropped(tags, begin, end, chance=1.0, seed=0):
    """Lose each sync with a `chance`, between two shares of the recording."""
    when = tags[1][tags[0] == 0] / tags[1][-1]
    lost = np.random.default_rng(seed).random(when.size) < chance
    return _with_syncs(tags, ~(lost & (when >= begin) & (when <= end)))


def referenced(tags, period):
    """Add a reference on channel 0, every `period` seconds."""
    marks = np.arange(0, tags[1][-1], round(period * 1e12))
    channels, times = np.append(np.zeros(marks.size, np.int32), tags[0]), np.append(marks, tags[1])
    order = np.argsort(times, kind="stable")
    return channels[order], times[order]
