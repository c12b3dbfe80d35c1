"""Lines that are dead, hot, or blind after a tag."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.frame_tally import Tally
from mux_core.calibration.sample import tiles_and_sides
from mux_core.camera.layout import Layout
from mux_core.stream.channels import format_channels
from mux_core.stream.setup import Setup

_CLEARLY_LIT = 25  # counts: a line this bright is silent by chance once in 10**10 recordings


def name_lines(layout: Layout, lines: Sequence[int]) -> str:
    """Name a few lines for a sentence."""
    names = [layout.line_name(k) for k in lines[:6]]
    names += [f"{len(lines) - 6} more"] if len(lines) > 6 else []
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def name_channels(setup: Setup, lines: Sequence[int]) -> str:
    """Name a few lines with their channels."""
    listed = format_channels([setup.channels[k] for k in lines[:6]])
    return name_lines(setup.layout, lines) + f" (channel{'s' * (len(lines) > 1)} {listed})" * (
        len(lines) <= 6
    )


def rate(counts: Array, n_frames: int) -> Array:
    """Return the Poisson rate per frame at which something happens in so many frames."""
    return -np.log1p(-np.minimum(counts, n_frames - 0.5) / n_frames)


def _dimmer_neighbour(counts: Array) -> Array:
    """For each line of each tile, the counts of the dimmer of its nearest lines that fired.

    At an edge there is only one, and light that is falling off is taken to go on falling.
    """
    found, places = [], np.arange(counts.shape[1])
    for way in (1, -1):
        ordered = counts[:, ::way].astype(float)
        nearest = np.maximum.accumulate(np.where(ordered > 0, places, 0), axis=1)
        near = np.take_along_axis(ordered, nearest, axis=1)
        behind = np.take_along_axis(ordered, (nearest - 1).clip(0), axis=1)
        found.append((near[:, ::way], (near**2 / np.maximum(behind, near).clip(1))[:, ::way]))
    (before, onward), (after, backward) = found
    return np.where(before * after > 0, np.minimum(before, after), onward + backward)


def find_dead(
    layout: Layout, counts: Array, n_frames: int, quiet: Sequence[float], known: Collection[int]
) -> list[int]:
    """Return the lines that never fire although light seems to reach them.

    A silent line may just be dark. It is taken as dead if it is one of few, its neighbours are
    lit, and either the lines that cross it fire alone often enough to be its photons, or the whole
    array is lit and some frames are one-sided, as those of every real detector are.
    On another wiring than rows and columns, the whole array must be lit.
    `quiet` counts the frames with no row, no column and neither, summed over tiles.
    """
    silent = counts == 0
    silent[list(known)] = False
    if not silent.any() or not n_frames:
        return []
    lit = counts[counts > 0]
    filled = lit.size and np.percentile(lit, 5) >= max(_CLEARLY_LIT, 0.1 * np.median(lit))
    if layout.wiring is not None:
        silent &= np.isin(np.arange(layout.n_lines), layout.pixel_lines)
        return np.flatnonzero(silent).tolist() if filled and silent.mean() <= 0.1 else []
    sides, silents = layout.tiling.split_lines(counts), layout.tiling.split_lines(silent)
    share: Any = sum(s.sum(axis=1) for s in silents) / sum(layout.tiling.tile_sizes)
    one_sided = quiet[0] + quiet[1] > 2 * quiet[2]
    dead = []
    for side, (fired, mute) in enumerate(zip(sides, silents, strict=True)):
        near = _dimmer_neighbour(fired)
        suspect = mute & (near >= _CLEARLY_LIT) & (share <= 0.25)[:, None]
        # An object smaller than the array leaves both its first and its last line dark.
        framed: Array = mute[:, 0] & mute[:, -1]
        inner = (
            np.logical_or.accumulate(~mute, 1)
            & np.logical_or.accumulate(~mute[:, ::-1], 1)[:, ::-1]
        )
        suspect &= inner | ~framed[:, None]
        expected = rate(near[suspect], n_frames).sum() / layout.n_tiles
        # Frames without this kind of line, but with the other, come at this rate if it is dead.
        orphans = np.log(max(quiet[side], 0.5) / max(quiet[2], 0.5))
        measurable = quiet[side] * min(1, expected) >= 5
        if not (measurable and orphans >= 0.25 * expected):
            plausible = bool(filled) and (one_sided or not measurable)
            suspect &= (plausible & (share <= 0.1) & ~framed)[:, None]
        dead.append(suspect)
    return np.flatnonzero(layout.tiling.join_lines(*dead)).tolist()


def find_dead_in_tags(
    layout: Layout, tags: Array, paired: Array, known: Collection[int]
) -> list[int]:
    """As `find_dead`, from each line's tags and those `paired` with a crossing line."""
    n_frames = 100 * int(tags.sum())  # as if cut into frames so short that none holds two photons
    quiet = [0.0] * 3
    if layout.wiring is None:
        rows, cols = (float(side.sum()) for side in np.split(tags, [layout.n_row_lines]))
        pairs = min(side.sum() for side in np.split(np.minimum(paired, tags), [layout.n_row_lines]))
        quiet = [n_frames * layout.n_tiles - fired for fired in (rows, cols, rows + cols - pairs)]
    return find_dead(layout, tags, n_frames, quiet, known)


def find_dead_time(lines: Array, times: Array, allowed: Array) -> tuple[float, float]:
    """Return the share of tags lost to a dead time beyond the picoseconds `allowed` for each line.

    The lines' usual shortest gap comes second. Both are 0 if chance explains the gaps.
    """
    order = np.argsort(lines.astype(np.uint16 if allowed.size < 2**16 else np.int32), kind="stable")
    counts, own = np.bincount(lines, minlength=allowed.size), lines[order]
    shortest, same = np.full(allowed.size, np.inf), own[1:] == own[:-1]
    np.minimum.at(shortest, own[1:][same], np.diff(times[order])[same].astype(float))
    if not (busy := counts >= 30).any():
        return 0.0, 0.0
    # With no such dead time, each line would have had one gap this short, give or take one.
    missing = counts[busy] ** 2 * (shortest - allowed)[busy].clip(0) / max(np.ptp(times), 1)
    if missing.sum() < max(3 * busy.sum() + 20, 0.01 * lines.size):
        return 0.0, 0.0
    return missing.sum() / (missing.sum() + lines.size), float(f"{np.median(shortest[busy]):.2g}")


def find_hot_in_tags(tags: Array, paired: Array) -> list[int]:
    """As `find_hot`, from each line's tags and those `paired` with a crossing line."""
    if (lit := tags > 0).sum() < 3:
        return []
    share, alone = paired / np.maximum(tags, 1), np.maximum(tags - paired, 0)
    expected = 5 * np.median(alone[lit])
    many = alone > expected + 5 * np.sqrt(expected) + 20
    return np.flatnonzero(many & (share < 0.5 * np.median(share[lit]))).tolist()


def find_stranded(layout: Layout, tags: Array, paired: Array) -> list[int]:
    """Return the lines that have no partners, while crossing lines have tags to spare for them.

    They fire far more often than the well-paired lines of their kind fire alone, so they are not
    merely dark. Their delay is out of reach, or they belong to no line of the array.
    """
    sides, alone, found = tiles_and_sides(layout)[1], (tags - paired).clip(0), []
    for own in (sides == side for side in np.unique(sides)):
        if not (good := own & (paired > np.maximum(tags / 4, _CLEARLY_LIT))).any():
            continue
        many = tags > 3 * np.median(alone[good]) + _CLEARLY_LIT
        lost = own & many & (paired < 0.1 * np.minimum(tags, np.median(paired[good])))
        if 0.01 * paired[own].sum() < tags[lost].sum() < 1.2 * alone[~own].sum():
            found += np.flatnonzero(lost).tolist()
    return found


def find_hot(tally: Tally) -> list[int]:
    """Return the lines that fire on their own far more than the others of their kind."""
    layout, counts, chances, n_frames = tally.layout, tally.counts, tally.chances, tally.n_frames
    tiles, is_row = layout.tiling.line_places[0], np.arange(layout.n_lines) < layout.n_row_lines
    rates, hot = rate(counts, n_frames), np.zeros(layout.n_lines, bool)
    for side, own in enumerate((is_row, ~is_row)):
        live = own & (counts > 0)
        if live.sum() < 3:
            continue
        # Where some frames lack the other kind of line, they show each line's own rate. A lossy
        # crossing line raises that rate in proportion to the light, which is no fault of this one.
        chances_alone = tally.quiet[1 - side][tiles].clip(1)
        own_rate = -np.log1p(-np.minimum(tally.alone, chances_alone - 0.5) / chances_alone)
        usual = np.maximum(
            np.median(own_rate[live]), rates * np.median(own_rate[live] / rates[live])
        )
        expected = 5 * usual * chances_alone
        hot |= (
            live & (tally.alone > expected + 5 * np.sqrt(expected) + 20) & (own_rate > 0.5 * rates)
        )
        # In bright light there are no such frames, but a photon still adds a crossing line.
        others = np.bincount(tiles[~own], chances[~own], layout.n_tiles)[tiles]
        spread = np.bincount(tiles[~own], (chances * (1 - chances))[~own], layout.n_tiles)[tiles]
        scale = np.maximum(n_frames * rates * (1 - chances), 1e-9)
        added = (tally.opposite - counts * others) / scale
        error = np.sqrt(spread * counts * (1 - chances)) / scale
        unsaturated = np.bincount(tiles[~own], chances[~own] > 0.5, layout.n_tiles)[tiles] == 0
        bright = live & unsaturated & (rates > 2 * np.median(rates[live])) & (counts > 100)
        hot |= bright & (added + 5 * error < 0.4 * np.median(added[live]))
    return np.flatnonzero(hot).tolist()
