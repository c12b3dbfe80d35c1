"""A figure to focus by."""

import numpy as np

from mux_core.data.result import Result


def sharpness(image: Result) -> float:
    """Return the RMS difference between neighbouring pixels, over the mean brightness.

    What photon noise adds is taken off, or the figure would rise as the light falls.
    """
    if image.evidence is not None:
        flux = np.where(image.unmeasured, np.nan, image.evidence.estimate)
        variance = image.evidence.floor + image.evidence.gain * flux
    else:
        flux, variance = image.flux, np.square(0 * image.flux if image.std is None else image.std)
    excess = np.concatenate(
        [
            (np.square(f[1:] - f[:-1]) - v[1:] - v[:-1]).ravel()
            for f, v in ((flux, variance), (flux.T, variance.T))
        ]
    )
    excess = excess[np.isfinite(excess)]
    if not excess.size or (mean := np.nanmean(flux)) <= 0:
        return np.nan
    return float(np.sqrt(max(excess.mean(), 0)) / mean)
