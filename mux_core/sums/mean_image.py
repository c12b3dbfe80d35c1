"""One image from those of the portions of a long recording of frames."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mux_core.data.evidence import Evidence
from mux_core.data.result import Result


def mean_image(first: Result, second: Result) -> Result:
    """Return the image of the frames of both, in which each counts by its number of frames."""
    n_frames = first.n_frames + second.n_frames
    shares = first.n_frames / n_frames, second.n_frames / n_frames

    def mean(values: Sequence[Any], power: int = 1) -> Any:
        known = [share**power * x for share, x in zip(shares, values, strict=True) if x is not None]
        return sum(known) if known else None

    def both(name: str) -> tuple[Any, Any]:
        return getattr(first, name), getattr(second, name)

    def spread(name: str) -> Any:
        variance = mean([None if std is None else std**2 for std in both(name)], 2)
        return None if variance is None else np.sqrt(variance)

    evidence = None
    if first.evidence is not None and second.evidence is not None:
        fields = zip(first.evidence, second.evidence, strict=True)
        evidence = Evidence(*map(mean, fields, (1, 2, 2)))
    return replace(
        first,
        flux=mean(both("flux")),
        std=spread("std"),
        n_frames=n_frames,
        frames_used=first.frames_used + second.frames_used,
        saturated=first.saturated | second.saturated,
        converged=first.converged and second.converged,
        iterations=max(both("iterations")),
        log_likelihood=None,
        approximate_share=mean(both("approximate_share")),
        line_background=mean(both("line_background")),
        line_background_std=spread("line_background_std"),
        warnings=first.warnings or second.warnings,
        evidence=evidence,
        unbiased=None,
    )
