"""A file, or data in memory, with the set-up that it was recorded on."""

import copy
import os
import tempfile
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from mux_core.arguments import check_memory
from mux_core.data.arrivals import Arrivals
from mux_core.data.curves import Correlation, LightCurve
from mux_core.data.frames import Frames
from mux_core.data.result import Result, TimeLapse
from mux_core.data.time_map import TimeMap
from mux_core.durations import format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.estimators.table import TABLE
from mux_core.execution.parallel import Progress, part_of
from mux_core.files import text
from mux_core.io.photons_file import check_photons_path
from mux_core.io.recordings.base import SettingNeeded, TagReader
from mux_core.io.recordings.detect import open_reader
from mux_core.io.recordings.pixel_events import PixelEvents
from mux_core.io.recordings.stacks import StackReader
from mux_core.io.results import check_result_path, write_result
from mux_core.io.spool import spool_beside
from mux_core.recording import curves, pulsed
from mux_core.recording.characterisation.array import dark_and_flat
from mux_core.recording.diagnose import diagnose
from mux_core.recording.diagnostics import findings
from mux_core.recording.diagnostics.diagnosis import Diagnosis
from mux_core.recording.full_readout import event_counts, pixel_mean
from mux_core.recording.parts import READ_HERE
from mux_core.recording.photons import photon_columns, stream_photons
from mux_core.recording.proposal import Proposal
from mux_core.recording.pulsed import pulse_period
from mux_core.recording.recipe import Recipe, step_images
from mux_core.recording.source import Source, in_order, opener_of
from mux_core.recording.survey import hints_of, with_map_of
from mux_core.stream.framing import NEEDS_WINDOW
from mux_core.stream.ranges import Range
from mux_core.stream.setup import PIXELS, Duration, Setup, as_setup
from mux_core.stream.stretches import Stretch
from mux_core.sums.image import Exposure, FrameExposure
from mux_core.sums.photons import Portion

if TYPE_CHECKING:
    import pandas as pd

_USUAL_IN_THE_DARK = ("empty", "unpaired", "uncalibrated", "hot_lines", "short_window")
_Cancel = threading.Event | None
_Found = TypeVar("_Found", Result, LightCurve, Correlation)


class Recording:
    """Time tags, ready-made frames or a per-pixel stack, recognised by content and streamed.

    Every method that reads takes `progress` and `cancel`, as `simulate` does.

    Parameters
    ----------
    source : path, bytes, Frames, array, mapping or pair
        A file or its content; tags as ``(channels, times)``, a record array or a DataFrame;
        frames as ``(rows, cols)``, matrices or two text files; or a (frames, m, n) stack.
        A list of files is one recording that was split over them.
        Another `Recording` is opened again, with the settings given here changed.
    setup : Setup or path, optional
        The channel map and the other settings, or a TOML file of them.
    start, stop : time, optional
        The part to use, counted from the first tag or frame: ``"2.5s"``, or a float of seconds.
    name : str, optional
        What to call the data in messages.
    **settings
        Arguments of `Setup`, which override those in `setup`.

    Examples
    --------
    >>> from mux_core import simulate_tags
    >>> tags = simulate_tags([[0.1, 0.8], [0.5, 0.2]], 100_000, window="100ns", rng=0)
    >>> (Recording(tags, rows="1-2", cols="3-4").reconstruct().rate / 1e6).round()
    array([[1., 8.],
           [5., 2.]])
    """

    def __init__(
        self,
        source: Any,
        setup: Setup | text.Source | None = None,
        *,
        start: Duration | None = None,
        stop: Duration | None = None,
        name: str | list[str] | None = None,
        **settings: Any,
    ) -> None:
        span = Range.between(start, stop)
        if isinstance(source, Recording):
            again: Recording = source
            span = again._source.span if start is None and stop is None else span
            source, setup, name = again._data, setup or again._setup, name or again._name
        self._setup: Setup = as_setup(setup, **settings)
        self._data: Any = source
        self._name: str | list[str] | None = name
        reader = open_reader(source, name, hints_of(self._setup))
        opener = opener_of(source, name, hints_of(self._setup))
        self._source: Source = Source(reader, with_map_of(reader, self._setup), span, None, opener)
        self._uncalibrated: dict[str, str] = {}

    @property
    def name(self) -> str:
        """What messages call the recording."""
        return self._source.reader.name

    @property
    def kind(self) -> str:
        """``"tags"``, ``"frames"`` or ``"stack"``."""
        if self._source.has_tags:
            return "tags"
        return "stack" if isinstance(self._source.reader, StackReader) else "frames"

    @property
    def has_pixels(self) -> bool:
        """Internal: whether the data name their pixels, so that there is a `full_readout`."""
        return isinstance(self._source.reader, StackReader | PixelEvents)

    @property
    def is_pulsed(self) -> bool:
        """Internal: whether the light rises and falls with an even sync."""
        return bool(pulsed.pulse_period(self._source, None)) and (
            self._source.measured(None).setup.sync_marks != "reference"
        )

    @property
    def setup(self) -> Setup:
        """The settings in use. Once the recording has been read, it holds what was measured."""
        found = self._source.latest
        return self._source.given if found is None else found.worth_keeping

    @property
    def frame_seconds(self) -> float | None:
        """How long a frame is open, if known; without frames, how long the recording lasts.

        Time tags with a sync, or with no window, must be read to tell.
        """
        if self.kind != "tags" or (self._setup.sync is None and self._setup.window):
            return self._setup.window
        survey = self._source.surveyed()
        length = survey.scan.cuts.frame_length
        return survey.total.seconds if survey.scan.frameless else length and length / 1e12

    @property
    def settings(self) -> dict[str, Any]:
        """The file, the set-up and the time range as plain values, as results record them."""
        ends = {"start": self._source.span.start, "stop": self._source.span.stop}
        return {
            "file": self.name,
            "file_format": self._source.reader.format,
            "setup": self.setup.to_dict(),
            **{key: format_time(time, exact=True) for key, time in ends.items() if time},
        }

    def array_shape(self) -> tuple[int, int] | None:
        """Internal: the shape, from the channel map or the first frames, without a whole pass."""
        reader, setup = self._source.reader, self._source.given
        if isinstance(reader, TagReader):
            return setup.layout.shape if setup.has_map else None
        return next((part.shape for part, _ in reader.chunks(1 << 12)), None)

    def frames(self, *, progress: Progress | None = None, cancel: _Cancel = None) -> Frames:
        """Return the frames. A cut file, unmapped tags and dead lines raise Python warnings."""
        if self._source.frameless and self._source.given.layout:
            raise SettingNeeded(NEEDS_WINDOW, window="100ns")
        survey = self._source.run("mle", progress, cancel, plain=True)
        for _, message in findings.about_file(survey):
            warnings.warn(message, stacklevel=2)
        assert isinstance(survey.total, FrameExposure)
        return Frames.concatenate(survey.total.runs).with_dead_lines(survey.dead_lines)

    def calibrated(self, *, cancel: _Cancel = None) -> "Recording":
        """Return this recording with its delays measured from row-column coincidences.

        Lines are brought into step with the earliest of their tile, to within 1 µs either way.
        A line with too few coincidences keeps the delay it had. With no window the jitter and the
        dead times are measured too, and with a sync the dead times, as `reconstruct` would.
        """
        if self.kind != "tags":
            raise MuxError(f"{self.name} holds frames, and only time tags have delays to measure.")
        found = self._source.measure(cancel, delays=True)
        other: Recording = copy.copy(self)
        other._setup, other._uncalibrated = found.worth_keeping, found.warnings
        # Pulsed light has given only its delays, and is refused when an image is asked for.
        complete = found.setup.blindness is not None or not self._source.frameless
        other._source = replace(
            self._source, given=other._setup, measurement=found if complete else None
        )
        return other

    def diagnose(self, *, progress: Progress | None = None, cancel: _Cancel = None) -> Diagnosis:
        """Return counts, rates and warnings. Time tags with no set-up give their channels."""
        return diagnose(self._source, self._uncalibrated, progress, cancel)

    def find_wiring(
        self, *, sweep: bool = False, progress: Progress | None = None, cancel: _Cancel = None
    ) -> Proposal:
        """Return the channel map that the coincidences imply, whatever map was given.

        Its ``settings`` are arguments of `Recording`, and its ``note`` says what is assumed. The
        order of the lines is found only with `sweep`, from a spot that moves over all of them.
        """
        if self.kind != "tags" or self.has_pixels:
            raise MuxError(f"{self.name} holds no time tags on channels, so it needs no map.")
        return self._source.propose(progress, cancel, sweep=sweep)[1]

    def reconstruct(
        self,
        method: str = "mle",
        *,
        dark: Any = None,
        flat: Any = None,
        calibration: Any = None,
        client: Any = None,
        progress: Progress | None = None,
        cancel: _Cancel = None,
        **options: Any,
    ) -> Result:
        """Return the image. Its warnings include those about the file and the model.

        Time tags need only their channel map: the delays, the jitter and the dead times are
        measured and corrected for. The image is then one frame as long as the recording, and its
        `rate` is in photons per second. ``pairwise`` and ``coincidence`` stream the file in
        constant memory; other methods hold its data.

        Parameters
        ----------
        method, **options
            As in `mux_core.reconstruct`. Time tags with no window and no sync take ``"mle"``,
            ``"pairwise"``, or ``"coincidence"`` for plain counting with nothing corrected.
        dark, flat : Recording, Result, or a source to read with this set-up, optional
            Recordings with the shutter closed and under even light; see `correct`.
        calibration : Characterisation or path, optional
            A dark and a flat that `characterise` has read.
        client : distributed.Client, optional
            Count the parts of a long recording on Dask workers, which must see its files under
            the same paths. One that cannot be split is read here, with a note.
        """
        recipe = Recipe(method, options, cancel, client)
        others = self._prepare(recipe, dark, flat, calibration)
        end = 0.8 if options.get("prior") else 1.0
        share = end / (1 + len(others))
        image = self._image(recipe, part_of(progress, 0, share))
        finish = self._finisher(recipe, others, part_of(progress, share, end))
        image = finish(image, part_of(progress, end, 1))
        if client is not None and not self._source.surveyed().on_cluster:
            image = replace(image, notes=(*image.notes, READ_HERE))
        if progress is not None:
            progress(1.0)
        return image

    def time_lapse(
        self,
        every: Duration,
        method: str = "mle",
        *,
        dark: Any = None,
        flat: Any = None,
        calibration: Any = None,
        progress: Progress | None = None,
        cancel: _Cancel = None,
        **options: Any,
    ) -> TimeLapse:
        """Return an image for each stretch of time `every`, holding one stretch at a time.

        The other parameters are those of `reconstruct`. A last stretch under a tenth as long as
        the others is left out, with a warning. If the images would not fit in memory, use
        `write_time_lapse`.
        """
        step = self._source.span.in_steps(every).every or 0
        images = TimeLapse((), step / 1e12, self._source.span.start / 1e12)

        def keep(image: Result) -> None:
            check_memory(36 * image.flux.size * (len(images) + 1), "This time-lapse")
            images.append(image)

        options |= {"dark": dark, "flat": flat, "calibration": calibration}
        self.each_step(keep, every, method, progress=progress, cancel=cancel, **options)
        return images

    def write_time_lapse(
        self, path: str | os.PathLike[str], every: Duration, method: str = "mle", **options: Any
    ) -> int:
        """Write a `time_lapse` in constant memory, and return its number of steps.

        The file is that of `write_result`, and the steps' warnings raise Python warnings.
        """
        check_result_path(path, time_lapse=True)
        self._check_not_input(path, "time-lapse")
        with spool_beside(path) as steps:
            self.each_step(steps.append, every, method, **options)
            write_result(path, steps, interval_seconds=picoseconds(every) / 1e12)
            for message in dict.fromkeys(message for step in steps for message in step.warnings):
                warnings.warn(message, stacklevel=2)
            return len(steps)

    def each_step(
        self,
        keep: Callable[[Result], None],
        every: Duration,
        method: str = "mle",
        *,
        progress: Progress | None = None,
        cancel: _Cancel = None,
        **options: Any,
    ) -> None:
        """Internal: hand `keep` each image of a `time_lapse`."""
        given = [options.pop(key, None) for key in ("dark", "flat", "calibration")]
        source, recipe = self._source, Recipe(method, options, cancel)
        source.check_steps(span := source.span.in_steps(every))
        others = self._prepare(recipe, *given)
        whole = source.surveyed_for(span, part_of(progress, 0, 0.2), cancel)
        finish = self._finisher(recipe, others, part_of(progress, 0.2, 0.3), span.every)
        scan = source.scan(whole.scan.setup, span, method, cancel)
        if pulsed.gains_from_phases(source, recipe):
            scan = source.scan(
                source.measured(cancel).timed, span, None, cancel, summing=Portion.of
            )

        def image_of(exposure: Exposure | Portion) -> Result:
            if isinstance(exposure, Portion):
                return finish(pulsed.image_of([exposure], whole, cancel), None)
            image = recipe.estimate(scan, exposure, whole.found, None)
            seconds = image.frame_seconds if scan.frameless else self.frame_seconds
            return finish(replace(image, frame_seconds=seconds), None)

        step_images(source.reader, scan, image_of, keep, part_of(progress, 0.3, 1), cancel)

    def photons(
        self, *, progress: Progress | None = None, cancel: _Cancel = None
    ) -> "pd.DataFrame":
        """Return the photons in order of time. Faults of the recording raise Python warnings.

        Tags that allow several places have an entry for each; keep those with a probability over
        0.5 to have one entry a photon. Beyond six million tags, each four million are weighed
        under an image of their own.

        Returns
        -------
        pandas.DataFrame
            ``row`` and ``col``; ``time_ps``, on the tagger's clock with the delays taken off;
            ``probability``, that there was a photon at that place and time; and ``weight``. A
            pixel's weights add up to its photons, with dead time made good. With a sync,
            ``phase_ps`` is the time since the pulse.
        """
        import pandas as pd

        parts = [pd.DataFrame(part) for part in photon_columns(self._source, progress, cancel)]
        for message in self._source.remarks(self._uncalibrated).warnings.values():
            warnings.warn(message, stacklevel=2)
        return pd.concat(parts, ignore_index=True)

    def write_photons(
        self,
        path: str | os.PathLike[str],
        *,
        progress: Progress | None = None,
        cancel: _Cancel = None,
    ) -> int:
        """Write the table of `photons` in constant memory, and return its number of entries.

        `path` ends in ``.parquet``, ``.csv`` or ``.h5`` (Photon-HDF5), and `read_photons` reads it.
        An existing file is replaced only when the new one is complete.
        """
        check_photons_path(path)
        self._check_not_input(path, "photons")
        count = stream_photons(self._source, path, self._about, progress, cancel)
        for message in self._about()["warnings"]:
            warnings.warn(message, stacklevel=2)
        return count

    @property
    def has_photons(self) -> bool:
        """Internal: whether `photons` takes a recording of this kind."""
        return self._source.frameless or bool(pulse_period(self._source, None))

    def photon_bytes(self, suffix: str) -> bytes:
        """Internal: the content of a file of `write_photons`, for a download."""
        with tempfile.TemporaryDirectory(prefix="photon-mux-") as folder:
            path = Path(folder, f"photons.{suffix}")
            stream_photons(self._source, path, self._about, None, None)
            return path.read_bytes()

    def _about(self) -> dict[str, Any]:
        said = self._source.remarks(self._uncalibrated).warnings.values()
        return {"settings": self.settings, "warnings": list(said)}

    def arrivals(
        self,
        bin_width: Duration | None = None,
        *,
        progress: Progress | None = None,
        cancel: _Cancel = None,
    ) -> Arrivals:
        """Return each pixel's histogram of the time since the sync, without ghosts and pile-up.

        The bins suit the jitter unless `bin_width` is given, which is adjusted so that a whole
        number of them makes a period. They span the period or, with a window, that gate.
        """
        found = pulsed.arrivals(self._source, bin_width, progress, cancel)
        said = self._source.remarks(self._uncalibrated)
        warned = tuple(dict.fromkeys((*said.warnings.values(), *found.warnings)))
        notes = (*said.notes, *found.notes)
        return replace(found, warnings=warned, notes=notes, settings=self.settings)

    def lifetime(self, response: Any = None, **options: Any) -> TimeMap:
        """Return ``arrivals().lifetime()``. A `response` may be a file to read with this set-up."""
        return self._time_map(Arrivals.lifetime, response, **options)

    def delay(self, response: Any = None, **options: Any) -> TimeMap:
        """Return ``arrivals().delay()``, with a `response` as in `lifetime`."""
        return self._time_map(Arrivals.delay, response, **options)

    def depth(self, response: Any = None, **options: Any) -> TimeMap:
        """Return ``arrivals().depth()``, with a `response` as in `lifetime`."""
        return self._time_map(Arrivals.depth, response, **options)

    def _time_map(self, fit: Callable[..., TimeMap], response: Any, **options: Any) -> TimeMap:
        reading = {key: options.pop(key, None) for key in ("bin_width", "progress", "cancel")}
        found = self.arrivals(**reading)
        if isinstance(response, str | bytes | os.PathLike):
            response = Recording(response, self.setup)
        return fit(found, response, **options)

    def light_curve(
        self,
        mask: Any = None,
        every: Duration | None = None,
        *,
        fold: Duration | int | None = None,
        progress: Progress | None = None,
        cancel: _Cancel = None,
    ) -> LightCurve:
        """Return a region's photons per second against time, with dead time made good in each bin.

        Parameters
        ----------
        mask : array of bool or slices, optional
            The region, as in `Result.region`; by default the whole array.
        every : time, optional
            The width of a bin. By default there are 200, or 50 in a cycle.
        fold : time or int, optional
            Add up the cycles of this period, counted from 0 on the tagger's clock, or those that
            the tags of this channel begin.
        """
        found = curves.light_curve(self._source, mask, every, fold, progress, cancel)
        unmapped = findings.unmapped(self._source.surveyed().scan.sorter.channels, self.setup)
        return self._with_remarks(found, *["unmapped"] * ([*map(str, unmapped)] == [str(fold)]))

    def correlation(
        self,
        first: Any = None,
        second: Any = None,
        *,
        lag: Duration = "1us",
        every: Duration | None = None,
        progress: Progress | None = None,
        cancel: _Cancel = None,
    ) -> Correlation:
        """Return g² between two regions or pixels. It is 1 for steady light, despite dead time.

        Parameters
        ----------
        first, second : array of bool, slices or (row, column), optional
            By default `first` is the whole array, and `second` is `first`.
        lag : time
            The longest lag, either way.
        every : time, optional
            The width of a bin; by default a fiftieth of `lag`. One bin is centred on 0.
        """
        masks = first, second
        return self._with_remarks(
            curves.correlation(self._source, masks, lag, every, progress, cancel)
        )

    def pairs(
        self,
        partner: Any = None,
        *,
        lag: Duration = 0.0,
        window: Duration | None = None,
        progress: Progress | None = None,
        cancel: _Cancel = None,
    ) -> Result:
        """Return the image of the photons that came in pairs, less chance, so it may be negative.

        Parameters
        ----------
        partner : array of bool, slices or (row, column), optional
            Where the other photon must land; by default anywhere, so that a pair counts twice.
        lag, window : time
            The other photon is `lag` earlier or later, to within `window`: by default the set-up's
            pair window.
        """
        return self._with_remarks(
            curves.pairs(self._source, partner, lag, window, progress, cancel)
        )

    def _with_remarks(self, found: _Found, *expected: str) -> _Found:
        """Add what is known of the recording, but not that its light varies: that was asked for."""
        said: findings.Remarks = self._source.remarks(self._uncalibrated)
        left_out = ("drift", "bunching", *expected)
        ours: list[str] = [text for key, text in said.warnings.items() if key not in left_out]
        warned, notes = (*ours, *found.warnings), (*found.notes, *said.notes)
        return replace(found, warnings=warned, notes=notes, settings=self.settings)

    def full_readout(self, *, progress: Progress | None = None, cancel: _Cancel = None) -> Result:
        """Return the image with no multiplexing: a stack's mean, or pixel events' histogram."""
        reader, span = self._source.reader, self._source.span
        if isinstance(reader, StackReader):
            image = pixel_mean(reader, self._setup, span, progress, cancel)
        elif isinstance(reader, PixelEvents):
            image = in_order(lambda: event_counts(reader, span, progress, cancel))
        else:
            raise MuxError(
                f"{self.name} is not a per-pixel stack or a list of pixel events, so it has no "
                "full readout."
            )
        return replace(image, settings=self.settings, warnings=tuple(reader.warnings))

    def first_channels(self) -> list[int]:
        """Internal: the channels that the first time tags are on, in rising order."""
        return list(self._source.first_channels(None))

    def first_tags(self, count: int, cancel: _Cancel) -> Stretch:
        """Internal: the first time tags, less the delays that were given."""
        return self._source.sample(count, cancel)

    def dark_image(
        self, dark: Any, method: str, progress: Progress | None, cancel: _Cancel
    ) -> Result:
        """Internal: the image that ``dark=`` would subtract from this recording's."""
        recipe = Recipe(method, {"clip": False}, cancel)
        other: Recording = self._prepare(recipe, dark, None, None)["dark"]
        image = other._image(recipe, progress, lit=False)
        found = other._source.remarks({}).warnings.items()
        said = [text for kind, text in found if kind not in _USUAL_IN_THE_DARK]
        return replace(image, settings=other.settings, warnings=(*image.warnings, *said))

    def __repr__(self) -> str:
        return f"<Recording: {self.name}, {self._source.reader.format}>"

    def _check_not_input(self, path: str | os.PathLike[str], what: str) -> None:
        inputs = self._data if isinstance(self._data, list | tuple) else [self._data]
        named = [name for name in inputs if isinstance(name, str | os.PathLike)]
        if os.path.exists(path) and any(os.path.samefile(path, name) for name in named):
            raise MuxError(f"{path} is the recording itself. Choose another name for the {what}.")

    def _image(self, recipe: Recipe, progress: Progress | None, lit: bool = True) -> Result:
        if (image := pulsed.image(self._source, recipe, progress, lit=lit)) is not None:
            return image
        split = 1.0 if recipe.method in ("pairwise", "coincidence") else 0.3
        survey = self._source.run(
            recipe.method, part_of(progress, 0, split), recipe.cancel, lit=lit, client=recipe.client
        )
        if said := dict(findings.about_file(survey)).get("long_window"):
            raise MuxError(said)
        return recipe.estimate(survey.scan, survey.total, survey.found, part_of(progress, split, 1))

    def _prepare(self, recipe: Recipe, dark: Any, flat: Any, calibration: Any) -> dict[str, Any]:
        """Check a recipe, and open the dark and the flat, in which a silent line is not dead."""
        recipe.check(frameless=self._source.frameless)
        dark, flat = dark_and_flat(calibration, dark, flat)
        others: dict[str, Any] = {}
        for key, source in (("flat", flat), ("dark", dark)):
            if isinstance(source, Recording | Result):
                others[key] = source
            elif source is not None:
                like: Recording = lit if isinstance(lit := others.get("flat"), Recording) else self
                others[key] = like._alongside(source, recipe.cancel)
        return dict(reversed(others.items()))

    def _alongside(self, source: Any, cancel: _Cancel) -> "Recording":
        """Open another recording of this camera, calibrated on its own tags if they suffice."""
        known = self._source.measured(cancel).worth_keeping.replace(find_dead=False)
        again = {key: getattr(self._source.given, key) for key in {*known.measured} - {*PIXELS}}
        fresh = known.replace(**again, measured=self._source.given.measured)
        other = Recording(source, fresh)
        lacking = set(other._source.measured(cancel).assumed) & {*known.measured}
        return Recording(source, known) if "jitter" in lacking else other

    def _finisher(
        self,
        recipe: Recipe,
        others: dict[str, Any],
        progress: Progress | None,
        every: int | None = None,
    ) -> Callable[[Result, Progress | None], Result]:
        """Return what gives an image its remarks, its settings, its corrections and its prior."""
        corrected = "dead_frames" in TABLE[recipe.method].options
        said = self._source.remarks(self._uncalibrated, corrected=corrected)
        settings = self.settings | recipe.settings()
        if every:
            settings["every"] = format_time(every, exact=True)
            # A changing scene is what a time-lapse is for, and it upsets the tests of steady light.
            for key in ("drift", "bunching", "antibunching") if "drift" in said.warnings else ():
                said.warnings.pop(key, None)
        images, unclipped = {}, replace(recipe, options=recipe.options | {"clip": False})
        for k, key in enumerate(others):
            if isinstance(ready := others[key], Result):
                images[key], settings[key] = ready, ready.settings.get("file", ready.label)
                continue
            other: Recording = others[key]
            unclipped.check(frameless=other._source.frameless)
            part = part_of(progress, k / len(others), (k + 1) / len(others))
            images[key] = other._image(unclipped, part, lit=key != "dark")
            settings[key] = other.name
            for kind, message in other._source.remarks({}, corrected=corrected).warnings.items():
                expected = key == "dark" and kind in _USUAL_IN_THE_DARK
                if not (expected or message in said.warnings.values()):
                    said.warnings[f"{key} {kind}"] = f"In the {key} recording: {message}"
        return lambda image, progress: recipe.finish(
            replace(said.onto(image), settings=settings), images, progress
        )


def read_frames(source: Any, setup: Setup | text.Source | None = None, **options: Any) -> Frames:
    """Read frames from any recording: a file of `write_frames`, time tags, matrices or a stack.

    The parameters are those of `Recording` and of `Recording.frames`.

    Examples
    --------
    >>> read_frames(([1, 3, 2, 4], [5, 6, 210, 211]), rows="1-2", cols="3-4", window="100ns",
    ...             unit="ns")
    <Frames: 3 of 2x2>
    """
    control = {key: options.pop(key) for key in ("progress", "cancel") if key in options}
    return Recording(source, setup, **options).frames(**control)
