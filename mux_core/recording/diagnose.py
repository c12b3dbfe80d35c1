"""Read a recording as far as its set-up allows, and fill in its `Diagnosis`."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from mux_core.calibration.faulty_lines import rate
from mux_core.calibration.steps import SAMPLE_TAGS, calibrate
from mux_core.durations import format_time
from mux_core.execution.parallel import Progress
from mux_core.readouts.coincident import PulsedLight
from mux_core.recording.diagnostics import findings
from mux_core.recording.diagnostics.diagnosis import Diagnosis
from mux_core.recording.diagnostics.model_tests import photons_per_frame, predicted_sizes
from mux_core.recording.source import Source
from mux_core.recording.survey import Survey
from mux_core.sums.image import TagExposure

_SPLIT_THAT_MATTERS = 0.01


def diagnose(
    source: Source, more: dict[str, str], progress: Progress | None, cancel: threading.Event | None
) -> Diagnosis:
    """Return the diagnosis of a recording. `more` are warnings that are known already."""
    reader, setup, more, survey = source.reader, source.given, dict(more), None
    known: dict[str, Any] = {"frameless": source.frameless}
    if not source.has_tags or setup.has_map:
        try:
            survey = source.surveyed(progress, cancel)
        except PulsedLight as error:
            more["pulsed"] = error.reason
    if source.has_tags:
        whole = survey is not None and not (survey.scan.cuts.ended or source.span.start)
        if setup.has_map:
            sorter = survey.scan.sorter if survey and whole else source.count_tags(progress, cancel)
        else:
            sorter, known["proposal"] = source.propose(progress, cancel)
        channels = sorter.channels
        known |= {"channels": channels, "unmapped": findings.unmapped(channels, setup)}
        if channels:
            known["first_ps"], known["last_ps"] = sorter.ends
        if setup.has_map:
            known |= _of_first_tags(source, survey, more, cancel)
    if survey is None:
        said = findings.Remarks(dict(findings.about_reader(reader)) | more, tuple(reader.notes))
    else:
        said, known = source.remarks(more), known | _of_counts(survey)
    return Diagnosis(name=reader.name, format=reader.format, **vars(said), **known)


def _of_first_tags(
    source: Source, survey: Survey | None, more: dict[str, str], cancel: threading.Event | None
) -> dict[str, Any]:
    """Return the histograms of delays and of gaps, and add any warning of skew to `more`."""
    layout, tags = source.given.layout, source.sample(SAMPLE_TAGS, cancel)
    plain: dict[str, Any] = {"dead_time": 0, "framed": True, "cancel": cancel}
    seen = calibrate(tags.lines, tags.times, layout, find_delays=False, **plain)
    # A gate that the light is well inside loses nothing to a delay.
    if survey and not survey.scan.synced and (length := survey.scan.cuts.frame_length):
        aligned = calibrate(tags.lines, tags.times, layout, **plain)
        if (share := aligned.split_share(length)) > _SPLIT_THAT_MATTERS:
            most = format_time(round(int(aligned.delays.max()), -1))
            more["skew"] = (
                f"Cable delays differ by up to {most}, which puts the row and the column of "
                f"{share:.1%} of photons in different frames. Calibrate the delays."
            )
    known = {
        "layout": layout,
        "delay_edges": seen.differences[0] / 1e12,
        "delay_counts": seen.differences[1],
        "gap_edges": seen.gaps[0] / 1e12,
        "gap_counts": seen.gaps[1].sum(axis=0),
    }
    if survey and survey.scan.setup.delays != source.given.delays:
        tags = replace(source, given=survey.scan.setup).sample(SAMPLE_TAGS // 5, cancel)
        edges, counts = calibrate(
            tags.lines, tags.times, layout, find_delays=False, **plain
        ).differences
        known |= {"aligned_edges": edges / 1e12, "aligned_counts": counts}
    return known


def _of_counts(survey: Survey) -> dict[str, Any]:
    scan, total = survey.scan, survey.total
    layout, tally, length = scan.layout, scan.tally, scan.cuts.frame_length
    known: dict[str, Any] = {
        "layout": layout,
        "seconds": total.seconds or None,
        "line_counts": total.line_counts,
        "dead_lines": tuple(survey.dead_lines),
        "hot_lines": tuple(findings.hot_lines(survey)),
    }
    setup = scan.auditor.measurement.setup if scan.auditor else scan.setup
    timing = setup.timing(layout)
    if "dead_time" in timing and (scan.frameless or scan.synced or total.blind_share.any()):
        known |= {"dead_times": timing["dead_time"] / 1e12, "blind_share": total.blind_share}
    if scan.auditor is not None:
        known["ledger"] = scan.auditor.account.entries(survey.lone_tags())
        known["ledger"]["echoes"] += getattr(survey.reader, "repeated", 0)
    if isinstance(total, TagExposure):
        photons = np.nansum(total.image("pairwise", survey.dead_lines, clip=False).flux)
        known["histograms"] = total.histograms or None
        return known | {"rate": max(0.0, photons / total.seconds), "jitter": setup.jitter}
    if (
        tally is None or layout.wiring is not None
    ):  # its lines' rates, over the lines that a photon fires
        lines_a_pixel = (layout.pixel_lines >= 0).sum(axis=2).mean()
        known["ppf"] = float(rate(total.line_counts, total.n_frames).sum() / lines_a_pixel)
    else:
        observed = tally.sizes
        shown = min(observed.shape[1], int(np.flatnonzero(observed.any(axis=0))[-1]) + 2)
        known["observed"], known["predicted"] = observed[:, :shown], predicted_sizes(tally, shown)
        known["ppf"] = photons_per_frame(tally)
    return known | {
        "n_frames": total.n_frames,
        "lost_frames": scan.cuts.lost_frames,
        "frame_seconds": length and length / 1e12,
        "census": total.census,
    }
