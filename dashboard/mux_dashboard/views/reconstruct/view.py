"""The Reconstruct view: simulate the camera on a scene and compare the estimators."""

from __future__ import annotations

import io
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
import param

import mux_core as mux
from mux_core.camera.wiring import parse_name
from mux_core.camera.wiring_file import is_file_name
from mux_core.estimators.table import LABELS, estimator_call
from mux_core.plot.images import Images
from mux_core.studies.compare import Comparison, compare_methods
from mux_dashboard import limits
from mux_dashboard.jobs import Job
from mux_dashboard.state import Snapshot, State
from mux_dashboard.ui import markup, widgets
from mux_dashboard.views import drawing
from mux_dashboard.views.base import Download, Plan
from mux_dashboard.views.drawing import ImageGrid, ImageView, figure_downloads, pane
from mux_dashboard.views.reconstruct import figures
from mux_dashboard.views.reconstruct.figures import Outcome
from mux_dashboard.views.reconstruct.wiring import wiring_picker

#: Quicker work is drawn once, at its end; slower work is drawn a method at a time.
_STREAM_AFTER_SECONDS = 0.7
#: Past any of these, the work takes seconds and must leave room for other users' pages.
_LONG_PHOTONS = 5e6
_LONG_PPF = 8
_LONG_PIXELS = 128**2


def _compute(setup: Snapshot, wiring: Any, strength: float | None, bound: str, job: Job) -> Outcome:
    started = time.monotonic()
    census: dict[str, int] = {}

    def outcome(found: Comparison) -> Outcome:
        if not census:
            census.update(found.frames.census())
        return Outcome(**vars(found), setup=setup, prior_strength=strength, census=census)

    def before_step(found: Comparison) -> None:
        last = (key := found.pending[0]) == "bound"
        job.say("Computing the bound" if last else f"Reconstructing: {LABELS[key]}")
        if last or time.monotonic() - started > _STREAM_AFTER_SECONDS:
            job.publish(outcome(found))

    job.say("Simulating")
    layout = mux.Layout(setup.shape, setup.tile, wiring=wiring)
    return outcome(
        compare_methods(
            setup.flux(),
            setup.n_frames,
            setup.methods,
            layout=layout,
            seed=setup.seed,
            prior_strength=strength,
            bound_method=bound,
            partial=before_step,
            progress=job.progress,
            cancel=job.cancel,
        )
    )


class Reconstruct(ImageView):
    """Truth and reconstructions side by side.

    `wiring` is the name of a built-in wiring. Given to the constructor, it may also be a CSV file,
    an array or a `Layout`, which then becomes `own_wiring`.

    Examples
    --------
    >>> view = Reconstruct(scene="stars", ppf=2, methods=["naive", "mle"])
    >>> view.wait().results["mle"].flux.shape
    (32, 32)
    """

    key = "reconstruct"
    summary = "Simulate a multiplexed camera on a scene, and compare what each method recovers."
    shared = (
        *("scene", "rows", "cols", "rotation", "ppf", "n_frames", "seed", "methods"),
        *("tile_rows", "tile_cols"),
    )
    display = ("error_maps", "matched", "without_prior", *ImageView.display)
    files_wanted = (
        "These settings are for a wiring of your own, which an address or an experiment file does "
        "not hold. Upload it again under “Wiring and tiles”, or choose a built-in one there."
    )

    error_maps = param.Boolean(
        False, label="Error maps", doc="Show each reconstruction minus the truth."
    )
    matched = param.Boolean(
        True,
        label="Match total flux",
        doc="Draw each reconstruction scaled to the truth's total flux (the matched scale), which "
        "hides a method's overall bias. Off is the absolute scale. Downloads are never scaled.",
    )
    without_prior = drawing.without_prior()
    wiring = param.String(
        "rows_columns",
        label="Wiring",
        doc="Which readout lines each pixel fires. A third or fourth line for each pixel removes "
        "most ghosts; a code spends a given number of wires as well as it can.",
    )
    own_wiring = param.Parameter(precedence=-1, doc="The user's own wiring, in place of `wiring`.")
    prior_strength = param.Number(
        0.0,
        bounds=(0, 1e9),
        label="TV prior strength",
        doc="For the methods with the TV prior. Total variation (TV) favours images of flat "
        "patches. 0 chooses the strength from the data alone.",
    )
    precise_bound = param.Boolean(
        True,
        label="Accurate bound",
        doc="Work out the Cramér-Rao bound exactly or from simulated frames, after the images are "
        "shown. Off, it is a quick closed form, which can be half a dB too pessimistic.",
    )

    truth = param.Array(constant=True, doc="The true flux, photons per pixel per frame.")
    frames = param.Parameter(constant=True, doc="The simulated `Frames`.")
    results = param.Dict({}, constant=True, doc="A `Result` for each method key.")
    bound = param.Array(constant=True, doc="The bound on the variance of each pixel's flux.")

    #: Internal: what the menu and the report call `own_wiring`.
    own_wiring_label = "Yours"

    def __init__(self, *, state: State | None = None, **params: Any) -> None:
        wiring = params.get("wiring", "")
        if is_file_name(wiring) or not isinstance(wiring, str):
            params["own_wiring"] = own = mux.Layout(wiring=params.pop("wiring"))
            params = dict(zip(("rows", "cols"), own.shape, strict=True)) | params
        super().__init__(state=state, **params)

    @property
    def takes_tiles(self) -> bool:
        """Internal: whether the wiring can be repeated in tiles. A code or one's own cannot."""
        return self.own_wiring is None and not parse_name(self.wiring).wires

    def check_setting(self, name: str, value: Any) -> None:
        if name == "wiring":
            parse_name(value)  # never a path: it may come from a link

    def plan(self, setup: Snapshot) -> Plan:
        limits.current().check(shape=setup.shape, n_frames=setup.n_frames)
        self.check_setting("wiring", self.wiring)
        wiring = self.wiring if self.own_wiring is None else self.own_wiring
        used: dict[str, Any] = {} if self.own_wiring is None else {"wiring": self.own_wiring_label}
        if not self.takes_tiles:
            setup, used = replace(setup, tile=None), used | {"tile_rows": None, "tile_cols": None}
        bound = "auto" if self.precise_bound else "approximate"
        work = partial(_compute, setup, wiring, self.prior_strength or None, bound)
        long = (
            setup.n_frames * setup.ppf > _LONG_PHOTONS
            or setup.ppf > _LONG_PPF
            or math.prod(setup.shape) > _LONG_PIXELS
        )
        return Plan(work, long=long, as_used=used)

    def outputs(self, result: Outcome) -> dict[str, Any]:
        return {name: getattr(result, name) for name in ("truth", "frames", "results", "bound")}

    def controls(self) -> list[Any]:
        field = self.field
        return [
            field("scene"),
            widgets.row(field("rows"), field("cols")),
            field("ppf"),
            field("rotation"),
            widgets.row(field("n_frames"), field("seed")),
            field("methods"),
            drawing.prior_switch(self, self.state),
            field("error_maps"),
            field("matched"),
            widgets.advanced(wiring_picker(self), title="Wiring and tiles"),
            self.image_controls(),
            widgets.advanced(field("prior_strength"), field("precise_bound")),
        ]

    def body(self) -> Any:
        self._images = ImageGrid()
        self._spreads = ImageGrid(min_width=135, max_width=280)
        self._notes = markup.pane()
        self._census = markup.pane()
        stretch: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}
        self._beside = pn.Column(pane(self._spreads), **stretch)
        return pn.Column(
            pane(self._images),
            pn.Row(
                self._beside,
                pn.Column(self._census, self._notes, styles={"flex": "1 1 360px"}, **stretch),
                styles={"flex-wrap": "wrap", "gap": "12px 24px"},
                **stretch,
            ),
            styles={"gap": "12px"},
            **stretch,
        )

    def draw(self, result: Outcome) -> None:
        result = self._shown()
        images, spreads = self._images_of(result)(), figures.spreads(result, self.look)
        self._images.show(images)
        self._spreads.show(spreads)
        count = max(len(spreads.panels), 1)
        self._beside.styles = {"flex": f"0 1 max({16 * count}%, {179 * count}px)"}
        self._census.object = figures.census_chart(result)
        self._notes.object = "".join(markup.note(*note) for note in figures.notes(result))

    def _shown(self) -> Outcome:
        return self.result.without_prior() if self.without_prior else self.result

    def _images_of(self, outcome: Outcome) -> Callable[[], Images]:
        errors, matched = self.error_maps, self.matched
        return partial(figures.images, outcome, errors=errors, matched=matched, look=self.look)

    def downloads(self) -> list[Download]:
        from mux_core.io.results import result_bytes

        outcome = self._shown()
        # The best method is listed last among the images and first here.
        images = [
            Download(
                f"{outcome.title(key)}: {label}",
                f"{outcome.name(key)}.{suffix}",
                partial(result_bytes, result, suffix, settings=outcome.settings()),
            )
            for key, result in reversed(outcome.results.items())
            for label, suffix in (("TIFF", "tif"), ("NPY", "npy"), ("PNG", "png"))
        ]
        return [
            *figure_downloads(self._images_of(outcome)),
            *images,
            Download("Truth: NPY", "truth.npy", partial(_npy, outcome.truth)),
            Download("Frames: HDF5", "frames.h5", partial(_frames_file, outcome)),
        ]

    def report(self) -> list[Any]:
        outcome = self._shown()
        spreads = figures.spreads(outcome, self.look)
        return figures.report(outcome, self._images_of(outcome)(), spreads)

    def numbers(self) -> dict[str, Any]:
        outcome = self._shown()
        numbers = {"truth": outcome.truth, **outcome.census}
        if outcome.bound is not None:
            numbers["bound"] = outcome.bound
        for key, result in outcome.results.items():
            found = {"flux": result.flux, "std": result.std, **outcome.scores[key]}
            numbers |= {f"{outcome.name(key)} {k}": v for k, v in found.items() if v is not None}
        return numbers

    def script(self) -> str:
        outcome = self._shown()
        setup = outcome.setup
        layout = outcome.frames.layout
        wiring = layout.pixel_lines.tolist() if layout.name == "custom" else layout.name
        calls = "".join(f"    {outcome.name(k)!r}: {_call(k, outcome)},\n" for k in outcome.results)
        options = f"wiring=wiring, method={outcome.bound_method!r}"
        bound = f'numbers["bound"] = mux.crb(truth, frames.n_frames, {options})\n'
        return f"""\
truth = mux.scene(scene, shape={setup.shape}, ppf={setup.ppf}, rotation=rotation)
wiring = {wiring!r}
detector = mux.Detector(wiring=wiring)
frames = mux.simulate(truth, {setup.n_frames:_}, rng={setup.seed}, detector=detector)
results = {{
{calls}}}

numbers = {{"truth": truth, **frames.census()}}
{"" if outcome.bound is None else bound}for key, result in results.items():
    numbers[f"{{key}} flux"] = result.flux
    if result.std is not None:
        numbers[f"{{key}} std"] = result.std
    for scale in ("absolute", "matched"):
        numbers[f"{{key}} {{scale}} PSNR"] = mux.psnr(truth, result.flux, scale=scale)
    numbers[f"{{key}} flux error"] = mux.flux_error(truth, result.flux)
    numbers[f"{{key}} share used"] = result.frames_used / result.n_frames
"""

    def script_figure(self) -> str:
        look, outcome = self.look, self._shown()
        titles = [outcome.title(key) for key in outcome.results]
        if not titles:
            return "mux.plot_results(truth, {'Truth': truth})"
        return f"""\
titles = {titles!r}
mux.plot_results(
    truth,
    dict(zip(titles, results.values())),
    scale={"matched" if self.matched else "absolute"!r},
    errors={self.error_maps},
    colormap={look.colormap!r},
    limits={(look.low, look.high)},
    log={look.log},
)"""


def _npy(array: np.ndarray) -> bytes:
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def _frames_file(outcome: Outcome) -> bytes:
    with tempfile.TemporaryDirectory(prefix="photon-mux-") as folder:
        path = Path(folder, "frames.h5")
        mux.write_frames(path, outcome.frames, settings=outcome.settings())
        return path.read_bytes()


def _call(key: str, outcome: Outcome) -> str:
    """The library call that `run_method` makes for `key`, as source."""
    name, options = estimator_call(key, outcome.prior_strength)
    if name == "full":
        return f"mux.full_readout(truth, frames.n_frames, rng={outcome.setup.seed})"
    if name == "random":
        options["rng"] = outcome.setup.seed
    keywords = "".join(f", {k}={v!r}" for k, v in options.items())
    plain = ".without_prior" * (key in outcome.prior_off)
    return f"mux.reconstruct(frames, {name!r}{keywords}){plain}"
