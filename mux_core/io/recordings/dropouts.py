"""Gaps in otherwise steady tags, on all channels at once, that the file does not mark."""

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import format_time
from mux_core.execution.jit import kernel
from mux_core.io.recordings.tags import GAP_END, Tags

_BLOCK = 128  # tags. A block is judged against the two on each side of it.
# A gap is this many times every block's second longest step: about 30 times the time between
# photons, which steady light leaves by chance once in 10¹³.
_LONGER = 6
_STEADY = 2.5  # the most by which the five blocks' rates may differ, apart from their longest steps
_MATTERS = 0.005  # of the time
_BURSTS = 0.9  # of the time: with more in gaps, the tags come in bursts and are not steady
_CHOPPED = 0.4  # of the time: a chopper's wheel blocks about half, or more
_STATE = np.dtype(
    [
        *[(key, "i8") for key in ("tags", "first", "last")],
        *[(key, "i8", 5) for key in ("length", "longest", "second", "longest_from")],  # by block
        *[(key, "i8") for key in ("gaps", "lost")],
        ("starts", "i8", 32),  # of the first gaps
        ("dim", "i8"),  # blocks with two long steps, as when dark counts go on behind a shutter
    ]
)


class Dropouts:
    """Watches tags for such gaps, wherever the chunks are cut. Its clock counts `scale` ps.

    A shutter or a chopper fades the light, or leaves the dark counts. Lost buffers do neither.
    """

    def __init__(self, name: str, scale: float) -> None:
        self._name, self._scale, self._states = name, scale, np.zeros(1, _STATE)

    def add(self, tags: Tags) -> None:
        """Take the next tags."""
        _watch(tags.channels, tags.clock, self._states)

    def messages(self, kind: str) -> list[str]:
        """Return the "warning" of lost tags, or the "note" of chopped light, if there is one."""
        state = self._states[0]
        gaps, share = int(state["gaps"]), state["lost"] / max(1, state["last"] - state["first"])
        if not _MATTERS < share < _BURSTS or state["dim"] >= gaps:
            return []
        first = format_time(float(state["starts"][0] - state["first"]) * self._scale)
        lasting = format_time(state["lost"] / gaps * self._scale)
        how = f"{gaps:,} gaps of about {lasting}, the first" if gaps > 1 else f"a gap of {lasting},"
        seen = (
            f"All channels of {self._name} fall silent at once for {share:.1%} of the time: {how} "
            f"after {first}."
        )
        if (state["dim"] or share > _CHOPPED) and _are_regular(state["starts"][:gaps]):
            return [f"{seen} They are regular, as in chopped light."] * (kind == "note")
        cause = (
            "Unless the light was off, tags were lost there, to dropped buffers or an overflow "
            "whose event types were not saved, and the rates are too low by that share. Lower the "
            "data rate, or use a part with no gap (--start, --stop)."
        )
        return [f"{seen} {cause}"] * (kind == "warning")


def _are_regular(starts: Array) -> bool:
    """Tell whether the gaps start a whole number of periods apart."""
    between = np.diff(starts)
    periods = (
        between / np.median(between[between < 1.5 * between.min()]) if starts.size > 2 else 0.5
    )
    return bool(np.abs(periods - np.rint(periods)).mean() < 0.05)


@kernel
def _watch(channels: Array, clock: Array, states: Array) -> None:
    state, start = states[0], 0
    if clock.size and not state.tags:
        state.first = state.last = clock[0]
    while start < clock.size:
        stop = min(clock.size, start + _BLOCK - state.tags % _BLOCK)
        last, longest, second = state.last, state.longest[4], state.second[4]
        for k in range(np.uint64(start), np.uint64(stop)):
            step = clock[k] - last
            if step > second:
                if channels[k] == GAP_END:  # this one is marked
                    state.length[4] -= step
                elif step > longest:
                    longest, second, state.longest_from[4] = step, longest, last
                else:
                    second = step
            last = max(last, clock[k])
        state.length[4] += last - state.last
        state.last, state.longest[4], state.second[4] = last, longest, second
        state.tags, start = state.tags + stop - start, stop
        if not state.tags % _BLOCK:
            _close_block(states)


@kernel
def _close_block(states: Array) -> None:
    """Judge the middle one of the last five blocks, and make room for another."""
    state = states[0]
    second = state.second
    usual = max(second[0], second[1], second[3], second[4], 1)
    if state.tags >= 5 * _BLOCK and state.longest[2] / _LONGER > usual:
        rest = state.length - state.longest
        if second[2] / _LONGER > usual:
            state.dim += 1
        elif rest.max() < _STEADY * rest.min():
            if state.gaps < state.starts.size:
                state.starts[state.gaps] = state.longest_from[2]
            state.gaps, state.lost = state.gaps + 1, state.lost + state.longest[2]
    for values in (state.length, state.longest, state.second, state.longest_from):
        for k in range(4):
            values[k] = values[k + 1]
        values[4] = 0
