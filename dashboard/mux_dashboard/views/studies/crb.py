"""The error of each method beside the Cramér-Rao bound."""

from __future__ import annotations

from typing import Any

import numpy as np
import panel as pn
import param

import mux_core as mux
from mux_core import studies
from mux_core.studies import figures
from mux_dashboard.state import Snapshot
from mux_dashboard.ui import widgets
from mux_dashboard.views.studies import _params
from mux_dashboard.views.studies._base import SCENE, StudyView

_CORNERS = ("top_left", "top_right", "bottom_left", "bottom_right")
_EDITED = "Edited"
_PRESETS = {f"{n.capitalize()} bright pixels": p for n, p in studies.BRIGHT_PIXELS.items()}
_BRIGHTNESS = "Relative brightness of the four pixels. It is scaled to each PPF."


class _Corners(param.Parameterized):
    """The 2×2 truth as four numbers, for their widgets."""

    top_left = param.Number(1.0, bounds=(0, None), doc=_BRIGHTNESS)
    top_right = param.Number(1.0, bounds=(0, None), doc=_BRIGHTNESS)
    bottom_left = param.Number(1.0, bounds=(0, None), doc=_BRIGHTNESS)
    bottom_right = param.Number(1.0, bounds=(0, None), doc=_BRIGHTNESS)


class CRBComparison(StudyView):
    """The view of `mux_core.studies.BoundComparison`."""

    key = "crb"
    summary = figures.shows(key)
    shared = (*SCENE, "rows", "cols", "n_frames")

    source: Any = param.Selector(
        default="2x2",
        objects={"A 2×2 array": "2x2", "The current scene": "scene"},
        label="Truth",
        doc="The paper's 2×2 array, or the scene of the other views at its own size.",
    )
    truth = param.Parameter(
        [list(row) for row in studies.BRIGHT_PIXELS["four"]],
        instantiate=True,
        label="2×2 truth",
        doc=_BRIGHTNESS,
    )
    methods = _params.methods(studies.BoundComparison.methods)
    trials = _params.trials(40)
    ppf_from = _params.ppf(0.02, "PPF from")
    ppf_to = _params.ppf(6.0, "PPF to")
    points = _params.points(12)

    def check_setting(self, name: str, value: Any) -> None:
        if name == "truth":
            _checked(value)

    def _settings(self, setup: Snapshot) -> dict[str, Any]:
        fields = {"shape": setup.shape, "n_frames": setup.n_frames, "ppfs": self._ppfs()}
        if self.source == "2x2":
            fields |= {"scene": _checked(self.truth), "shape": (2, 2), "rotation": 0.0}
        return fields

    def _as_used(self) -> dict[str, Any]:
        ignored = ("scene", "rotation", "rows", "cols") if self.source == "2x2" else ("truth",)
        return dict.fromkeys(ignored)

    def controls(self) -> list[Any]:
        column = {"sizing_mode": "stretch_width", "margin": 0}
        small = pn.Column(*self._editor(), **column)
        scene = pn.Column(self.field("scene"), self._row("rows", "cols"), **column)

        def choose(*_: Any) -> None:
            small.visible, scene.visible = self.source == "2x2", self.source == "scene"

        choose()
        self.param.watch(choose, "source")
        return [
            self.field("source"),
            small,
            scene,
            self._row("n_frames", "trials"),
            self.field("methods"),
            self._advanced("ppf_from", "ppf_to", "points"),
        ]

    def _editor(self) -> list[Any]:
        """Return a menu of presets above the four pixels, all following `truth`."""
        preset = widgets.menu("Preset")
        corners = _Corners()

        def to_widgets(*_: Any) -> None:
            try:
                truth = _checked(self.truth)
            except mux.MuxError:  # the view says what is wrong
                return
            corners.param.update(dict(zip(_CORNERS, np.ravel(truth).tolist(), strict=True)))
            chosen = next((n for n, p in _PRESETS.items() if np.array_equal(p, truth)), _EDITED)
            widgets.set_entries(preset, [*_PRESETS, *({chosen} - set(_PRESETS))], chosen)

        def edit(*_: Any) -> None:
            self.truth = np.reshape([getattr(corners, name) for name in _CORNERS], (2, 2)).tolist()

        def pick(event: Any) -> None:
            if event.new in _PRESETS:
                self.truth = _checked(_PRESETS[event.new])

        to_widgets()
        self.param.watch(to_widgets, "truth")
        preset.param.watch(pick, "value")
        corners.param.watch(edit, list(_CORNERS))
        cells = [widgets.field(corners.param[name], self.fail) for name in _CORNERS]
        return [preset, widgets.row(*cells[:2]), widgets.row(*cells[2:])]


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
