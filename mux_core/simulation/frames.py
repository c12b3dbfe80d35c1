"""Simulate a multiplexed camera, photon by photon."""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import ALWAYS_ON, Array, Seed, as_count, as_flux, check_memory, spawn_seeds
from mux_core.camera.detector import Detector
from mux_core.camera.layout import Layout
from mux_core.data import records as _records
from mux_core.data.frames import Frames
from mux_core.data.records import Records
from mux_core.errors import MuxError
from mux_core.execution.bits import SLACK
from mux_core.execution.parallel import Progress, run
from mux_core.simulation import _sampling

MAX_PHOTONS = 10**11
_CHUNK_PHOTONS = 80_000  # fixes which seed draws which frames, so changing it changes results
_IDEAL = Detector()


def simulate(
    flux: ArrayLike,
    n_frames: int,
    *,
    rng: Seed = None,
    detector: Detector | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Frames:
    """Simulate the frames that a multiplexed camera records.

    Exact in distribution. Time and memory follow the number of photons, not of pixels or frames.

    Parameters
    ----------
    flux : array_like, (m, n)
        Mean photons per pixel per frame.
    n_frames : int
        Number of frames.
    rng : int, SeedSequence or Generator, optional
        The same seed gives the same frames on any number of threads.
    detector : Detector, optional
        The wiring and the faults. The default is an ideal, plain row-column array.
    progress : callable, optional
        Called with the share done, 0 to 1, possibly from another thread.
    cancel : threading.Event, optional
        Once it is set, the call raises `Cancelled`.

    Examples
    --------
    >>> simulate([[0.1, 0.8], [0.5, 0.2]], 1000, rng=0)
    <Frames: 1,000 of 2x2>
    """
    flux, n_frames = as_flux(flux), as_count(n_frames, "n_frames")
    detector = _IDEAL if detector is None else detector
    if not isinstance(detector, Detector):
        raise MuxError(f"detector must be a Detector, not {detector!r}")
    layout = detector.layout(flux.shape)
    dead = () if detector is _IDEAL else detector.dead_lines(flux.shape)
    if layout.wiring is not None:
        counts, efficiency, dark = detector.counts(flux)
        rates = layout.sources(dead).rates(counts)
        rates = np.concatenate([rates, dark])  # a line misses none of its own dark counts
        line_rates = layout.sources(dead).line_sums(rates[: -dark.size]) + dark
    else:
        rates = layout.tiling.table(*((flux,) if detector is _IDEAL else detector.rates(flux)))
        line_rates = np.concatenate([rates.sum(axis=2), rates.sum(axis=1)], axis=1)
    np.minimum(rates, ALWAYS_ON, out=rates)
    mean = float(rates.sum())
    if mean * n_frames > MAX_PHOTONS:
        raise MuxError(
            f"{n_frames:,} frames at {mean:.3g} photons a frame are {mean * n_frames:.3g} photons; "
            f"the limit is {MAX_PHOTONS:.0e}"
        )
    # The chunks and the joined whole are in memory together.
    records, hits = (
        -np.expm1(-totals).sum()
        for totals in (rates.reshape(layout.n_tiles, -1).sum(axis=1), line_rates)
    )
    check_memory(2.2 * n_frames * (22 * records + 2 * hits), f"Simulating {n_frames:,} frames")
    frames_a_chunk = min(_CHUNK_PHOTONS / mean if mean else math.inf, n_frames)
    spans = _records.spans(n_frames, max(1, int(frames_a_chunk)))
    seeds = spawn_seeds(rng, 2 * len(spans)).reshape(-1, 2)
    if not mean:
        return Frames(layout, n_frames, _records.allocate(0, 0), dead)

    count_table = _sampling.poisson_table(mean)
    if layout.wiring is not None:
        place_table, fire = _wired(layout, dead, rates, efficiency)
    else:
        place_table, fire = (_plain if layout.n_tiles == 1 else _tiled)(layout, rates)

    def chunk(k: int) -> Records:
        length = spans[k][1] - spans[k][0]
        numbers, counts = _sampling.draw_counts(count_table, mean, length, seeds[k, 0])
        places = np.empty(counts.sum(dtype=np.int64), np.uint32)
        _sampling.draw_values(place_table, seeds[k, 1], places)
        return fire(numbers, counts, places, seeds[k])

    parts = run(chunk, range(len(spans)), progress=progress, cancel=cancel)
    return Frames(layout, n_frames, _records.join(parts, [first for first, _ in spans]), dead)


_Fire = Callable[[Array, Array, Array, Array], Records]


def _plain(layout: Layout, rates: Array) -> tuple[_sampling.Alias, _Fire]:
    """The table of places, and the step from drawn places to records, for one tile."""
    rows, cols = (np.r_[:side, _sampling.NO_LINE].astype(np.uint32) for side in layout.shape)
    lit = rates[0] > 0
    table = _sampling.alias_table(rates[0][lit], (rows[:, None] << 16 | cols)[lit])
    small = max(layout.shape) <= 64 and not (lit[-1].any() or lit[:, -1].any())

    def fire(numbers: Array, counts: Array, places: Array, _seeds: Array) -> Records:
        room = min(2 * places.size, layout.n_lines * counts.size) + SLACK
        out = _records.allocate(counts.size, room)._replace(numbers=numbers)
        (_sampling.fire_small if small else _sampling.fire_large)(places, counts, out)
        return out._replace(lines=out.lines[: out.starts[-1]])

    return table, fire


def _tiled(layout: Layout, rates: Array) -> tuple[_sampling.Alias, _Fire]:
    """As `_plain`, for several tiles. A count that fires one line alone names that line twice."""
    keys = _records.line_keys(layout)
    lit = rates > 0
    lines = np.arange(layout.n_lines)
    pairs = np.stack(
        [keys[layout.tiling.table(of, lines)[lit]] for of in (layout.row_line, layout.col_line)], 1
    )

    def fire(numbers: Array, counts: Array, places: Array, _seeds: Array) -> Records:
        return _records.pack(np.repeat(numbers, 2 * counts), pairs.take(places, axis=0).ravel())

    return _sampling.alias_table(rates[lit], np.arange(len(pairs))), fire


def _wired(
    layout: Layout, dead: tuple[int, ...], rates: Array, efficiency: Array
) -> tuple[_sampling.Alias, _Fire]:
    """As `_plain`, for any wiring. `rates` are those of its sources, and then the dark counts."""
    sources = layout.sources(dead).lines
    lit = np.flatnonzero(rates)
    is_dark = lit >= len(sources)
    lines = sources[lit - is_dark * len(sources)]
    keys, lossy = _records.line_keys(layout), np.delete(efficiency, dead).min(initial=1) < 1

    def fire(numbers: Array, counts: Array, places: Array, seeds: Array) -> Records:
        fired = lines.take(places, axis=0)
        kept = fired >= 0
        if lossy:
            chances = np.random.default_rng(seeds).random(fired.shape)
            kept &= (chances < efficiency[fired]) | is_dark[places, None]
        numbers = np.repeat(numbers, counts * lines.shape[1])
        return _records.pack(numbers[kept.ravel()], keys.take(fired[kept]))

    return _sampling.alias_table(rates[lit], np.arange(lit.size)), fire
