"""Propose a channel map for time tags that come with none."""

import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.channel_roles import (
    Runs,
    find_order,
    find_plate,
    find_sides,
    find_sync_line,
)
from mux_core.camera.buses import PLATE
from mux_core.errors import MuxError
from mux_core.io.recordings.base import GAP_BEGIN
from mux_core.readouts.delay_lines.survey import Mispaired, survey
from mux_core.stream.channels import format_channels
from mux_core.stream.stretches import Stretch

_RUN, _MOST_RUNS = 2048, 1024
_MOST_CHANNELS = 2048
_BUSY = 0.02  # of the busiest channel's tags, which an end of a delay line has at the least
_BUS_TAGS = 200_000
_MOST_UNLIT = 3  # channels in a row, that are still taken for lines of the array
_NONE = (
    "The coincidences give no channel map. That needs light all over one array of rows and "
    "columns, or on delay lines: tiles and other wirings are not found."
)


@dataclass(frozen=True)
class Proposal:
    """A channel map that the coincidences imply.

    Attributes
    ----------
    settings : dict
        Arguments of `Recording`, such as ``rows``, ``cols`` and ``sync``; empty if none was found.
    note : str
        What was found, and what is only assumed.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    note: str = _NONE


class Spread:
    """Keeps evenly spaced runs of a recording's tags, in bounded memory."""

    def __init__(self) -> None:
        self._runs: list[tuple[Array, Array]] = []
        self._seen, self._step = 0, 1  # in runs

    def add(self, channels: Array, times: Array) -> None:
        """Take the next tags."""
        starts = range(0, times.size, _RUN)
        wanted, self._seen = (
            starts[-self._seen % self._step :: self._step],
            self._seen + len(starts),
        )
        order = np.argsort(times, kind="stable") if wanted else times
        self._runs += [(channels[k], times[k]) for at in wanted for k in [order[at : at + _RUN]]]
        while len(self._runs) > _MOST_RUNS:
            self._runs, self._step = self._runs[::2], 2 * self._step

    def tags(self) -> Runs:
        """Return the runs, with channels for lines."""
        runs = [(c, t, np.full(t.size, t[-1])) for c, t in self._runs]
        tags = Runs(*map(np.concatenate, zip([np.empty(0, np.int64)] * 3, *runs, strict=True)))
        order = np.argsort(tags.times, kind="stable")
        return tags.take(order[tags.lines[order] < GAP_BEGIN])


def propose(
    tags: Runs, period: float | None, cancel: threading.Event | None, *, sweep: bool = False
) -> Proposal:
    """Return the map of some tags. `period` is that of T3 data, whose sync is no channel."""
    channels, lines = np.unique(tags.lines, return_inverse=True)
    if not 2 <= channels.size <= _MOST_CHANNELS:
        return Proposal()
    tags, settings, said = replace(tags, lines=lines), dict[str, Any](), []
    if period is None and (sync := find_sync_line(tags)):
        tags, period = tags.take(lines != sync[0]), sync[1]
        settings["sync"] = int(channels[sync[0]])
        said.append(f"The light follows a sync on channel {settings['sync']}.")
    if ends := [int(channels[k]) for k in _ends_of_buses(tags)]:
        buses, note = _of_buses(ends)
        return Proposal(buses | settings, " ".join([note, *said]))
    if (signs := find_sides(tags, channels.size, period, cancel)) is None:
        return Proposal()
    signs *= signs[signs != 0][0]
    sides = {"rows": channels[signs > 0].tolist(), "cols": channels[signs < 0].tolist()}
    placed, of_tags = {*channels[signs != 0].tolist(), settings.get("sync")}, channels[tags.lines]
    unlit, ordered = list[int](), list[str]()
    for key, side in sides.items():
        if order := sweep and find_order(of_tags[np.isin(of_tags, side)]):
            sides[key], ordered = order, [*ordered, key]
        else:
            unlit += (between := _between(side, placed))
            sides[key] = sorted([*side, *between])
    rows, cols = (format_channels(side) for side in sides.values())
    found = f"The coincidences show rows on channels {rows} and columns on {cols}, or the reverse."
    said = [found, _of_order(ordered, sweep=sweep), *said]
    if unlit:
        said.append(f"No photon shows on {_named(unlit)}, and the numbering alone gave the place.")
    if left := sorted({*channels.tolist()} - placed - {*unlit}):
        said.append(f"Left out, with no clear partners: {_named(left)}.")
    lists = {"rows": rows.replace(" ", ""), "cols": cols.replace(" ", "")}
    return Proposal(lists | settings, " ".join(said))


def _named(channels: list[int]) -> str:
    return f"channel{'s' * (len(channels) > 1)} {format_channels(channels)}"


def _between(side: list[int], placed: set[Any]) -> list[int]:
    """Return the channels in short gaps of a side, which are likely its dead or dark lines."""
    gaps = (range(a + 1, b) for a, b in pairwise(side) if b - a <= _MOST_UNLIT + 1)
    free = [k for gap in gaps if placed.isdisjoint(gap) for k in gap]
    return free if 2 * len(free) < len(side) else []


def _of_order(ordered: list[str], *, sweep: bool) -> str:
    if not sweep:
        return "The order within the rows and within the columns is assumed from their numbers."
    if len(ordered) == 2:
        return "The sweep gave their order, from the ends that were lit first."
    which = {"rows": "columns", "cols": "rows"}[ordered[0]] if ordered else "rows and the columns"
    return (
        f"The sweep did not give the order of the {which}, which is assumed from their numbers. "
        "Move one spot, a few lines wide, over every line, and record for longer."
    )


def _ends_of_buses(tags: Runs) -> list[int]:
    """Return the lines of a delay-line camera in the order of its set-up, or none."""
    counts = np.bincount(tags.lines)
    busy = np.flatnonzero(counts > _BUSY * counts.max()).tolist()
    if len(busy) not in (2, PLATE, PLATE + 1):
        return []
    tags = tags.take(np.flatnonzero(np.isin(tags.lines, busy))[-_BUS_TAGS:])
    tick = max(int(np.gcd.reduce(np.diff(tags.times))), 1)

    def checked(order: list[int]) -> list[int]:
        places = np.zeros(counts.size, int)
        places[order] = range(len(order))
        survey(Stretch.of(places[tags.lines], tags.times), len(order), tick)
        return order

    if len(busy) > PLATE:
        busy.append(busy.pop(busy.index(find_plate(tags, busy))))
    with suppress(MuxError):
        try:
            return checked(busy)
        except Mispaired as error:
            busy.insert(1, busy.pop(error.partner))
            return checked(busy)
    return []


def _of_buses(ends: list[int]) -> tuple[dict[str, Any], str]:
    pairs = [f"{a},{b}" for a, b in zip(ends[::2], ends[1::2], strict=False)]
    settings: dict[str, Any] = dict(zip(("col_bus", "row_bus"), pairs, strict=False))
    said = "The coincidences show a delay line with its ends on channels "
    said += ", and another on ".join(pairs)
    if len(ends) > PLATE:
        settings["plate"], said = ends[PLATE], f"{said}, with the plate on {ends[PLATE]}"
    assumed = "Which line is the columns', and which end" if pairs[1:] else "Which end"
    return settings, f"{said}. {assumed} comes first, is assumed from the numbers."
