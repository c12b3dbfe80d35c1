"""Scenes: the flux that falls on each pixel of the array."""

import functools
import logging
import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mux_core.bundled import data_path
from mux_core.camera.layout import as_size
from mux_core.errors import MuxError
from mux_core.io.pictures.read import Picture, picture_from_array, read_image
from mux_core.simulation import _patterns
from mux_core.simulation._resample import project

FITS = ("crop", "pad", "stretch")
# Negative values count as noise while they are this small beside the peak, and the total.
_NOISE_DEPTH, _NOISE_SHARE = 0.02, 0.01

_log = logging.getLogger("mux_core")


@dataclass(frozen=True)
class BuiltInScene:
    """What menus and help say about a built-in scene."""

    label: str
    summary: str
    draw: Callable[[tuple[int, int], float], np.ndarray] | None = field(default=None, repr=False)


SCENES: Mapping[str, BuiltInScene] = MappingProxyType(
    {
        "camera": BuiltInScene("Camera", "A dark figure and a tripod against a bright sky."),
        "astronaut": BuiltInScene("Astronaut", "A portrait with a full range of tones."),
        "coffee": BuiltInScene("Coffee", "A cup and saucer: smooth curves and highlights."),
        "chelsea": BuiltInScene("Cat", "A cat's face: texture at low contrast."),
        "rocket": BuiltInScene("Rocket", "A launch pad at dusk: small lights in a dim field."),
        "target": BuiltInScene(
            "Resolution target", "Bars in halving widths, and a Siemens star.", _patterns.target
        ),
        "stars": BuiltInScene(
            "Star field", "Sixty stars, bright and faint, on a dark sky.", _patterns.stars
        ),
        "spots": BuiltInScene(
            "Bright spots",
            "Four spots. Ghosts appear where one spot's row crosses another's column.",
            _patterns.spots,
        ),
        "flat": BuiltInScene("Flat field", "The same flux on every pixel.", _patterns.flat),
        "phantom": BuiltInScene(
            "Head phantom", "The Shepp-Logan phantom: even regions, sharp edges.", _patterns.phantom
        ),
    }
)
PHOTOGRAPHS = tuple(name for name, entry in SCENES.items() if entry.draw is None)


def scene(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    shape: int | tuple[int, int] = (32, 32),
    ppf: float = 3.0,
    rotation: float = 0.0,
    fit: str = "crop",
) -> np.ndarray:
    """Return the flux of a scene on an array, in mean detected photons per pixel per frame.

    Parameters
    ----------
    source : str, path or array_like
        A name in `SCENES`, a picture file (see `read_image`) or an array. Values are taken as
        proportional to the light, and each pixel gets the mean of the area that it covers.
    shape : int or (int, int)
        Rows and columns of the array, each from 1 to 4096.
    ppf : float
        Photons per frame: the sum of the result.
    rotation : float
        Degrees anticlockwise about the centre. What lies outside a picture is dark.
    fit : {"crop", "pad", "stretch"}
        For a picture whose proportions are not the array's: fill the array with its middle,
        show all of it between dark margins, or show all of it distorted.

    Raises
    ------
    MuxError
        If the picture cannot be read or cannot be light: see `as_light`.

    Examples
    --------
    >>> scene([[1, 3], [0, 4]], shape=2, ppf=2).tolist()
    [[0.25, 0.75], [0.0, 1.0]]
    """
    shape = as_size(shape, "the array size")
    if not isinstance(ppf, numbers.Real) or not 0 < ppf < math.inf:
        raise MuxError(f"Photons per frame must be a finite number above 0, not {ppf!r}.")
    if not isinstance(rotation, numbers.Real) or not math.isfinite(rotation):
        raise MuxError(f"The rotation must be a finite number of degrees, not {rotation!r}.")
    if fit not in FITS:
        raise MuxError(f"Unknown fit {fit!r}: use one of {', '.join(FITS)}.")

    # Quarter turns are exact. Only the rest, 45° at most, needs interpolation.
    quarters, rest = divmod(float(rotation) + 45, 90)
    angle = math.radians(rest - 45)
    before_turning = shape[::-1] if quarters % 2 else shape
    if isinstance(source, str) and source in SCENES and (draw := SCENES[source].draw):
        image = draw(before_turning, angle)
    else:
        image = project(_picture(source), before_turning, angle, fit)
    total = image.sum()
    if total <= 0:
        raise MuxError(
            "None of the picture's light falls on the array: it is all in the part that is "
            "cropped or turned away. Change the rotation or the array's shape, or use fit 'pad'."
        )
    return np.ascontiguousarray(np.rot90(image, int(quarters % 4)) / total * float(ppf))


def as_light(values: np.ndarray, *, name: str = "The picture") -> Picture:
    """Check that a grey picture can be light, and return it scaled to a peak of about 1.

    Slightly negative values, as a dark subtraction leaves, become zero and get a note. They may be
    no deeper than 2% of the peak, and no more than 1% of the total.

    Raises
    ------
    MuxError
        If the picture is all black, or holds NaN, infinite or other negative values.
    """
    low, peak = values.min(), values.max()
    if math.isnan(low):
        raise MuxError(f"{name} has NaN (not a number) in {_where(np.isnan(values))}.")
    if math.isinf(low) or math.isinf(peak):
        raise MuxError(f"{name} has infinite values in {_where(np.isinf(values))}.")
    if low == peak == 0:
        raise MuxError(f"{name} is all black (or fully transparent), so it gives no light.")
    # A power of two changes no ratio, and keeps sums from overflowing.
    light = np.ldexp(values, -math.frexp(max(peak, -low))[1])
    if low >= 0:
        return Picture(light, ())
    negative = light < 0
    found = f"{name} has negative values, down to {low:.4g}, in {_where(negative)}."
    deficit = -light[negative].sum()
    light[negative] = 0
    if -low > _NOISE_DEPTH * peak or deficit > _NOISE_SHARE * light.sum():
        raise MuxError(f"{found} Light cannot be negative: clip them at 0 or add an offset.")
    return Picture(light, (f"{found} They are small, and are taken as 0.",))


def _picture(source: Any) -> np.ndarray:
    if isinstance(source, str) and source in SCENES:
        return _photograph(source)
    notes: tuple[str, ...] = ()
    if isinstance(source, str) and not os.path.exists(source):
        raise MuxError(f"{source!r} is neither a file nor a built-in scene ({', '.join(SCENES)}).")
    if isinstance(source, str | os.PathLike):
        name, values = os.path.basename(source), read_image(source)
    elif isinstance(source, bytes):
        name, values = "The file", read_image(source)
    else:
        name = "The array"
        values, notes = picture_from_array(source, name=name)
    light = as_light(values, name=name)
    for note in notes + light.notes:
        _log.warning("%s", note)
    return light.values


@functools.cache
def _photograph(name: str) -> np.ndarray:
    return read_image(data_path(f"scenes/{name}.png")).astype(np.uint8)


def _where(bad: np.ndarray) -> str:
    row, col = np.unravel_index(bad.argmax(), bad.shape)
    return f"{np.count_nonzero(bad):,} of {bad.size:,} pixels (first at row {row}, column {col})"
