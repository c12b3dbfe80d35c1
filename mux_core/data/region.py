"""The light in a region of an image, and the check of a mask."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError


@dataclass(frozen=True, repr=False)
class Region:
    """The light in a region, as `Result.region` returns it.

    Attributes
    ----------
    flux, std : float
        The sum over the region, which may be negative, and its standard deviation, in `flux_unit`.
        `std` is None if the method gives no error bars.
    rate, rate_std : float or None
        The same in photons per second, if the length of a frame is known.
    n_pixels : int
        The pixels that were summed. Unmeasured ones are left out.
    warnings : tuple of str
    """

    flux: float
    std: float | None
    rate: float | None
    rate_std: float | None
    n_pixels: int
    flux_unit: str
    warnings: tuple[str, ...] = ()
    rate_unit: str = "photons per second"

    def __str__(self) -> str:
        said = f"{_with_error(self.flux, self.std)} {self.flux_unit}"
        if self.rate is not None:
            said = f"{_with_error(self.rate, self.rate_std)} {self.rate_unit} ({said})"
        return f"{said} on {self.n_pixels:,} pixel{'s' * (self.n_pixels != 1)}"

    def __repr__(self) -> str:
        return " ".join([f"<Region: {self}>", *self.warnings])


def as_weights(mask: Any, shape: tuple[int, ...]) -> Array:
    """Return the weight of each pixel, from a map of booleans or of numbers, or from slices."""
    weights = np.zeros(shape)
    try:
        if isinstance(mask, slice | tuple):
            weights[mask] = 1
        else:
            weights = np.asarray(mask, float)
    except (IndexError, TypeError, ValueError) as error:
        raise MuxError(
            f"The mask is neither a map of the image nor slices of it: {error}"
        ) from None
    if weights.shape != shape:
        raise MuxError(f"The mask has the shape {weights.shape}, but the image has {shape}.")
    if not np.isfinite(weights).all():
        raise MuxError("The mask holds a value that is not finite.")
    if not weights.any():
        raise MuxError("The mask selects no pixel.")
    return weights


def _with_error(value: float, std: float | None) -> str:
    """Two digits of the error, and the value to the same place."""
    if not std:
        return f"{value:.4g}"
    places = 1 - int(np.floor(np.log10(std)))
    return " ± ".join(f"{round(x, places):z,.{max(places, 0)}f}" for x in (value, std))
