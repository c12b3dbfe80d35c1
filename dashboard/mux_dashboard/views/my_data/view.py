"""The My data view: from a lab's own recording to an image with error bars."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any, Self

import panel as pn
import param

import mux_core as mux
from mux_core.durations import picoseconds
from mux_core.estimators.table import TABLE
from mux_core.plot.images import frame_size
from mux_core.priors import PRIORS
from mux_core.recording import Setup
from mux_core.recording.diagnostics.figures import charts
from mux_dashboard._compat import pmui
from mux_dashboard.ui import markup, widgets
from mux_dashboard.views import drawing
from mux_dashboard.views.base import Download, Plan
from mux_dashboard.views.drawing import ChartGrid, ImageGrid, ImageView, pane
from mux_dashboard.views.my_data import downloads, figures, files, timing
from mux_dashboard.views.my_data import region as regions
from mux_dashboard.views.my_data.fields import NAMES, SetupFields, text
from mux_dashboard.views.my_data.proposal import ProposalBox
from mux_dashboard.views.my_data.timing_panel import BESIDE, TimingPanel
from mux_dashboard.views.my_data.work import (
    EXAMPLES,
    FOLDS,
    Outcome,
    Request,
    compute,
    file_of,
    is_example,
    name_of,
    suits_example,
)

_TIMES = ("start", "stop", "every")
_CORRECTIONS = ("dark", "flat", "calibration")
_EXAMPLE = {"row_channels": "1-32", "col_channels": "33-64"}
_FOR_FRAMES = {"window": "100ns"}  # for the example, with a method that needs frames
#: The settings that a wiring, or the example's frames, may put out of force.
_OVERRIDDEN = ("row_channels", "col_channels", "window")
_METHODS = {TABLE[name].label: name for name in (*reversed([*mux.METHODS]), "coincidence")}
#: The height of the image: all that the window has below the headings.
_HEIGHT = "clamp(340px, 100vh - 340px, 900px)"
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}


class MyData(SetupFields, timing.TimingFields, ImageView):
    """A recording, its image and its diagnosis. With no data it shows a simulated example.

    `prior` is a switch, and `prior_name` says which prior. The constructor also takes a name as
    `prior`, and an array or a `Layout` as `wiring`.

    Examples
    --------
    >>> frames = mux.simulate(mux.scene("stars", shape=(16, 16), ppf=1), 10_000, rng=0)
    >>> MyData(frames=frames).wait().image.flux.shape
    (16, 16)
    """

    key = "my_data"
    summary = "Turn your own time tags or frames into an image with error bars, and check them."
    display = ("step", "per_second", "without_prior", "region", *timing.DISPLAY, *ImageView.display)
    sources = ("recording", "frames", "example")

    recording = param.Parameter(precedence=-1, doc="A `Recording`, or any source that one takes.")
    frames = param.Parameter(precedence=-1, doc="`Frames`, in place of a recording.")
    dark = param.Parameter(precedence=-1, doc="A recording in the dark, to subtract.")
    flat = param.Parameter(precedence=-1, doc="A recording in even light, to divide by.")
    calibration = param.Parameter(precedence=-1, doc="A `Characterisation`, or its file.")

    example: Any = param.Selector(
        default="steady",
        objects={"Steady light": "steady", "Lifetimes": "lifetime", "Depths": "depth"},
        label="Example",
        doc="The simulated recording to show while you have none of your own.",
    )
    calibrate = param.Boolean(
        False,
        label="Measure the delays for frames",
        doc="Measure each cable's delay and take it off, even with a window. Without one, that is "
        "always done.",
    )
    start = text("Start", "Skip this much of the recording: 2s.")
    stop = text("Stop", "Stop this long after the first tag or frame.")
    every = text("Time-lapse step", "Make an image for each stretch this long: 1s.")
    method: Any = param.Selector(
        default="mle",
        objects=_METHODS,
        label="Method",
        doc="Exact MLE is the most accurate. Pairwise is faster and needs little memory. Both give "
        "error bars and correct for dead time. The others are for comparison: coincidence "
        "counting on time tags with no window, and the rest on frames.",
    )
    max_photons = param.Integer(
        4, bounds=(2, 4), label="Max photons", doc="The largest pattern of the method Multiphoton."
    )
    prior = param.Boolean(
        False,
        label="Denoise with a prior",
        doc="For Exact MLE and Pairwise. The image is smoother, and has no error bars.",
    )
    prior_name: Any = param.Selector(
        default="tv",
        objects=list(PRIORS),
        label="Prior",
        doc="Total variation (TV) favours flat patches. The learned prior is a neural network.",
    )
    prior_strength = param.Number(
        0.0, bounds=(0, 1e9), label="Strength", doc="Of the TV prior; 0 chooses it from the data."
    )
    without_prior = drawing.without_prior()
    per_second = param.Boolean(
        True,
        label="Photons per second",
        doc="For the screen and the figure, if the time is known. Off, the unit is photons per "
        "frame, or in the whole recording. NPY and CSV always have that unit, and a TIFF has both.",
    )
    region = regions.setting()
    step = param.Integer(0, bounds=(0, None), label="Step", doc="The time-lapse image on show.")

    image = param.Parameter(constant=True, doc="The `Result`; of a time-lapse, the first.")
    images = param.List([], constant=True, doc="A `Result` for each step of a time-lapse.")
    diagnosis = param.Parameter(constant=True, doc="The recording's `Diagnosis`.")
    setup = param.Parameter(constant=True, doc="The `Setup` in use, with all that was measured.")

    def __init__(self, **params: Any) -> None:
        if isinstance(params.get("prior"), str):
            params |= {"prior": True, "prior_name": params["prior"]}
        if not isinstance(params.get("wiring", ""), str):
            params["own_wiring"] = mux.Layout(wiring=params.pop("wiring"))
        if (prior_name := params.pop("prior_name", "tv")) not in PRIORS:
            raise mux.MuxError(f"The prior must be among {', '.join(PRIORS)}, not {prior_name!r}.")
        on_example = params.get("recording") is None and params.get("frames") is None
        super().__init__(**_EXAMPLE | params if on_example else params)
        self._used, self._choosing = self.source, False
        #: While the example is on show: the user's source, and the settings that were for it.
        self._aside: tuple[Any, dict[str, Any]] | None = None
        labels = {f"{p.label[0].upper()}{p.label[1:]}": name for name, p in PRIORS.items()}
        self.param.prior_name.objects, self.prior_name = labels, prior_name
        self.param.watch(self._on_input, ["recording", "frames"])

    def wait(self, timeout: float | None = None) -> Self:
        """As `View.wait`. Also raises `MuxError` if a setting is missing for an image."""
        if super().wait(timeout).result is not None and self.result.needed:
            raise mux.MuxError(self.result.needed)
        return self

    @property
    def source(self) -> Any:
        """Internal: the user's recording or frames, if there are any."""
        return self.recording if self.frames is None else self.frames

    def use(self, source: Any, mapped: bool | None = None) -> None:
        """Internal: switch to a source, None being the example. `mapped` is its `suits_example`."""
        changes: dict[str, Any] = {"recording": source, "frames": None}
        if isinstance(source, mux.Frames):
            changes = {"recording": None, "frames": source}
        own = (*_TIMES, *_CORRECTIONS, "response", "calibrate")
        example = {name: self.param[name].default for name in own}
        example |= self.fields_of(Setup()) | _EXAMPLE
        if source is None and (self.awaiting_files or self._used is not None):
            self._aside = self._used, {name: getattr(self, name) for name in example}
            changes |= example
        elif source is not None and self._used is None:
            untouched = all(getattr(self, name) == value for name, value in example.items())
            changes |= self._after_example(source, mapped, untouched)
            self._aside = None
        self._used, self._choosing = source, True
        with self.batch():
            try:
                self.param.update(changes)
            finally:
                self._choosing = False
            if source is None and self.awaiting_files:
                super().put_files_aside()

    def _after_example(self, source: Any, mapped: bool | None, untouched: bool) -> dict[str, Any]:
        """The user's own settings come back, unless new ones have been made for a new source."""
        if self._aside and (untouched or source is self._aside[0]):
            return self._aside[1]
        if mapped is None and not isinstance(source, mux.Recording):
            with contextlib.suppress(mux.MuxError):  # which the computation will report
                mapped = suits_example(source)
        kept = (name for name, value in _EXAMPLE.items() if getattr(self, name) == value)
        return {name: "" for name in kept if not mapped}

    def put_files_aside(self) -> None:
        self.use(None)
        super().put_files_aside()

    def use_setup(self, setup: Setup) -> None:
        """Internal: fill in the settings from a set-up."""
        self.param.update(self.fields_of(setup), calibrate=self.calibrate and not setup.delays)

    def _on_input(self, *events: Any) -> None:
        if not self._choosing:
            given = [event.new for event in events if event.new is not None]
            self.use(given[-1] if given else self.source)

    def check_setting(self, name: str, value: Any) -> None:
        self.check_field(name, value)
        if name == "gate":
            timing.gate_of(value)
        if name in _TIMES and value.strip():
            picoseconds(value, name)
        if name == "region":
            regions.slices(value)

    def plan(self, setup: Any) -> Plan:
        ends = {name: time for name in ("start", "stop") if (time := getattr(self, name).strip())}
        options: dict[str, Any] = {"method": self.method}
        if self.method == "multiphoton":
            options["max_photons"] = self.max_photons
        if self.prior:
            options["prior"] = self.prior_name
            if self.prior_strength and PRIORS[self.prior_name].has_strength:
                options["prior_strength"] = self.prior_strength
        request = Request(
            source=EXAMPLES[self.example] if self.source is None else self.source,
            corrections={k: v for k in _CORRECTIONS if (v := getattr(self, k)) is not None},
            settings=self.setup_arguments() | ends,
            options=options,
            calibrate=self.calibrate,
            every=self.every.strip(),
            response=self.response,
            binning=self.binning,
        )
        steady = request.source is EXAMPLES["steady"]
        if steady and not (TABLE[self.method].on_tags or self.window.strip()):
            request = replace(request, settings=request.settings | _FOR_FRAMES, calibrate=True)
        has_image = bool(self.images) and self.result.request.source is request.source
        work = partial(compute, request, has_image=has_image)
        long = not is_example(request.source) or bool(self.every)
        return Plan(work, long=long, as_used=self._as_used(request))

    def _as_used(self, request: Request) -> dict[str, Any]:
        files = {"recording": request.source, **request.corrections}
        files |= {} if request.response is None else {"response": request.response}
        used: dict[str, Any] = {name: name_of(source) for name, source in files.items()}
        used["example"] = None  # the recording's name says which
        used |= {name: request.settings.get(NAMES[name]) for name in _OVERRIDDEN}
        used |= {name: request.options.get(name) for name in ("max_photons", "prior_strength")}
        used |= {"prior_name": request.options.get("prior"), "calibrate": request.calibrate}
        return used | ({} if self.own_wiring is None else {"wiring": "Your own"})

    def outputs(self, result: Outcome) -> dict[str, Any]:
        return {
            "image": result.images[0] if result.images else None,
            "images": result.images,
            "diagnosis": result.diagnosis,
            "setup": result.recording.setup,
        }

    def controls(self) -> list[Any]:
        field, row, fold = self.field, widgets.row, widgets.advanced
        auto = partial(field, placeholder="measured")
        which = field("prior_name", **widgets.HIDEABLE, visible=self.prior)
        self.param.watch(lambda event: which.param.update(visible=event.new), "prior")
        example = field("example", **widgets.HIDEABLE, visible=self.source is None)
        self.param.watch(
            lambda *_: example.param.update(visible=self.source is None), ["recording", "frames"]
        )
        return [
            files.picker(self, "recording", "Recording", "Simulated example"),
            example,
            field("row_channels"),
            field("col_channels"),
            row(field("sync"), field("unit")),
            files.setup_upload(self, self.use_setup),
            field("method"),
            field("prior"),
            which,
            field("per_second"),
            field("region"),
            self.image_controls(),
            fold(
                *(row(field("time_map"), field("binning")), field("gate")),
                files.picker(self, "response", "Response", "Fitted"),
                title="Lifetime and depth",
            ),
            fold(row(field("start"), field("stop")), field("every"), title="Time range"),
            fold(
                *(auto("dead_time"), auto("jitter"), field("delays"), field("blindness")),
                row(auto("hold_off"), auto("pair_window")),
                title="Dead time, jitter and delays",
            ),
            fold(
                row(field("col_bus"), field("row_bus")),
                row(auto("transit"), field("plate")),
                title=FOLDS["col_bus"],
            ),
            fold(row(field("window"), field("offset")), field("calibrate"), title=FOLDS["window"]),
            fold(
                files.picker(self, "calibration", "Calibration file", "None"),
                files.picker(self, "dark", "Dark frame", "None"),
                files.picker(self, "flat", "Flat field", "None"),
                *(field("dead_rows"), field("dead_cols"), field("find_dead")),
                title="Corrections",
            ),
            fold(
                *(row(field("size"), field("tile")), field("wiring")),
                *files.wiring_controls(self),
                *(field("line_channels"), field("dead_wires")),
                title=FOLDS["shape"],
            ),
            fold(*map(field, ("sync_period", "bit_order", "max_photons", "prior_strength"))),
        ]

    def body(self) -> Any:
        self._grids = [ImageGrid(max_width=4000) for _ in figures.Maps()]
        self._region = regions.RegionBox(self, self._grids[0])
        self._cells = [pn.Column(pane(grid), **_WIDE) for grid in self._grids]
        self._timing = TimingPanel(self)
        image, *others = self._cells
        cells = image, *self._timing.cells, *others
        self._charts = ChartGrid(height="250px", min_width=310)
        self._heading, self._details = markup.pane(), markup.pane()
        self._proposal = ProposalBox(self)
        hidden = {**widgets.HIDEABLE, "visible": False}
        self._slider = self.field("step", pmui.IntSlider, start=0, end=1, margin=(0, 8), **hidden)
        self._switch = self.field("without_prior", **hidden)
        return pn.Column(
            self._heading,
            self._proposal.panel,
            self._slider,
            self._switch,
            self._region.pane,
            pn.Row(*cells, styles={"flex-wrap": "wrap", "gap": "12px 24px"}, **_WIDE),
            self._timing.below,
            self._details,
            pane(self._charts),
            styles={"gap": "6px"},
            **_WIDE,
        )

    def draw(self, result: Outcome) -> None:
        shown = self._shown()
        maps = figures.maps(shown)
        for k, (grid, cell, images) in enumerate(zip(self._grids, self._cells, maps, strict=True)):
            grid.show(images)
            width, height = frame_size(images.panels[0].data.shape) if images else (1, 1)
            share = width / height * (1 if k == 0 else 0.5 if maps.full else 0.65)
            flex = f"0 1 max({'240px' if k == 0 else '160px'}, {share:.3f} * {_HEIGHT})"
            styles = {"flex": flex, "min-width": "0", "max-width": "66%" if k else "100%"}
            cell.param.update(visible=bool(images), styles=BESIDE if result.timed else styles)
        self._region.show(result.images[shown.step] if result.images else None)
        self._timing.draw(self._times())
        last = len(result.images) - 1
        self._slider.param.update(visible=last > 0, end=max(1, last))
        self._switch.visible = result.has_prior
        self._heading.object = figures.heading(shown.outcome)
        self._proposal.show(result.diagnosis.proposal)
        self._details.object = figures.details(shown.outcome, shown.step)
        self._charts.show(charts(result.diagnosis))

    def _shown(self) -> figures.Shown:
        outcome: Outcome = self.result.without_prior() if self.without_prior else self.result
        step = min(self.step, max(0, len(outcome.images) - 1))
        return figures.Shown(outcome, step, self.look, self.per_second)

    def _times(self) -> timing.TimesShown | None:
        return self.result.timed and timing.TimesShown.of(self.result.timed, self)

    def display_error(self) -> str:
        try:
            timing.gate_of(self.gate)
        except mux.MuxError as error:
            return str(error)
        return super().display_error()

    def source_name(self) -> str:
        return file_of(self.result.request.source)

    def downloads(self) -> list[Download]:
        return downloads.offered(
            self._shown(), times.downloads() if (times := self._times()) else []
        )

    def report(self) -> list[Any]:
        shown, times = self._shown(), self._times()
        image = shown.outcome.images[shown.step :][:1]
        more = [*regions.report(image, self.region), *([times.report()] if times else [])]
        return [*figures.report(shown), *more]

    def numbers(self) -> dict[str, Any]:
        return self._shown().outcome.numbers()

    def script(self) -> str:
        return self._shown().outcome.script()

    def script_figure(self) -> str:
        look, step = self.look, self._shown().step
        return (
            f"images[{step}].plot(per_second={self.per_second}, colormap={look.colormap!r}, "
            f"limits={(look.low, look.high)}, log={look.log})"
        )
