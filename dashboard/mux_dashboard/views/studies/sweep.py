"""Error against photons per frame, with the reconstruction at each optimum."""

from __future__ import annotations

from typing import Any

import panel as pn

from mux_core import studies
from mux_core.plot.images import Images
from mux_core.studies import figures
from mux_core.studies.figures.sweep import example_images
from mux_dashboard.jobs import Job
from mux_dashboard.state import Snapshot
from mux_dashboard.views import drawing
from mux_dashboard.views.base import Download
from mux_dashboard.views.drawing import ImageGrid, ImageView, figure_downloads, pane
from mux_dashboard.views.studies import _params
from mux_dashboard.views.studies._base import SCENE, Shown, StudyView


class PPFSweep(StudyView, ImageView):
    """The view of `mux_core.studies.PPFSweep`."""

    key = "sweep"
    summary = figures.shows(key)
    shared = (*SCENE, "rows", "cols", "n_frames")
    display = ("metric", "without_prior", *ImageView.display)
    _reserved = 470
    _tallest = 560
    _answer_beside = True

    methods = _params.methods([*studies.PPFSweep.methods, "mle"])
    trials = _params.trials(10)
    ppf_from = _params.ppf(0.1, "PPF from")
    ppf_to = _params.ppf(4.0, "PPF to")
    points = _params.points(14)
    scale = _params.scale()
    metric = _params.metric("mse")
    without_prior = drawing.without_prior()

    def _settings(self, setup: Snapshot) -> dict[str, Any]:
        return {
            "shape": setup.shape,
            "n_frames": setup.n_frames,
            "ppfs": self._ppfs(),
            "scale": self.scale,
        }

    def _extras(self, result: Shown, job: Job) -> None:
        """Reconstruct at the result's own optima, once every point has a trial."""
        if result.table["ppf"].nunique() == len(result.spec.ppfs):
            result.examples = result.spec.examples(result.summary, cancel=job.cancel)

    def _page_options(self) -> dict[str, Any]:
        return super()._page_options() | {"images": self._images()}

    def controls(self) -> list[Any]:
        return [
            self.field("scene"),
            self._row("rows", "cols"),
            self._row("ppf_from", "ppf_to"),
            self._row("n_frames", "trials"),
            self.field("methods"),
            drawing.prior_switch(self, self),
            self.field("metric"),
            self.image_controls(),
            self._advanced("points", "scale"),
        ]

    def body(self) -> pn.Column:
        self._grid = ImageGrid(min_width=120, max_width=240)
        body = super().body()
        body.append(pane(self._grid))
        return body

    def draw(self, result: Any) -> None:
        super().draw(result)
        self._grid.show(self._images())

    def downloads(self) -> list[Download]:
        images = self._images()
        more = figure_downloads(images, "sweep-images", "Images") if images.panels else []
        return [*super().downloads(), *more]

    def _images(self) -> Images:
        examples, scale = self.result.examples, self.result.spec.scale
        return example_images(examples, scale, self.look, priors=not self.without_prior)
