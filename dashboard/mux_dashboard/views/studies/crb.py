"""The error of each method beside the Cramér-Rao bound."""

from __future__ import annotations

from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui
import param

import mux_core as mux
from mux_core import studies
from mux_dashboard import widgets
from mux_dashboard.state import Setup
from mux_dashboard.study_plots import words
from mux_dashboard.views.studies import _params
from mux_dashboard.views.studies._base import SCENE, StudyView

_CORNERS = (("Top left", "Top right"), ("Bottom left", "Bottom right"))
_EDITED = "edited"


class CRBComparison(StudyView):
    """The view of `mux_core.studies.BoundComparison`."""

    key = "crb"
    summary = words.SHOWS[key]
    shared = (*SCENE, "rows", "cols", "n_frames")
    _height = "clamp(300px, 100vh - 450px, 600px)"

    source = param.Selector(
        default="2x2",
        objects={"A 2×2 array": "2x2", "The current scene": "scene"},
        label="Truth",
        doc="The paper's 2×2 array, or the scene of the other views at its own size.",
    )
    truth = param.Parameter(
        [list(row) for row in studies.BRIGHT_PIXELS["four"]],
        instantiate=True,
        label="2×2 truth",
        doc="Relative brightness of the four pixels. It is scaled to each PPF.",
    )
    methods = _params.methods(studies.BoundComparison.methods)
    trials = _params.trials(40)
    ppf_from = _params.ppf(0.02, "PPF from")
    ppf_to = _params.ppf(6.0, "PPF to")
    points = _params.points(12)

    def _check_setting(self, name: str, value: Any) -> None:
        if name == "truth":
            _checked(value)

    def _settings(self, setup: Setup) -> dict[str, Any]:
        fields = {"shape": setup.shape, "n_frames": setup.n_frames, "ppfs": self._ppfs()}
        if self.source == "2x2":
            fields |= {"scene": _checked(self.truth), "shape": (2, 2), "rotation": 0.0}
        return fields

    def _controls(self) -> list[Any]:
        column = {"sizing_mode": "stretch_width", "margin": 0}
        small = pn.Column(*self._editor(), **column)
        scene = pn.Column(self._field("scene"), self._row("rows", "cols"), **column)

        def choose(*_: Any) -> None:
            small.visible, scene.visible = self.source == "2x2", self.source == "scene"

        choose()
        self.param.watch(choose, "source")
        return [
            self._field("source"),
            small,
            scene,
            self._row("n_frames", "trials"),
            self._field("methods"),
            self._advanced("ppf_from", "ppf_to", "points"),
        ]

    def _editor(self) -> list[Any]:
        """Return a menu of presets above the four pixels, all following `truth`."""
        look = {"size": "small", "sizing_mode": "stretch_width", "margin": (7, 0)}
        options = {f"{name.capitalize()} bright pixels": name for name in studies.BRIGHT_PIXELS}
        preset = pmui.Select(
            label="Preset",
            options=options | {"Edited": _EDITED},
            disabled_options=[_EDITED],
            **look,
        )
        cells = {
            (i, j): pmui.FloatInput(label=label, step=0.1, description=self.param.truth.doc, **look)
            for i, row in enumerate(_CORNERS)
            for j, label in enumerate(row)
        }

        def to_widgets(*_: Any) -> None:
            try:
                truth = _checked(self.truth)
            except mux.MuxError:  # set from Python; the view says what is wrong
                return
            same = (name for name, p in studies.BRIGHT_PIXELS.items() if np.array_equal(p, truth))
            preset.value = next(same, _EDITED)
            for (i, j), cell in cells.items():
                cell.value = truth[i][j]

        def edit(i: int, j: int, value: Any) -> None:
            truth = [list(row) for row in self.truth]
            truth[i][j] = value
            try:
                self.truth = _checked(truth)
            except mux.MuxError as error:
                self._fail(str(error))
                pn.state.execute(to_widgets, schedule=True)

        def pick(event: Any) -> None:
            if event.new != _EDITED:
                self.truth = _checked(studies.BRIGHT_PIXELS[event.new])

        to_widgets()
        self.param.watch(to_widgets, "truth")
        preset.param.watch(pick, "value")
        for (i, j), cell in cells.items():
            cell.param.watch(lambda event, i=i, j=j: edit(i, j, event.new), "value")
        return [preset, *(widgets.row(cells[i, 0], cells[i, 1]) for i in range(2))]


def _checked(truth: Any) -> list[list[float]]:
    try:
        pixels = np.array(truth, dtype=float)
    except (TypeError, ValueError):
        pixels = np.empty(0)
    if pixels.shape != (2, 2) or not (pixels.min() >= 0 and 0 < pixels.max() < np.inf):
        raise mux.MuxError(
            "truth must be two rows of two numbers, none negative and not all 0, "
            f"not {str(truth)[:60]}."
        )
    return pixels.tolist()
