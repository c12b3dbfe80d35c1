"""Dark-frame and flat-field corrections."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array
from mux_core.data.evidence import Evidence
from mux_core.data.result import Result
from mux_core.errors import MuxError


def correct(
    result: Result,
    *,
    dark: Result | ArrayLike | None = None,
    flat: Result | ArrayLike | None = None,
) -> Result:
    """Subtract a dark frame and divide by a flat field, carrying their noise into `std`.

    With signal S, dark D and flat F, the flux becomes (S − D) / G, where G is F − D scaled to a
    mean of 1. To first order its variance is [var S + r² var F + (1 − r)² var D] / G², with
    r = (S − D) / (F − D). The flux is not clipped at 0, so that sums stay unbiased.

    Parameters
    ----------
    result : Result
    dark, flat : Result or (m, n) array_like, optional
        Reconstructions with the shutter closed and under even light, from frames of the same
        length as those of `result`. An array is a flux map that is taken as exact.

    Returns
    -------
    Result
        Pixels that `dark` or `flat` did not measure, or where the flat is not three standard
        deviations above the dark, are unmeasured. `std` is None if any `Result` had none.
    """
    if dark is None and flat is None:
        return result
    shape = result.flux.shape
    (dark_flux, dark_var), (flat_flux, flat_var) = (
        _read(dark, "dark", shape),
        _read(flat, "flat", shape),
    )
    flux, gain, ratio = result.flux - dark_flux, np.ones(shape), np.zeros(shape)
    warnings = list(result.warnings)
    if flat is not None:
        response = flat_flux - dark_flux
        noise = np.sqrt(sum(var for var in (flat_var, dark_var) if var is not None))
        usable = response > 3 * noise
        if not usable.any():
            raise MuxError("The flat field is nowhere clearly brighter than the dark frame.")
        if blind := np.count_nonzero(~usable & ~np.isnan(response + flux)):
            warnings.append(
                f"The flat field shows too little light on {blind:,} pixels, which are marked as "
                "unmeasured. If they do work, record a longer flat field."
            )
        response = np.where(usable, response, np.nan)
        gain, ratio = response / np.nanmean(response), flux / response
    flux = flux / gain
    unmeasured, std, evidence = np.isnan(flux), None, None
    if result.std is not None and dark_var is not None and flat_var is not None:
        added = ratio**2 * flat_var + (1 - ratio) ** 2 * dark_var
        std = np.where(unmeasured, np.nan, np.sqrt(result.std**2 + added) / gain)
        if (raw := result.evidence) is not None:
            floor = (raw.variance(dark_flux) + added) / gain**2
            evidence = Evidence((raw.estimate - dark_flux) / gain, floor, raw.gain / gain)
    saturated = (
        result.saturated | getattr(dark, "saturated", False) | getattr(flat, "saturated", False)
    )
    done = " and ".join(
        name for name, given in (("dark", dark), ("flat", flat)) if given is not None
    )
    return replace(
        result,
        label=f"{result.label}, {done} corrected",
        flux=flux,
        std=std,
        evidence=evidence,
        unmeasured=unmeasured,
        saturated=saturated & ~unmeasured,
        warnings=tuple(warnings),
    )


def _read(
    image: Result | ArrayLike | None, name: str, shape: tuple[int, ...]
) -> tuple[Array, Array | None]:
    """Return a correction's flux and variance."""
    variance: Array | None = np.zeros(shape)
    if isinstance(image, Result):
        variance = None if image.std is None else image.std**2
        image = image.flux
    try:
        flux = np.zeros(shape) if image is None else np.asarray(image, float)
    except (TypeError, ValueError):
        raise MuxError(
            f"{name} must be a Result or a flux map, not {type(image).__name__}."
        ) from None
    if flux.shape != shape:
        raise MuxError(f"The {name} has the shape {flux.shape}, but the image has {shape}.")
    if np.isinf(flux).any():
        raise MuxError(f"The {name} holds an infinite value.")
    return flux, variance
