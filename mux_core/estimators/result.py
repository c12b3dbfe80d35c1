"""What a reconstruction returns."""

from dataclasses import dataclass

import numpy as np

from mux_core._checks import Array
from mux_core._display import html_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A reconstructed image, and how it came about.

    Attributes
    ----------
    method : str
        Its name in `METHODS`, or ``"full"`` for the fully addressed readout.
    label : str
        A name for figures, which includes any prior.
    flux : ndarray, (m, n)
        Mean detected photons per pixel per frame. NaN on unmeasured pixels and nowhere else.
    std : ndarray or None
        Standard deviation of `flux`; None if the method gives none or a prior was used.
    n_frames, frames_used : int
        Frames given, and those that the method could use (on a tiled array, the mean over tiles).
    saturated : ndarray of bool
        Pixels too bright to measure. Their flux is finite but not reliable.
    unmeasured : ndarray of bool
        Pixels on dead lines.
    converged : bool
        Whether the solver reached a stationary point. True for closed forms.
    iterations : int
        Passes that the solver made over the frames.
    log_likelihood : float or None
        Of the frames at the maximum-likelihood estimate, before any prior.
    approximate_share : float
        Share of the frames treated by belief propagation and not exactly.
    line_background : ndarray or None
        Fitted counts per frame that fire each line alone, if the frames show any.
    prior : str or None
    prior_strength : float or None
    warnings : tuple of str
        What a reader of the image should know, in plain sentences.
    """

    method: str
    label: str
    flux: Array
    n_frames: int
    frames_used: int
    saturated: Array
    unmeasured: Array
    std: Array | None = None
    converged: bool = True
    iterations: int = 0
    log_likelihood: float | None = None
    approximate_share: float = 0.0
    line_background: Array | None = None
    prior: str | None = None
    prior_strength: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def q(self) -> Array:
        """The chance that each pixel is on in a frame, ``1 - exp(-flux)``."""
        return -np.expm1(-self.flux)

    @property
    def frames_dropped(self) -> int:
        """Frames that the method could not use."""
        return self.n_frames - self.frames_used

    def __repr__(self) -> str:
        m, n = self.flux.shape
        return (
            f"<Result: {self.label}, {m}x{n}, {np.nansum(self.flux):.4g} photons a frame, "
            f"{self.frames_used:,} of {self.n_frames:,} frames used>"
        )

    def _repr_html_(self) -> str:
        facts = {
            "array": "{}×{}".format(*self.flux.shape),
            "photons per frame": f"{np.nansum(self.flux):.4g}",
            "frames used": f"{self.frames_used:,} of {self.n_frames:,}",
        }
        if self.std is not None and not self.unmeasured.all():
            facts["median standard deviation"] = f"{np.nanmedian(self.std):.3g}"
        if self.iterations:
            state = "converged" if self.converged else "not converged"
            facts["solver"] = f"{state} after {self.iterations} passes"
        if self.prior_strength is not None:
            facts["prior strength"] = f"{self.prior_strength:.3g}"
        if self.warnings:
            facts["warnings"] = " ".join(self.warnings)
        return html_table(self.label, facts, self.flux)
