"""What the My data view shows, worked out once for both the screen and the report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mux_core.data.result import Result, images_of
from mux_core.durations import format_time, picoseconds
from mux_core.plot.display import html
from mux_core.plot.images import Images, Look, Panel
from mux_core.priors import caution
from mux_core.recording.diagnostics.figures import charts
from mux_core.recording.full_readout import cost_of_multiplexing
from mux_dashboard.ui import markup
from mux_dashboard.views.my_data.work import Outcome, is_example

_MOST_WARNINGS = 12
_FACTS = (
    "<style>dl.details { columns: 250px; column-gap: 28px; margin: 4px 0 10px; }"
    "dl.details > div { max-width: none; break-inside: avoid; } "
    "dl.details dd { white-space: normal; text-align: right; }</style>"
)


class Maps(NamedTuple):
    """The user's image, and the smaller ones beside it."""

    image: Images | None = None
    spread: Images | None = None
    full: Images | None = None

    def figure(self) -> list[Images]:
        """Return them for print: with no captions, and one colour bar for the images of flux."""
        assert self.image is not None
        flux = replace(self.image, panels=[*self.image.panels, *getattr(self.full, "panels", ())])
        return [
            replace(images, panels=[replace(panel, note="") for panel in images.panels])
            for images in filter(None, (flux, self.spread))
        ]


@dataclass(frozen=True)
class Shown:
    """An outcome as the user looks at it. Screen, downloads, report and script all start here."""

    outcome: Outcome
    step: int  # of a time-lapse, and one that it has
    look: Look
    per_second: bool

    def when(self) -> str:
        """Return which step of a time-lapse is on show, or nothing for a single image."""
        request, last = self.outcome.request, len(self.outcome.images) - 1
        if last < 1:
            return ""
        time = picoseconds(request.settings.get("start", 0.0))
        time += self.step * picoseconds(request.every)
        return f"step {self.step} of 0 to {last}, from {format_time(time) if time else 'the start'}"


def maps(shown: Shown) -> Maps:
    """Return one step of the images, on the colour scale of all the steps."""
    outcome, step, per_second = shown.outcome, shown.step, shown.per_second
    if not (steps := outcome.images):
        return Maps()

    def one(images: Images, **text: str) -> Images:
        panel = replace(images.panels[step], **text)  # type: ignore[arg-type]
        return replace(images, panels=[panel], scaled_by=[each.data for each in images.panels])

    flux, *stds = images_of(steps, per_second=per_second, look=shown.look)
    heading = ", ".join(filter(None, (steps[step].label, shown.when())))
    image, spread, full = one(flux, title=heading, note=_caption(steps[step])), None, None
    if stds:
        spread = one(stds[0], title="Uncertainty", note="One standard deviation of each pixel")
    if outcome.full and (cost := cost_of_multiplexing(outcome.full, steps[0])):
        data = outcome.full.flux
        if (rate := outcome.full.rate) is not None and (seconds := steps[0].frame_seconds):
            data = rate if per_second else rate * seconds
        full = replace(image, panels=[Panel(data, "With no multiplexing", f"Against it: {cost}")])
    return Maps(image, spread, full)


def _caption(image: Result) -> str:
    if image.frameless and image.frame_seconds:
        return f"{np.nansum(image.flux):,.0f} photons in {format_time(image.frame_seconds * 1e12)}"
    return f"{image.frames_used:,} of {image.n_frames:,} frames used"


def title(outcome: Outcome) -> str:
    """Return what to call the recording."""
    example = is_example(outcome.request.source)
    return "Example: a simulated recording" if example else outcome.diagnosis.name


def verdict(outcome: Outcome) -> tuple[str, str]:
    """Return the one thing to know, and its kind of note."""
    said = outcome.diagnosis.verdict()
    if outcome.needed:
        return outcome.needed, "warning"
    if not _warnings(outcome):
        return said, "info"
    if not outcome.diagnosis.warnings:
        return f"{said[:-1]}, but read the warning below.", "warning"
    return f"{said[:-1]}: see the details below.", "warning"


def _warnings(outcome: Outcome) -> list[str]:
    asked = "pulsed" if outcome.needed else None  # the verdict says that
    found = [*outcome.remarks, *(v for k, v in outcome.diagnosis.warnings.items() if k != asked)]
    found += [warning for image in outcome.images for warning in image.warnings]
    return list(dict.fromkeys(found))[:_MOST_WARNINGS]


def notes(outcome: Outcome, step: int) -> list[tuple[str, str]]:
    """Return what was wrong, and what was measured or assumed, as (text, kind of note)."""
    said = [*outcome.diagnosis.notes]
    for image in outcome.images[min(step, len(outcome.images) - 1) :][:1]:
        said += [*image.notes, *([caution(image.prior)] if image.prior else [])]
    shown = [(text, "warning") for text in _warnings(outcome)]
    return shown + [(" ".join(dict.fromkeys(said)), "info")] * bool(said)


def heading(outcome: Outcome) -> str:
    """Return the name and the verdict, as HTML."""
    text, kind = verdict(outcome)
    return f'<p class="note {kind}" role="status"><b>{html(title(outcome))}.</b> {html(text)}</p>'


def details(outcome: Outcome, step: int) -> str:
    """Return the warnings, the notes and the figures, as HTML."""
    facts = markup.facts(outcome.diagnosis.facts().items(), "details")
    said = "".join(markup.note(*note) for note in notes(outcome, step))
    return f'{_FACTS}<h2 style="margin-bottom:6px">Details</h2>{said}{facts}'


def report(shown: Shown) -> list[Any]:
    """Return the blocks of the HTML report."""
    from mux_dashboard.report import page

    outcome, step = shown.outcome, shown.step
    pictures = [page.pictures(images) for images in maps(shown) if images]
    if shown.when():
        held = f"This report holds one of the {len(outcome.images):,} images of a time-lapse."
        pictures.append(page.text(f"{held} The TIFF in the Download menu holds them all."))
    return [
        page.section(title(outcome), page.text(verdict(outcome)[0]), *pictures),
        page.section(
            "Details",
            *(page.text(text) for text, _ in notes(outcome, step)),
            page.facts(outcome.diagnosis.facts()),
            page.charts(charts(outcome.diagnosis), height=260),
        ),
    ]
