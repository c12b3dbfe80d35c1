"""What a reconstruction returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data.covariance import Measured, Summable
from mux_core.data.evidence import Evidence
from mux_core.data.labelled import dataset
from mux_core.data.region import Region, as_weights
from mux_core.errors import MuxError
from mux_core.plot.display import html_table
from mux_core.plot.images import PER_FRAME, PER_SECOND, Images, Look, Panel, Steps, beside_truth

if TYPE_CHECKING:
    import xarray as xr

#: What a file records of how a result came about.
RECORDED = (
    *("method", "label", "n_frames", "frames_used", "frames_dropped", "converged", "iterations"),
    *("log_likelihood", "approximate_share", "prior", "prior_strength", "warnings", "notes"),
    *("frame_seconds", "frameless"),
)
_TANGLED = 0.1  # share of the frames that were only approximated, from which sums are biased
_Limits = tuple[float | None, float | None] | None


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
        Time tags that were not cut into frames count as one frame as long as the recording, so
        their flux is the photons of the whole recording, dead time made good.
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
    notes : tuple of str
        What was measured or assumed on the way, and what would give a better image.
    frame_seconds : float or None
        How long one frame was open, if that is known. It gives `rate` and `rate_std`.
    frameless : bool
        Whether the image comes from time tags that were not cut into frames.
    settings : mapping
        How the data were read, as plain values; empty for simulated frames.
    without_prior : Result or None
        If a prior was used, the same reconstruction without it, with its error bars.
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
    notes: tuple[str, ...] = ()
    frame_seconds: float | None = None
    frameless: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    without_prior: "Result | None" = None
    #: Internal: the unbiased estimate and the noise model that a prior starts from.
    evidence: Evidence | None = None
    #: Internal: what computes such an estimate, where only a region needs it.
    unbiased: Callable[[], Evidence] | None = None
    #: Internal: the wiring and the backgrounds' error bars, which tell how pixels are correlated.
    layout: Layout | None = None
    line_background_std: Array | None = None
    #: Internal: what sums the pixels of an image that was derived from others.
    derived: Summable | None = None

    @property
    def rate(self) -> Array | None:
        """Photons per second on each pixel, or None if the length of a frame is not known."""
        return self.flux / self.frame_seconds if self.frame_seconds else None

    @property
    def rate_std(self) -> Array | None:
        """The standard deviation of `rate`, or None if that or `std` is None."""
        return (
            self.std / self.frame_seconds if self.frame_seconds and self.std is not None else None
        )

    @property
    def q(self) -> Array:
        """The chance that each pixel is on in a frame, ``1 - exp(-flux)``."""
        return -np.expm1(-self.flux)

    @property
    def frames_dropped(self) -> int:
        """Frames that the method could not use."""
        return self.n_frames - self.frames_used

    @property
    def flux_unit(self) -> str:
        """The unit of `flux` and `std`, in words."""
        return "photons in the recording" if self.frameless else "photons per frame"

    @property
    def rate_unit(self) -> str:
        """The unit of `rate`, in words. Behind a gate, only its open time counts."""
        gated = {"sync", "window"} <= self.settings.get("setup", {}).keys()
        return "photons per second" + " of open gate" * gated

    def region(self, mask: Any) -> Region:
        """Return the light in a region, with an error bar that counts the pixels' correlations.

        The sum is unbiased, so where pixels are nearly empty it differs from that of `flux`, which
        is never negative. It comes from the data alone, without any prior.

        Parameters
        ----------
        mask : (m, n) array_like, or slices
            True on the region, or ``np.s_[4:12, 8:16]``. Numbers are weights: 1 on a star and
            ``-star.sum() / sky.sum()`` on the sky around it give the star less its background.
        """
        plain, warnings = self.without_prior or self, []
        weights = as_weights(mask, self.flux.shape)
        if count := np.count_nonzero(weights[plain.unmeasured]):
            warnings.append(f"{count:,} of its pixels are unmeasured, and were left out.")
        if not (weights := weights * ~plain.unmeasured).any():
            raise MuxError("Every pixel of the region is unmeasured.")
        if count := np.count_nonzero(weights[plain.saturated]):
            warnings.append(f"{count:,} of its pixels are saturated, so the sum is not reliable.")
        flux, variance, biased = plain.summable().total(weights)
        if self.unbiased and self.approximate_share >= _TANGLED:
            warnings.append("The frames were too tangled to sum exactly, so it may be biased.")
        elif biased:
            warnings.append("Nearly empty pixels read high in this image, so it may be biased.")
        std, seconds = None if plain.std is None else variance**0.5, self.frame_seconds
        rate, rate_std = (flux / seconds, std and std / seconds) if seconds else (None, None)
        n_pixels = int(np.count_nonzero(weights))
        return Region(
            flux, std, rate, rate_std, n_pixels, self.flux_unit, tuple(warnings), self.rate_unit
        )

    def summable(self) -> Summable:
        """Internal: what gives weighted sums of the pixels, with their variances."""
        if self.without_prior is not None:
            return self.without_prior.summable()
        std, background, background_std = (
            0.0 if values is None else np.nan_to_num(values)
            for values in (self.std, self.line_background, self.line_background_std)
        )
        return self.derived or Measured(
            flux=np.nan_to_num(self.flux),
            variance=np.broadcast_to(std**2, self.flux.shape),
            closed_form=self.evidence,
            unbiased=self.unbiased if self.approximate_share < _TANGLED else None,
            layout=self.layout,
            n_frames=max(self.n_frames, 1),
            framed=not self.frameless,
            fitted=self.iterations > 0,
            background=background,
            background_variance=background_std**2,
        )

    def plot(
        self,
        *,
        std: bool = False,
        per_second: bool = True,
        colormap: str = "viridis",
        limits: _Limits = None,
        log: bool = False,
        pitch_um: float | None = None,
    ) -> Any:
        """Return the image as a HoloViews object, to show, restyle, compose or `save_figure`.

        Row 0 is on top, and hover gives the row, the column and the value.

        Parameters
        ----------
        std : bool
            Set the standard deviation beside the image.
        per_second : bool
            Draw `rate` if it is known. Otherwise the image is `flux`.
        colormap : {"viridis", "gray", "magma", "cividis"}
        limits : (low, high), optional
            The values at the ends of the colour bar; either may be None. By default it runs from
            0 to the brightest pixel, leaving out a few that are far brighter than all others.
        log : bool
            Use a logarithmic colour scale.
        pitch_um : float, optional
            The distance between pixels. The axes are then in µm, and the image has a scale bar.
        """
        look = Look.of(colormap, limits, log, pitch_um)
        if std and self.std is None:
            raise MuxError(f"{self.label} gives no standard deviation to draw.")
        return _show(images_of([self], per_second=per_second, look=look)[: 1 + bool(std)])

    def to_xarray(self) -> "xr.Dataset":
        """Return the maps as a dataset over ``row`` and ``column``, each with its unit.

        It holds `flux`, `saturated` and `unmeasured`, and `std`, `rate` and `rate_std` where they
        are known. Its attributes say how the image came about, with `settings` as JSON.
        """
        maps = {name: (("row", "column"), values[0]) for name, values in _maps([self]).items()}
        facts = {name: getattr(self, name) for name in (*RECORDED, "settings")}
        return dataset(maps, _pixels(self), _units(self), facts)

    def _totals(self) -> dict[str, str]:
        totals = {} if self.rate is None else {self.rate_unit: np.nansum(self.rate)}
        totals[self.flux_unit] = np.nansum(self.flux)
        return {unit: f"{total:.4g}" for unit, total in totals.items()}

    def __repr__(self) -> str:
        parts = [self.label, "{}x{}".format(*self.flux.shape)]
        parts += [
            f"{n} {unit}".replace("per frame", "a frame") for unit, n in self._totals().items()
        ]
        if not self.frameless:
            parts.append(f"{self.frames_used:,} of {self.n_frames:,} frames used")
        return f"<Result: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        facts = {"array": "{}×{}".format(*self.flux.shape), **self._totals()}
        if not self.frameless:
            facts["frames used"] = f"{self.frames_used:,} of {self.n_frames:,}"
        if self.std is not None and not self.unmeasured.all():
            std = np.nanmedian(self.std) / (self.frame_seconds or 1)
            facts["median standard deviation"] = f"{std:.3g} {next(iter(self._totals()))}"
        if self.iterations:
            state = "converged" if self.converged else "not converged"
            facts["solver"] = f"{state} after {self.iterations} passes"
        if self.prior_strength is not None:
            facts["prior strength"] = f"{self.prior_strength:.3g}"
        said = {"warnings": self.warnings, "notes": self.notes}
        facts |= {name: " ".join(sentences) for name, sentences in said.items() if sentences}
        return html_table(self.label, facts, self.flux)


class TimeLapse(list[Result]):
    """A list of results, one for each step of a recording.

    Attributes
    ----------
    interval_seconds : float or None
        The time from the start of one step to that of the next.
    start_seconds : float
        When the first step began, counted from the start of the recording.
    """

    def __init__(
        self,
        steps: Iterable[Result] = (),
        interval_seconds: float | None = None,
        start_seconds: float = 0.0,
    ) -> None:
        super().__init__(steps)
        self.interval_seconds, self.start_seconds = interval_seconds, start_seconds

    def plot(
        self,
        *,
        per_second: bool = True,
        colormap: str = "viridis",
        limits: _Limits = None,
        log: bool = False,
        pitch_um: float | None = None,
    ) -> Any:
        """Return a HoloViews map of the steps, with a slider and one colour scale for them all.

        The parameters are those of `Result.plot`.
        """
        axis, times = self._times()
        look = Look.of(colormap, limits, log, pitch_um)
        images = images_of(self, per_second=per_second, look=look)[0]
        when = "from {:.6g} s" if self.interval_seconds else "step {}"
        panels = [
            replace(panel, note=when.format(time))
            for panel, time in zip(images.panels, times, strict=True)
        ]
        label = "Time (s)" if axis == "time" else "Step"
        return _show(Steps(panels, images.label, images.look, times=times, axis=label))

    def to_xarray(self) -> "xr.Dataset":
        """Return the steps as `Result.to_xarray` does, along ``time``: when each began, in seconds.

        Without an interval the dimension is ``step``.
        """
        axis, times = self._times()
        maps: dict[str, tuple[Any, Any]] = {
            name: ((axis, "row", "column"), values) for name, values in _maps(self).items()
        }
        facts: dict[str, Any] = {"interval_seconds": self.interval_seconds}
        facts["settings"] = self[0].settings
        for name in RECORDED:
            values = [getattr(step, name) for step in self]
            if isinstance(values[0], tuple):
                facts[name] = list(dict.fromkeys(text for texts in values for text in texts))
            elif len(set(values)) == 1:
                facts[name] = values[0]
            else:
                maps[name] = (axis, [np.nan if value is None else value for value in values])
        return dataset(maps, {axis: (axis, times), **_pixels(self[0])}, _units(self[0]), facts)

    def _times(self) -> tuple[str, list[float]]:
        if not self:
            raise MuxError("This time-lapse has no steps.")
        if not self.interval_seconds:
            return "step", list(range(len(self)))
        times = self.start_seconds + self.interval_seconds * np.arange(len(self))
        return "time", [float(f"{time:.15g}") for time in times]


def plot_results(
    truth: Any,
    results: "Result | Iterable[Result] | Mapping[str, Result | Array]",
    *,
    scale: str = "absolute",
    errors: bool = False,
    colormap: str = "viridis",
    limits: _Limits = None,
    log: bool = False,
    pitch_um: float | None = None,
) -> Any:
    """Return a HoloViews layout of the truth and several results, each with its PSNR.

    Parameters
    ----------
    truth : array_like
        The true flux, in the unit of the results' `flux`.
    results : sequence of Result, or mapping
        A mapping gives the titles, and its values may also be bare arrays.
    scale : {"absolute", "matched"}
        As for `psnr`. It applies to the images and to their scores.
    errors : bool
        Draw each result minus the truth, on a scale that is centred on 0.
    colormap, limits, log, pitch_um
        As for `Result.plot`.
    """
    if isinstance(truth, Result | TimeLapse | Mapping):
        raise MuxError("Give the true flux first, as an array, and the results second.")
    given = [results] if isinstance(results, Result | np.ndarray) else results
    named: Any = given.items() if isinstance(given, Mapping) else ((None, one) for one in given)
    panels, label = [], PER_FRAME
    for title, one in named:
        if isinstance(one, Result):
            label = _flux_label(one)
            panels.append(Panel(one.flux, one.label if title is None else str(title)))
        else:
            panels.append(Panel(np.asarray(one, float), str(title or "Estimate")))
    if not panels or np.ndim(truth) != 2:
        raise MuxError("Give a two-dimensional truth, and at least one result to set beside it.")
    look = Look.of(colormap, limits, log, pitch_um)
    truth = Panel(np.asarray(truth, float), "Truth")
    return _show(beside_truth(truth, panels, scale=scale, errors=errors, look=look, label=label))


def images_of(
    steps: Sequence[Result], *, per_second: bool = True, look: Look | None = None
) -> list[Images]:
    """Return the definition of the steps' images and, if any has one, of their deviations."""
    maps, look = _maps(steps), look or Look()
    timed = per_second and "rate" in maps
    label = (
        steps[0].rate_unit.replace("photons per second", PER_SECOND)
        if timed
        else _flux_label(steps[0])
    )
    flux = zip(maps["rate" if timed else "flux"], steps, strict=True)
    found = [Images([Panel(a, step.label, method=step.method) for a, step in flux], label, look)]
    if "std" in maps:
        panels = [Panel(a, "Standard deviation") for a in maps["rate_std" if timed else "std"]]
        found.append(Images(panels, label, look.for_spread()))
    return found


def _flux_label(result: Result) -> str:
    return result.flux_unit.replace("photons", "Photons per pixel")


def _maps(steps: Sequence[Result]) -> dict[str, list[Array]]:
    """Return the maps that the steps have. One that only some have is NaN in the others."""
    if len(shapes := {step.flux.shape for step in steps}) != 1:
        raise MuxError(f"The images must share one shape, not {sorted(shapes)}.")
    unknown = np.broadcast_to(np.nan, shapes.pop())
    names = ("flux", "std", "rate", "rate_std", "saturated", "unmeasured")
    maps = {name: [getattr(step, name) for step in steps] for name in names}
    return {
        name: [unknown if array is None else array for array in arrays]
        for name, arrays in maps.items()
        if any(array is not None for array in arrays)
    }


def _pixels(result: Result) -> dict[str, tuple[str, Array]]:
    sides = zip(("row", "column"), result.flux.shape, strict=True)
    return {name: (name, np.arange(side)) for name, side in sides}


def _units(result: Result) -> dict[str, str]:
    rate, flux = result.rate_unit, result.flux_unit
    return {"flux": flux, "std": flux, "rate": rate, "rate_std": rate, "time": "s"}


def _show(definition: Any) -> Any:
    from mux_core.plot.elements import show

    return show(definition)
