"""What the My data view asks of the library, and the script that asks the same."""

from __future__ import annotations

import copy
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import mux_core as mux
from mux_core.bundled import data_path
from mux_core.camera.buses import Buses
from mux_core.durations import picoseconds
from mux_core.io.recordings.base import SettingNeeded
from mux_core.recording import Diagnosis, Recording
from mux_dashboard import limits
from mux_dashboard.jobs import Job
from mux_dashboard.ui.transfer import UploadedFile
from mux_dashboard.views.my_data import calibration
from mux_dashboard.views.my_data.fields import NAMES, SetupFields
from mux_dashboard.views.my_data.timing import Timed

EXAMPLES = {name: data_path(f"recordings/{name}.ptu") for name in ("steady", "lifetime", "depth")}
_EXAMPLE_CHANNELS = list(range(1, 65))
_LABELS = {key: str(SetupFields.param[name].label) for name, key in NAMES.items()}
#: The titles under which the settings that a recording may ask for are folded away.
FOLDS = {"window": "Frames and gates"} | dict.fromkeys(("shape", "lines"), "Size, tiles and wiring")
FOLDS |= dict.fromkeys(("col_bus", "row_bus"), "Delay lines")
_LARGEST_ARRAYS_A_TIME_LAPSE = 64


@dataclass(frozen=True)
class Request:
    """The inputs, and the library's arguments for them."""

    source: Any
    corrections: dict[str, Any]  # the dark, the flat and the calibration, where given
    settings: dict[str, Any]  # of `Recording`
    options: dict[str, Any]  # of `Recording.reconstruct`
    calibrate: bool
    every: str
    response: Any = None  # a recording of the instrument response
    binning: int = 1


@dataclass(frozen=True)
class Outcome:
    """What has been made of a request so far."""

    request: Request
    recording: Recording
    diagnosis: Diagnosis
    calibrated: bool
    remarks: tuple[str, ...] = ()
    needed: str = ""  # the setting without which there is no image
    images: list[mux.Result] = field(default_factory=list)
    full: mux.Result | None = None  # the image with no multiplexing, if the data name pixels
    timed: Timed | None = None  # the arrival times of pulsed light
    prior_off: bool = False  # see `without_prior`

    def without_prior(self) -> Outcome:
        """Return the outcome with the images that the data alone give."""
        images = copy.copy(self.images)  # a time-lapse also knows its interval
        images[:] = [image.without_prior or image for image in images]
        return replace(self, images=images, prior_off=self.has_prior)

    @property
    def has_prior(self) -> bool:
        return any(image.prior for image in self.images)

    def numbers(self) -> dict[str, Any]:
        found = self.diagnosis
        numbers = {_light(found): getattr(found, _light(found)), "line counts": found.line_counts}
        numbers |= {k: fit.value for k, fit in (self.timed.maps if self.timed else {}).items()}
        return numbers | {"flux": np.array([image.flux for image in self.images])}

    def script(self) -> str:
        """Return Python that leaves `numbers`. It reads an upload from the current folder."""
        request, light = self.request, _light(self.diagnosis)
        lines = [
            f"recording = mux.Recording({_as_source(request.source)}{_keywords(request.settings)})",
            "recording = recording.calibrated()" * self.calibrated,
        ]
        others = "".join(f", {k}={_as_source(value)}" for k, value in request.corrections.items())
        arguments = (_keywords(request.options) + others).removeprefix(", ")
        lines += [
            f"images = recording.time_lapse({request.every!r}, {arguments})"
            if request.every
            else f"images = [recording.reconstruct({arguments})]",
            "images = [image.without_prior or image for image in images]" * self.prior_off,
            "diagnosis = recording.diagnose()\n",
            f'numbers = {{"{light}": diagnosis.{light}, "line counts": diagnosis.line_counts}}',
            'numbers["flux"] = np.array([image.flux for image in images])',
        ]
        if self.timed:
            given = request.response is not None and _as_source(request.response)
            response = f"mux.Recording({given}, recording.setup).arrivals()" if given else None
            lines.append(f"arrivals = recording.arrivals().binned({request.binning})")
            lines.append(f"response = {response}")
            lines += [f'numbers["{k}"] = arrivals.{k}(response).value' for k in self.timed.maps]
        return "\n".join(filter(None, lines))


def _light(found: Diagnosis) -> str:
    return "rate" if found.frameless else "ppf"


def is_example(source: Any) -> bool:
    """Tell whether an input is one of the `EXAMPLES`."""
    return any(source is path for path in EXAMPLES.values())


def _is_file(source: Any) -> bool:
    return isinstance(source, UploadedFile | str | os.PathLike)


def _parts(source: Any) -> list[Any]:
    """Return the files of a recording that is split over several, and else none."""
    return list(source) if isinstance(source, list | tuple) and all(map(_is_file, source)) else []


def name_of(source: Any) -> str:
    """Return what to call an input."""
    if parts := _parts(source):
        return name_of(parts[0]) + f" and {len(parts) - 1} more" * (len(parts) > 1)
    if isinstance(source, UploadedFile | Recording):
        return source.name
    return os.path.basename(source) if _is_file(source) else "Data from Python"


def file_of(source: Any) -> str:
    """Return the name of an input's first file, if it is the user's and has one."""
    first = (_parts(source) or [source])[0]
    named = _is_file(first) or isinstance(first, Recording)
    return name_of(first) if named and not is_example(first) else ""


def _keywords(values: dict[str, Any]) -> str:
    return "".join(f", {key}={_plain(value)!r}" for key, value in values.items())


def _plain(value: Any) -> Any:
    if isinstance(value, mux.Layout):
        return value.pixel_lines.tolist()
    return value.to_dict() if isinstance(value, Buses) else value


def _as_source(source: Any) -> str:
    if is_example(source):
        return f'mux.data_path("recordings/{source.name}")'
    if parts := _parts(source):
        return f"[{', '.join(map(_as_source, parts))}]"
    if _is_file(source):
        return repr(source.name if isinstance(source, UploadedFile) else os.fspath(source))
    raise mux.MuxError(
        "A script can read only files. Save the data, with mux.write_frames or numpy.save, "
        "and give the view its path."
    )


def open_recording(source: Any, setup: Any = None, **settings: Any) -> Recording:
    """Open uploads, under the names their user gave them, or anything that `Recording` takes."""
    if isinstance((parts := _parts(source) or [source])[0], UploadedFile):
        paths, names = [part.path for part in parts], [part.name for part in parts]
        return Recording(paths, setup, name=names, **settings)
    return Recording(source, setup, **settings)


def suits_example(source: Any) -> bool:
    """Tell whether an input is tags on the example's channels. Other tags get a proposed map.

    Raise `MuxError` if it is no recording.
    """
    try:
        recording = open_recording(source)
    except SettingNeeded:  # only frames need a setting to be opened
        return False
    if recording.kind == "tags" and not recording.has_pixels:
        with suppress(mux.MuxError):  # which the computation will report
            return recording.first_channels() == _EXAMPLE_CHANNELS
    return False


def _asking(error: SettingNeeded) -> str:
    fields = " and ".join(_LABELS[key] for key in error.example)
    fields += "".join({f" (under “{FOLDS[key]}”)" for key in error.example if key in FOLDS})
    reason = error.reason.replace(" (--sync)", "")
    return f"{reason} Fill in {fields}, for example {' and '.join(error.example.values())}."


def compute(request: Request, job: Job, *, has_image: bool) -> Outcome:
    """Diagnose the recording and make its images. If it `has_image`, that stays until then."""
    outcome = None
    try:
        outcome = _diagnose(request, job)
        if not has_image and not is_example(request.source):
            job.publish(outcome)
        return _with_times(_with_images(outcome, job), job, early=not has_image)
    except SettingNeeded as error:
        if outcome is None or has_image:
            raise mux.MuxError(_asking(error)) from None
        return replace(outcome, needed=_asking(error))


def _diagnose(request: Request, job: Job) -> Outcome:
    if size := mux.Setup(shape=request.settings.get("shape")).shape:
        limits.current().check(shape=size)
    recording = open_recording(request.source, **request.settings)
    shape = _allowed_shape(recording)
    calibrated, remarks = False, []
    if shape and recording.kind == "tags" and request.calibrate:
        job.say("Measuring the delays")
        try:
            recording, calibrated = recording.calibrated(cancel=job.cancel), True
        except mux.MuxError as error:  # a fault of the file itself comes again below
            remarks.append(str(error))
    job.say("Reading")
    diagnosis = recording.diagnose(progress=job.part(0.05, 0.35), cancel=job.cancel)
    return Outcome(request, recording, diagnosis, calibrated, tuple(remarks))


def _with_images(outcome: Outcome, job: Job) -> Outcome:
    request, recording = outcome.request, outcome.recording
    _check_limits(outcome.diagnosis, request.every)
    job.say("Reconstructing")
    options: dict[str, Any] = request.options | {
        "progress": job.part(0.35, 0.7 if _is_pulsed(outcome) else 1),
        "cancel": job.cancel,
    }
    for key, source in request.corrections.items():
        if key == "calibration" or isinstance(source, mux.Result):
            options[key] = calibration.opened(source) if key == "calibration" else source
            continue
        own = isinstance(source, Recording)
        options[key] = source if own else open_recording(source, recording.setup, find_dead=False)
        _allowed_shape(options[key])
        if not outcome.diagnosis.frameless or options[key].kind != "tags":
            _check_limits(options[key].diagnose(cancel=job.cancel), "")
    if request.every:
        return replace(outcome, images=recording.time_lapse(request.every, **options))
    outcome = replace(outcome, images=[recording.reconstruct(**options)])
    if recording.has_pixels and not request.corrections:
        return replace(outcome, full=recording.full_readout(cancel=job.cancel))
    return outcome


def _is_pulsed(outcome: Outcome) -> bool:
    return not outcome.request.every and outcome.recording.is_pulsed


def _with_times(outcome: Outcome, job: Job, *, early: bool) -> Outcome:
    """Add the arrival times. If they cannot be had, a remark says why, and the image stays."""
    if not _is_pulsed(outcome):
        return outcome
    request, recording, response = outcome.request, outcome.recording, outcome.request.response
    if early:
        job.publish(outcome)
    job.say("Timing the photons")
    try:
        if not (response is None or isinstance(response, Recording)):
            response = open_recording(response, recording.setup)
        control = {"progress": job.part(0.7, 1), "cancel": job.cancel}
        return replace(outcome, timed=Timed.of(recording, response, request.binning, **control))
    except mux.MuxError as error:
        return replace(outcome, remarks=(*outcome.remarks, f"There is no map of times. {error}"))


def _allowed_shape(recording: Recording) -> tuple[int, int] | None:
    if shape := recording.array_shape():
        limits.current().check(shape=shape)
    return shape


def _check_limits(found: Diagnosis, every: str) -> None:
    """Empty frames cost nothing, so only the others count towards the limit."""
    if found.layout is None:
        return
    allowed, (m, n) = limits.current(), found.layout.shape
    allowed.check(shape=(m, n))  # which may have been measured
    if found.census is not None and found.n_frames is not None:
        fired = sum(found.census.values()) - found.census["empty"]
        allowed.check(n_frames=min(found.n_frames, fired))
    if every and found.seconds:
        steps = found.seconds * 1e12 / max(1, picoseconds(every))
        if steps * m * n > _LARGEST_ARRAYS_A_TIME_LAPSE * allowed.max_size**2:
            raise mux.MuxError(
                f"A time-lapse of {steps:,.0f} images is past this server's limit. "
                "Use a longer step, or photon-mux reconstruct --every."
            )
