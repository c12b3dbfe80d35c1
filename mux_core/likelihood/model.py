"""What the solver, `mle`, the priors and the bound ask of a back end."""

import threading
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from mux_core.arguments import Array
from mux_core.data.evidence import Evidence
from mux_core.data.frames import Frames
from mux_core.execution.parallel import Progress


class Sums(NamedTuple):
    """Sums over the frames, with g = d log Z / d rate. Arrays are shaped like the rates."""

    log_likelihood: float  # -inf if some frame is impossible
    g: Array
    g_squared: Array


class Remarks(NamedTuple):
    """Sentences for a result."""

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class Coupling(Protocol):
    """A guess at the curvature that goes beyond its diagonal, whose inverse is `scale`."""

    def __call__(
        self, rates: Array, scale: Array, slope: Array, lowest: Array, highest: Array
    ) -> Array:
        """Return Newton's step from `rates`, within bounds."""


class Likelihood(ABC):
    """The likelihood of some frames: the sum of log Z over them, less ``exposure * rates``.

    `rates` is an array in the back end's own arrangement. It holds every pixel and every line's
    background, in counts per frame, and may hold zeros as padding. Its first axis runs over
    blocks that share no line, such as tiles.

    Attributes
    ----------
    background : bool
        Whether lines may fire alone. If not, the lines' entries of `rates` are zero.
    exposure : float or ndarray
        The frames in which a count at each rate would have been seen.
    """

    def __init__(
        self, frames: Frames, *, background: bool, cancel: threading.Event | None = None
    ) -> None:
        self.frames, self.background, self.cancel = frames, background, cancel
        self.exposure: float | Array = frames.n_frames

    @staticmethod
    @abstractmethod
    def shows_background(frames: Frames) -> bool:
        """Whether some frame cannot be explained unless a line fired alone."""

    @abstractmethod
    def rates(self, flux: Array, lines: Array | None = None) -> Array:
        """Arrange an (m, n) image, and a background for each line, as rates."""

    @abstractmethod
    def pixels(self, rates: Array) -> Array:
        """The (m, n) image in anything that is shaped like the rates."""

    @abstractmethod
    def lines(self, rates: Array) -> Array:
        """The value for each line in anything that is shaped like the rates."""

    @abstractmethod
    def start(self) -> Array:
        """Rates near the maximum, positive wherever a count may have been and zero elsewhere."""

    @abstractmethod
    def sums(
        self, rates: Array, *, precise: bool = False, progress: Progress | None = None
    ) -> Sums:
        """Pass over the frames once. Each is good to about 1e-6, or to 1e-10 if `precise`."""

    @abstractmethod
    def variance(self, information: Array, rates: Array) -> Array:
        """Approximate the diagonal of one frame's inverse Fisher matrix from its own diagonal."""

    @abstractmethod
    def fisher(self, rates: Array, progress: Progress | None = None) -> Array:
        """Estimate one frame's Fisher matrix from frames that were drawn at these `rates`.

        Its shape is (blocks, entries, entries). Entries whose rate is zero are never read.
        """

    @abstractmethod
    def saturated(self) -> Array:
        """The (m, n) mask of pixels whose lines all fired in every frame."""

    @abstractmethod
    def approximate_share(self) -> float:
        """The share of the frames that `sums` treats by belief propagation."""

    def unambiguous(self, rates: Array) -> tuple[float | Array, float | Array]:
        """Describe the frames of some simple kind that prove each rate's source to be on.

        Return their expected share of the frames in which it is on, and how many `frames` holds.
        """
        return 0.0, 0.0

    def prepare_fit(self) -> None:  # noqa: B027
        """Adapt `exposure` and `sums` to the frames, where the ideal model is not the best fit."""

    def coupling(self, rates: Array) -> Coupling | None:
        """What helps the solver near `rates`, where the curvature is far from diagonal."""
        return None

    def gain(self, rates: Array) -> float | Array:
        """What turns fitted `rates` into means over all the frames."""
        return 1.0

    def remarks(self, rates: Array) -> Remarks:
        """What a reader of the fitted `rates` should know."""
        return Remarks()

    def evidence(self) -> Evidence | None:
        """An unbiased estimate for a prior, if there is a closed form."""
        return None

    def information(self, sums: Sums) -> Array:
        """The diagonal of the observed Fisher matrix, for one frame of exposure."""
        return (sums.g_squared - 2 * sums.g) / np.maximum(self.exposure, 1) + 1


def standard_deviation(variance: Array, n_frames: float | Array) -> Array:
    """From one frame's variance. No pixel is known to better than one photon in all the frames."""
    n_frames = np.maximum(n_frames, 1.0)
    return np.sqrt(np.maximum(variance / n_frames, 1 / n_frames**2))
