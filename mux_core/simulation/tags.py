"""The time tags that an imperfect array would write."""

import heapq
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, Seed, as_count, as_flux, check_memory, spawn_seeds
from mux_core.camera.detector import Detector
from mux_core.camera.layout import Layout
from mux_core.camera.timing import BLINDNESS, Timing
from mux_core.durations import LONGEST, picoseconds
from mux_core.errors import MuxError
from mux_core.execution.jit import kernel
from mux_core.io.recordings.base import MAX_CHANNEL
from mux_core.simulation.arrivals import lateness
from mux_core.simulation.buses import bus_hits
from mux_core.stream.setup import Duration

TAG = np.dtype([("channel", "<i4"), ("time_ps", "<i8")])
_BAD_TIME = "The window must hold the pulse, and no time may be negative or the window 0."


def simulate_tags(
    flux: ArrayLike,
    n_frames: int,
    *,
    window: Duration = "100ns",
    detector: Detector | None = None,
    skew: Any = 0.0,
    jitter: Duration = 0.0,
    dead_time: Any = 0.0,
    recovery: Duration = 0.0,
    blindness: str = "lines",
    afterpulse: float = 0.0,
    afterpulse_delay: Duration = "20ns",
    pulse: Duration | None = None,
    delay: Any = None,
    lifetime: Any = None,
    sync: bool = True,
    rng: Seed = None,
) -> Array:
    """Simulate a time tagger's record of `n_frames` windows.

    In steady light the window is only the unit of `flux`: for photons a second, give ``"1s"``.
    Line k is on channel k + 1, so a 32×32 array has rows on 1-32 and columns on 33-64, and delay
    lines have the column bus on 1 and 2, the row bus on 3 and 4, and any plate on 5.
    A time is text with a unit or a float of seconds.

    Parameters
    ----------
    flux : array_like, (m, n)
        Mean photons per pixel per window.
    detector : Detector, optional
        Efficiencies, dark counts, dead lines, and the wiring or the delay lines.
    skew : time or sequence of times
        The cable delay of each line. One time draws them evenly from 0 to that time.
    jitter : time
        The standard deviation of each tag's timing error.
    dead_time : time or sequence of times
        How long a line, or each line, is blind after each tag that it gives.
    recovery : time
        How long its efficiency then takes to rise evenly from 0 to the full value.
    blindness : {"lines", "pixels"}
        With ``"lines"``, a photon on a blind line still fires its other lines. With ``"pixels"``
        it is lost to them all.
    afterpulse : float
        The chance that a tag is followed by a false one on its line.
    afterpulse_delay : time
        The mean of the exponential wait for it, from when the line has recovered.
    pulse : time, optional
        All counts fall within this time in the middle of each window, and channel 0 carries a
        sync at the start of each. By default the light is steady and there is no sync.
    delay, lifetime : time, or (m, n) array of seconds, optional
        With `pulse`: how long after the sync its middle reaches each pixel, in place of half the
        window, and the mean of an exponential wait that follows. Late light falls in later windows.
    sync : bool
        False leaves out the sync of pulsed light.
    rng : int, SeedSequence or Generator, optional

    Returns
    -------
    ndarray
        Records of ``channel`` and ``time_ps`` in order of time, which `Recording` and
        `read_frames` take as they are or saved by `numpy.save`.

    Examples
    --------
    A million photons a second on one pixel, whose lines are blind for half of the time:

    >>> tags = simulate_tags([[1e6]], 1, window="1s", dead_time="1us", rng=0)
    >>> round(len(tags[tags["channel"] == 1]), -4)
    500000
    """
    flux, n_frames = as_flux(flux), as_count(n_frames, "n_frames")
    detector = detector or Detector()
    layout, width = detector.layout(flux.shape), picoseconds(window, "window")
    burst = width if pulse is None else picoseconds(pulse, "pulse")
    if not 0 < burst <= width:
        raise MuxError(_BAD_TIME)
    if pulse is None and not (delay is None and lifetime is None):
        raise MuxError('A delay or a lifetime needs pulsed light, as in pulse="100ps".')
    timing = _timing(
        layout.n_lines, jitter, dead_time, recovery, blindness, afterpulse, afterpulse_delay
    )
    if n_frames * width >= LONGEST or layout.n_lines > MAX_CHANNEL:
        raise MuxError(f"A recording holds at most 26 days and {MAX_CHANNEL:,} channels.")
    synced, (counts, _, dark) = pulse is not None and sync, detector.counts(flux)
    per_frame = (layout.pixel_lines.shape[2] * counts.sum() + dark.sum()) / (1 - afterpulse)
    n_tags = (per_frame + synced) * n_frames
    check_memory(64 * n_tags, f"Simulating {n_tags:,.0f} tags")

    random = np.random.default_rng(spawn_seeds(rng, 2))

    def moments_of(count: int) -> Array:
        starts = random.integers(max(n_frames, 1), size=count) * width + (width - burst) // 2
        return starts + random.integers(burst, size=count)

    late = partial(lateness, flux.shape, delay, lifetime, width // 2, random)
    if detector.transit is None:
        hits, pixels = _hits(flux, n_frames, detector, layout, random)
        moments = moments_of(len(hits)) + late(pixels, len(hits))
    elif blindness == "lines":
        hits, moments = bus_hits(flux, n_frames, detector, moments_of, late, random)
    else:
        raise MuxError("On delay lines, give the detector's blocking in place of a blindness.")
    false = np.empty((0, 2), np.int64)
    if recovers := bool(timing.hold_off.any() or timing.afterpulse):
        ramp, together = int((timing.hold_off - timing.dead_time).max()), blindness == "pixels"
        faults = timing.dead_time, ramp, together, timing.afterpulse, timing.afterpulse_delay
        false = _register(hits, moments, np.argsort(moments, kind="stable"), *faults, random)
    fired = hits.T >= 0
    lines = np.concatenate([hits.T[fired], false[:, 1]])
    times = np.concatenate([np.broadcast_to(moments, fired.shape)[fired], false[:, 0]])
    del hits, moments, fired
    if recovers:
        order = np.argsort(times, kind="stable")
        lines, times = lines[order], times[order]
    times += np.rint(random.normal(0, timing.jitter, times.size)).astype(np.int64)
    shares = random.random(layout.n_lines) if _is_one(skew) else 1
    times += np.rint(shares * _per_line(skew, "skew", layout.n_lines)).astype(np.int64)[lines]
    if synced:
        lines = np.concatenate([np.full(n_frames, -1), lines])
        times = np.concatenate([np.arange(n_frames) * width, times])
    order = np.argsort(times, kind="stable")
    order = order[slice(*np.searchsorted(times[order], [0, n_frames * width]))]
    tags = np.empty(order.size, TAG)
    tags["channel"], tags["time_ps"] = lines[order] + 1, times[order]
    return tags


def _timing(
    n_lines: int,
    jitter: Duration,
    dead_time: Any,
    recovery: Duration,
    blindness: str,
    afterpulse: float,
    afterpulse_delay: Duration,
) -> Timing:
    """Check the arguments of `simulate_tags` that say how the lines behave."""
    noise, ramp = picoseconds(jitter, "jitter"), picoseconds(recovery, "recovery")
    blind = _per_line(dead_time, "dead_time", n_lines)
    wait = picoseconds(afterpulse_delay, "afterpulse_delay")
    if min(noise, ramp, wait, blind.min()) < 0:
        raise MuxError(_BAD_TIME)
    if blindness not in BLINDNESS:
        raise MuxError(f'blindness must be "lines" or "pixels", not {blindness!r}.')
    if not isinstance(afterpulse, Real) or not 0 <= float(afterpulse) < 1:
        raise MuxError(f"afterpulse is a chance, at least 0 and under 1, not {afterpulse!r}.")
    false: dict[str, Any] = {"afterpulse": float(afterpulse), "afterpulse_delay": wait}
    return Timing(noise, 0, blind, blind + ramp, blindness, **false)


def _is_one(time: Any) -> bool:
    return isinstance(time, str) or not np.iterable(time)


def _per_line(times: Any, name: str, n_lines: int) -> Array:
    if _is_one(times):
        return np.full(n_lines, picoseconds(times, name), np.int64)
    times = list(times)
    if len(times) != n_lines:
        raise MuxError(
            f"{name} needs one time or one for each of {n_lines} lines, not {len(times)}."
        )
    return np.array([picoseconds(time, name) for time in times], np.int64)


def _hits(
    flux: Array, n_frames: int, detector: Detector, layout: Layout, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return the lines that each count would fire if none were blind, with -1 for none.

    The first counts are of pixels, which are returned too.
    """
    if layout.wiring is None:
        counts, alone = detector.rates(flux)
    else:
        counts, efficiency, alone = detector.counts(flux)
    pixel_lines = layout.pixel_lines.reshape(counts.size, -1).astype(np.int32)
    pixels = np.arange(counts.size, dtype=np.int32).repeat(
        random.poisson(counts.ravel() * n_frames)
    )
    photons = pixel_lines[pixels]
    if layout.wiring is not None and efficiency.min() < 1:
        photons[random.random(photons.shape) >= efficiency[photons]] = -1
    singles = np.full((alone.size, photons.shape[1]), -1, np.int32)
    singles[:, -1] = np.arange(alone.size)
    singles = np.repeat(singles, random.poisson(alone * n_frames), axis=0)
    return np.concatenate([photons, singles]), pixels


@kernel
def _register(
    hits: Array,
    moments: Array,
    order: Array,
    dead_time: Array,
    recovery: int,
    together: bool,
    afterpulse: float,
    wait: int,
    random: np.random.Generator,
) -> Array:
    """Strike out the hits on blind lines, and return the time and the line of each afterpulse."""
    wakes = np.full(dead_time.size, -recovery)
    coming, false = [(LONGEST, 0)], [(0, 0)]

    def works(line: int, now: int) -> bool:
        since = now - wakes[line]
        return since >= recovery or (since > 0 and random.random() * recovery < since)

    def fire(line: int, now: int) -> None:
        wakes[line] = now + dead_time[line]
        if afterpulse > 0 and random.random() < afterpulse:
            heapq.heappush(coming, (wakes[line] + recovery + int(random.exponential(wait)), line))

    for k in order:
        while coming[0][0] < moments[k]:
            now, line = heapq.heappop(coming)
            if works(line, now):
                fire(line, now)
                false.append((now, line))
        lost = False
        for j in range(hits.shape[1]):
            if hits[k, j] >= 0 and not works(hits[k, j], moments[k]):
                hits[k, j], lost = -1, together
        for j in range(hits.shape[1]):
            if lost:
                hits[k, j] = -1
            elif hits[k, j] >= 0:
                fire(hits[k, j] + 0, moments[k])
    return np.array(false)[1:]
