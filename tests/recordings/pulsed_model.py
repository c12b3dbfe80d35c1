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


FAULTS = ("none", "divider", "filter", "both", "stop", "misses", "dark start", "glare", "long gate")
#: The warnings that a fault may rightly raise. The others raise none.
WARRANTED = {"stop": {"sync_lost"}, "misses": {"sync_lost"}, "glare": {"blinded"}}
WARRANTED["dark start"] = {"drift", "bunching"}


def draw(seed, photons=40_000):
    """Return a fault's name, tags, their settings, and the true photons a second of open gate."""
    rng, fault = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)]
    m, n = rng.integers(6, 17, 2)
    period, ppf = rng.choice([12.5e-9, 25e-9, 50e-9, 1e-7, 1e-6]), np.exp(rng.uniform(-3, 0.7))
    dead = rng.choice([0, rng.uniform(1e-8, 1e-7)], p=[0.15, 0.85])
    ppf = min(ppf, 0.25 * min(m, n) * period / max(dead, period))
    flux = rng.gamma(rng.uniform(1, 4), size=(m, n))
    flux *= ppf / flux.sum()
    settings = {"rows": range(1, m + 1), "cols": range(m + 1, m + n + 1), "sync": 0, "unit": "ps"}
    array = {"dead": dead, "jitter": rng.uniform(3e-11, 1.5e-10), "seed": seed}
    array |= {"skew": rng.uniform(0, 5e-9, m + n), "dark": rng.uniform(0, 0.03) * ppf / period / m}
    if fault == "long gate":
        rate, duty = flux / ppf * rng.uniform(1e6, 1e7), rng.uniform(0.1, 0.9)
        array["dark"] = rng.uniform(0, 0.03) * rate.sum() / m
        tags = record(rate, photons / duty / rate.sum(), **array)[:2]
        between = np.exp(rng.uniform(np.log(2e-7), np.log(1e-3)))
        return fault, referenced(tags, between), settings | {"window": duty * between}, rate

    light = {"flight": np.linspace(0, rng.uniform(0, 2e-9), n), "lifetime": rng.uniform(0, 4e-10)}
    share, open_for, (begin, end) = 1.0, period, np.sort(rng.uniform(-0.2, 1.2, 2).clip(0, 1))
    end = min(end, begin + 0.6)
    if fault == "dark start":
        light["dark_until"] = rng.uniform(0.1, 0.8)
        share -= light["dark_until"]
    if fault == "glare":
        period, open_for = max(period, 1e-7), 1.6e-8
        spot = np.zeros((m, n))
        spot[2:5, 1:4] = rng.uniform(0.3, 2) / 9
        light["glare"] = spot, rng.uniform(1.2e-8, 4e-8)
        settings |= {"offset": period / 2 - 3e-9, "window": open_for}
    tags = pulsed(flux, int(photons / ppf / share), period, **light, **array)
    if fault in ("divider", "both"):
        tags = divided(tags, rng.choice([2, 3, 4, 8, 16, 100]))
    if fault in ("filter", "both"):
        tags = filtered(tags)
    if fault in ("stop", "misses"):
        tags = dropped(tags, begin, end, 1 if fault == "stop" else rng.uniform(0.02, 0.6), seed)
    return fault, tags, settings, flux * share / open_for


def swaying(period, depth=0.9):
    """A `brightness` that follows a sine."""
    return lambda rng, times: ((1 + depth * np.sin(2 * np.pi * times / period)) / 2, 0.5)


def twins(n_pixels, seen):
    """Give each photon a twin on the opposite pixel, and keep the share `seen` of them all."""

    def arrive(rng, pixels, times):
        kept = rng.random(2 * pixels.size) < seen
        return np.append(pixels, n_pixels - 1 - pixels)[kept], np.tile(times, 2)[kept]

    return arrive
