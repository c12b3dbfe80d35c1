"""The base class of views: settings in, a job off the event loop, a result drawn in place.

The contract
------------
A view is a subclass of `View` with a line in `VIEWS`. It sets `key`, `summary` and `shared`,
declares its own settings as params, and writes the methods under "For subclasses". It never sees
the app, the address or the toolbar. The base class calls those methods in this order:

1. `plan`, when the view is opened or waited for, and whenever a setting changes. It must be quick.
   Its `Plan.work` runs on another thread, reads nothing of the view, and returns the result.
2. `outputs`, for each partial result and for the final one.
3. `body` once, then `draw` for each result and each change of a `display` setting. A view that is
   hidden, or used from a script, is not drawn. The body must fit a width of 358 pixels.
4. `controls` once, at any time after `body`: results come first, so `draw` cannot rely on it.
5. `downloads`, for any result; `report`, `script` and `script_figure`, for a final one.

All but `Plan.work` and `Download.make` run on the event loop. `plan` and the work may raise
`MuxError`, whose message is shown while the last good result stays.

The settings may have moved on since a result was made. So a result holds its own inputs, and
steps 3 and 5 read only it and the `display` settings. `Download.make` reads nothing of the view.

A param is one of three things. If constant, it is an output. If of negative precedence, it is a
user's file or data, which no link can hold. Otherwise it is a setting: it must have a value that
JSON can hold, and it goes into the address, links and experiment files.
"""

from __future__ import annotations

import contextlib
import copy
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

import panel as pn
import param

import mux_core as mux
from mux_core.files.atomic import atomic_path
from mux_dashboard import limits, settings
from mux_dashboard.jobs import Job, Runner
from mux_dashboard.sharing import export
from mux_dashboard.sharing.experiment import Experiment, sift
from mux_dashboard.state import Picture, Snapshot, State
from mux_dashboard.ui import notebook, widgets
from mux_dashboard.ui.scene_picker import scene_picker
from mux_dashboard.ui.view_layout import Download, ViewLayout
from mux_dashboard.views import VIEWS

__all__ = ["Download", "Plan", "View"]

_PREPARING = "Preparing the numerical routines"
_FIRST_START = (
    "Preparing. The very first start compiles the numerical routines for this computer, which "
    "takes about half a minute; later starts take seconds. The result will appear here."
)
_PAUSED, _CANCELLED = "Paused", "Cancelled"
_OUTDATED = "The result below is for earlier settings."
_ORDINARY = ("busy", "Cancel", "Run")


@dataclass(frozen=True)
class Plan:
    """What to compute. `work` runs on another thread, so it must not read the view's params.

    `long` marks work that may take many seconds, and `seconds` is an estimate to show first.
    `endless` work publishes results until it is paused or its view is left, and shows no progress.
    `as_used` corrects a report's list of settings: by a param's name, what stands in for its
    value, such as the name of a file, or None if the work ignores it.
    """

    work: Callable[[Job], Any]
    long: bool = False
    seconds: float | None = None
    endless: bool = False
    as_used: Mapping[str, Any] = field(default_factory=dict)


class View(notebook.NotebookViewer):
    """One tab of the dashboard, which also displays alone in a notebook.

    Settings are keyword arguments and params; those in `shared` mirror `state`. A view computes
    when it is displayed or waited for, and again whenever a setting changes.
    """

    #: The view's key in `VIEWS`.
    key: ClassVar[str]
    #: One sentence that says what the view shows.
    summary: ClassVar[str]
    #: The params of `State` that the view reads.
    shared: ClassVar[tuple[str, ...]] = ()
    #: The view's own settings that need a new drawing but no new computation.
    display: ClassVar[tuple[str, ...]] = ()
    #: The params that hold what a result is of. When one changes, the result goes at once.
    sources: ClassVar[tuple[str, ...]] = ()
    #: What to say when settings come back without the files that they are for.
    files_wanted: ClassVar[str] = (
        "These settings are for a recording of your own, which an address or an experiment file "
        "does not hold. Upload the recording again, and any dark, flat or wiring."
    )

    state: State = param.ClassSelector(  # type: ignore[assignment]
        class_=State, constant=True, doc="The shared settings."
    )
    result = param.Parameter(constant=True, doc="The newest result, partial while `busy`.")
    busy = param.Boolean(False, constant=True, doc="Whether a computation is under way.")
    progress = param.Number(0.0, constant=True, doc="The share of it that is done.")
    status = param.String("", constant=True, doc="What is being done, or why it stopped.")
    error = param.String("", constant=True, doc="Why the last request failed, if it did.")
    complete = param.Boolean(False, constant=True, doc="Whether `result` is final and up to date.")
    awaiting_files = param.Boolean(
        False, constant=True, doc="Whether the settings came without the files that they are for."
    )

    def __init__(self, *, state: State | None = None, **params: Any) -> None:
        state = State() if state is None else state
        for name in self.shared:
            if name not in type(self).param:
                type(self).param.add_parameter(name, copy.copy(State.param[name]))
        settable = [n for n, p in type(self).param.objects(False).items() if not p.constant]
        if unknown := [name for name in params if name not in (*settable, "name")]:
            hint = " For Frames, use MyData(frames=...)." if "frames" in unknown else ""
            raise mux.MuxError(
                f"{type(self).__name__} has no setting {unknown[0]!r}; "
                f"it takes {', '.join(settable)}.{hint}"
            )
        state.param.update({name: params.pop(name) for name in self.shared if name in params})
        super().__init__(state=state, **params, **{n: getattr(state, n) for n in self.shared})
        if "trials" in self.param:
            most = limits.current().max_trials
            if "trials" not in params:
                self.trials: int = min(self.trials, most)
            self.param.trials.bounds = ((self.param.trials.bounds or (1,))[0], most)
        self._runner = Runner(self._on_news)
        self._layout: ViewLayout | None = None
        self._undrawn = False
        self._active = False
        self._batching = False
        self._stale = True
        self._estimate = ""
        self._endless = False
        self._failure = ""
        # The computed inputs and `Plan.as_used`, of the newest request and of `result`.
        self._asked: tuple[dict[str, Any], Mapping[str, Any]] = ({}, {})
        self._answered: tuple[dict[str, Any], Mapping[str, Any]] = ({}, {})
        #: Called when a long job starts, so that the app can stop this tab's other one.
        self.on_long_job: Callable[[View], None] = lambda _view: None
        #: Internal: the settings of a view just made on a new `State`, which an address leaves out.
        self.defaults = State().param.values() | {
            name: settings.plain(getattr(self, name)) for name in self.own_settings()
        }
        if self.shared:  # first, so that `state` is up to date when the view computes
            for name in set(self.shared) - {"scene", "methods"}:
                self.param[name].bounds = state.param[name].bounds
            self.param.watch(partial(_mirror, state), list(self.shared))
            state.param.watch(partial(_mirror, self), list(self.shared))
        self.param.watch(self._on_setting, list(self._computed()))
        if self.display:
            self.param.watch(self._on_display, list(self.display))

    # For subclasses

    def plan(self, setup: Snapshot) -> Plan | None:
        """Return what to compute, or None if there is nothing yet. May raise `MuxError`."""
        raise NotImplementedError

    def controls(self) -> list[Any]:
        """Return the widgets of the left column; see `field`."""
        raise NotImplementedError

    def body(self) -> Any:
        """Return the panes, still empty. Called once, and never when there is no display."""
        raise NotImplementedError

    def draw(self, result: Any) -> None:
        """Put a result, final if `complete`, into the panes that `body` made."""
        raise NotImplementedError

    def outputs(self, result: Any) -> dict[str, Any]:
        """Return the values of the subclass's own constant params for this result."""
        return {}

    def downloads(self) -> list[Download]:
        """Return the files that `result` gives. ``photon-mux run`` writes them all."""
        return []

    def report(self) -> list[Any]:
        """Return `mux_dashboard.report.page` blocks. Figures must be new, not those on screen."""
        raise NotImplementedError

    def script(self) -> str:
        """Return Python that recomputes `result` and leaves a dict ``numbers``.

        It follows lines that define ``np`` and ``mux`` and, if the view has a scene, ``scene``
        and ``rotation`` as in `Snapshot`. Write users' text with ``repr``.
        """
        raise NotImplementedError

    def script_figure(self) -> str:
        """Return Python that follows `script`, and whose last line gives the view's figure."""
        return "result.plot()"

    def numbers(self) -> dict[str, Any]:
        """Return what the script's ``numbers`` must equal: names to numbers or arrays."""
        raise NotImplementedError

    def check_setting(self, name: str, value: Any) -> None:
        """Raise `MuxError` for a value from a link or file that its param alone would accept."""

    def display_error(self) -> str:
        """Return what is wrong with the `display` settings. It is shown for as long as it holds."""
        return ""

    def why_no_export(self) -> str:
        """Return why `result` cannot be exported yet, or nothing if it can."""
        return "" if self.complete else "There is no finished result to export yet."

    def source_name(self) -> str:
        """Return the name of the user's file that `result` is of. Downloads are named after it."""
        return ""

    def put_files_aside(self) -> None:
        """Go on without the user's files, be they there or awaited."""
        with self.batch():
            self.param.update(dict.fromkeys(self._files()))
            if self.awaiting_files:
                self._set(awaiting_files=False)
                self._on_setting()

    def scene_shape(self) -> tuple[int, int]:
        """Return the resolution at which a link must keep an uploaded scene."""
        return self.state.snapshot().shape

    def field(self, name: str, kind: Any = None, **options: Any) -> Any:
        """Return the widget of a shared or own setting, labelled and explained by its param."""
        if name == "scene" and name in self.shared:
            return scene_picker(self.state, self.fail)
        owner = self.state if name in self.shared else self
        return widgets.field(owner.param[name], self.fail, kind, **options)

    def fail(self, message: str) -> None:
        """Say why an action was refused, until the user's next one. The result stays."""
        self._set(error=message or self._failure)

    # For users

    @property
    def title(self) -> str:
        return VIEWS[self.key].label

    def run(self) -> None:
        """Start computing with the present settings, in place of any earlier request."""
        self._runner.drop()
        self._stale, self._failure = False, ""
        self._set(awaiting_files=False)
        try:
            setup = self.state.snapshot()
            plan = self.plan(setup)
        except mux.MuxError as error:
            self._failure = str(error)
            self._set(busy=False, complete=False, status="", error=self._failure)
            return
        if plan is None:
            self._set(busy=False, complete=False, status="", error="")
            return

        def work(job: Job) -> Any:
            if not mux.is_prepared():
                job.say(_PREPARING)
                mux.prepare()
                job.say("")
            return plan.work(job)

        self._asked = self._computed(), plan.as_used
        self._estimate, self._endless = _roughly(plan.seconds), plan.endless
        status = self._status("" if mux.is_prepared() else _PREPARING)
        self._set(busy=True, complete=False, progress=0.0, status=status, error="")
        if plan.long:
            self.on_long_job(self)
        self._runner.start(work, long=plan.long, endless=plan.endless)

    def cancel(self) -> None:
        """Stop computing. What has been drawn stays."""
        if self.busy:
            self._runner.drop()
            self._stale = True
            self._set(busy=False, status=_PAUSED if self._endless else _CANCELLED)

    def wait(self, timeout: float | None = None) -> Self:
        """Compute if need be, block until `result` is final, and return the view.

        Raises `MuxError` if the computation fails, and `TimeoutError` after `timeout` seconds.
        """
        if self._stale:
            self.run()
        self._runner.wait(timeout)
        if self._failure:
            raise mux.MuxError(self._failure)
        return self

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write a report (.html), script (.py), notebook (.ipynb) or experiment file (.json)."""
        suffix = Path(path).suffix.lower()
        if suffix not in export.EXPORTS:
            kinds = ", ".join(export.EXPORTS)
            raise mux.MuxError(f"Export to one of {kinds}, not {os.fspath(path)!r}.")
        content = (self if suffix == ".json" else self.wait()).exported(suffix)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)

    def __panel__(self) -> pn.viewable.Viewable:
        layout = self.open()
        self._add_controls()
        return notebook.standalone(layout)

    # For the app

    def open(self) -> ViewLayout:
        """Internal: return the view's layout, and keep it up to date until `leave`."""
        if self._layout is None:
            self._layout = ViewLayout(
                key=self.key,
                title=self.title,
                summary=self.summary,
                body=self.body(),
                handlers={"run": self.run, "cancel": self.cancel, "controls": self._add_controls},
                on_error=self.fail,
            )
            shown = ["busy", "progress", "status", "error", "complete", "awaiting_files"]
            self.param.watch(self._show_status, [*shown, "result", *self.inputs()])
            self._show_status()
        self._active = True
        if self._undrawn:
            self._redraw_soon()
        if self._stale and not self.awaiting_files and self.status not in (_PAUSED, _CANCELLED):
            self.run()
        return self._layout

    def leave(self) -> None:
        """Internal: let a job that has an end finish, but start no other until the next `open`."""
        self._active = False
        self.fail("")
        if self._endless:
            self.give_way()

    def give_way(self) -> None:
        """Internal: stop for other work. A view that is not on show goes on at its next `open`."""
        if self._active:
            self.cancel()
        elif self.busy:
            self._on_setting()

    @contextlib.contextmanager
    def batch(self) -> Iterator[None]:
        """Change several settings and compute once."""
        nested, self._batching = self._batching, True
        try:
            yield
        finally:
            self._batching = nested
        if self._stale and self._active and not (nested or self.awaiting_files):
            self.run()

    def inputs(self) -> list[str]:
        """Internal: return the names of all settings and files."""
        return [n for n, p in self.param.objects().items() if not (p.constant or p.readonly)]

    def own_settings(self) -> list[str]:
        """Internal: return the names of the settings that are not shared."""
        return [name for name in self.inputs() if name not in (*self.shared, *self._files())]

    def experiment(self) -> Experiment:
        """Internal: return the settings as they are now."""
        values = {n: settings.plain(getattr(p.owner, n)) for n, p in self._parameters().items()}
        if isinstance(scene := values["scene"], Picture):
            if "scene" in self.shared:
                values["scene"] = scene.on_array(self.scene_shape(), float(self.state.rotation))
            else:  # an upload that is not on screen is not given away
                del values["scene"]
        return Experiment(self.key, values, self.awaiting_files or self._has_files())

    def apply(self, experiment: Experiment, *, as_text: bool = False) -> list[str]:
        """Internal: set the good values of a file or link together. Return what ails the rest."""
        parameters = self._parameters()

        def check(name: str, value: Any) -> None:
            if parameters[name].owner is self:
                self.check_setting(name, value)

        good, problems = sift(experiment.settings, parameters, check, as_text=as_text)
        with self.batch():
            if not experiment.needs_files:
                self.put_files_aside()
            for owner in (self.state, self):
                owner.param.update({n: v for n, v in good.items() if parameters[n].owner is owner})
            if experiment.needs_files and self._files() and not self._has_files():
                self.cancel()
                self._forget()
                self._set(awaiting_files=True, complete=False, status="")
        return problems

    def exported(self, suffix: str) -> bytes:
        """Internal: return the content of the file that `export` writes, without waiting."""
        if suffix == ".json":
            return self.experiment().to_bytes()
        if why := self.why_no_export():
            raise mux.MuxError(why)
        asked, as_used = self._answered
        used = {name: asked.get(name, getattr(self, name)) for name in self.inputs()}
        used |= {**dict.fromkeys(self._files()), **as_used}
        if suffix == ".html":
            parameters = {**self.param.objects("existing"), **self._parameters()}
            names = (*self._files(), *self.shared, *self.own_settings())
            shown = [(parameters[name], used[name]) for name in names]
            return export.report(self.title, self.summary, self.report(), shown)
        scene = None if used.get("scene") is None else self.experiment().settings["scene"]
        recipe = export.Recipe(self.title, self.script(), scene, float(self.state.rotation))
        return recipe.script() if suffix == ".py" else recipe.notebook(self.script_figure())

    def file_name(self, name: str) -> str:
        """Internal: return what a browser saves the file `name` as."""
        return export.named_after(self.source_name() if self.result is not None else "", name)

    def _computed(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.inputs() if name not in self.display}

    def _is_outdated(self) -> bool:
        files = self._files()
        return self.result is not None and any(
            getattr(self, name) is not value
            and (name in files or settings.plain(getattr(self, name)) != settings.plain(value))
            for name, value in self._answered[0].items()
        )

    def _parameters(self) -> dict[str, param.Parameter]:
        """Every setting that goes with the view. Where a name is in both, the view's own wins."""
        shared = {name: self.state.param[name] for name in self.state.param if name != "name"}
        return shared | {name: self.param[name] for name in self.own_settings()}

    def _files(self) -> list[str]:
        return [name for name, p in self.param.objects().items() if (p.precedence or 0) < 0]

    def _has_files(self) -> bool:
        return any(getattr(self, name) is not None for name in self._files())

    def _add_controls(self) -> None:
        if self._layout is not None and not self._layout.controls:
            self._layout.controls = [widgets.column(*self.controls())]

    def _show_status(self, *_events: Any) -> None:
        assert self._layout is not None
        text, hint = self.status, _FIRST_START if self.status == _PREPARING else ""
        running, stop, go = ("live", "Pause", "Resume") if self._endless else _ORDINARY
        if self.busy and self.progress:
            text += f" · {self.progress:.0%}"
        elif not (self.busy or self.complete) and self._is_outdated():
            text = f"{text}. {_OUTDATED}" if text else _OUTDATED
        self._layout.param.update(
            state=running if self.busy else "done" if self.complete else "idle",
            text=text,
            progress=self.progress,
            action=stop if self.busy else go if self.status else "",
            error=self.error or self.display_error(),
            hint=self.files_wanted if self.awaiting_files else hint,
        )

    def _set(self, **outputs: Any) -> None:
        with param.parameterized.batch_call_watchers(self), param.edit_constant(self):
            self.param.update(**outputs)

    def _status(self, text: str) -> str:
        if text == _PREPARING or self._endless:
            return text
        return (text or "Computing") + self._estimate

    def _on_setting(self, *events: Any) -> None:
        if any(event.name in self._files() for event in events):
            self._set(awaiting_files=False)
        if any(event.name in self.sources for event in events):
            self._forget()
        paused = self.status == _PAUSED
        if self._active and not (self._batching or self.awaiting_files or paused):
            self.run()
        else:
            self._runner.drop()
            self._stale, self._failure = True, ""
            self._set(busy=False, complete=False, status=_PAUSED * paused, error="")

    def _on_display(self, *_events: Any) -> None:
        self.fail("")
        self._redraw_soon()

    def _take(self, result: Any, **more: Any) -> None:
        self._answered = self._asked
        self._set(result=result, **self.outputs(result), **more)

    def _forget(self) -> None:
        if self.result is not None:
            names = ("result", *self.outputs(self.result))
            self._set(**{name: copy.copy(self.param[name].default) for name in names})
            if self._layout is not None:
                self._layout.withdraw()

    def _on_news(self, job: Job) -> None:
        if job is self._runner.job:
            self._set(progress=round(job.fraction, 2), status=self._status(job.text))
            wanted = self._layout is None or self.result is None or self._layout.has_rested()
            if wanted and (so_far := job.take_partial()) is not None:
                self._take(so_far)
                self._redraw()
        elif job.error is not None:
            self._failure = str(job.error)
            self._set(busy=False, status="", error=self._failure)
        elif job.cancel.is_set():
            self.cancel()
        else:
            self._take(job.result, complete=True, progress=1.0)
            try:
                self._redraw()
            finally:
                self._set(busy=False, status="")

    def _redraw_soon(self, *_events: Any) -> None:
        """Panel may call a widget's watchers without the lock that Bokeh's models need."""
        if self._layout is not None:
            pn.state.execute(self._redraw, schedule=True)

    def _redraw(self) -> None:
        self._undrawn = True
        if self._layout is None or self.result is None or not self._active:
            return
        self._undrawn = False
        try:
            self.draw(self.result)
        except Exception:
            self.fail("The result could not be drawn; the log has the details.")
            raise
        # In a notebook, changes to Bokeh models reach the browser only when pushed.
        pn.io.push_notebook(*self._layout.body.select(pn.pane.Bokeh))
        files = self.downloads()
        self._layout.drawn([replace(f, filename=self.file_name(f.filename)) for f in files])


def _mirror(target: param.Parameterized, *events: Any) -> None:
    target.param.update({e.name: e.new for e in events if getattr(target, e.name) is not e.new})


def _roughly(seconds: float | None) -> str:
    if seconds is None or seconds < 3:
        return ""
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f" (about {seconds / length:.0f} {unit} in all)"
    return f" (about {float(f'{seconds:.1g}'):.0f} s in all)"
