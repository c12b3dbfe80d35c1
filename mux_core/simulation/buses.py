"""When the photons of a simulated delay-line camera reach the ends of its buses."""

from collections.abc import Callable

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.detector import Detector
from mux_core.durations import picoseconds
from mux_core.execution.jit import kernel


def bus_hits(
    flux: Array,
    n_frames: int,
    detector: Detector,
    moments_of: Callable[[int], Array],
    late: Callable[[Array, int], Array | int],
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the line and the time of each pulse that would be a tag if no end were blind."""
    counts, efficiency, dark = detector.counts(flux)
    pixels = np.repeat(np.arange(counts.size), random.poisson(counts.ravel() * n_frames))
    pixels, moments = random.permutation(pixels), np.sort(moments_of(pixels.size))
    moments = moments + late(pixels, pixels.size)
    order = np.argsort(moments, kind="stable")
    pixels, moments = pixels[order], moments[order]
    free = _unblocked(moments, picoseconds(detector.blocking))
    pixels, moments, due = pixels[free], moments[free], []
    for axis in (1, 0)[: efficiency.size // 2]:
        transit = 1e12 * np.broadcast_to(detector.transit or 0, 2)[axis]
        index, side = np.divmod(pixels, counts.shape[1])[axis], counts.shape[axis]
        if isinstance(detector.taps, bool):
            along = (index + (0.5 if detector.taps else random.random(index.size))) / side
        else:
            along = np.asarray(detector.taps[axis])[index]
        due += [moments + np.rint(transit * way).astype(np.int64) for way in (along, 1 - along)]
    due += [moments] * detector.plate
    for line, noise in enumerate(random.poisson(dark * n_frames)):
        passed = random.random(pixels.size) < efficiency[line]
        due[line] = np.concatenate([due[line][passed], moments_of(noise)])
    lines = np.repeat(np.arange(len(due), dtype=np.int32), [times.size for times in due])
    return lines[:, None], np.concatenate(due)


@kernel
def _unblocked(moments: Array, blocking: int) -> Array:
    free, until = np.zeros(moments.size, np.bool_), 0
    for k in range(moments.size):
        if moments[k] >= until:
            free[k], until = True, moments[k] + blocking
    return free
