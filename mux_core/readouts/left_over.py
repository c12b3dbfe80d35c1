"""What the pattern of related left-over tags says about the channel map and the timing."""

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import name_channels
from mux_core.calibration.leftovers import Repeats, related, related_in_pulses, two_sides
from mux_core.durations import format_time
from mux_core.readouts.base import Fault
from mux_core.stream.channels import format_channels
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch

_MOST_SORTED_LINES = 2048


def explain(setup: Setup, tags: Stretch, paired: Array, sides: Array, window: int) -> Fault | None:
    """Return the fault that leaves over tags which belong together, if there is one."""
    if tags.period:
        alike, apart = related_in_pulses(tags.lines, tags.times, sides, window, tags.period)
        # Pulses that vary, and pairs of photons, join lines of one side too, but imply no map.
        mixed = alike.count and _implied_sides(setup, tags, paired, alike) is not None
        found = alike if mixed else apart if apart.count > 2 * alike.weights.sum() else None
    else:
        found = related(tags.lines[~paired], tags.times[~paired], sides, window)
    if found is None or not found.count:
        return None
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
