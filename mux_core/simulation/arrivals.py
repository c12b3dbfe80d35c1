"""When the light of a pulse reaches each pixel: after a delay, and with a lifetime."""

from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import picoseconds
from mux_core.errors import MuxError

_LONGEST = 1.0  # seconds; a map beyond it was most likely given in nanoseconds


def lateness(
    shape: tuple[int, ...],
    delay: Any,
    lifetime: Any,
    usual: int,
    random: np.random.Generator,
    pixels: Array,
    count: int,
) -> Array | int:
    """Return how many picoseconds later than the `usual` delay each of `count` counts comes.

    The first are photons on `pixels`. The rest fire one line, and come like any of those.
    """
    if delay is None and lifetime is None:
        return 0
    others = random.choice(pixels if pixels.size else [0], count - pixels.size)
    pixels, late = np.append(pixels, others), np.zeros(count)
    if delay is not None:
        late += _as_map(delay, "delay", shape)[pixels] - usual
    if lifetime is not None:
        late += random.exponential(_as_map(lifetime, "lifetime", shape)[pixels])
    return np.rint(late).astype(np.int64)


def _as_map(times: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return the picoseconds of each pixel, from one time or a map of seconds."""
    try:
        one = isinstance(times, str) or not np.iterable(times)
        values = np.full(shape, picoseconds(times, name)) if one else np.array(times, float) * 1e12
    except (TypeError, ValueError) as error:
        if isinstance(error, MuxError):
            raise
        raise MuxError(f"{name} must be one time, or a map of seconds.") from None
    if values.shape != shape:
        raise MuxError(f"The map of {name}s has the shape {values.shape}, and the flux {shape}.")
    if not ((values >= 0) & (values < _LONGEST * 1e12)).all():
        raise MuxError(
            f"Each {name} must be at least 0 and under {_LONGEST:g} s. A map is in seconds, such "
            "as 2.5e-9."
        )
    return values.ravel()
