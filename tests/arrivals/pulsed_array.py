"""An array in pulsed light, followed photon by photon. It shares no code with the product."""

from dataclasses import dataclass

import numpy as np

PERIOD, START = 50e-9, 5e-9  # the pulse leaves at START after the sync


def rows_and_columns(shape):
    """Return the lines of each pixel."""
    rows, cols = np.indices(shape)
    return np.stack([rows, shape[0] + cols], axis=2)


@dataclass(frozen=True)
class Run:
    """The tags, with line k on channel k + 1, and what a wire for every pixel would have seen."""

    tags: tuple
    pixels: np.ndarray
    phases: np.ndarray  # seconds, with the jitter of one tag
    shape: tuple
    pulses: int

    @property
    def flux(self):
        counts = np.bincount(self.pixels, minlength=np.prod(self.shape))
        return counts.reshape(self.shape) / self.pulses


def record(
    parts,
    pulses,
    *,
    daylight=0.0,
    dead=60e-9,
    jitter=70e-12,
    width=30e-12,
    period=PERIOD,
    lines=None,
    blind="lines",
    dark=0.0,
    skew=0.0,
    seed=0,
):
    """Return the run of light that has `parts`, each of (photons a pulse, delay, lifetime).

    All three are maps or single values. The laser's pulse is Gaussian, with the deviation `width`.
    `daylight` is each pixel's photons a pulse, and `dark` each line's, that come at any time.
    """
    rng, shape = np.random.default_rng(seed), np.shape(parts[0][0])
    lines = (rows_and_columns(shape) if lines is None else lines).reshape(np.prod(shape), -1)
    n_lines, pixels, when = lines.max() + 1, [], []
    for part in (*parts, (daylight, None, 0.0)):
        flux, delay, lifetime = (np.broadcast_to(x, shape).ravel() for x in part)
        own = np.repeat(np.arange(flux.size), rng.poisson(flux * pulses))
        late = rng.uniform(0, period, own.size) if part[1] is None else START + delay[own]
        late = late + rng.exponential(lifetime[own]) + rng.normal(0, width, own.size)
        pixels.append(own)
        when.append(rng.integers(pulses, size=own.size) * period + late)
    pixels, when = np.concatenate(pixels), np.concatenate(when)
    phases = (when + rng.normal(0, jitter, when.size)) % period

    noisy = np.repeat(np.arange(n_lines), rng.poisson(np.broadcast_to(dark, n_lines) * pulses))
    sets = [[k for k in own if k >= 0] for own in lines.tolist()] + [[k] for k in range(n_lines)]
    sources = np.concatenate([pixels, len(lines) + noisy])
    when = np.concatenate([when, rng.uniform(0, pulses * period, noisy.size)])
    order, wakes, fired, times = np.argsort(when), [-1.0] * n_lines, [], []
    for source, now in zip(sources[order].tolist(), when[order].tolist(), strict=True):
        live = [line for line in sets[source] if wakes[line] <= now]
        for line in live if blind == "lines" or len(live) == len(sets[source]) else ():
            wakes[line] = now + dead
            fired.append(line)
            times.append(now)
    times = np.array(times) + rng.normal(0, jitter, len(times))
    times += np.broadcast_to(skew, n_lines)[fired]
    channels = np.concatenate([np.zeros(pulses, np.int32), np.array(fired, np.int32) + 1])
    times = np.rint(np.concatenate([np.arange(pulses) * period, times]) * 1e12).astype(np.int64)
    order = np.argsort(times, kind="stable")
    order = order[(times[order] >= 0) & (times[order] < pulses * period * 1e12)]
    return Run((channels[order], times[order]), pixels, phases, shape, pulses)
