"""The settings that follow from what a sync marks, and what to tell the user about them."""

from dataclasses import replace
from typing import Any

import numpy as np

from mux_core.calibration.sample import Sample
from mux_core.calibration.sync import Sync, find_sync
from mux_core.durations import format_time, picoseconds
from mux_core.readouts.base import Measurement
from mux_core.stream.pulse_clock import locate
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch

_LONG, _FAIRLY_LONG = 10_000_000, 1_000_000  # gates that are no frames, or none if crowded
_CROWDED = 4  # tags in a gate
_PULSE, _IN_PULSE = 40_000, 0.05  # light is pulsed if this long a time holds this share too many


def read_sync(
    setup: Setup, sample: Stretch, lit: Stretch, period: float | None
) -> tuple[Sync, Measurement]:
    """Return what the sync marks, and the set-up with that. `period` is that of T3 data.

    The settings are listed as assumed, so that they are not carried over to another recording.
    """
    tick = Sample.of(lit.lines, lit.times, setup.layout).tick if lit.times.size else 1
    sync = find_sync(sample, lit, None if setup.sync else period, tick)
    notes, warnings, found = [], {}, dict[str, Any]()
    if sync.period and setup.pulse_period:
        sync = replace(sync, divider=max(1, round(sync.period / setup.pulse_period / 1e12)))
    if sync.period:
        pulse = sync.period / sync.divider
        every = f"a pulse every {format_time(pulse)}"
        if sync.divider > 1 and picoseconds(setup.window or 0.0) > 1.01 * pulse:
            warnings["divided_sync"] = (
                f"The window holds several pulses, as the sync is divided by {sync.divider} and "
                f"there is {every}. Leave the window out, and each pulse becomes a frame."
            )
            pulse, sync = sync.period, replace(sync, divider=1)
        found["pulse_period"] = pulse / 1e12
        found["sync_divider"] = 0 if sync.kept else sync.divider
        causes = [f"is divided by {sync.divider}"] * (sync.divider > 1)
        if sync.kept:
            causes.append(
                f"has only {100 * sync.kept:.2g}% of its tags, as from a conditional filter or "
                "a poor trigger level"
            )
        if causes:
            notes.append(f"The sync {' and '.join(causes)}. Its clock was rebuilt, with {every}.")
    found["sync_marks"] = _what_it_marks(setup, lit, sync)
    if setup.window and (setup.sync_marks or found["sync_marks"]) == "reference":
        notes.append(
            "The gates are long and the light is steady, so Exact MLE and Pairwise use them "
            "only to select tags."
        )
    elif (setup.sync_marks or found["sync_marks"]) == "reference":
        notes.append(
            "The light does not come in pulses with the sync, so Exact MLE and Pairwise "
            "cut no frames."
        )
    if setup.window and sync.period and (duty := setup.window / found["pulse_period"]) < 0.99:
        notes.append(
            f"Rates are per second of open gate, and the gates are open for {100 * duty:.3g}% of "
            "the time."
        )
    found = {key: value for key, value in found.items() if getattr(setup, key) is None}
    return sync, Measurement(setup.replace(**found), tuple(found), tuple(notes), warnings)


def _what_it_marks(setup: Setup, lit: Stretch, sync: Sync) -> str:
    """Tell from the light inside the gates whether they hold pulses, frames or long stretches."""
    if not (lit.times.size and lit.syncs.size):
        return "pulses"
    between = lit.duration / lit.syncs.size if sync.period is None else sync.period / sync.divider
    gate = min(picoseconds(setup.window or 0.0) or between, between)
    if gate < _FAIRLY_LONG:
        return "pulses" if sync.locked or sync.period is None else "frames"
    phases = locate(lit.times, lit.syncs + picoseconds(setup.offset), sync.period and between)[1]
    phases = np.sort(phases[(phases >= 0) & (phases < gate)])
    fullest = (np.searchsorted(phases, phases + _PULSE) - np.arange(phases.size)).max(initial=0)
    if fullest >= (_IN_PULSE + _PULSE / gate) * phases.size:
        return "pulses"
    crowded = phases.size > _CROWDED * lit.duration / between
    return "reference" if gate >= _LONG or crowded else "frames"
