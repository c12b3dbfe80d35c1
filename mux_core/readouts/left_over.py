"""What the pattern of related left-over tags says about the channel map and the timing."""

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import find_dead_time, name_channels
from mux_core.calibration.leftovers import (
    Repeats,
    loosely_related,
    related,
    related_in_pulses,
    two_sides,
)
from mux_core.camera.timing import Timing
from mux_core.durations import format_time
from mux_core.readouts.base import Fault
from mux_core.stream.channels import format_channels
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch

_FEW_LEFT = 0.005  # share of the tags
_MOST_TAGS = 100_000
_MARGIN = 1.5  # on the pairs that blindness makes
_AFTERPULSES = 0.01  # share of the photons, both of whose lines may fire again
_MOST_SORTED_LINES = 2048


def explain(
    setup: Setup, tags: Stretch, paired: Array, sides: Array, timing: Timing
) -> Fault | None:
    """Return the fault that leaves over tags which belong together, if there is one."""
    window = timing.pair_window
    if not tags.period and (blind := _blind_for_longer(setup, tags, timing)):
        return blind
    if tags.period:
        alike, apart = related_in_pulses(tags.lines, tags.times, sides, window, tags.period)
        # Pulses that vary, and pairs of photons, join lines of one side too, but imply no map.
        mixed = alike.count and _implied_sides(setup, tags, paired, alike) is not None
        found = alike if mixed else apart if apart.count > 2 * alike.weights.sum() else None
    elif np.count_nonzero(~paired) <= _FEW_LEFT * paired.size:
        return None
    else:
        found = related(tags.lines[~paired], tags.times[~paired], sides, window)
    loose = None if tags.period else _wandering(tags, paired, sides, timing)
    if found is None or not found.count or (loose and loose.share > 4 * found.count / paired.size):
        return loose
    share = min(2 * found.count / paired.size, 1)
    counts = np.bincount(found.lines.ravel(), np.tile(found.weights, 2))
    named = name_channels(setup, np.flatnonzero(counts > counts.max() / 3).tolist())
    if found.weights @ np.equal(*sides[found.lines]) > found.count / 3:
        return Fault("mixed_map", _of_map(setup, tags, paired, found, named), share)
    order = np.argsort(np.abs(found.lags))
    median = order[np.argmax(found.weights[order].cumsum() > found.count / 2)]
    lag = format_time(float(f"{abs(found.lags[median]):.2g}"))
    given = [key for key in ("jitter", "pair_window") if key not in setup.measured]
    cure = "Leave out the jitter and the pair window, and they are measured"
    return Fault(
        "unexplained",
        f"Tags that are in no photon, mostly of {named}, coincide with each other about {lag} "
        f"apart, outside the pair window of {format_time(window)}. "
        f"{cure if given else 'Check the cables, the clocks and the channel map'}.",
        share,
    )


def _blind_for_longer(setup: Setup, tags: Stretch, timing: Timing) -> Fault | None:
    """Return the fault of a dead time that lasts beyond the hold-off."""
    later = slice(tags.times.size // 2, None)  # in case it has only just grown
    share, gap = find_dead_time(tags.lines[later], tags.times[later], timing.hold_off)
    given = setup.dead_time is not None and "dead_time" not in setup.measured
    said = (
        f"The lines stay quiet for {format_time(gap)} after a tag, which is longer than the dead "
        + ("time that was given. Leave it out, and it is measured." if given else "time in use.")
    )
    return Fault("dead_time", said, 2 * share) if share else None


def _wandering(tags: Stretch, paired: Array, sides: Array, timing: Timing) -> Fault | None:
    """Return the fault of left-over tags that come together at no fixed lag."""
    left = np.flatnonzero(~paired)
    if not left.size:
        return None
    some = left[np.arange(left.size) * 4 % left.size < _MOST_TAGS]
    pairs, reach = loosely_related(tags.lines[some], tags.times[some], sides, timing.pair_window)
    # A tag that is left over blinds its line too, and so leaves over tags of the crossing lines.
    counts = np.bincount(tags.lines, minlength=sides.size)
    blind = (counts**2 @ timing.hold_off.astype(float)) / paired.size / tags.duration
    share = (
        2
        * (pairs / some.size - _MARGIN * min(blind, left.size / paired.size))
        * left.size
        / paired.size
    )
    if share < _AFTERPULSES * paired.mean() or not pairs:
        return None
    within = format_time(float(f"{reach:.1g}"))
    said = (
        f"Tags that are in no photon coincide with each other within {within}, but at no fixed "
        "lag. Lock the clocks of all channels to one, and check the cables."
    )
    return Fault("unexplained", said, min(share, left.size / paired.size))


def _of_map(setup: Setup, tags: Stretch, paired: Array, found: Repeats, named: str) -> str:
    """Name a wrong map, with the one that the coincidences imply if they imply one."""
    said = f"The channel map is wrong: {named} fire together with lines of their own kind."
    if (signs := _implied_sides(setup, tags, paired, found)) is None:
        return (
            f"Lines that share no pixel, such as {named}, fire together far more often than by "
            "chance. The channel map is wrong, or distant lines pick each other up."
        )
    channels, was_row = np.array(setup.channels), np.arange(signs.size) < len(setup.rows)
    agree = signs @ (2 * was_row - 1)
    if abs(agree) < np.count_nonzero(signs) / 4:  # either way round, so the lowest is a row
        agree = signs[signs != 0][channels[signs != 0].argmin()]
    is_row = np.where(signs == 0, was_row, signs * agree > 0)
    rows, cols = (
        format_channels(sorted(k for k in channels[side] if k is not None)).replace(" ", "")
        for side in (is_row, ~is_row)
    )
    return (
        f"{said} The coincidences imply --rows {rows} --cols {cols}, or the reverse; the order "
        "within each is assumed. Give that map."
    )


def _implied_sides(setup: Setup, tags: Stretch, paired: Array, found: Repeats) -> Array | None:
    """Return +1 for the lines that the coincidences make one side, and -1 for the other side."""
    layout, lines, times = setup.layout, tags.lines[paired], tags.times[paired]
    if not setup.rows or layout.n_tiles > 1 or layout.n_lines > _MOST_SORTED_LINES:
        return None
    if tags.period:  # with every line a side of its own, all pairs of a pulse are returned
        every = related_in_pulses(
            tags.lines, tags.times, np.arange(layout.n_lines), -1, tags.period
        )[1]
        return two_sides(every.lines, every.weights, layout.n_lines)
    gaps = np.diff(times)
    # Of three successive tags, the closer two are the photon.
    closest = np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] < gaps[2:])) + 1
    links = np.hstack([found.lines, [lines[closest], lines[closest + 1]]])
    return two_sides(links, np.append(found.weights, np.ones(closest.size)), layout.n_lines)
