"""What to tell the user about one pass over a recording: causes first, and not their symptoms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mux_core.calibration.faulty_lines import (
    find_hot,
    find_hot_in_tags,
    find_stranded,
    name_channels,
    name_lines,
)
from mux_core.data.result import Result
from mux_core.durations import format_time
from mux_core.io.recordings.base import FrameReader, TagReader
from mux_core.io.recordings.pixel_events import PixelEvents
from mux_core.io.recordings.stacks import StackReader
from mux_core.likelihood.hiding import HIDING
from mux_core.readouts.base import Measurement
from mux_core.recording.diagnostics.model_tests import Finding, check_model
from mux_core.recording.survey import Survey
from mux_core.stream.channels import format_channels
from mux_core.stream.setup import Setup
from mux_core.sums.image import FrameExposure, TagExposure

#: The findings that follow from another, and are left out beside it.
_SYMPTOMS = {
    "unmapped_mostly": {"unpaired", "hot_lines", "uncalibrated", "mixed_map"},
    "uneven_frames": {"bunching", "afterpulsing"},
    "empty": {"unpaired", "uncalibrated"},
    "unpaired": {"hot_lines", "uncalibrated", "skew"},
    "short_window": {"skew"},
    "mixed_map": {
        "unpaired",
        "hot_lines",
        "uncalibrated",
        "interrupted",
        "moved",
        "bunching",
        "crosstalk",
    },
    "uncalibrated": {"hot_lines"},
    "unexplained": {"unpaired", "hot_lines", "uncalibrated"},
}
_FIRST = ("file", "sync_lost", "wrong_sync", "divided_sync", "cut_by_gate")  # causes of the rest
#: The findings that are left out beside an image which says that it has made them good.
_MENDED = {"bunching": "The light is not steady", "antibunching": HIDING}
_MOSTLY = 0.2  # of the tags
_TWINNED = 0.05  # of the photons
_BLINDED = 0.5  # of the time
_GLARE = 0.002  # of the gates, in which the average line is blind from light outside them
_FEW_TAGS = 20


@dataclass(frozen=True)
class Remarks:
    """What is wrong, under short keys, and what is worth knowing."""

    warnings: dict[str, str]
    notes: tuple[str, ...]

    def onto(self, image: Result) -> Result:
        """Return `image` with these before its own."""
        said = (*image.warnings, *image.notes)
        mended = {key for key, start in _MENDED.items() if any(x.startswith(start) for x in said)}
        ours = [text for key, text in self.warnings.items() if key not in mended]
        warnings = dict.fromkeys((*ours, *image.warnings))
        return replace(image, warnings=tuple(warnings), notes=(*self.notes, *image.notes))


def remarks(
    survey: Survey, measured: Measurement, more: dict[str, str], *, corrected: bool = True
) -> Remarks:
    """Return what a pass shows, with `more` warnings. `corrected` dead time is no fault."""
    auditor, notes = survey.scan.auditor, tuple[str, ...]()
    if auditor is not None and survey.scan.frameless:
        measured, notes = auditor.measurement, auditor.account.notes()
        # The whole recording tells better than a sample which lines have no partners.
        of_sample = {key: said for key, said in measured.warnings.items() if key != "uncalibrated"}
        measured = replace(measured, warnings=of_sample)
    warnings = _warnings(survey, measured.warnings | more, corrected)
    return Remarks(warnings, (*notes, *measured.notes, *_notes(survey)))


def _warnings(survey: Survey, more: dict[str, str], corrected: bool) -> dict[str, str]:
    of_file = dict(about_file(survey))
    if survey.reader.causes or "long_window" in of_file:
        return {key: said for key, said in of_file.items() if key != "dead_lines"}
    found = _about_ledger(survey) | of_file | dict(_about_counts(survey)) | more
    found = {key: found[key] for key in (*(key for key in _FIRST if key in found), *found)}
    channels, setup = survey.scan.sorter.channels, survey.scan.setup
    mostly = sum(unmapped(channels, setup).values()) > _MOSTLY * sum(channels.values())
    causes = [*found, *["unmapped_mostly"] * mostly]
    explained = {key for cause in causes for key in _SYMPTOMS.get(cause, ())}
    if corrected and getattr(survey.total, "dead_frames", None) is not None:
        explained |= {"dead_time", "afterpulsing", "glare"}
    if isinstance(survey.reader, StackReader | PixelEvents):  # a pixel fires both lines at once
        explained |= {"short_window", "unpaired", "skew", "mixed_map"}
    return {key: said for key, said in found.items() if key not in explained}


def _about_ledger(survey: Survey) -> dict[str, str]:
    """Return what the tags leave unexplained, and what was repaired."""
    if (auditor := survey.scan.auditor) is None:
        return {}
    said = auditor.account.warnings(auditor.measurement.setup, auditor.repairs, survey.lone_tags)
    for key in () if survey.scan.frameless else said.keys() & {"echoes", "moved"}:
        said[key] += " An image that is made from frames, as Pairwise is, goes without that repair."
    return said


def unmapped(channels: dict[int, int], setup: Setup) -> dict[int, int]:
    """Return the tags on each channel that the channel map, if there is one, does not name."""
    mapped = {*setup.channels, setup.sync}
    return {k: count for k, count in channels.items() if setup.has_map and k not in mapped}


def about_reader(reader: TagReader | FrameReader) -> Iterator[Finding]:
    """Yield what was wrong with the file, or guessed about it."""
    if reader.warnings:
        yield "file", " ".join(reader.warnings)


def about_file(survey: Survey) -> Iterator[Finding]:
    """Yield what went wrong, or was left out, between the file and its counts."""
    scan, total = survey.scan, survey.total
    cuts, channels, (first, last) = scan.cuts, scan.sorter.channels, scan.sorter.ends
    yield from about_reader(survey.reader)
    fixed = channels and not scan.synced and not cuts.ended
    if fixed and cuts.frame_length and cuts.frame_length > last - first:
        message = (
            f"The window of {format_time(cuts.frame_length)} is longer than the whole recording, "
            f"which lasts {format_time(last - first)}. Leave the window out, or check its unit "
            "and the time unit of the file."
        )
        yield "long_window", message
    if scan.frameless and not cuts.ended and 0 < (count := sum(channels.values())) < _FEW_TAGS:
        message = (
            f"{survey.reader.name} holds only {count} tags. It is taken to last from the first to "
            "the last, so its rates may be far too high. Record for longer."
        )
        yield "few_tags", message
    if left := unmapped(channels, scan.setup):
        partly = cuts.ended or scan.span.start > 0
        count, listed = sum(left.values()), format_channels(list(left)[:40])
        message = (
            f"{count:,} tags ({count / sum(channels.values()):.1%}"
            f"{' of those read' * partly}) are on channels outside the channel map "
            f"and were left out: {listed}{' and more' if len(left) > 40 else ''}."
        )
        yield "unmapped", message
    if (watch := scan.sorter.watch) and watch.stops:
        message = (
            f"The sync stopped {'once' if watch.stops == 1 else f'{watch.stops:,} times'}, for "
            f"{format_time(watch.stopped)} in all, and that time was left out. Unless the laser "
            "was off, check the sync's cable and trigger level, and any filter on it."
        )
        yield "sync_lost", message
    if (cuts.lost_frames or cuts.lost_time) and (scan.sorter.overflowed or not watch):
        lost = cuts.lost_frames or cuts.lost_time
        kept = total.n_frames if isinstance(total, FrameExposure) else total.duration
        what = f"{lost:,} frames" if cuts.lost_frames else format_time(lost)
        message = (
            f"The tagger overflowed, and the {what} ({lost / (lost + kept):.1%}) that it "
            "missed were left out. To lower its data rate, dim the light, or thin any sync with "
            "a divider or a conditional filter: the pulses are then counted from what is left."
        )
        yield "overflow", message
    if cuts.uneven:
        message = (
            "The time between syncs varies, so frames differ in length. Give a window no longer "
            "than the shortest of them."
        )
        yield "uneven_frames", message
    if cuts.overlapping:
        message = (
            "The window is longer than the time between syncs, so each frame ends at the next "
            "sync. Shorten the window, or leave out the sync to use fixed windows."
        )
        yield "long_gate", message
    if survey.found:
        message = (
            f"No count on {_named(survey, survey.found)}, although the neighbours are lit: "
            "taken as dead, with its pixels unmeasured. Check the cable and the channel map, or "
            "list it among the dead lines. If it is only dark, turn off the search for dead lines."
        )
        yield "dead_lines", message


def hot_lines(survey: Survey) -> list[int]:
    """Return the lines that fire on their own far more than the others."""
    if isinstance(total := survey.total, TagExposure):
        return find_hot_in_tags(total.line_counts, total.paired)
    tally = survey.scan.tally
    return [] if tally is None or tally.layout.wiring is not None else find_hot(tally)


def _about_counts(survey: Survey) -> Iterator[Finding]:
    """Yield the ways in which the counts depart from the model."""
    scan, total = survey.scan, survey.total
    if not total.line_counts.any():
        yield "empty", "No line ever fired. Check the channel map, the gate and the time range."
        return
    if isinstance(total, TagExposure) and (
        lost := find_stranded(scan.layout, total.line_counts, total.paired)
    ):
        message = (
            f"The delay of {_named(survey, lost)} could not be measured: no peak of coincidences "
            "stands out within 1 µs, so those pixels are dark in the image. Check the channel map "
            "and that all channels share one clock, or give the rough delay."
        )
        yield "uncalibrated", message
    if hot := hot_lines(survey):
        message = (
            f"Far more counts than the light explains on {_named(survey, hot)}. Exact MLE and "
            "Pairwise allow for that, and other methods do not. Raise its trigger level"
        )
        needed = scan.layout.unmeasured(tuple(hot)).all()
        yield "hot_lines", message + ("." if needed else ", or list it among the dead lines.")
    if isinstance(total, FrameExposure):
        if scan.tally is not None:
            yield from check_model(scan.tally, total.census, scan.cuts.frame_length)
    elif _is_unpaired(total):
        message = (
            f"Only {total.paired.sum() / total.line_counts.sum():.0%} of the tags coincide with "
            "one on a crossing line, hardly more than by chance. Unless there is no light, "
            "the channel map or the time unit is wrong, or the delays differ by over 1 µs."
        )
        yield "unpaired", message
    unallowed = isinstance(total, FrameExposure) and scan.cuts.blinding / total.n_frames
    if unallowed > _GLARE * scan.layout.n_lines:
        message = (
            "Light outside the gates leaves lines blind as a gate opens, and their pixels read "
            "low. Only Exact MLE and Pairwise allow for that, on rows and columns. Otherwise dim "
            "that light."
        )
        yield "glare", message
    if isinstance(total, TagExposure) and (share := total.twinned_share()) > _TWINNED:
        message = (
            f"About {min(share, 1):.0%} of the photons come with another at the same moment, as "
            "pairs and short bursts do. Their lines can be matched wrongly, so the image may have "
            "ghosts, and Pairwise a wrong flux. Use Exact MLE, and the image of pairs."
        )
        yield "bunching", message
    if (worst := total.blind_share.max()) > _BLINDED:
        lines = np.flatnonzero(total.blind_share > _BLINDED).tolist()
        message = (
            f"Dead time blinds {_named(survey, lines)} for up to {worst:.0%} of the time. That is "
            "made good, but it leaves little to measure there: dimmer light may do better."
        )
        yield "blinded", message


def _is_unpaired(total: TagExposure) -> bool:
    """Tell whether few tags coincide, and those hardly more often than by chance."""
    if (n_tags := total.line_counts.sum()) < 100 or total.paired.sum() > 0.25 * n_tags:
        return False
    image, paired = total.image("pairwise", (), clip=False), total.paired.sum()
    return bool(np.nansum(image.flux) < max(0.1 * paired, 5 * np.sqrt(paired), 0.005 * n_tags))


def _notes(survey: Survey) -> Iterator[str]:
    """Yield what is worth knowing but is no fault."""
    reader, scan, setup = survey.reader, survey.scan, survey.scan.setup
    yield from reader.notes
    if scan.cuts.outside_gates:
        yield f"{scan.cuts.outside_gates:,} tags fell outside the gates and were left out."
    if (watch := scan.sorter.watch) and watch.missing:
        yield f"{watch.missing:,} syncs are missing, and their pulses were counted from the others."
    if isinstance(reader, TagReader):
        if reader.period is not None:
            yield f"The sync period is {format_time(reader.period)}."
    elif setup.sync is not None or setup.delays or (setup.rows and not reader.reads_map):
        yield "These are ready-made frames, so the channel map, sync and delays are not used."
    given = setup.dead_time and "dead_time" not in setup.measured
    if given and not (scan.frameless or scan.cuts.period):
        yield "The dead time is not used, as the length of a frame (the window) is not known."


def window_costs(survey: Survey, found: dict[str, str]) -> str | None:
    """Return the advice to leave out a fixed window, if steady light would do better without."""
    total, reader = survey.total, survey.reader
    if not isinstance(reader, TagReader) or reader.period or survey.scan.synced:
        return None
    if not isinstance(total, FrameExposure) or "long_window" in found:
        return None
    census = total.census
    share = census["ambiguous"] / max(1, sum(census.values()) - census["empty"])
    costs = [f"makes {share:.0%} of the frames that fired ambiguous"] * (share >= 0.02)
    costs += ["hides the dead time from the correction"] * ("dead_time" in found)
    costs += ["parts rows from their columns"] * bool({"short_window", "skew"} & found.keys())
    if not costs:
        return None
    return (
        f"The window {' and '.join(costs)}. Leave it out for a better image: rows and columns are "
        "then paired by their times, and dead time is corrected."
    )


def _named(survey: Survey, lines: list[int]) -> str:
    if isinstance(survey.reader, TagReader):
        return name_channels(survey.scan.setup, lines)
    return name_lines(survey.scan.layout, lines)
