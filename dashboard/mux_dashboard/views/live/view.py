"""The image, the count rates and the sharpness, a few times a second."""

from __future__ import annotations

import os
from functools import partial
from time import monotonic
from typing import Any, Self

import panel as pn
import param

import mux_core as mux
from mux_core.recording.live import figures
from mux_core.recording.live.feeds import Feed, FileFeed
from mux_core.recording.live.viewer import Sight, Viewer
from mux_core.stream.setup import as_setup
from mux_dashboard.jobs import Job
from mux_dashboard.state import Snapshot
from mux_dashboard.ui import markup, widgets
from mux_dashboard.views.base import Download, Plan
from mux_dashboard.views.drawing import (
    ChartGrid,
    ImageGrid,
    ImageView,
    figure_downloads,
    image_downloads,
    pane,
)
from mux_dashboard.views.live import sources

_REST = 3  # times as long as an image took, so that viewers leave the reader its core
_SHORTEST_REST, _LONGEST_REST = 0.1, 0.3  # seconds; longer only while the reader is behind
_PAST = {
    **{f"The last {seconds:g} s": seconds for seconds in (0.2, 0.5, 1.0, 2.0, 5.0, 20.0, 60.0)},
    "Everything so far": 0.0,
}
_SIMULATED = (
    "Simulated camera. A test object drifts, and goes in and out of focus. To see your own camera "
    "here, run: photon-mux watch FILE --rows … --cols …, or for delay lines --col-bus … --row-bus …"
)


class LiveView(ImageView):
    """An image while the camera runs.

    Parameters
    ----------
    source : mux_core.Live or path, optional
        What to show: tags that you add yourself, or a file that a tagger is writing. By default it
        is the file that the server follows, or else a simulated camera.
    setup : Setup or path, optional
        The set-up of such a file.
    """

    key = "live"
    summary = "Align and focus while the camera runs."

    last: Any = param.Selector(
        default=1.0,
        objects=_PAST,
        label="Show",
        doc="How much of the past is in the image. A longer time has less noise, and more lag. "
        "Reset leaves out all that came before now.",
    )
    image = param.Parameter(constant=True, doc="The newest image, a `mux_core.Result`.")

    def __init__(
        self,
        source: mux.Live | str | os.PathLike[str] | None = None,
        setup: mux.Setup | str | os.PathLike[str] | None = None,
        **params: Any,
    ) -> None:
        super().__init__(**params)
        # No param holds the source, so that no link or file from a visitor can name one.
        self._feed: Feed | None = None
        if isinstance(source, mux.Live):
            self._feed = Feed(source.stream, "Your live data")
        elif isinstance(source, str | os.PathLike):
            self._feed = FileFeed(source, as_setup(setup))
        elif source is not None:
            raise mux.MuxError(f"The source must be a mux.Live or a path, not {source!r:.60}.")
        self._viewer, self._once, self._fault = Viewer(), False, ""

    def reset(self) -> None:
        """Leave out all tags that came before now. Other viewers keep theirs."""
        self._viewer = Viewer(from_now=True)
        self.run()

    def wait(self, timeout: float | None = None) -> Self:
        """Block until there is an image of some tags, and return the view."""
        was_running, self._once = self.busy, True
        try:
            self.run()
            return super().wait(timeout)
        finally:
            self._once = False
            if was_running:
                self.run()
            else:
                self.cancel()

    def plan(self, setup: Snapshot) -> Plan:
        feed, viewer, last, once = self._feed, self._viewer, self.last or None, self._once

        def work(job: Job) -> Sight:
            shown = feed or sources.shared_feed()
            with shown.watched():
                took = 0.0
                while True:
                    began, before = monotonic(), took
                    sight = viewer.look(shown, last)
                    if once and sight.fault:
                        raise mux.MuxError(sight.fault)
                    if once and sight.glance.exposed:
                        return sight
                    job.publish(sight)
                    took = monotonic() - began
                    rest = _REST * min(took, before)  # one slow image may have compiled a kernel
                    rest = rest if shown.stream.behind > _LONGEST_REST else min(rest, _LONGEST_REST)
                    job.cancel.wait(max(_SHORTEST_REST, rest))
                    job.check()

        return Plan(work, endless=not once)

    def outputs(self, result: Sight) -> dict[str, Any]:
        return {"image": result.glance.image}

    def controls(self) -> list[Any]:
        return [self.field("last"), widgets.button("Reset", self.reset), self.image_controls()]

    def body(self) -> Any:
        self._images = ImageGrid(min_width=300, max_width=640)
        self._charts = ChartGrid(height="max(170px, 50vh - 190px)", min_width=250)
        self._label, self._facts, self._notes = markup.pane(), markup.pane(), markup.pane()
        self._charted = 0.0
        left = {"flex": "1 1 300px", "max-width": "min(640px, max(340px, 100vh - 330px))"}
        right = {"flex": "1.3 1 340px", "min-width": "0"}
        wide: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}
        columns = pn.FlexBox(
            pn.Column(pane(self._images), styles=left, **wide),
            pn.Column(self._facts, pane(self._charts), styles=right | {"gap": "8px"}, **wide),
            gap="12px 20px",
            **wide,
        )
        return pn.Column(self._label, columns, self._notes, styles={"gap": "6px"}, **wide)

    def draw(self, result: Sight) -> None:
        self._images.show(figures.image(result, self.look))
        self._label.object = _label(result)
        self._facts.object = _facts(result)
        self._notes.object = _notes(result)
        # Four charts cost the browser more than the image, and need not be as prompt.
        if monotonic() - self._charted > 0.5 or not self.busy:
            self._charts.show(figures.charts(result))
            self._charted = monotonic()

    def source_name(self) -> str:
        return (
            self.result.label if isinstance(self._feed or sources.shared_feed(), FileFeed) else ""
        )

    def downloads(self) -> list[Download]:
        if self.why_no_export():
            return []
        sight: Sight = self.result
        setup = "Set-up, with its calibration (TOML)"
        return [
            *image_downloads(sight.glance.image, "live"),
            *figure_downloads(partial(figures.image, sight, self.look), "live_figure"),
            Download(setup, "setup.toml", lambda: sight.setup.to_toml().encode()),
        ]

    def why_no_export(self) -> str:
        exposed = self.result is not None and self.result.glance.exposed
        return "" if exposed else "There is no image yet."

    def exported(self, suffix: str) -> bytes:
        if suffix not in (".json", ".html"):
            raise mux.MuxError(
                "A live image cannot be computed again by a script. Download its set-up, and "
                "reconstruct the finished file with that."
            )
        return super().exported(suffix)

    def report(self) -> list[Any]:
        from mux_dashboard.report import page

        sight: Sight = self.result
        shown = page.pictures(figures.image(sight, self.look)), page.charts(figures.charts(sight))
        return [page.Block(_label(sight) + _facts(sight)), *shown, page.Block(_notes(sight))]


def _facts(sight: Sight) -> str:
    glance = sight.glance
    values = {
        "Sharpness": f"{sight.sharpness:.3f}".replace("nan", "–"),
        "Tags a second": figures.rate(glance.line_rates.sum()),
        "Blindest line": f"{glance.blind_share.max():.1%}",
        "Recorded": f"{glance.seconds:,.1f} s" if glance.seconds > 1 else f"{glance.seconds:.2g} s",
    }
    return markup.facts(values.items(), "plan")


def _label(sight: Sight) -> str:
    """What stands above the image: that it is simulated, and what keeps it from being current."""
    state = sight.fault or sight.glance.state
    tone = "error" if sight.fault else "warning"
    return markup.note(_SIMULATED) * sight.simulated + markup.note(state, tone) * bool(state)


def _notes(sight: Sight) -> str:
    glance = sight.glance
    boxes = [markup.note(text, "warning") for text in glance.image.warnings if glance.exposed]
    notes = " ".join(note for note in glance.image.notes if note not in glance.state)
    return "".join(boxes) + f'<p class="small muted">{markup.html(notes)}</p>'
