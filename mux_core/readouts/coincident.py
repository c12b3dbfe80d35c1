"""What the readouts share whose photons fire their lines all at once."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration import sync_offset
from mux_core.calibration.faulty_lines import name_lines
from mux_core.calibration.jitter import local_window
from mux_core.calibration.moves import Moves, find_moves
from mux_core.calibration.sample import Sample, partners, tiles_and_sides
from mux_core.calibration.shared_dead_time import with_shared_dead_times
from mux_core.calibration.steps import SAMPLE_TAGS, Calibration, calibrate
from mux_core.camera.timing import Timing
from mux_core.durations import format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.io.recordings.base import SettingNeeded
from mux_core.readouts.base import GLANCE, Counts, Fault, Measurement, Readout
from mux_core.readouts.left_over import explain
from mux_core.stream.framing import is_frameless
from mux_core.stream.ordering import is_synced
from mux_core.stream.setup import TIMING, Setup
from mux_core.stream.stretches import Stretch

_USUAL_WINDOW = 1000
_PAIRED = 0.1  # of the tags, for delays that nobody asked for to be trusted
_MISPLACED = 0.02  # of the tags in a gate


class PulsedLight(SettingNeeded):
    """The light is pulsed every `period` picoseconds, and there is no sync to frame it by."""

    def __init__(self, name: str, period: float, sync: int | None = None) -> None:
        seen = "" if sync is None else f", which may be channel {sync}"
        super().__init__(
            f"The light in {name} is pulsed, every {format_time(period)}, so the photons of one "
            "pulse cannot be told apart by their times. Give the channel of the laser's sync "
            f"(--sync){seen}, and each pulse becomes a frame. If no sync was recorded, give that "
            "period as the window.",
            sync=str(sync or 0),
        )
        self.period = period


class Coincident(Readout):
    """A photon is a coincidence of lines, once their cables' delays are taken off."""

    @classmethod
    def tags_wanted(cls, setup: Setup, period: float | None) -> int:
        if not (is_frameless(setup, period) or is_synced(setup, period)):
            return 0
        return GLANCE if _has_delays(setup) and _has(setup, *TIMING[:-1]) else SAMPLE_TAGS

    @classmethod
    def measure(
        cls,
        setup: Setup,
        sample: Stretch,
        period: float | None = None,
        *,
        name: str,
        delays: bool = False,
        cancel: threading.Event | None = None,
    ) -> Measurement:
        """Refuse pulsed light with no sync.

        Tags with no window need their delays, jitter and dead times, and with a sync an offset
        too if a pulse would otherwise be cut in two. A gate or an offset that the user gave lies
        on the times as they are, so its frames go without the delays.
        """
        layout, synced = setup.layout, is_synced(setup, period)
        frameless = is_frameless(setup, period) or setup.sync_marks == "reference"
        lines, times = sample.lines, sample.times
        lacking = cls.tags_wanted(setup, period)
        by_pulse = synced and not (frameless or setup.window or setup.offset)
        seeks_delays = delays or (lacking > GLANCE and (frameless or not _has_delays(setup)))
        given = setup.timing(layout)

        def count(timing: Timing, tags: Stretch, keep_events: bool) -> Counts:
            return cls(layout, timing, setup.dead_lines(layout)).count(
                tags, keep_events=keep_events
            )

        found = calibrate(
            lines,
            times,
            layout,
            **given,
            find_delays=seeks_delays,
            framed=not frameless,
            period=sample.period,
            count=count,
            cancel=cancel,
        )
        aligned = seeks_delays and "delays" not in found.assumed
        if delays and not aligned:
            raise MuxError(
                f"{name} shows no peak of row-column coincidences, so its delays cannot be "
                "measured. Check the channel map and the time unit, or record more light."
            )
        if frameless and found.pulses is not None and not delays:
            raise PulsedLight(name, found.pulses.period)
        # With a window and no sync, the timing is of no use.
        wanted = TIMING * bool(lacking and not found.pulses)
        changes = {key: _setting(getattr(found.timing, key), setup) for key in wanted}
        assumed = tuple(key for key in wanted if key not in given and key in found.assumed)
        notes, warnings, for_stretches = [*found.notes] * bool(wanted), {}, {}
        paired = found.sample.paired(found.timing.pair_window) if synced else np.empty(0, bool)
        lit = bool(np.count_nonzero(paired) > _PAIRED * paired.size)
        if synced and not frameless:
            for_stretches["blindness"] = changes.pop("blindness")  # frames fit their own
            aligned &= delays or lit  # lines that share no photons have a peak if the source blinks
        if by_pulse and not (setup.delays and "delays" not in setup.measured):
            photons = found.sample.times[paired] if aligned else times
            if offset := sync_offset.better_offset(sample, photons):
                changes["offset"] = offset / 1e12
                notes.append(
                    "The light arrives close to the sync, so each frame begins "
                    f"{format_time(-offset)} before it."
                )
        if aligned and not (delays or frameless or by_pulse):
            for_stretches["delays"] = _with_delays(setup, found)
            if (share := _misplaced(setup, sample, found)) > _MISPLACED:
                warnings["cut_by_gate"] = (
                    f"Cable delays differ by up to {format_time(int(found.delays.max()))}, which "
                    f"moves {share:.0%} of the tags across the edge of a gate. Calibrate the "
                    "delays (--calibrate), or widen the gate."
                )
        elif aligned:
            changes["delays"] = _with_delays(setup, found)
            whole = [changes["delays"][k] for k in setup.channels if k is not None]
            most = format_time(round(float(f"{1e12 * np.ptp(whole):.3g}")))
            notes.insert(0, f"The delays were measured, and differ by {most}.")
            if len(found.missed):
                warnings["uncalibrated"] = (
                    f"The delay of {name_lines(layout, list(found.missed))} could not be measured: "
                    "no peak of coincidences stands out. Check the channel map, or calibrate under "
                    "even light."
                )
        if found.foreign and synced and not sample.period:
            warnings["wrong_sync"] = (
                f"The light is pulsed, every {format_time(found.foreign)}, but not in step with "
                "the sync. Give the channel of the laser's own sync."
            )
        new = [key for key in changes if key not in (*given, *assumed)]
        kept = {key: getattr(setup, key) for key in given}
        complete = setup.replace(**changes | kept, measured=[*setup.measured, *new])
        dark = synced and not (lit or sample.period)
        return Measurement(complete, assumed, tuple(notes), warnings, for_stretches, dark)

    def in_photons(self, tags: Stretch) -> Array:
        tiles, sides, fewest = self._crossings
        return partners(tags.lines, tags.times, tiles, sides, self.timing.pair_window) >= fewest

    def fault(self, setup: Setup, tags: Stretch, paired: Array) -> Fault | None:
        return explain(setup, tags, paired, self._crossings[1], self.timing)

    def moves(self, tags: Stretch, paired: Array) -> Moves:
        sample, window = Sample.of(tags.lines, tags.times, self.layout), self.timing.pair_window
        paired = paired if self.layout.n_tiles == 1 else sample.paired(window)  # in its own order
        return find_moves(sample, paired, window, tags.period)

    def narrowed(self, tags: Stretch) -> Self | None:
        wide = self.timing.pair_window
        narrow = local_window(Sample.of(tags.lines, tags.times, self.layout), wide)
        if narrow is None or wide < 2 * narrow:  # pairs by chance, or a fast drift, can hide it
            narrow = _USUAL_WINDOW
        return (
            self.with_timing(replace(self.timing, pair_window=narrow))
            if wide > 2 * narrow
            else None
        )

    def with_shared_dead_times(self, tags: Stretch, paired: Array) -> Self:
        timing = with_shared_dead_times(self.timing, tags.lines, tags.times, paired)
        return self if timing is self.timing else self.with_timing(timing)

    @cached_property
    def _crossings(self) -> tuple[Array, Array, int]:
        """Each line's tile and side, and the fewest partners of a tag of a whole photon."""
        lines = self.layout.pixel_lines
        widths = ((lines >= 0) & ~np.isin(lines, self.dead_lines)).sum(axis=2)
        return *tiles_and_sides(self.layout), int(
            widths[widths > 1].min(initial=lines.shape[2])
        ) - 1 or 1


def _misplaced(setup: Setup, sample: Stretch, found: Calibration) -> float:
    """Return the share of the tags in a gate that the delays move across one of its edges."""
    if not (sample.period and sample.times.size):
        return 0.0
    opens = sample.times - picoseconds(setup.offset)
    late, width = found.delays[sample.lines], picoseconds(setup.window or sample.period / 1e12)
    # A delay that all the lines share only moves the gate, which the user has placed.
    phases = sample.phases(opens)
    aligned = phases - late + np.median(late)
    inside = phases < width
    moved = inside != (aligned % sample.period < width)
    moved |= inside & (aligned // sample.period != 0)
    return float(moved.sum() / max(int(inside.sum()), 1))


def _has(setup: Setup, *names: str) -> bool:
    return all(getattr(setup, name) is not None for name in names)


def _has_delays(setup: Setup) -> bool:
    return bool(setup.delays) or "delays" in setup.measured


def _with_delays(setup: Setup, found: Calibration) -> dict[int, float]:
    more = zip(setup.channels, found.delays.tolist(), strict=True)
    return setup.delays | {k: setup.delays.get(k, 0) + ps / 1e12 for k, ps in more if k is not None}


def _setting(value: Any, setup: Setup) -> Any:
    """Turn picoseconds, or those of each line, into what a `Setup` takes."""
    if isinstance(value, str):
        return value
    if np.ptp(value) == 0:
        return float(np.max(value)) / 1e12
    return {k: ps / 1e12 for k, ps in zip(setup.channels, value, strict=True) if k is not None}
