"""From the counts of time tags to an image."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.timing import line_sums
from mux_core.data.evidence import Evidence
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.estimators.table import TABLE
from mux_core.execution.parallel import Progress
from mux_core.readouts.row_column.closed_form import closed_form, variance
from mux_core.readouts.row_column.counting import Counts
from mux_core.readouts.row_column.events import LONGEST_CLUSTER
from mux_core.readouts.row_column.likelihood import maximise
from mux_core.readouts.wired import closed_form as wired
from mux_core.readouts.wired.counting import WiredCounts

METHODS = ("mle", "pairwise", "coincidence")

_SATURATED = 0.01  # a pixel whose lines were both live for less of the time is not reliable
_CROWDED = 0.02  # share of the tags in clusters too long to sum over
_VARIES = "The brightness varies, which was allowed for in making good the dead time."
_ROUGH = (
    "The brightness varies. On this wiring the dead time is then made good only roughly, and the "
    "flux may be far off. Dim the light."
)
_DECLARE = "List the silent lines in dead_wires to measure their pixels from their other lines."


def estimate(
    counts: Counts | WiredCounts,
    method: str,
    *,
    dead_lines: Iterable[int] = (),
    clip: bool = True,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Return the image, as one frame that lasts as long as the counts.

    Without `clip`, ``mle`` gives the closed form too, since only that is unbiased near 0.
    """
    if method not in METHODS:
        raise MuxError(f"Without frames the method is one of {', '.join(METHODS)}, not {method!r}.")
    if isinstance(counts, WiredCounts):
        return _on_wiring(counts, method, {*dead_lines} - {*counts.dead_lines}, clip=clip)
    layout, span, join = counts.layout, counts.duration, counts.layout.tiling.join
    unmeasured = layout.unmeasured(tuple(dead_lines))
    if method == "coincidence":
        pairs = join(counts.coincidences).astype(float)
        return as_result(layout, method, span, pairs, np.sqrt(np.maximum(pairs, 1)), unmeasured)

    live, both = counts.live_times
    cut = counts.events.n_cut if counts.events else 0
    crowded = cut * LONGEST_CLUSTER > _CROWDED * counts.tags.sum()
    rates, chance = closed_form(counts)
    exposure = join(np.maximum(both, 1)) / max(span, 1)
    spread = join(np.maximum(rates, 0) + chance) * span / exposure
    more: dict[str, Any] = {"evidence": Evidence.of(join(rates) * span, spread, exposure)}
    if method == "mle" and clip and not crowded:
        fit = maximise(counts, progress, cancel)
        assert fit.variance is not None
        rates, variances, background = fit.rates, fit.variance, fit.background
        more |= {"iterations": fit.passes, "converged": fit.converged}
    else:
        variances = variance(np.maximum(rates, 0), chance, counts)
        background = counts.live_tags / np.maximum(live, 1) - line_sums(rates, rates, layout)
        if clip:
            rates, background = np.maximum(rates, 0), np.maximum(background, 0)
    result = as_result(
        layout,
        method,
        span,
        join(rates) * span,
        join(np.sqrt(variances)) * span,
        unmeasured,
        saturated=join(both < _SATURATED * span),
        line_background=background * span,
        notes=_notes(counts),
        **more,
    )
    if crowded and method == "mle":
        said = (
            "The tags lie too close together, for their jitter, to be matched one by one. "
            "This image is the closed form."
        )
        return replace(result, warnings=(*result.warnings, said))
    return result


def _on_wiring(counts: WiredCounts, method: str, silent: set[int], *, clip: bool) -> Result:
    """`estimate` by the closed form. Coincidences waited in vain for the `silent` lines."""
    layout, span, sources = counts.layout, counts.duration, counts.sources
    image, live = sources.pixels_of, np.maximum(counts.live_times, 1)
    more: dict[str, Any] = {}
    if method == "coincidence":
        flux, spread, more = image(counts.coincidences * 1.0), image(counts.coincidences), {}
    else:
        rates, noise = wired.closed_form(counts)
        exposure = image(live).clip(1) / max(span, 1)
        flux, spread = image(rates) * span, image(rates.clip(0) + noise) * span / exposure
        more |= {
            "evidence": Evidence.of(flux, spread, exposure),
            "saturated": exposure < _SATURATED,
            "line_background": sources.backgrounds(rates.clip(0) if clip else rates) * span,
        }
        flux, spread = flux.clip(0) if clip else flux, np.maximum(spread, exposure**-2)
    if silent:
        more["notes"] = (_DECLARE,)
    unmeasured = ~sources.measured | np.isin(layout.pixel_lines, list(silent)).any(axis=2)
    result = as_result(layout, method, span, flux, np.sqrt(spread.clip(1)), unmeasured, **more)
    rough = counts.variation > 0.02 and counts.blind_share.max() > 0.01 and method != "coincidence"
    return replace(result, warnings=result.warnings + (_ROUGH,) * bool(rough))


def as_result(
    layout: Layout,
    method: str,
    duration: int,
    flux: Array,
    std: Array,
    unmeasured: Array,
    *,
    saturated: Array | None = None,
    **more: Any,
) -> Result:
    """Return images of photons in `duration` as a result."""
    saturated = ~unmeasured & (False if saturated is None else saturated)
    warnings = [*layout.warnings]
    if saturated.any():
        warnings.append(
            f"{saturated.sum():,} of {saturated.size:,} pixels were blind nearly all the time, and "
            "their flux is not reliable: attenuate the light, or check the dead time."
        )
    if not more.get("converged", True):
        warnings.append("The likelihood had not reached its maximum when the solver stopped.")
    return Result(
        method=method,
        label=TABLE[method].label,
        flux=np.where(unmeasured, np.nan, flux),
        std=np.where(unmeasured, np.nan, std),
        n_frames=1,
        frames_used=1,
        saturated=saturated,
        unmeasured=unmeasured,
        warnings=tuple(warnings),
        frame_seconds=duration / 1e12,
        frameless=True,
        **more,
    )


def _notes(counts: Counts) -> tuple[str, ...]:
    notes = []
    if counts.variation > 0.02:
        notes.append(_VARIES)
    doubled = counts.crosstalk @ counts.tags / max(counts.tags.sum(), 1)
    if doubled > 0.005:
        notes.append(
            f"{doubled:.1%} of the tags come with one on a neighbouring line, as from crosstalk. "
            "Two such tags were counted as one photon."
        )
    return tuple(notes)
