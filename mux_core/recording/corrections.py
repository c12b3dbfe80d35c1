"""Dark-frame and flat-field corrections."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array
from mux_core.data.covariance import Summable, Total
from mux_core.data.evidence import Evidence
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.io.recordings.base import SettingNeeded

_CLEAR = 3  # standard deviations by which a usable pixel's flat lies above its dark


def correct(
    result: Result,
    *,
    dark: Result | ArrayLike | None = None,
    flat: Result | ArrayLike | None = None,
) -> Result:
    """Subtract a dark frame and divide by a flat field, carrying their noise into `std`.

    With signal S, dark D and flat F, the flux becomes (S − D) / G, where G is F − D scaled to a
    mean of 1. To first order its variance is [var S + r² var F + (1 − r)² var D] / G², with
    r = (S − D) / (F − D). The flux is not clipped at 0.

    Parameters
    ----------
    result : Result
    dark, flat : Result or (m, n) array_like, optional
        Reconstructions with the shutter closed and under even light. They are scaled to the time of
        `result` by their `frame_seconds`; without those, the frames must be of the same length.
        An array is a flux map in the unit of `result`, which is taken as exact.

    Returns
    -------
    Result
        Pixels that `dark` or `flat` did not measure, or where the flat is not three standard
        deviations above the dark, are unmeasured. `std` is None if any `Result` had none.
    """
    if dark is None and flat is None:
        return result
    closed, lit = _Frame.of(dark, "dark", result), _Frame.of(flat, "flat", result)
    warnings, response = [*result.warnings, *_remapped(result, dark, flat)], None
    flux, gain, ratio = result.flux - closed.flux, np.ones(closed.flux.shape), 0 * closed.flux
    if flat is not None:
        response = lit.flux - closed.flux
        usable = response > _CLEAR * np.sqrt(lit.variance + closed.variance)
        if not usable.any():
            raise MuxError(
                "The flat field is nowhere clearly brighter than the dark frame. Are they swapped?"
            )
        if blind := np.count_nonzero(~usable & ~np.isnan(response + flux)):
            warnings.append(
                f"The flat field shows too little light on {blind:,} pixels, which are marked as "
                "unmeasured. If they do work, record a longer flat field."
            )
        response = np.where(usable, response, np.nan)
        gain, ratio = response / np.nanmean(response), flux / response
    flux = flux / gain
    unmeasured, std, evidence = np.isnan(flux), None, None
    if result.std is not None and closed.has_std and lit.has_std:
        added = ratio**2 * lit.variance + (1 - ratio) ** 2 * closed.variance
        std = np.where(unmeasured, np.nan, np.sqrt(result.std**2 + added) / gain)
        if (raw := result.evidence) is not None:
            floor = (raw.variance(closed.flux) + added) / gain**2
            evidence = Evidence((raw.estimate - closed.flux) / gain, floor, raw.gain / gain)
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
        derived=_Corrected(result.summable(), closed, lit, response, np.nan_to_num(ratio)),
        without_prior=result.without_prior and correct(result.without_prior, dark=dark, flat=flat),
    )


def _remapped(*images: object) -> list[str]:
    """Warn if the images were read with different channel maps, as after a mirrored one."""
    setups = [image.settings.get("setup", {}) for image in images if isinstance(image, Result)]
    for key in ("rows", "cols", "lines", "row_bus", "col_bus"):
        if len(maps := dict.fromkeys(setup[key] for setup in setups if key in setup)) > 1:
            return [
                f"The image and its dark or flat were read with different {key}: "
                f"{' and '.join(maps)}. Unless cables were moved, the wrong pixels are corrected."
            ]
    return []


def time_ratio(image: Result, other: Result) -> float:
    """Internal: what turns the flux of `other` into that of a frame as long as one of `image`."""
    if image.frame_seconds and other.frame_seconds:
        return image.frame_seconds / other.frame_seconds
    if image.frameless or other.frameless:
        raise SettingNeeded(
            "To correct time tags with frames, or the reverse, the frames need their length.",
            window="100ns",
        )
    return 1.0


@dataclass(frozen=True, eq=False)
class _Frame:
    """A dark or a flat, which `scale` brings to the time of the image that it corrects."""

    given: Result | Array
    scale: float = 1.0

    @classmethod
    def of(cls, given: Result | ArrayLike | None, name: str, image: Result) -> "_Frame":
        shape = image.flux.shape
        if isinstance(given, Result):
            frame = cls(given, time_ratio(image, given))
        else:
            try:
                frame = cls(
                    np.broadcast_to(0.0, shape) if given is None else np.array(given, float)
                )
            except (TypeError, ValueError):
                kind = type(given).__name__
                raise MuxError(f"{name} must be a Result or a flux map, not {kind}.") from None
        if (flux := frame.flux).shape != shape:
            raise MuxError(f"The {name} has the shape {flux.shape}, but the image has {shape}.")
        if np.isinf(flux).any():
            raise MuxError(f"The {name} holds an infinite value.")
        return frame

    @property
    def flux(self) -> Array:
        return (self.given.flux if isinstance(self.given, Result) else self.given) * self.scale

    @property
    def has_std(self) -> bool:
        return not isinstance(self.given, Result) or self.given.std is not None

    @property
    def variance(self) -> Array | float:
        if isinstance(self.given, Result) and self.given.std is not None:
            return (self.given.std * self.scale) ** 2
        return 0.0

    def total(self, weights: Array) -> Total:
        if isinstance(self.given, Result):
            return self.given.summable().total(weights * self.scale)
        return Total(float(np.nansum(weights * self.given)), 0.0)


@dataclass(frozen=True, eq=False)
class _Corrected:
    """Sums of a corrected image, from sums of the three independent images that made it."""

    signal: Summable
    dark: _Frame
    flat: _Frame
    response: Array | None  # F − D, where it is usable
    ratio: Array  # (S − D) / (F − D)

    def total(self, weights: Array) -> Total:
        on_flat, shared = np.zeros(weights.shape), 0.0
        if (response := self.response) is not None:
            # The inverse of a noisy response is too high on average, and the dark's noise is in
            # both parts of the quotient. Both biases add up over the pixels, and are taken off.
            usable, mean = ~np.isnan(response), np.nanmean(response)
            squared = response**2 + self.flat.variance + self.dark.variance
            weights = np.nan_to_num(weights * mean * response / squared)
            shared = np.nansum(weights * self.dark.variance / response)
            on_flat = weights * self.ratio
            on_flat = usable * (on_flat - np.nansum(on_flat * response) / np.nansum(response))
        signal, dark = self.signal.total(weights), self.dark.total(weights)
        parts = signal, self.dark.total(weights - on_flat), self.flat.total(on_flat)
        value, variance = signal.value - dark.value + shared, sum(p.variance for p in parts)
        return Total(float(value), variance, signal.biased)
