"""Complete a set-up from the first tags of a recording: its delays, jitter and dead times."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration import sync_offset
from mux_core.calibration.faulty_lines import find_dead_time, name_lines
from mux_core.calibration.steps import SAMPLE_TAGS, Calibration, calibrate
from mux_core.camera.layout import Layout
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.io.recordings.base import SettingNeeded, Tags
from mux_core.stream.ordering import SYNC, Sorter, by_period
from mux_core.stream.ranges import Range
from mux_core.stream.setup import TIMING, Setup
from mux_core.sums.scan import is_frameless

GLANCE = 50_000  # tags that are enough to tell whether the light is pulsed
_MOST_SYNCS = 2_000_000
_PAIRED = 0.1  # of the tags, for delays that nobody asked for to be trusted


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


@dataclass(frozen=True)
class Measurement:
    """What the first tags showed."""

    setup: Setup  # with all that a `Scan` needs
    assumed: tuple[str, ...] = ()  # its settings that there were too few tags to measure
    notes: tuple[str, ...] = ()
    warnings: dict[str, str] = field(default_factory=dict)

    @property
    def worth_keeping(self) -> Setup:
        """The set-up without what was only assumed, which another recording may measure."""
        return self.setup.replace(**dict.fromkeys(self.assumed))


def tags_wanted(setup: Setup, period: float | None = None) -> int:
    """Return how many tags `measure` would like to see; 0 if the set-up needs nothing."""
    if is_frameless(setup, period):
        return GLANCE if _has_delays(setup) and _has(setup, *TIMING[:-1]) else SAMPLE_TAGS
    synced = setup.sync is not None or by_period(period, setup)
    return SAMPLE_TAGS if synced and not _has(setup, "hold_off") else 0


def sample(
    chunks: Iterable[Tags], setup: Setup, span: Range, period: float | None, size: int
) -> tuple[Array, Array, Array]:
    """Return the lines and times of the first `size` tags of a range, and the first syncs."""
    sorter, origin, room = Sorter(setup, period, framed=False), None, _MOST_SYNCS
    parts = [(np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0, np.int64))]

    def settled() -> Iterable[tuple[Array, Array]]:
        yield from map(sorter.add, chunks)
        yield sorter.finish()

    for lines, times in (part for part in settled() if part[1].size):
        origin = int(times[0]) if origin is None else origin
        stop = times.size if span.stop is None else np.searchsorted(times, origin + span.stop)
        inside = slice(np.searchsorted(times, origin + span.start), stop)
        ended, lines, times = stop < times.size, lines[inside], times[inside]
        used, syncs = lines >= 0, times[lines == SYNC][:room]
        parts.append((lines[used][:size], times[used][:size], syncs))
        size, room = size - parts[-1][0].size, room - syncs.size
        if not size or ended:
            break
    lines, times, syncs = map(np.concatenate, zip(*parts, strict=True))
    return lines, times, syncs


def measure(
    chunks: Iterable[Tags],
    setup: Setup,
    span: Range = Range(),  # noqa: B008 (it is immutable)
    period: float | None = None,
    *,
    name: str,
    delays: bool = False,
    cancel: threading.Event | None = None,
) -> Measurement:
    """Measure what `setup` lacks, from the first `chunks`. Refuse pulsed light with no sync.

    Tags with no window need their delays, jitter and dead times. With a sync they need the dead
    times, and the delays and an offset if a pulse would otherwise be cut in two.
    With `delays`, the delays are measured in any case, and it is an error if they cannot be.
    """
    lacking = tags_wanted(setup, period)
    if not (size := SAMPLE_TAGS if delays else lacking):
        return Measurement(setup)
    layout, frameless = setup.layout, is_frameless(setup, period)
    lines, times, syncs = sample(chunks, setup, span, period, size)
    by_pulse = not (frameless or setup.window or setup.offset or setup.delays)
    seeks_delays = delays or by_pulse or (frameless and size > GLANCE)
    given = setup.timing(layout)
    found = calibrate(
        lines, times, layout, **given, find_delays=seeks_delays, framed=not frameless, cancel=cancel
    )
    aligned = seeks_delays and "delays" not in found.assumed
    if delays and not aligned:
        raise MuxError(
            f"{name} shows no peak of row-column coincidences, so its delays cannot be "
            "measured. Check the channel map and the time unit, or record more light."
        )
    if frameless and found.pulses is not None and not delays:
        raise PulsedLight(name, found.pulses.period)
    # With a window, the timing is of no use; with a sync, only the dead times are.
    wanted = (TIMING if frameless else ("dead_time", "hold_off")) * bool(
        lacking and not found.pulses
    )
    changes = {key: _setting(getattr(found.timing, key), setup) for key in wanted}
    assumed = tuple(key for key in wanted if key not in given and key in found.assumed)
    notes, warnings = [*found.notes] * bool(wanted), {}
    if by_pulse:
        # Unrelated lines have a peak at every pulse, and the highest would be taken for a delay.
        paired = np.count_nonzero(found.sample.paired(found.timing.pair_window))
        aligned &= delays or bool(paired > _PAIRED * lines.size)
        since, between = sync_offset.since_sync(times, syncs, period)
        offset = sync_offset.better_offset(since, found.delays[lines] * aligned, between)
        aligned &= delays or offset is not None
        if offset:
            changes["offset"] = offset / 1e12
            notes.append(
                "The light arrives close to the sync, so each frame begins "
                f"{format_time(-offset)} before it."
            )
    if aligned:
        changes["delays"] = _with_delays(setup, found)
        if not frameless:
            most = format_time(int(found.delays.max()))
            notes.insert(0, f"The delays were measured, and differ by {most}.")
        if len(found.missed):
            warnings["uncalibrated"] = (
                f"The delay of {name_lines(layout, list(found.missed))} could not be measured: no "
                "peak of coincidences stands out. Check the channel map, or calibrate under even "
                "light."
            )
    if "dead_time" in given and "hold_off" in wanted and frameless:
        share, gap = find_dead_time(lines, times, found.timing.hold_off)
        if share:
            warnings["dead_time"] = (
                f"The lines stay quiet for {format_time(gap)} after a tag, which is longer than "
                f"the dead time that was given. About {share:.0%} of their counts are not made "
                "good. Leave the dead time out, and it is measured."
            )
    new = [key for key in changes if key not in (*given, *assumed)]
    kept = {key: getattr(setup, key) for key in given}
    complete = setup.replace(**changes | kept, measured=[*setup.measured, *new])
    return Measurement(complete, assumed, tuple(notes), warnings)


def of_pixel_events(setup: Setup) -> Measurement:
    """Complete the set-up of events that are multiplexed in software, which leaves no flaw."""
    flawless = dict(zip(TIMING, (0.0, 1e-12, 0.0, 0.0, "lines"), strict=True))
    said = "Each event fires its row and its column at one instant, with no jitter or dead time."
    return Measurement(setup.replace(**flawless), TIMING, (said,))


def is_steady(lines: Array, times: Array, layout: Layout) -> bool:
    """Tell whether a sample shows no pulses."""
    return calibrate(lines, times, layout, dead_time=0).pulses is None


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
