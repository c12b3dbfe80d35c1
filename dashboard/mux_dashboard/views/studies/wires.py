"""Image quality against the number of wires."""

from __future__ import annotations

from typing import Any

import param

import mux_core as mux
from mux_core import studies
from mux_core.camera.layout import MAX_SIDE
from mux_core.camera.wiring import FAMILIES
from mux_core.studies import figures
from mux_core.studies.wires import COMPARED
from mux_dashboard.state import Snapshot, State
from mux_dashboard.ui import widgets
from mux_dashboard.ui.wiring_upload import wiring_upload
from mux_dashboard.views.studies import _params
from mux_dashboard.views.studies._base import SCENE, StudyView


class Wires(StudyView):
    """The view of `mux_core.studies.Wires`. It opens on a comparison of all families.

    With tiles alone and no `max_wires`, it draws a curve for each method instead.
    """

    key = "wires"
    summary = figures.shows(key)
    shared = (*SCENE, "rows", "cols", "ppf", "n_frames")
    display = ("metric",)
    files_wanted = (
        "These settings are for a wiring of your own, which an address or an experiment file does "
        "not hold. Upload it again."
    )
    _reserved = 390

    max_wires = param.Integer(
        None,
        bounds=(1, MAX_SIDE**2),
        label="Wire budget",
        doc="The most wires that you can afford. Left empty, it is twice the rows and columns.",
    )
    families = param.ListSelector(
        default=list(COMPARED),
        objects={FAMILIES[family]: family for family in COMPARED},
        label="Wirings",
        doc="The kinds of wiring to compare. With tiles alone and no budget, each method gets a "
        "curve.",
    )
    own = param.Parameter(
        precedence=-1,
        label="Also compared",
        doc="Your own wiring: a CSV file, an array or a `Layout`.",
    )
    methods = _params.methods(studies.Wires.methods)
    trials = _params.trials(10)
    scale = _params.scale()
    metric = _params.metric("psnr")

    def __init__(self, *, state: State | None = None, **params: Any) -> None:
        if params.get("own") is not None:
            params["own"] = own = mux.Layout(wiring=params["own"])
            params = dict(zip(("rows", "cols"), own.shape, strict=True)) | params
        super().__init__(state=state, **params)

    def _settings(self, setup: Snapshot) -> dict[str, Any]:
        families = list(self.families) or ["tiles"]
        tiles_alone = families == ["tiles"] and self.max_wires is None and self.own is None
        return {
            "shape": setup.shape,
            "ppf": setup.ppf,
            "n_frames": setup.n_frames,
            "scale": self.scale,
            "max_wires": self.max_wires,
            "families": None if tiles_alone else families,
            "own": self.own,
        }

    def _as_used(self) -> dict[str, Any]:
        return {"own": None if self.own is None else "Your wiring"}

    def _use(self, _name: str, layout: mux.Layout) -> None:
        with self.batch():
            self.param.update(own=layout, rows=layout.shape[0], cols=layout.shape[1])

    def controls(self) -> list[Any]:
        def offer(*_: Any) -> None:
            remove.visible = self.own is not None or bool(self.awaiting_files)

        remove = widgets.button("Leave out your wiring", self.put_files_aside, **widgets.HIDEABLE)
        self.param.watch(offer, ["own", "awaiting_files"])
        offer()
        return [
            self.field("scene"),
            self._row("rows", "cols"),
            self.field("ppf"),
            self.field("max_wires", placeholder="auto"),
            self.field("families"),
            wiring_upload(self._use, self.fail),
            remove,
            self._row("n_frames", "trials"),
            self._advanced("methods", "metric", "scale"),
        ]

    def script(self) -> str:
        if (own := self.result.spec.own) is None:
            return super().script()
        return super().script().replace(repr(own), repr(own.pixel_lines.tolist()))
