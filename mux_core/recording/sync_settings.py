"""The settings that follow from what a sync marks, and what to tell the user about them."""

from dataclasses import replace
from typing import Any

from mux_core.calibration.sample import Sample
from mux_core.calibration.sync import Sync, find_sync
from mux_core.durations import format_time, picoseconds
from mux_core.readouts.base import Measurement
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch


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
            pulse, sync = sync.period, replace(sync, divider=1, locked=False)
        found["pulse_period"] = pulse / 1e12
        found["sync_divider"] = 0 if sync.kept else sync.divider
        causes = [f"is divided by {sync.divider}"] * (sync.divider > 1)
        if sync.kept:
            causes.append(
                f"has only {100 * sync.kept:.2g}% of its tags, as behind a conditional filter"
            )
        if causes:
            notes.append(f"The sync {' and '.join(causes)}. Its clock was rebuilt, with {every}.")
    found = {key: value for key, value in found.items() if getattr(setup, key) is None}
    return sync, Measurement(setup.replace(**found), tuple(found), tuple(notes), warnings)
