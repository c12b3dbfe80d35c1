"""Measuring an array's delays, jitter and dead time from a sample of its tags."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array
from mux_core.calibration import dead_time, jitter
from mux_core.calibration.delays import find_delays as best_delays
from mux_core.calibration.pulses import Pulses, find_period
from mux_core.calibration.sample import Sample
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing
from mux_core.durations import format_time
from mux_core.execution.parallel import check_cancel
from mux_core.stream.stretches import Stretch

SAMPLE_TAGS = 1_000_000

_TRIAL_TAGS = 200_000  # for the period and the kind of blindness
_USUAL_JITTER = 200  # assumed where too few pairs tell it
_FEW_PAIRS = 30
_BRIEF = 1000  # a dead time that the gaps could not have shown is noted, if longer than this
_KINDS = {
    "lines": "A photon on a blind line still fires its other line",
    "pixels": "A photon on a blind line is lost to both its lines",
}


class Trial(Protocol):
    """What a readout's counts of the sample tell, under the timing found so far."""

    @property
    def variation(self) -> float: ...

    def blindness(self, cancel: threading.Event | None) -> str | None: ...


Count = Callable[[Timing, Stretch, bool], Trial]  # the flag asks for events to be kept


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a sample of tags tells about the array and the light.

    Attributes
    ----------
    timing : Timing
        Its delays are those beyond any that were taken off the sample.
    paired : bool
        Whether rows and columns coincide more often than by chance.
    missed : list of int
        Lines that fire often although their delay could not be measured.
    pulses : Pulses or None
        Set if the light comes in pulses so short that it needs frames.
    foreign : float or None
        The period of such pulses, if the recording is framed.
    notes : tuple of str
    assumed : frozenset of str
        The fields of `timing`, and ``delays``, that were neither given nor measured.
    """

    timing: Timing
    paired: bool
    missed: list[int]
    pulses: Pulses | None
    foreign: float | None
    notes: tuple[str, ...]
    assumed: frozenset[str]
    sample: Sample  # with `delays` taken off

    @property
    def delays(self) -> Array:
        """The delay of each line."""
        return np.asarray(self.timing.delays)

    @cached_property
    def gaps(self) -> tuple[Array, Array]:
        """Bin edges, and each line's counts, of the time between its tags."""
        return dead_time.gap_histogram([np.diff(times) for times in self.sample.line_times])

    @cached_property
    def differences(self) -> tuple[Array, Array]:
        """Bin edges and counts of column minus row, with the delays off."""
        return jitter.differences(self.sample, self.timing.pair_window)

    def split_share(self, length: float) -> float:
        """Return the share of photons whose tags `delays` put in different frames of `length`."""
        low, high, _ = self.sample.close_pairs(self.timing.pair_window, 5000, crossing=True)
        apart = np.abs(self.delays[high] - self.delays[low])
        return float(np.minimum(1, apart / length).mean()) if self.paired and apart.size else 0.0


def calibrate(
    lines: Array,
    times: Array,
    layout: Layout,
    *,
    jitter: float | None = None,
    pair_window: float | None = None,
    dead_time: ArrayLike | None = None,
    hold_off: ArrayLike | None = None,
    blindness: str | None = None,
    find_delays: bool = True,
    framed: bool = False,
    period: float | None = None,
    count: Count | None = None,
    cancel: threading.Event | None = None,
) -> Calibration:
    """Measure whatever is not given, on at most `SAMPLE_TAGS` of these tags in order of time.

    `dead_time` and `hold_off` are one time, or one for each line with NaN where it is to be
    measured. A `framed` recording may be pulsed without that being reported, and `period` is that
    of light which follows a sync. Without `count`, the light is taken as steady and the kind of
    blindness is assumed.
    """
    sample = Sample.of(lines[:SAMPLE_TAGS], times[:SAMPLE_TAGS], layout)
    steps = _Steps(sample, layout, count, cancel)
    delays, missed = (
        steps.align(period) if find_delays else (np.zeros(layout.n_lines, np.int64), [])
    )
    steps.pair(jitter, pair_window)
    periodic, of_pairs = steps.find_period(), len(steps.notes)
    if period and framed:
        periodic = Pulses(period, periodic.width if periodic and periodic.short else 0, short=True)
    steps.hold(_per_line(dead_time, layout), _per_line(hold_off, layout), periodic)
    of_dead_time = tuple(steps.notes[of_pairs:])
    steps.choose(blindness, periodic)
    return Calibration(
        replace(steps.timing, delays=delays),
        steps.paired,
        missed,
        periodic if periodic and periodic.short and not framed else None,
        periodic.period if periodic and periodic.short and framed else None,
        of_dead_time if framed else tuple(steps.notes),
        frozenset(steps.assumed),
        steps.sample,
    )


class _Steps:
    """The steps of a calibration, in order. Each fills in more of `timing`."""

    def __init__(
        self, sample: Sample, layout: Layout, count: Count | None, cancel: threading.Event | None
    ) -> None:
        self._count = count
        self.sample, self._layout, self._cancel, self._tick = sample, layout, cancel, sample.tick
        none = np.zeros(layout.n_lines, np.int64)
        self.timing, self.paired = Timing(0, 0, none, none, "lines"), False
        self.notes: list[str] = []
        self.assumed: set[str] = set()
        self._gaps = [np.diff(times) for times in sample.line_times]

    def align(self, period: float | None) -> tuple[Array, list[int]]:
        delays, told = best_delays(self.sample, self._cancel, period)
        counts, self.paired = self.sample.counts, bool(told.any())
        self.sample = self.sample.shifted(delays)
        if not self.paired:
            self.notes.append("Too few tags coincide to measure the delays, so none were added.")
            self.assumed.add("delays")
        often = counts > max(0.2 * counts.mean(), _FEW_PAIRS)
        return delays, np.flatnonzero(often & ~told).tolist()

    def pair(self, given: float | None, window: float | None) -> None:
        check_cancel(self._cancel)
        known = given is not None and window is not None
        spread = None if known else jitter.measure_spread(self.sample)
        if given is not None:
            wide = jitter.SIGMAS * given + (self._tick if self._tick > 1 else 0)
            said = f"The jitter was given as {_time(given)}"
            if window is None and spread and spread.jitter > 1.5 * given + self._tick:
                said += f", although the tags show {_time(spread.jitter)}"
        elif spread and spread.pairs >= _FEW_PAIRS:
            given, wide = spread.jitter, spread.window
            said = f"The jitter was measured as {_time(given)}"
        else:
            given = max(_USUAL_JITTER, spread.jitter if spread else 0)
            wide = max(jitter.SIGMAS * given, spread.window if spread else 0)
            said = f"Too few tags coincide to measure the jitter, so {_time(given)} was assumed"
            self.assumed |= {"jitter", "pair_window"} if window is None else {"jitter"}
        window = jitter.on_ticks(wide, self._tick) if window is None else window
        self.notes.append(f"{said}. A row and a column within {_time(window)} are a pair.")
        self.timing = replace(self.timing, jitter=round(given), pair_window=round(window))
        self.paired |= bool(self._in_pairs.any()) if known else spread is not None

    @cached_property
    def _in_pairs(self) -> Array:
        return self.sample.paired(self.timing.pair_window)

    def find_period(self) -> Pulses | None:
        check_cancel(self._cancel)
        bounds = self.sample.bounds
        tile = int(np.diff(bounds).argmax())  # tiles are not in step with each other
        run = slice(bounds[tile], min(bounds[tile + 1], bounds[tile] + _TRIAL_TAGS))
        times = self.sample.times[run][self._in_pairs[run]]
        return find_period(times, self.timing.pair_window, self._tick)

    def hold(self, dead: Array, hold: Array, periodic: Pulses | None) -> None:
        check_cancel(self._cancel)
        window, unknown, open_ended = self.timing.pair_window, np.isnan(dead), np.isnan(hold)
        margin = window + (4 * periodic.width if periodic and periodic.short else 0)
        hold = np.where(np.isnan(hold), (dead + margin) * (dead > 0), hold)
        if not unknown.any():
            self.notes.append(f"The dead time was given as {_times(dead)}.")
        else:
            measured, recovered = self._measure_dead(periodic)
            dead = np.where(unknown, measured, dead)
            hold = np.where(np.isnan(hold), recovered, hold)
        if self._tick > 1:  # halfway between two ticks, the time held is what the tags show
            snapped = (np.ceil(hold / self._tick - 0.5) + 0.5) * self._tick
            hold = np.where(open_ended & (hold > 0), snapped, hold)
        dead, hold = (np.rint(x).astype(np.int64) for x in (dead, np.maximum(dead, hold)))
        self.timing = replace(self.timing, dead_time=dead, hold_off=hold)

    def _measure_dead(self, periodic: Pulses | None) -> tuple[Array, Array]:
        window, none = self.timing.pair_window, np.zeros(self._layout.n_lines)
        dead = dead_time.measure_dead_times(self._gaps, self._tick, window)
        if dead is None:
            self._note_no_dead_time()
            return none, none
        hold, usual = dead + window, np.median(dead)
        said = ""
        if (
            periodic
            and periodic.period > usual / 32
            and (periodic.short or periodic.period < usual)
        ):
            # Pulses show the lines' state only once a period.
            period = periodic.period
            blur = min(window + 4 * periodic.width if periodic.short else np.inf, period / 2)
            origins = (np.maximum(np.ceil((dead - blur) / period), 1) - 0.5) * period
            recovered = origins + period * self._recovery(dead, origins, none + period)
            if periodic.short:
                dead, doubt = dead_time.into_the_dark(self._gaps, dead, period, window)
                slow = recovered > origins
                hold = np.maximum(dead + window, recovered * slow)
                if np.median(doubt) > window:
                    said = f", to within {_time(doubt.max())}, as no light came in between"
            else:
                hold = np.maximum(recovered, hold)
        elif periodic and usual / 32 < periodic.period < 32 * usual:
            # A dark phase looks like a dead time, and the next bright one like a recovery.
            dead = np.minimum(dead, [np.sort(own)[:3].max(initial=0) for own in self._gaps])
            hold, said = dead + window, "; the light's own rhythm hides any gradual recovery"
        else:
            steps = np.maximum(dead // dead_time.STEPS // self._tick, 1) * self._tick
            hold = hold + 1.1 * steps * self._recovery(dead, hold, steps)
        if np.median(hold - dead) > window:
            said += f"; recovery and afterpulses last until {_times(hold)}"
        self.notes.append(f"The dead time was measured as {_times(dead)}{said}.")
        return dead, hold

    def _recovery(self, dead: Array, origins: Array, steps: Array) -> Array:
        """Return after how many `steps` from its origin each line has recovered."""
        self.timing = replace(self.timing, dead_time=dead, hold_off=dead + self.timing.pair_window)
        trial = self._trial(keep_events=False)
        steady = trial is None or trial.variation < 0.05
        steady = steady and not any(map(dead_time.flickers, self.sample.line_times))
        paired = [flags[1:] for flags in self.sample.by_line(self._in_pairs)]
        return dead_time.recovery_steps(self._gaps, paired, origins, steps, afterpulses=steady)

    def _note_no_dead_time(self) -> None:
        gaps = np.concatenate(self._gaps)
        shortest = gaps.min() if gaps.size else None
        if shortest is not None and shortest <= max(_BRIEF, self._tick):
            self.notes.append("The lines show no dead time.")
            return
        self.assumed |= {"dead_time", "hold_off"}
        bound = "" if shortest is None else f" It is at most {_time(shortest)}."
        self.notes.append(f"Too few tags to measure a dead time, so none was assumed.{bound}")

    def choose(self, blindness: str | None, periodic: Pulses | None) -> None:
        if blindness is None and periodic and periodic.short:
            self.assumed.add("blindness")  # the frames will tell
            return
        how = "as given"
        if blindness is None:
            trial = self._trial(keep_events=True) if self.timing.hold_off.any() else None
            blindness = trial.blindness(self._cancel) if trial else None
            how = "as the tags show"
        if blindness is None:
            blindness, how = "lines", "as was assumed"
            self.assumed |= {"blindness"} if self.timing.hold_off.any() else set()
        if self.timing.hold_off.any():
            self.notes.append(f"{_KINDS[blindness]}, {how}.")
        self.timing = replace(self.timing, blindness=blindness)

    def _trial(self, *, keep_events: bool) -> Trial | None:
        """Count the start of the sample with the timing so far."""
        lines, times = self.sample.lines, self.sample.times
        if self._count is None or not times.size:
            return None
        if self._layout.n_tiles > 1:
            order = np.argsort(times, kind="stable")
            lines, times = lines[order], times[order]
        start = Stretch.of(lines[:_TRIAL_TAGS], times[:_TRIAL_TAGS])
        return self._count(self.timing, start, keep_events)


def _per_line(value: ArrayLike | None, layout: Layout) -> Array:
    return np.broadcast_to(np.asarray(np.nan if value is None else value, float), layout.n_lines)


def _time(picoseconds: float) -> str:
    return format_time(round(float(f"{round(picoseconds):.3g}")))


def _times(values: Array) -> str:
    low, high = _time(values.min()), _time(values.max())
    return low if low == high else f"{low} to {high}"
