"""From the counts of time tags to an image, on any readout."""

import threading
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data.result import Result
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
