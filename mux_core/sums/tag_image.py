"""From the counts of time tags to an image, on any readout."""

import threading
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data.result import Result
from mux_core.durations import format_time
from mux_core.estimators.table import TABLE
from mux_core.execution.parallel import Progress
from mux_core.readouts.base import Counts, Estimate, Readout

_SATURATED = 0.01  # a pixel that could be seen for less of the time is not reliable
_DECLARE = "List the silent lines in dead_wires to measure their pixels from their other lines."


def estimate(
    counts: Counts,
    method: str,
    *,
    clip: bool = True,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Estimate:
    """Return a method's estimate. Without `clip` it is never the likelihood's, which is biased."""
    row = TABLE[method]
    if row.keeps_events:
        return counts.likelihood(progress, cancel) if clip else counts.closed_form()
    return getattr(counts, row.of_counts)()


def made_good(readout: Readout, counts: Counts, found: Estimate) -> Estimate:
    """Return an estimate with the dead times of the pixels and of the whole array made good too.

    The lines' own are in it already, so only what lasts longer or comes from other lines counts.
    """
    timing, span, lines = readout.timing, counts.duration, readout.layout.pixel_lines
    if found.exposure is None or not (timing.array_dead_time or timing.pixel_dead_time):
        return found
    wired, dead = lines >= 0, timing.array_dead_time * (1 + counts.variation)
    hold, width = (timing.hold_off[lines] * wired).max(axis=2), wired.sum(axis=2)
    seen = np.nan_to_num(found.flux * found.exposure).clip(0)
    lone = (counts.tags - counts.paired).clip(0) * timing.blinded_by_any_tag
    events = counts.paired.sum() / width.mean() + lone.sum()
    own = ((counts.paired + lone)[lines] * wired).sum(axis=2) - seen * (width - 1)
    others = (events - own * np.minimum(hold / max(dead, 1), 1)).clip(0)
    gain = 1 + others * dead / max(span - events * dead, _SATURATED * span)
    beyond = (timing.pixel_dead_time - np.maximum(hold, timing.array_dead_time)).clip(0)
    gain /= (1 - np.nan_to_num(found.flux).clip(0) * gain * beyond / span).clip(_SATURATED)
    said = [
        f"After a photon, {what} is blind for {format_time(float(f'{time:.2g}'))}, which was "
        "measured and made good."
        for what, time in (
            ("its pixel", timing.pixel_dead_time),
            ("the whole array", timing.array_dead_time),
        )
        if time
    ]
    return replace(found.scaled(gain), notes=(*found.notes, *said))


def tag_image(
    readout: Readout,
    method: str,
    duration: int,
    found: Estimate,
    silent: Collection[int] = (),
    *,
    clip: bool = True,
) -> Result:
    """Return an estimate as one frame that lasts for `duration`, with `silent` lines unmeasured."""
    if clip:
        background = None if found.background is None else found.background.clip(0)
        found = replace(found, flux=found.flux.clip(0), background=background)
    unmeasured = readout.unmeasured(silent)
    if (unmeasured & ~readout.layout.unmeasured(tuple(sorted(silent)))).any():
        found = replace(found, notes=(*found.notes, _DECLARE))
    return as_result(readout.layout, method, duration, found, unmeasured)


def as_result(
    layout: Layout, method: str, duration: int, found: Estimate, unmeasured: Array
) -> Result:
    """Return an estimate of the photons in `duration` as a result."""
    saturated = ~unmeasured & (found.exposure is not None and found.exposure < _SATURATED)
    warnings = [*layout.warnings, *found.warnings]
    if saturated.any():
        warnings.append(
            f"{saturated.sum():,} of {saturated.size:,} pixels were blind nearly all the time, and "
            "their flux is not reliable: attenuate the light, or check the dead time."
        )
    if not found.converged:
        warnings.append("The likelihood had not reached its maximum when the solver stopped.")
    return Result(
        method=method,
        label=TABLE[method].label,
        flux=np.where(unmeasured, np.nan, found.flux),
        std=np.where(unmeasured, np.nan, np.sqrt(found.variance)),
        n_frames=1,
        frames_used=1,
        saturated=saturated,
        unmeasured=unmeasured,
        converged=found.converged,
        iterations=found.iterations,
        line_background=found.background,
        warnings=tuple(warnings),
        notes=found.notes,
        frame_seconds=duration / 1e12,
        frameless=True,
        layout=layout,
        evidence=found.evidence,
    )
