"""What the study views share: settings become a spec, and its results stream into a figure."""

from __future__ import annotations

import dataclasses
import json
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import panel as pn
import param

import mux_core as mux
from mux_core import studies
from mux_core.plot.display import html
from mux_core.studies import figures
from mux_core.studies.figures import words
from mux_dashboard import limits
from mux_dashboard.jobs import Job
from mux_dashboard.report import study as report
from mux_dashboard.state import Snapshot, State
from mux_dashboard.ui import markup, widgets
from mux_dashboard.views.base import Download, Plan, View
from mux_dashboard.views.drawing import ChartGrid, figure_downloads, pane
from mux_dashboard.views.studies import _params

SCENE = ("scene", "rotation", "seed")
_WRAP = {"flex-wrap": "wrap", "gap": "8px 24px"}
_ROW_PIXELS = 24
_DRAWING_SECONDS = 1.5
_LOADING_SECONDS = 30


class Shown(studies.StudyResult):
    """A result, with what its view shows beside the tables.

    `scene_label` is None if the study is not of the shared scene.
    """

    spec: Any

    def __init__(self, result: studies.StudyResult, scene_label: str | None) -> None:
        super().__init__(result.spec)
        self.store.take(result.store)
        self.seconds_left = result.seconds_left
        self.scene_label = scene_label
        self.examples: dict[str, tuple[np.ndarray, mux.Result]] = {}


class _Rest(threading.Event):
    """A job's cancel flag, which holds every thread that looks at it for `seconds` from `begin`."""

    def __init__(self, job: Job, seconds: float) -> None:
        super().__init__()
        self._cancel, self._seconds, self._until = job.cancel, seconds, 0.0

    def begin(self) -> None:
        self._until = self._until or time.monotonic() + self._seconds

    def is_set(self) -> bool:
        left = self._until - time.monotonic()
        return self._cancel.wait(left) if left > 0 else self._cancel.is_set()


class StudyView(View):
    """A view whose `result` is a `mux_core.studies.StudyResult`, partial while it is `busy`."""

    #: The pixels of the window's height that the charts leave for all else but a table below.
    _reserved: ClassVar[int] = 275
    _tallest: ClassVar[int] = 680
    #: Whether the answer is narrow enough to stand beside the chart.
    _answer_beside: ClassVar[bool] = False

    # Settings that each view declares, if it has them, with defaults of its own.
    methods: Any
    metric: Any
    points: Any
    ppf_from: Any
    ppf_to: Any

    spec = param.Parameter(constant=True, doc="The study that `result` is of.")
    table = param.Parameter(constant=True, doc="Its tidy table, a DataFrame.")
    answer = param.Parameter(constant=True, doc="Its summary, a DataFrame.")

    def __init__(self, *, state: State | None = None, **params: Any) -> None:
        if isinstance(methods := type(self).param.methods, _params.AnyMethods):
            methods.refresh()  # the user may have added a prior since the import
        super().__init__(state=state, **params)

    def _settings(self, setup: Snapshot) -> dict[str, Any]:
        """Return the fields of the spec other than the scene, methods, trials and seed."""
        raise NotImplementedError

    def _as_used(self) -> dict[str, Any]:
        """Return `Plan.as_used`."""
        return {}

    def _extras(self, result: Shown, job: Job) -> None:
        """Compute, off the event loop, whatever else is shown with this result."""

    def plan(self, setup: Snapshot) -> Plan:
        if not self.methods:
            raise mux.MuxError("Choose at least one method.")
        shape = self.scene_shape()
        fields: dict[str, Any] = {
            "scene": setup.source,
            "rotation": setup.rotation,
            "seed": setup.seed,
            "methods": list(self.methods),
            "trials": self.trials,
            **self._settings(setup),
        }
        frames = fields.get("frame_counts") or [fields.get("n_frames", 0)]
        limits.current().check(shape=shape, n_frames=max(frames), trials=self.trials)
        kind, earlier = studies.STUDIES[self.key], self.result
        opening = self._layout is not None and earlier is None
        # From a link, the page draws first: the study would take the cores that it needs.
        loading = pn.state.curdoc in widgets.PAGES and not pn.state.loaded
        page = self._layout.shown if self._layout is not None and loading else None
        label = setup.scene_label if fields["scene"] is setup.source else None

        def work(job: Job) -> studies.StudyResult:
            if label is not None and (pixels := setup.pixels(shape)) is not None:
                fields.update(scene=pixels, rotation=0.0)
            spec = kind(**fields)
            give_up = time.monotonic() + _LOADING_SECONDS
            while page and not page.wait(0.1) and time.monotonic() < give_up:
                job.check()
            resume = earlier if earlier is not None and earlier.fits(spec) else None
            seconds = studies.estimate_seconds(spec, resume=resume)
            job.say(f"Starting: {_roughly(seconds)} in all")
            # After the first points the work rests, to leave the cores for drawing a new page.
            cancel = _Rest(job, _DRAWING_SECONDS if opening and seconds > _DRAWING_SECONDS else 0)

            def ready(result: studies.StudyResult) -> Shown:
                shown = Shown(result, label)
                _ = shown.summary  # tables are built here, not on the event loop
                self._extras(shown, job)
                return shown

            def publish(so_far: studies.StudyResult) -> None:
                done, total = so_far.trials_done
                job.say(f"{done:,} of {total:,} trials, {_roughly(so_far.seconds_left)} left")
                job.publish(ready(so_far))
                cancel.begin()

            if self.key == "planner" and resume is None:  # its prediction needs no trial
                job.publish(ready(studies.StudyResult(spec)))
            result = studies.run(
                spec, resume=resume, partial=publish, progress=job.progress, cancel=cancel
            )
            return ready(result)

        return Plan(work, long=True, as_used=self._as_used())

    def _ppfs(self) -> tuple[float, ...]:
        if self.ppf_from > self.ppf_to:
            raise mux.MuxError(
                f"The PPF range must rise, but it goes from {self.ppf_from:g} to {self.ppf_to:g}."
            )
        return studies.geometric(self.ppf_from, self.ppf_to, self.points)

    def outputs(self, result: studies.StudyResult) -> dict[str, Any]:
        return {"spec": result.spec, "table": result.table, "answer": result.summary}

    def _row(self, *names: str) -> Any:
        return widgets.row(*map(self.field, names))

    def _advanced(self, *names: str) -> Any:
        return widgets.advanced(*map(self.field, (*names, "rotation", "seed")))

    def body(self) -> pn.Column:
        self._charts = ChartGrid()
        self._verdict = markup.pane()  # never hidden: Panel fails to show one not yet drawn
        self._words = markup.pane(
            '<p class="muted">The chart appears with the first trial.</p>',
            styles={
                "flex": "0 1 400px" if self._answer_beside else "1 1 100%",
                "min-width": "0",
                "overflow-x": "auto",
            },
        )
        wide: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}
        charts = pn.Column(
            pane(self._charts), styles={"flex": "1 1 560px", "min-width": "0"}, **wide
        )
        top = pn.Row(charts, self._words, styles=_WRAP, **wide)
        return pn.Column(self._verdict, top, styles={"gap": "6px"}, **wide)

    def draw(self, result: studies.StudyResult) -> None:
        table = 0 if self._answer_beside else _ROW_PIXELS * len(result.spec.methods)
        self._charts.height = f"clamp(280px, 100vh - {self._reserved + table}px, {self._tallest}px)"
        self._charts.show(figures.charts(result, self._metric))
        answer = figures.answer(result)
        first = markup.note(answer.verdict) if answer.verdict else ""
        first += markup.facts(answer.facts.items(), "plan") if answer.facts else ""
        self._verdict.object = first
        self._words.object = _answer_html(answer) if answer.rows else ""

    @property
    def _metric(self) -> str | None:
        return self.metric if "metric" in self.param else None

    def _page_options(self) -> dict[str, Any]:
        return {"metric": self._metric}

    def downloads(self) -> list[Download]:
        result, options = self.result, self._page_options()
        charts = partial(figures.charts, result, self._metric)
        makers: list[tuple[str, str, Callable[[], str]]] = [
            (
                "Figure (HTML)",
                ".html",
                lambda: report.html(result, scene_label=result.scene_label, **options),
            ),
            ("Table (CSV)", ".csv", lambda: report.csv(result.table)),
            ("Summary (CSV)", "-summary.csv", lambda: report.csv(result.summary)),
            (
                "Spec for photon-mux study (JSON)",
                ".json",
                lambda: json.dumps(result.spec.to_dict()),
            ),
        ]
        return [
            *figure_downloads(charts, self.key)[:-1],  # its HTML is a page with the answer too
            *(Download(label, self.key + end, _encoded(make)) for label, end, make in makers),
        ]

    def report(self) -> list[Any]:
        return report.blocks(self.result, **self._page_options())

    def script(self) -> str:
        spec = self.result.spec
        values = {field.name: repr(getattr(spec, field.name)) for field in dataclasses.fields(spec)}
        if self.result.scene_label is None:
            values["scene"] = repr(np.asarray(spec.scene).tolist())
        else:
            values |= {"scene": "scene", "rotation": "rotation"}
        arguments = "".join(f"    {name}={value},\n" for name, value in values.items())
        return (
            "from mux_core import studies\n\n"
            f"spec = studies.{type(spec).__name__}(\n{arguments})\n"
            "result = studies.run(spec)\n"
            "print(result.summary.to_string(index=False))\n"
            'numbers = {k: v.to_numpy() for k, v in result.table.select_dtypes("number").items()}\n'
        )

    def script_figure(self) -> str:
        return f"result.plot({self._metric!r})" if self._metric else "result.plot()"

    def numbers(self) -> dict[str, Any]:
        return {k: v.to_numpy() for k, v in self.result.table.select_dtypes("number").items()}


def _encoded(make: Callable[[], str]) -> Callable[[], bytes]:
    return lambda: make().encode()


def _roughly(seconds: float) -> str:
    return f"about {words.duration(max(seconds, 1))}"


def _answer_html(answer: words.Answer) -> str:
    table = markup.table([answer.heading, *answer.columns], report.rows(answer), "small answer")
    return f'{table}<p class="small muted" style="margin-top:6px">{html(answer.note)}</p>'
