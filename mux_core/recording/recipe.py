"""From a pass over a recording to finished images: one, or one for each step of a time-lapse."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mux_core.data.result import Result
from mux_core.errors import Cancelled, MuxError
from mux_core.estimators import METHODS, reconstruct
from mux_core.estimators.table import TABLE
from mux_core.execution.parallel import Progress, check_cancel
from mux_core.io.recordings.base import FrameReader, SettingNeeded, TagReader
from mux_core.priors import apply_prior
from mux_core.readouts.base import Measurement
from mux_core.recording.corrections import correct
from mux_core.recording.diagnostics import findings
from mux_core.recording.survey import Survey, feed
from mux_core.sums.image import Exposure
from mux_core.sums.scan import Scan

_SLIVER = 0.1  # a last step with less than this share of the longest step's time is left out
_OF_THE_PRIOR = ("prior", "prior_strength")
_PLAIN_COUNTS = "These are plain counts: neither the dead time nor chance pairs are corrected for."


@dataclass(frozen=True)
class Recipe:
    """A method and its options. A prior comes last, so that it sees the corrected image."""

    method: str
    options: dict[str, Any]
    cancel: threading.Event | None
    client: Any = None  # of Dask

    def check(self, *, frameless: bool) -> None:
        """Refuse a bad method or option before any time is spent on a file."""
        known = [name for name, method in TABLE.items() if not method.base]
        if not isinstance(self.method, str) or self.method not in known:
            raise MuxError(f"there is no method {self.method!r}; choose from {', '.join(known)}")
        label, on_tags = TABLE[self.method].label, TABLE[self.method].on_tags
        if frameless and not on_tags:
            raise SettingNeeded(
                f"The method {label} works on frames, so time tags need a window (the length of a "
                "frame) or a sync channel. Exact MLE and Pairwise need neither, and do better.",
                window="100ns",
            )
        if not frameless and self.method not in METHODS:
            raise MuxError(
                f"{label} works on time tags with no window and no sync. "
                "On frames, the method naive does the same."
            )
        stand_in = self.method if self.method in METHODS else "pairwise"
        stop = threading.Event()
        stop.set()  # the options are checked first, and no kernel of frames need be compiled
        with suppress(Cancelled):
            reconstruct([], stand_in, cancel=stop, **self.options)

    def settings(self) -> dict[str, Any]:
        """Return the method and its options as plain values."""
        given = {key: value for key, value in self.options.items() if value is not None}
        plain = {
            k: v if np.isscalar(v) else getattr(v, "__name__", str(v)) for k, v in given.items()
        }
        return {"method": self.method, **plain}

    def estimate(
        self, scan: Scan, exposure: Exposure, dead: list[int], progress: Progress | None
    ) -> Result:
        """Return the image of an exposure, before any correction or prior."""
        options = {key: value for key, value in self.options.items() if key not in _OF_THE_PRIOR}
        image = scan.image(exposure, dead, progress=progress, cancel=self.cancel, **options)
        notes = [_PLAIN_COUNTS] * (self.method == "coincidence")
        return replace(image, notes=(*image.notes, *notes))

    def finish(
        self, image: Result, corrections: Mapping[str, Result], progress: Progress | None = None
    ) -> Result:
        """Apply the dark and the flat, and then the prior."""
        prior, strength = map(self.options.get, _OF_THE_PRIOR)
        return apply_prior(correct(image, **corrections), prior, strength, progress, self.cancel)


def image_so_far(
    reader: TagReader, scan: Scan, exposure: Exposure, measured: Measurement
) -> Result:
    """Return the image of part of a pass, with its dead lines, its warnings and its notes."""
    survey = Survey.of(reader, scan, exposure)
    return findings.remarks(survey, measured, {}).onto(scan.image(exposure, survey.found))


def step_images(
    reader: TagReader | FrameReader,
    scan: Scan,
    image_of: Callable[[Exposure], Result],
    keep: Callable[[Result], None],
    progress: Progress | None,
    cancel: threading.Event | None,
) -> None:
    """Hand `keep` an image for every step. A step that has no data is wholly unmeasured."""
    waiting: list[Result] = []  # the last two, until it is known whether the last is a sliver
    lengths: list[float] = []  # of every step

    def take(step: int, exposure: Exposure) -> None:
        check_cancel(cancel)
        image, n_blank = image_of(exposure), step - len(lengths)
        waiting.extend([_blank(image)] * n_blank + [image])
        lengths.extend([0] * n_blank + [exposure.seconds if scan.frameless else image.n_frames])
        while len(waiting) > 2:
            keep(waiting.pop(0))

    scan.on_step = take
    for _ in feed(reader, scan, progress, cancel):
        pass
    for step, exposure in scan.take().items():
        take(step, exposure)
    if lengths[-1] < _SLIVER * max(lengths):
        waiting.pop()
        last = f"{lengths[-1]:.3g} s" if scan.frameless else f"{lengths[-1]:,} frames"
        said = f"The last {last} are too few for a step and were left out."
        if not scan.frameless or lengths[-1] > 1e-3 * max(lengths):
            waiting[-1] = replace(waiting[-1], warnings=(*waiting[-1].warnings, said))
    for image in waiting:
        keep(image)


def _blank(like: Result) -> Result:
    nothing = np.full(like.flux.shape, np.nan)
    return Result(
        method=like.method,
        label=like.label,
        flux=nothing,
        std=None if like.std is None else nothing,
        n_frames=0,
        frames_used=0,
        saturated=np.zeros(nothing.shape, bool),
        unmeasured=np.ones(nothing.shape, bool),
        warnings=("A step has no data, and is wholly unmeasured.",),
        frame_seconds=like.frame_seconds,
        frameless=like.frameless,
        settings=like.settings,
    )
