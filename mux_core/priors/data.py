"""The image that a prior starts from, with its noise, in units of about one photon."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.data.evidence import Evidence
from mux_core.data.result import Result

# Between these ratios of signal to noise, squared, a likelihood fit takes over from the evidence.
_SCARCE, _PLENTIFUL = 2.0, 8.0
_REGION = 32  # the width in pixels over which that ratio is taken
_FALSE_ALARM = 1e-3  # of each test that a flat field has structure
_MISJUDGED = 1.1  # how far the true variance may lie above the model's in those tests


class Denoised(NamedTuple):
    """What a prior makes of `Data`, in the same units, and a note on how."""

    image: Array
    strength: float | None = None
    note: str | None = None


@dataclass(frozen=True)
class Data:
    """An estimate whose variance is ``floor + gain * flux``. All are zero outside `known`."""

    image: Array
    floor: Array
    gain: Array
    known: Array
    total: float  # the best estimate of the sum of the flux
    unit: float  # the flux that 1 stands for
    flat: bool = False  # whether even light explains the data

    @classmethod
    def of(cls, result: Result, known: Array) -> "Data":
        """Take what is fit to be denoised from a result with error bars."""
        assert result.std is not None
        evidence = result.evidence
        if evidence is None:  # counted photons, whose error bars never fall below one of them
            photon = 1 / result.n_frames
            evidence = Evidence.of(result.flux, result.std**2 - photon**2, result.n_frames)
        unit = float(evidence.gain[known].mean())

        def scaled(values: Array, power: int = 1) -> Array:
            return np.where(known, values, 0) / unit**power

        image, flux = scaled(evidence.estimate), scaled(result.flux)
        data = cls(
            image, scaled(evidence.floor, 2), scaled(evidence.gain), known, image.sum(), unit
        )
        data = replace(data, flat=data._is_flat())
        if np.allclose(flux.clip(0), image.clip(0)):
            return data
        return data.with_fit(flux, scaled(result.std**2, 2))

    def with_fit(self, fit: Array, variance: Array) -> "Data":
        """Use a likelihood fit where it has enough photons: it is then unbiased, and less noisy."""
        noise = self.variance(self.image)
        wide = self.blur(np.stack([self.image**2 - noise, noise]), _REGION)
        clarity = np.maximum(wide[0] / np.maximum(wide[1], 1e-9), 1e-9)
        share = (np.log(clarity / _SCARCE) / math.log(_PLENTIFUL / _SCARCE)).clip(0, 1)
        claimed, own, floor, free = self.blur(
            np.stack([variance, self.gain * fit.clip(0), self.floor, abs(fit) > 0.01]), 1
        )
        of_gain = (claimed / np.maximum(own, 1e-9)).clip(0, 1)
        # Where the fit is held at zero, it has less noise than its error bars say.
        of_floor = ((claimed - own) / np.maximum(floor, 1e-9)).clip(0, 1) * free.clip(0, 1)
        agree = (fit.sum() - self.total) ** 2 <= 25 * noise.sum()
        return replace(
            self,
            image=(1 - share) * self.image + share * fit,
            floor=self.floor * (1 - share + share * of_floor),
            gain=self.gain * (1 - share + share * of_gain),
            total=fit.sum() if agree else self.total,
        )

    def variance(self, flux: Array) -> Array:
        """The variance of `image` if the truth is `flux`."""
        return self.floor + self.gain * flux.clip(0)

    def blur(self, images: Array, width: float) -> Array:
        """A Gaussian mean of the known pixels, over the last two axes. It fills the others in."""
        if self.known.all():
            return _gaussian(images, width)
        masked = images * self.known
        mean = masked.sum(axis=(-2, -1), keepdims=True) / self.known.sum()
        return (_gaussian(masked, width) + 1e-9 * mean) / (_gaussian(self.known, width) + 1e-9)

    def binned(self, side: int) -> "Data":
        """The means over blocks of `side` × `side` pixels."""
        if side == 1:
            return self
        count = _block_sums(self.known, side)
        image, floor, gain = (
            _block_sums(values, side) / np.maximum(count, 1) ** power
            for values, power in ((self.image, 1), (self.floor, 2), (self.gain, 2))
        )
        return Data(image, floor, gain, count > 0, image.sum(), self.unit)

    def unbinned(self, image: Array, side: int) -> Array:
        """Spread an image of `binned` over this one's pixels, with soft steps."""
        if side == 1:
            return image
        m, n = self.image.shape
        return self.blur(image.repeat(side, 0).repeat(side, 1)[:m, :n], 0.35 * side)

    def settled(self, image: Array) -> Array:
        """Raise `image` to zero, and give it the total of the data, which know that best.

        Light is lost by flattening peaks, so it is given back in proportion to the image. Light is
        gained by raising a dark sky to zero, so it is taken from each pixel in proportion to its
        noise, and stars keep their flux.
        """
        image, shift = image.clip(0) * self.known, 0.0
        if 0 < image.sum() <= self.total:
            return image * (self.total / image.sum())
        noise, lowered = np.sqrt(self.variance(image)), image
        for _ in range(50):  # Newton's method, up to one standard deviation
            excess, slope = lowered.sum() - self.total, noise.sum(where=lowered > 0)
            if excess <= 1e-12 * abs(self.total) or not slope or shift == 1:
                break
            shift = min(1.0, shift + excess / slope)
            lowered = (image - shift * noise).clip(0)
        return lowered

    def even(self, strength: float | None = None) -> Denoised:
        """Even light of the same total."""
        note = "The data show no structure beyond their noise, so the prior gives even light."
        return Denoised(self.known * max(self.total / self.known.sum(), 0), strength, note)

    def _is_flat(self) -> bool:
        """Test single blocks and all blocks together, at every size of block."""
        from scipy.special import chdtri

        level = np.asarray(self.image.sum() / self.known.sum())
        for power in reversed(range((max(self.image.shape) - 1).bit_length())):
            blocks = self.binned(2**power)
            errors, photon = (blocks.image - level)[blocks.known], blocks.gain[blocks.known]
            variance = _MISJUDGED * blocks.variance(level)[blocks.known] + 1e-12
            # Both limits allow for the long tail of a few photons: Bernstein's, then chi-squared.
            rarity = math.log(2 * errors.size / _FALSE_ALARM)
            if (errors**2 > 2 * rarity * (variance + photon * abs(errors) / 3)).any():
                return False
            tail = 1 + np.mean(photon**2 / variance) / 2
            if (errors**2 / variance).sum() > tail * chdtri(errors.size / tail, _FALSE_ALARM):
                return False
        return True


def _gaussian(images: Array, width: float) -> Array:
    """The discrete Gaussian with mirrored edges, which takes the same time at any width."""
    from scipy.fft import dctn, idctn

    down, across = (
        np.exp(width**2 * (np.cos(np.pi * np.arange(side) / side) - 1))
        for side in images.shape[-2:]
    )
    spectrum = dctn(np.asarray(images, float), axes=(-2, -1))
    spectrum *= down[:, None] * across
    return idctn(spectrum, axes=(-2, -1), overwrite_x=True)


def _block_sums(image: Array, side: int) -> Array:
    for axis in (1, 0):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], side), axis, float)
    return image
