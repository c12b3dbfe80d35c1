"""What the tags of a delay-line camera add up to, and the three images of that."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import PLATE
from mux_core.data.evidence import Evidence
from mux_core.execution.parallel import Progress
from mux_core.readouts.base import Counts, Estimate, Histogram
from mux_core.readouts.delay_lines.exposure import Trials, trial_lag
from mux_core.readouts.delay_lines.fours import Ends, Fours
from mux_core.readouts.delay_lines.ghosts import LAGS, mixed
from mux_core.readouts.delay_lines.groups import rates_of
from mux_core.readouts.delay_lines.likelihood import Matcher, maximise, steadied
from mux_core.readouts.delay_lines.model import Model
from mux_core.stream.stretches import Stretch

_BINS_A_PIXEL, _MOST_BINS, _RESIDUAL_BINS = 8, 4096, 61
_RARE_GHOSTS = 5e-4  # share of the undisputed fours that chance may make, for them to be sure
_TANGLED = 0.02  # share of the tags at which pruning deserves a warning
_SIGNIFICANT = 4.0  # standard deviations, of the ghosts that the side bands miss


@dataclass(frozen=True, eq=False)
class BusCounts(Counts):
    """Fours that `passed` the check, and as many as chance gives `beside` them, in each pixel.

    A single line has no check. What lies beside its pairs are those with one end read later.
    """

    model: Model
    duration: int
    line_tags: Array
    passed: Array
    beside: Array
    ghosts: Array  # (passing or beside, m, n)
    n_mixed: int  # the photons that they were made from
    spectra: Array  # of the residual, and of the places on each bus
    trials: Trials
    events: tuple[Stretch, ...]

    @classmethod
    def of(cls, model: Model, stretch: Stretch, *, keep_events: bool) -> "BusCounts":
        """Count a stretch."""
        ends = model.ends(stretch)
        fours = model.fours(ends, windows=2)
        passes, own = np.abs(fours.residuals) <= model.window, model.own(fours.times, stretch)
        pixels, ghosts, n_mixed = (
            model.pixels(fours.x, fours.y),
            np.zeros((2, *model.shape), np.int32),
            0,
        )
        if model.n_ends == 2:
            offsets = model.search.offsets + trial_lag(model) * np.array([0, 1, 0, 0, 0])
            apart = model.fours(Ends.of(stretch.lines, stretch.times, offsets))
            beside = model.pixels(apart.x, apart.y)[model.own(apart.times, stretch)]
        else:
            beside = pixels[own & ~passes]
        if model.n_lines == PLATE:  # a plate's tag tells a ghost from a photon
            photons = fours[passes]
            photons = photons[np.diff(photons.tags[:, 0], prepend=0) > 0]  # a ghost counts once
            places, aside = mixed(model, ends, photons, ours := model.own(photons.times, stretch))
            np.add.at(ghosts.reshape(2, -1), (aside.astype(int), places), 1)
            n_mixed = int(np.count_nonzero(ours))
        kept = Stretch(stretch.lines.astype(np.int8), stretch.times, stretch.begin, stretch.end)
        return cls(
            model,
            stretch.duration,
            np.bincount(stretch.lines[stretch.own], minlength=model.n_lines),
            model.histogram(pixels[own & passes]),
            model.histogram(beside),
            ghosts,
            n_mixed,
            _spectra(model, fours, own, passes),
            Trials.of(model, ends, fours.times[passes], own[passes]),
            (kept,) * keep_events,
        )

    def __add__(self, other: "BusCounts") -> "BusCounts":
        summed = (
            "duration",
            "line_tags",
            "passed",
            "beside",
            "ghosts",
            "n_mixed",
            "spectra",
            "trials",
            "events",
        )
        return replace(self, **{k: getattr(self, k) + getattr(other, k) for k in summed})

    @property
    def tags(self) -> Array:
        return self.line_tags

    @property
    def paired(self) -> Array:
        return np.minimum(self.passed.sum(), self.line_tags)

    @property
    def blind_share(self) -> Array:
        model = self.model
        blind = self.line_tags * model.dead_time[: model.n_lines]
        blocked = self.line_tags.min() * model.buses.blocking_ps
        return np.minimum(np.maximum(blind, blocked) / max(self.duration, 1), 1)

    @property
    def nbytes(self) -> int:
        return sum(part.lines.nbytes + part.times.nbytes for part in self.events)

    def without_events(self) -> "BusCounts":
        return replace(self, events=())

    @property
    def histograms(self) -> tuple[Histogram, ...]:
        model, found = self.model, []
        titles = ("The check, less its walk", "Comb of the column bus", "Comb of the row bus")
        for k, (half, n_bins) in enumerate(_axes(model)):
            edges = np.linspace(-half, half, n_bins + 1) + (k and model.search.centres[k - 1])
            quantity = "First end less second" if k else "Residual"
            found.append(Histogram(titles[k], quantity, edges / 1e12, self.spectra[k, :n_bins]))
        return tuple(found[1:2] if model.n_ends == 2 else found)

    def coincidence(self) -> Estimate:
        return Estimate(self.passed.astype(float), np.maximum(self.passed, 1.0))

    def closed_form(self) -> Estimate:
        model, window = self.model, self.model.window
        exposure, beside = self.trials.exposure(model, placed=False), self.beside.astype(float)
        if model.n_ends == 2:
            beside *= self._unblinded(exposure)
        else:  # the side bands hold the far tail of the photons too
            exposure *= 2 * model.buses.share_within(window) - model.buses.share_within(2 * window)
        flux = (self.passed - beside) / exposure
        variance = (np.maximum(self.passed, beside) + beside) / exposure**2
        inside, outside = self.ghosts
        if (excess := inside.sum() - outside.sum()) > _SIGNIFICANT * np.sqrt(self.ghosts.sum()):
            # Ghosts go as the square of the true flux, of which the mixed photons were a part.
            each = excess / LAGS / self.n_mixed**2
            true = (np.sqrt(1 + 4 * each * max(flux.sum(), 0)) - 1) / (2 * each)
            scale = (true / self.n_mixed) ** 2 / LAGS
            flux, variance = (
                flux - scale * (inside - outside),
                variance + scale**2 * (inside + outside),
            )
        evidence = Evidence.of(flux, variance, exposure)
        variance = np.maximum(variance, exposure**-2.0)
        return Estimate(flux, variance, exposure, evidence)

    def _unblinded(self, exposure: Array) -> Array:
        """Return the chance pairs of a single line, over those with one end read later.

        Each tag of a chance pair has a partner, which may blind the other's end.
        """
        model, live = self.model, 1 - self.trials.missed(self.model)
        places, dead = model.centres[0], model.dead_time
        edges = np.linspace(-1, 1, places.size + 1) * model.search.half[0]
        ratio = np.ones(model.shape)
        for _ in range(4):
            light = np.append(0, ((self.passed - ratio * self.beside) / exposure).clip(0).cumsum())
            below, here, above = (
                np.interp(places + shift, edges, light / max(light[-1], 1))
                for shift in (-dead[0], 0, dead[1])
            )
            ratio = exposure / live.prod() * (1 - (above - here)) * (1 - (here - below))
        return ratio

    def matcher(self) -> tuple[Matcher, Array, Array]:
        """Return the matcher under the closed form, the exposure, and the time that it stands for.

        That is the exposed time in which the light, at its brightness as photons meet it, would
        have given them all.
        """
        model, trials, duration = self.model, self.trials, max(self.duration, 1)
        exposure = trials.exposure(model, placed=True)
        steady = self.line_tags[0] / duration * 2 * model.span * trials.n_free
        lit_time = duration / max((trials.n_near + 1) / (steady + 1), 1)
        image = steadied(self.closed_form().flux * exposure) / (exposure * lit_time)
        rates = rates_of(model, image, trials.missed(model), self.line_tags / duration)
        # A ghost among the undisputed fours takes the tags of two photons that are not fours.
        passed, beside = max(self.passed.sum(), 1), self.beside.sum()
        left_over = 1 - (passed - beside) / max(self.line_tags[: model.n_ends].mean(), 1)
        settles = beside / passed * left_over**2 < _RARE_GHOSTS and not model.buses.period_ps
        return Matcher(model, rates, image, settles), exposure, exposure * lit_time

    def likelihood(self, progress: Progress | None, cancel: threading.Event | None) -> Estimate:
        matcher, exposure, seen_for = self.matcher()
        fit = maximise(matcher, self.events, seen_for, progress, cancel)
        # The observed information of a pixel is the sum of its squared chances, over its rate².
        spread = np.maximum(fit.photons**2 / np.maximum(fit.squares, 1e-12), 1)
        flux, variance = fit.photons / exposure, spread / exposure**2
        said = (
            f"At {fit.pruned:.2%} of the tags the groupings were too tangled to sum in full, and "
            "the least likely were pruned."
        )
        return Estimate(
            flux,
            variance,
            exposure,
            Evidence.of(flux, np.where(fit.photons > 1, variance, flux / exposure), exposure),
            iterations=fit.passes,
            converged=fit.converged,
            notes=(said,) * (5e-5 < fit.pruned <= _TANGLED),
            warnings=(said + " Dim the light.",) * (fit.pruned > _TANGLED),
            resolve=fit.matcher.resolve,
        )


def _axes(model: Model) -> list[tuple[float, int]]:
    """Return the half-range and the number of bins of each histogram."""
    bins = [min(_BINS_A_PIXEL * side, _MOST_BINS) for side in model.shape[::-1]]
    return [(2 * model.window, _RESIDUAL_BINS), *zip(model.search.half.clip(1), bins, strict=True)]


def _spectra(model: Model, fours: Fours, own: Array, passes: Array) -> Array:
    axes, values = (
        _axes(model),
        (fours.residuals[own], fours.x[own & passes], fours.y[own & passes]),
    )
    spectra = np.zeros((3, max(n_bins for _, n_bins in axes)), np.int64)
    for row, times, (half, n_bins) in zip(spectra, values, axes, strict=True):
        bins = ((times + half) * (n_bins / (2 * half))).astype(np.intp)
        row[:n_bins] = np.bincount(bins, minlength=n_bins)[:n_bins]
    return spectra
