"""The Frame explorer's settings, clicks and page."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import panel as pn
import param
from bokeh import events

import mux_core as mux
from mux_core.camera.wiring import FAMILIES
from mux_core.plot.images import Images, Look, Panel
from mux_dashboard.state import Snapshot
from mux_dashboard.ui import markup, widgets
from mux_dashboard.views.base import Download, Plan, View
from mux_dashboard.views.drawing import ImageGrid, figure_downloads, pane
from mux_dashboard.views.explorer.board import COLORS, FIRED, Board
from mux_dashboard.views.explorer.frame import COLUMNS, GHOST, PHOTON, Frame

_MAX_SIDE = 10


class FrameExplorer(View):
    """One frame on a small array, which sees the shared scene.

    Examples
    --------
    >>> view = FrameExplorer(scene="flat", photons=[(0, 0), (2, 3)]).wait()
    >>> view.fired_rows, view.fired_cols
    ([0, 2], [0, 3])
    """

    key = "explorer"
    summary = "Click photons onto a small array, and see what its readout can and cannot tell."
    shared = ("scene", "rotation", "ppf")

    array_rows = param.Integer(
        6, bounds=(1, _MAX_SIDE), label="Rows", doc="Pixels down this small array."
    )
    array_cols = param.Integer(
        6, bounds=(1, _MAX_SIDE), label="Columns", doc="Pixels across this small array."
    )
    wiring: Any = param.Selector(
        objects={FAMILIES[name]: name for name in ("rows_columns", "diagonals", "four_axes")},
        label="Wiring",
        doc="The lines that each pixel fires. Diagonals wrap around the edge of the array.",
    )
    photons = param.List(
        [[1, 4], [3, 1], [4, 3]], doc="The (row, column) of each pixel that detects a photon."
    )

    posterior = param.Array(constant=True, doc="The probability that each pixel was on.")
    fired_rows = param.List([], constant=True)
    fired_cols = param.List([], constant=True)

    def check_setting(self, name: str, value: Any) -> None:
        for photon in value if name == "photons" else ():
            pair = isinstance(photon, list | tuple) and len(photon) == 2
            if not (pair and all(isinstance(k, int | np.integer) and k >= 0 for k in photon)):
                raise mux.MuxError(f"photons must be (row, column) pairs, not {photon!r:.60}.")

    def scene_shape(self) -> tuple[int, int]:
        return self.array_rows, self.array_cols

    def plan(self, setup: Snapshot) -> Plan:
        self.check_setting("photons", self.photons)
        m, n = shape = self.scene_shape()
        photons = sorted({(int(i), int(j)) for i, j in self.photons if i < m and j < n})
        small, wiring = replace(setup, shape=shape), str(self.wiring)
        return Plan(lambda _job: Frame.of(small, wiring, photons))

    def outputs(self, result: Frame) -> dict[str, Any]:
        return {"posterior": result.posterior, "fired_rows": result.rows, "fired_cols": result.cols}

    def _toggle(self, tap: Any) -> None:
        pixel = [math.floor(tap.y + 0.5), math.floor(tap.x + 0.5)]
        if 0 <= pixel[0] < self.array_rows and 0 <= pixel[1] < self.array_cols:
            others = [list(photon) for photon in self.photons if list(photon) != pixel]
            self.photons = others if len(others) < len(self.photons) else [*others, pixel]

    def controls(self) -> list[Any]:
        field = self.field
        return [
            field("scene"),
            field("wiring"),
            widgets.row(field("array_rows"), field("array_cols")),
            field("ppf"),
            field("rotation"),
            widgets.button("Clear the frame", lambda: setattr(self, "photons", [])),
        ]

    def body(self) -> Any:
        self._board = Board()
        # Bokeh calls a click that soon follows another a double tap, wherever it lands.
        for click in (events.Tap, events.DoubleTap):
            self._board.plot.on_event(click, self._toggle)
        self._scene = ImageGrid(min_width=120, max_width=200)
        self._verdict, self._table = markup.pane(), markup.pane()
        outline = f'<span class="dot" style="box-shadow:inset 0 0 0 2px {COLORS[GHOST]}"></span>'
        legend = markup.pane(
            f'<p class="small">{markup.dot(COLORS[PHOTON])}Photon &emsp;{markup.dot(COLORS[GHOST])}'
            f"{markup.term('Ghost')} &emsp;{outline}Ruled out by a diagonal &emsp;"
            f"{markup.dot(FIRED)}Fired line<br>"
            f"Percentages are the {markup.term('Posterior', 'posterior')}.</p>"
        )
        stretch: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}
        board = pn.pane.Bokeh(self._board.plot, **stretch)
        return pn.Column(
            self._verdict,
            pn.Row(
                pn.Column(board, legend, styles={"flex": "0 1 480px", "min-width": "0"}, **stretch),
                pn.Column(self._table, styles={"flex": "0 1 290px"}, **stretch),
                pn.Column(pane(self._scene), styles={"flex": "0 1 200px"}, **stretch),
                styles={"flex-wrap": "wrap", "gap": "12px 24px"},
                **stretch,
            ),
            **stretch,
        )

    def draw(self, result: Frame) -> None:
        self._board.update(result)
        scene = Panel(result.flux, "The scene on this array")
        self._scene.show(Images([scene], "Photons per pixel per frame"))
        self._verdict.object = markup.note(result.verdict())
        dark = "; ".join(f"row {i}, column {j}" for i, j in result.in_the_dark)
        why = f"No photon can land where the scene is black: {dark}."
        table = markup.table(COLUMNS, result.table()) if result.rows else ""
        warning = markup.note(why, "warning") if dark else ""
        self._table.object = (
            '<h3>Candidates</h3><div class="small" '
            'style="max-height:440px;overflow:auto;margin-bottom:8px">'
            f"{table or 'None yet.'}</div>{warning}"
        )

    def downloads(self) -> list[Download]:
        frame: Frame = self.result
        landed = np.zeros(frame.flux.shape)
        for photon in frame.photons:
            landed[photon] = 1
        panels = [Panel(landed, "Photons"), Panel(frame.posterior, "Given the fired lines")]
        figure = Images(panels, "Probability that the pixel fired", Look(high=1))
        return [
            *figure_downloads(figure),
            Download("Candidates (CSV)", "candidates.csv", frame.csv),
        ]

    def report(self) -> list[Any]:
        from mux_dashboard.report import page

        board = Board()
        board.update(self.result)
        caption = "Photons are blue and ghosts orange, each with its posterior probability."
        caption += " Ghosts that are ruled out are hollow." * (self.result.wiring != "rows_columns")
        return [
            page.text(self.result.verdict()),
            page.figures(board.plot, caption=caption),
            page.table(COLUMNS, self.result.table()),
        ]

    def numbers(self) -> dict[str, Any]:
        return {"flux": self.result.flux, "posterior": self.result.posterior}

    def script(self) -> str:
        frame: Frame = self.result
        return f"""\
flux = mux.scene(scene, shape={frame.setup.shape}, ppf={frame.setup.ppf}, rotation=rotation)
photons = {frame.photons}
wiring = mux.Layout(flux.shape, wiring={frame.wiring!r})
lines = sorted({{line for photon in photons for line in wiring.pixel_lines[photon]}})
numbers = {{"flux": flux, "posterior": mux.posterior(flux, lines=lines, wiring=wiring)}}
"""

    def script_figure(self) -> str:
        return """\
import holoviews as hv

hv.extension("bokeh", inline=True, logo=False)
posterior = hv.Raster(numbers["posterior"], ["Column", "Row"], "Probability that the pixel fired")
posterior.opts(cmap="viridis", clim=(0, 1), colorbar=True, data_aspect=1, tools=["hover"])"""
