"""When each pulse came, although the sync may mark only some of them. Times are in picoseconds."""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import picoseconds
from mux_core.execution.jit import kernel
from mux_core.stream.setup import Setup


@dataclass(frozen=True)
class PulseClock:
    """What a set-up and a file say about the pulses.

    Attributes
    ----------
    period : float or None
        From one pulse to the next. It is None if the syncs are uneven, or there are none.
    offset : int
        How long after its pulse a sync stands in the stream, where it opens a frame.
    known : tuple of int
        For T3 data, whose syncs are not tags, the time of one pulse.
    gate : int or None
        The length of the gates of a reference, if tags are to be selected by them.
    """

    period: float | None = None
    offset: int = 0
    known: tuple[int, ...] = ()
    gate: int | None = None

    @classmethod
    def of(cls, setup: Setup, period: float | None, *, gated: bool = False) -> "PulseClock":
        """Return the clock of a set-up. `period` is that of T3 data."""
        pulse = setup.pulse_period and setup.pulse_period * 1e12
        gate = picoseconds(setup.window) if gated and setup.window else None
        if period is not None and not setup.sync:
            pulse = period / max(1, round(period / (pulse or period)))
            known = (-picoseconds(setup.delays.get(0, 0.0)),)
            return cls(pulse, picoseconds(setup.offset), known, gate)
        return cls() if setup.sync is None else cls(pulse, picoseconds(setup.offset), (), gate)


class OpenTime:
    """A clock that runs only while a gate is open, so that the gates follow each other unbroken."""

    def __init__(self, clock: PulseClock) -> None:
        self._width, self._period = clock.gate or 0, clock.period if clock.known else None
        self._openings = np.array(clock.known, np.int64) + clock.offset
        self._elapsed = np.zeros(self._openings.size, np.int64)  # as each gate opens

    def add(self, openings: Array) -> None:
        """Take the next gates. Times before the latest gate so far cannot be read after this."""
        self._openings = np.append(self._openings[-1:], openings)
        lengths = np.diff(self._openings, prepend=self._openings[:1]).clip(max=self._width)
        self._elapsed = self._elapsed[-1:].sum() + np.cumsum(lengths)

    def read(self, times: Array) -> tuple[Array, Array]:
        """Return this clock's reading at some times, and whether a gate is then open."""
        if not self._openings.size:
            return np.zeros(times.size, np.int64), np.zeros(times.size, bool)
        numbers, phases = locate(times, self._openings, self._period)
        width = min(self._width, int(np.ceil(self._period or self._width)))
        before = numbers * width if self._period else self._elapsed[numbers.clip(0)]
        return before + phases.clip(0, width), (phases >= 0) & (phases < width)


def locate(
    times: Array, syncs: Array, period: float | None, counted: Array | None = None
) -> tuple[Array, Array]:
    """Return the pulse that each time follows, counted from the first sync, and by how long.

    The pulses between two syncs are spread evenly, so a drifting laser is followed. Beyond the
    syncs they go on at the `period`. With no period each sync is one pulse, and none precedes them.
    `counted` are their `pulse_numbers`, if those are at hand.
    """
    numbers, phases = np.empty((2, times.size), np.int64)
    counted = pulse_numbers(syncs, period) if counted is None else counted
    _locate(times, syncs, counted, float(period or 0), numbers, phases)
    return numbers, phases


def pulse_numbers(syncs: Array, period: float | None) -> Array:
    """Return how many pulses after the first each sync comes."""
    if not period:
        return np.arange(syncs.size)
    steps = np.maximum(np.diff(syncs) / period + 0.5, 1).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])


@kernel
def _locate(
    times: Array, syncs: Array, counted: Array, period: float, numbers: Array, phases: Array
) -> None:
    latest, last = 0, syncs.size - 1
    for k in range(times.size):
        time, stride = times[k], 1
        if time < syncs[latest]:
            latest = 0
        while latest + stride <= last and syncs[latest + stride] <= time:
            latest, stride = latest + stride, 2 * stride
        while stride > 1:
            stride //= 2
            if latest + stride <= last and syncs[latest + stride] <= time:
                latest += stride
        since, pace, later = time - syncs[latest], period, 0
        if latest < last and since >= 0:
            count = counted[latest + 1] - counted[latest]
            pace = (syncs[latest + 1] - syncs[latest]) / count if count > 1 else 0.0
        if pace:
            later = int(np.floor((since + 0.5) / pace))
            since = max(since - int(np.floor(later * pace + 0.5)), 0)
        numbers[k], phases[k] = counted[latest] + later - (since < 0), since
