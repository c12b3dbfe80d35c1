"""What a recording's photons give: light curves, correlations, and the image of pairs."""

import operator
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from mux_core.arguments import Array, as_count
from mux_core.data.curves import Correlation, LightCurve
from mux_core.data.region import as_weights
from mux_core.data.result import Result
from mux_core.durations import exact_picoseconds, format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, check_cancel
from mux_core.io.recordings.base import TagReader
from mux_core.readouts.base import Readout
from mux_core.readouts.table import readout_for
from mux_core.recording.pulsed import fitted_portions, gate_of, pulse_period
from mux_core.recording.source import Source
from mux_core.recording.survey import tag_chunks
from mux_core.stream.channels import as_channel
from mux_core.stream.ordering import SYNC, Sorter
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch
from mux_core.sums.arrivals import pulsed_photons
from mux_core.sums.correlation import Lags, Partners
from mux_core.sums.light_curve import Binned
from mux_core.sums.photons import Portion, portions_of
from mux_core.sums.sightings import Sightings

_Cancel = threading.Event | None

_PORTION_TAGS = 1 << 20
_BINS, _PHASES, _LAGS = 200, 50, 50  # unless their width is given; the lags are on either side
_MOST_BINS, _MOST_LAGS = 2_000_000, 10_000
_MARKS = 100  # of a reference, from which its period is taken
_SURE = 0.85  # mean probability of the photons
_BLIND, _BUNCHED = 0.2, 0.2  # of the time, and of g² above 1, at which a peak may read low


def light_curve(
    source: Source, mask: Any, every: Any, fold: Any, progress: Progress | None, cancel: _Cancel
) -> LightCurve:
    """Return a light curve, without the remarks on the recording."""
    readout, width = _readout(source, cancel), float(_length(every, "every"))
    region, cycle = _region(mask, readout), None if fold is None else _Cycle(source, fold, cancel)
    if cycle is None:
        first, last = source.surveyed(None, cancel).scan.sorter.ends
        length = min(last - first + 1, source.span.stop or np.inf) - source.span.start
        width = width or length / _BINS
        n_bins = int(np.ceil(length / width - 1e-3))
    else:
        n_bins = round(cycle.period / width) if width else _PHASES
        width = cycle.period / max(n_bins, 1)
    n_bins = as_count(max(n_bins, 1), "The number of bins", most=_MOST_BINS)
    total, origin = Binned(0, np.zeros((5, n_bins))), None
    for seen in _sightings(source, progress, cancel):
        origin = seen.tags.begin if origin is None else origin
        clock = cycle.clock(seen.tags) if cycle else _with_syncs(seen.tags, [origin])
        total += Binned.of(seen, region, clock, width, n_bins)
    times = (np.arange(n_bins) * width + source.span.start * (cycle is None)) / 1e12
    rate, std = total.result()
    return LightCurve(
        time=times,
        rate=rate,
        rate_std=std,
        folded=cycle is not None,
        rate_unit="photons per second" + " of open gate" * bool(gate_of(source)),
        bin_seconds=width / 1e12,
    )


def correlation(
    source: Source,
    masks: tuple[Any, Any],
    lag: Any,
    every: Any,
    progress: Progress | None,
    cancel: _Cancel,
) -> Correlation:
    """Return g², without the remarks on the recording."""
    readout, longest = _readout(source, cancel), _length(lag, "lag") or 1
    regions = _region(masks[0], readout), _region(masks[masks[1] is not None], readout)
    width = _length(every, "every") or max(longest / _LAGS, 2)
    count = as_count(round(longest / width), "The number of lags", most=_MOST_LAGS)
    edges = np.ceil(np.arange(-0.5, count + 1).clip(0) * width).astype(np.int64)
    total, warnings = _paired(source, lambda seen: Lags.of(seen, regions, edges), progress, cancel)
    (value, std, chance), survey = total.result(), source.surveyed()
    lines = readout.layout.pixel_lines.reshape(regions[0].size, -1)[regions[0] | regions[1]]
    blind = np.append(survey.total.blind_share, 0)[lines].sum(axis=1).max()
    if blind > _BLIND and (value - 4 * std > 1 + _BUNCHED).any() and not pulse_period(source, None):
        warnings.append(
            f"These pixels are blind for up to {min(blind, 1):.0%} of the time, and most of all in "
            "the brightest moments, so the peak of g² may read low. Dim the light."
        )
    if not chance.any():
        warnings.append("No pair could be seen: a region is dark, or all these lags are hidden.")
    return Correlation(
        lag=np.arange(-count, count + 1) * width / 1e12,
        value=value,
        std=std,
        chance=chance,
        bin_seconds=width / 1e12,
        warnings=tuple(warnings),
        notes=(_hidden(readout, *regions),),
    )


def pairs(
    source: Source, mask: Any, lag: Any, window: Any, progress: Progress | None, cancel: _Cancel
) -> Result:
    """Return the image of pairs, without the remarks on the recording."""
    readout, later = _readout(source, cancel), abs(picoseconds(lag, "lag"))
    region, shape = _region(mask, readout), readout.layout.shape
    near = _length(window, "window") or readout.timing.pair_window
    said = _hidden(readout, np.ones(region.size, bool), region)
    if said.startswith("All") and later + near <= _hidden_for(readout):
        raise MuxError(f"{said} Give a longer lag or window.")
    summing = partial(Partners.of, partners=region, lag=later, window=near)
    (total, warnings), survey = _paired(source, summing, progress, cancel), source.surveyed()
    unmeasured = readout.unmeasured(survey.dead_lines)
    chance = (
        f"A partner is a photon within {format_time(near)} of a lag of {format_time(later)}. "
        f"Chance gives {total.chance:,.0f} of them, which were taken off."
    )
    return Result(
        method="pairs",
        label="Photons with a partner",
        flux=np.where(unmeasured, np.nan, total.excess.reshape(shape)),
        std=np.where(unmeasured, np.nan, np.sqrt(total.variance.clip(1)).reshape(shape)),
        n_frames=1,
        frames_used=1,
        saturated=np.zeros(shape, bool),
        unmeasured=unmeasured,
        warnings=tuple(warnings),
        notes=(chance, said),
        frame_seconds=survey.total.seconds * _open_share(source),
        frameless=True,
    )


def _paired(
    source: Source, summing: Callable[[Sightings], Any], progress: Progress | None, cancel: _Cancel
) -> tuple[Any, list[str]]:
    """Return a sum of pairs, with a warning if too many tags could be matched in several ways."""
    total, photons, sure = None, 0.0, 0.0
    for seen in _sightings(source, progress, cancel):
        total = summing(seen) if total is None else total + summing(seen)
        chances = seen.photons.chances
        photons, sure = photons + chances.sum(), sure + chances @ chances
    said = (
        "Several photons often come at once, so that their tags can be matched in many ways, and "
        "the pairs at a lag of 0 may be some per cent too many. Dim the light."
    )
    return total, [said] * bool(sure < _SURE * photons and pulse_period(source, cancel))


def _open_share(source: Source) -> float:
    cuts = source.surveyed().scan.cuts
    return cuts.frame_length / cuts.period if cuts.frame_length and cuts.period else 1.0


class _Cycle:
    """What a light curve is folded on: a period, or the tags of a channel, read as they are due."""

    def __init__(self, source: Source, fold: Any, cancel: _Cancel) -> None:
        self._exact, self._marks, self._later = None, np.empty(0, np.int64), iter(list[Array]())
        if isinstance(fold, str | float) and not str(fold).strip().lstrip("-").isdigit():
            _length(fold, "fold")
            self._exact = exact_picoseconds(fold, "fold")
            self.period = float(self._exact)
            return
        channel, given = as_channel(fold, "The channel to fold on"), source.given
        if channel == (given.sync or 0) and (period := pulse_period(source, cancel)):
            self.period = period
            return
        source.surveyed(None, cancel)  # after which the tags come in order
        self._later = _tags_on(source, channel, cancel)
        while self._marks.size < _MARKS and (more := next(self._later, None)) is not None:
            self._marks = np.append(self._marks, more)
        if np.unique(self._marks).size < 2:
            raise MuxError(f"{source.reader.name} has no cycle on channel {channel} to fold on.")
        self.period = float(np.median(np.diff(np.unique(self._marks[:_MARKS])).astype(float)))

    def clock(self, tags: Stretch) -> Stretch:
        """Return the next stretch with the starts of the cycles for its syncs."""
        if self._exact is not None:
            return _with_syncs(tags, [tags.begin - int(tags.begin % self._exact)], self.period)
        if not self._marks.size:
            return tags
        parts, last = [self._marks], self._marks[-1]
        while last <= tags.end and (more := next(self._later, None)) is not None:
            parts, last = [*parts, more] if more[0] > tags.begin else [more], more[-1]
        marks = np.concatenate(parts)
        self._marks = marks[
            max(min(int(np.searchsorted(marks, tags.begin)), marks.size - 1) - 1, 0) :
        ]
        return _with_syncs(tags, np.append(self._marks, max(last, tags.end) + 1))


def _tags_on(source: Source, channel: int, cancel: _Cancel) -> Iterator[Array]:
    assert isinstance(source.reader, TagReader)
    setup = Setup(sync=channel, delays={channel: source.given.delays.get(channel, 0.0)})
    sorter = Sorter(setup, source.period, framed=False)
    for tags in tag_chunks(source.reader, Setup(), None, cancel):
        lines, times = sorter.add(tags)
        yield from [times[lines == SYNC]] * bool((lines == SYNC).any())
    lines, times = sorter.finish()
    yield from [times[lines == SYNC]] * bool((lines == SYNC).any())


def _with_syncs(tags: Stretch, syncs: Any, period: float | None = None) -> Stretch:
    return replace(tags, syncs=np.asarray(syncs, np.int64), period=period)


def _sightings(source: Source, progress: Progress | None, cancel: _Cancel) -> Iterator[Sightings]:
    gate, marks = gate_of(source), source.measured(cancel).setup.sync_marks
    if pulse_period(source, cancel) and marks == "pulses":
        for fit in fitted_portions(source, progress, cancel):
            parts = [(one.readout, one.stretch) for one in fit.listed]
            yield from Sightings.of(parts, pulsed_photons(fit), gate, pulsed=True)
        return
    for portion in portions_of(source.sums(Portion.of, progress, cancel), _PORTION_TAGS):
        epochs = groupby(portion.parts, key=operator.itemgetter(0))
        for (_, epoch), columns in zip(epochs, portion.result(cancel), strict=True):
            check_cancel(cancel)
            yield from Sightings.of(list(epoch), columns, gate, pulsed=False)


def _readout(source: Source, cancel: _Cancel) -> Readout:
    if not source.has_tags:
        raise MuxError(
            f"{source.reader.name} holds frames, and only time tags have photons' times."
        )
    setup = source.measured(cancel).timed
    if not (source.frameless or pulse_period(source, cancel) or setup.sync_marks == "reference"):
        source.surveyed(None, cancel)  # which says so if the sync has no tags
        raise MuxError("This needs tags that have no window, or a sync with a steady period.")
    return readout_for(setup).of(setup)


def _region(mask: Any, readout: Readout) -> Array:
    shape = readout.layout.shape
    weights = np.ones(shape) if mask is None else as_weights(mask, shape)
    if not np.isin(weights, (0, 1)).all():
        raise MuxError("This mask must say yes or no of each pixel, and cannot weigh them.")
    if readout.unmeasured(())[weights > 0].all():
        raise MuxError("The mask selects only pixels on dead lines.")
    return weights.ravel() > 0


def _length(value: Any, name: str) -> int:
    """Return picoseconds, or 0 for None."""
    if value is not None and picoseconds(value, name) < 2:
        raise MuxError(f"{name} must be at least 2 ps, not {value!r}.")
    return 0 if value is None else picoseconds(value, name)


def _hidden_for(readout: Readout) -> int:
    timing, extent = readout.timing, readout.extent
    return max(int(timing.hold_off.max()), timing.pixel_dead_time) + extent.before + extent.after


def _hidden(readout: Readout, first: Array, second: Array) -> str:
    """Say which pairs of two regions' pixels are hidden by a line that they share."""
    lines, rng = readout.layout.pixel_lines.reshape(first.size, -1), np.random.default_rng(0)
    one, other = (lines[rng.choice(np.flatnonzero(mask), 100_000)] for mask in (first, second))
    share = ((one[:, :, None] == other[:, None]) & (other[:, None] >= 0)).any(axis=(1, 2)).mean()
    if not share:
        return "The two regions share no line, so dead time hides none of their pairs."
    some = "All" if share == 1 else f"About {100 * share:.2g}% of"
    lags = format_time(float(f"{_hidden_for(readout):.3g}"))
    return (
        f"{some} these pairs of pixels share a line, whose dead time hides their photon pairs at "
        f"lags of up to {lags}."
    )
