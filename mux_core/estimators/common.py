"""What every estimator is given, and how its answer becomes a `Result`."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, Seed
from mux_core.data.frames import Frames
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress


@dataclass(frozen=True)
class Options:
    """The checked options of one call to `reconstruct`."""

    method: str
    label: str
    max_photons: int = 4
    clip: bool = True
    rng: Seed = 0
    progress: Progress | None = None
    cancel: threading.Event | None = None
    dead_frames: ArrayLike | None = None
    blinding: str | None = None


def require_frames(frames: Frames) -> Frames:
    """Return `frames` if there is at least one."""
    if not frames.n_frames:
        raise MuxError("there are no frames to reconstruct from")
    return frames


def flux_from_counts(on: Array, out_of: Any) -> tuple[Array, Array]:
    """Return the flux for ``q = on / out_of`` (0 where both are 0), and where q is 1.

    A pixel that was always on is taken to have been off for half a frame.
    """
    out_of = np.maximum(out_of, 1).astype(np.float64)
    saturated = on >= out_of * (1 - 1e-12)
    return -np.log1p(-np.where(saturated, 1 - 0.5 / out_of, on / out_of)), saturated


def stuck_lines(frames: Frames, fired: Array) -> tuple[str, ...]:
    """A warning if some line `fired` in every frame."""
    stuck = np.flatnonzero(fired == frames.n_frames)
    if not stuck.size:
        return ()
    others = f" and {stuck.size - 1:,} more" if stuck.size > 1 else ""
    return (
        f"A line that fires in every frame tells nothing: {frames.layout.line_name(stuck[0])}"
        f"{others}. Check the wiring, or lower the flux per frame.",
    )


def conclude(
    frames: Frames,
    options: Options,
    flux: Array,
    saturated: Array,
    *,
    dropped: int = 0,
    std: Array | None = None,
    warnings: tuple[str, ...] = (),
    **more: Any,
) -> Result:
    """Build a result from images or stacks of tiles. `dropped` counts each tile of each frame."""
    layout, unmeasured = frames.layout, frames.unmeasured()

    def image(values: Array, missing: float = np.nan) -> Array:
        whole = values if values.ndim == 2 else layout.tiling.join(values)
        return np.where(unmeasured, missing, whole)

    saturated = image(saturated, False)
    used = frames.n_frames - round(dropped / layout.n_tiles)
    if not used:
        warnings += (f"{options.label} could use none of the frames: lower the flux per frame.",)
    if saturated.any():
        warnings += (
            f"{saturated.sum():,} of {saturated.size:,} pixels are saturated and their flux is "
            "not reliable: attenuate the light, shorten the frames or record more of them.",
        )
    return Result(
        method=options.method,
        label=options.label,
        flux=image(flux),
        std=None if std is None else image(std),
        n_frames=frames.n_frames,
        frames_used=used,
        saturated=saturated,
        unmeasured=unmeasured,
        layout=layout,
        warnings=(*layout.warnings, *warnings),
        **more,
    )
