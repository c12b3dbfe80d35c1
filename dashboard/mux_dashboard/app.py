"""The whole dashboard: tabs over one shared state, in a notebook or as a served page."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import panel as pn
import param
from panel.io.resources import get_dist_path

import mux_core as mux
from mux_core.estimators.table import TABLE
from mux_core.plot.charts import Series
from mux_dashboard._compat import pmui
from mux_dashboard.jobs import Job, Runner
from mux_dashboard.sharing import pictures
from mux_dashboard.sharing.experiment import MAX_FILE_BYTES, Experiment
from mux_dashboard.sharing.export import EXPORTS
from mux_dashboard.state import Picture, State
from mux_dashboard.ui import material, notebook, widgets
from mux_dashboard.ui.shell import Shell
from mux_dashboard.ui.toolbar import Toolbar
from mux_dashboard.ui.transfer import UploadedFile, upload_button
from mux_dashboard.views import VIEWS
from mux_dashboard.views.base import View


class App(notebook.NotebookViewer):
    """Every view, over one `State`.

    ``app["sweep"]`` is a view and ``app.view`` the key of the open one. `frames` opens My data
    on those `Frames`, and other keywords set `state`.

    Examples
    --------
    >>> app = App(scene="stars", ppf=2)
    >>> app["reconstruct"].wait().truth.sum().round(6).item()
    2.0
    """

    view: Any = param.Selector(
        default="reconstruct", objects=list(VIEWS), doc="The open view's key."
    )
    state: State = param.ClassSelector(  # type: ignore[assignment]
        class_=State, constant=True, doc="The shared settings."
    )

    def __init__(
        self,
        *,
        view: str | None = None,
        state: State | None = None,
        frames: mux.Frames | None = None,
        **settings: Any,
    ) -> None:
        view = view or ("reconstruct" if frames is None else "my_data")
        super().__init__(view=view, state=State() if state is None else state)
        self.state.param.update(**settings)
        self._views: dict[str, View] = {}
        self._page: _Page | None = None
        if frames is not None:
            self["my_data"].param.update(frames=frames)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> App:
        """Return the app as an experiment file describes it. A bad setting raises `MuxError`."""
        path = Path(path)
        try:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise mux.MuxError(f"Cannot read {path}: {error.strerror}.") from None
        if len(content) > MAX_FILE_BYTES:
            raise mux.MuxError(f"{path.name} is too large to be an experiment file.")
        app = cls()
        if problems := app.apply(Experiment.from_bytes(content, path.name)):
            raise mux.MuxError(f"{path.name}: {' '.join(problems)}")
        return app

    def __getitem__(self, key: str) -> View:
        if key not in self._views:
            self._views[key] = _view_class(key)(state=self.state)
            self._views[key].on_long_job = self._stop_others
        return self._views[key]

    def __panel__(self) -> pn.viewable.Viewable:
        self._page = self._page or _Page(self, served=False)
        return notebook.standalone(self._page.toolbar, self._page.shell)

    def apply(self, experiment: Experiment, *, as_text: bool = False) -> list[str]:
        """Internal: open an experiment's view with its settings. Return what is wrong with them."""
        problems = self[experiment.view].apply(experiment, as_text=as_text)
        self.view = experiment.view
        return problems

    def follow_link(self, query: Mapping[str, str]) -> list[str]:
        """Internal: `apply` a link. One that names no known view is taken for the open one."""
        link, problems = Experiment.from_query(query, self.view), []
        try:
            _view_class(link.view)
        except mux.MuxError as error:
            link, problems = replace(link, view=self.view), [str(error)]
        return problems + self.apply(link, as_text=True)

    def _stop_others(self, started: View) -> None:
        """One long job a tab: otherwise one user could fill the server by opening every study."""
        for view in self._views.values():
            if view is not started:
                view.give_way()


class _Page:
    """An app on the screen: its `toolbar`, and the `shell` that holds its tabs and views."""

    def __init__(self, app: App, *, served: bool) -> None:
        self._app = app
        self._open = self._landed_on = app[app.view]
        self._stored: dict[bytes, str] = {}
        self._linkers: dict[str, Runner] = {}
        self._keeper = Runner(lambda job: setattr(self.shell, "picture", job.result or ""))
        self._why_no_export = ""
        upload = upload_button(
            _read_experiment,
            lambda read: self._open_experiment(*read),
            self._fail,
            label="Open experiment",
            accept=".json",
            description="Load an experiment file that Export saved.",
            max_bytes=MAX_FILE_BYTES,
            advice="No experiment file is that large.",
            sizing_mode=None,
            margin=0,
        )
        self.toolbar: Toolbar = Toolbar(
            exports=list(EXPORTS.values()),
            upload=upload,
            served=served,
            signed_in=served and bool(pn.state.user),
            on_link=lambda: self._query("link", self._open.experiment, self.toolbar.copy_link),
            on_copied=self._on_copied,
            on_export=self._export,
        )
        self.shell = Shell(
            entries=[{"key": key, "group": e.group, "label": e.label} for key, e in VIEWS.items()],
            served=served,
            on_reload=self._remember,
        )
        self._remembered: dict[str, Experiment] = {}
        self._dark = False
        self._show_view()
        app.param.watch(self._show_view, "view")
        app.state.param.watch(self._on_change, list(app.state.param))
        if served:
            app.state.param.watch(self._keep_picture, "scene")
            self._keep_picture()
        self.shell.param.watch(lambda event: app.param.update(view=event.new), "view")

    def report_problems(self, source: str, problems: list[str]) -> None:
        heading = f"Part of {source} could not be used; the rest has been applied."
        self.shell.say("\n".join([heading, *problems]) if problems else "", "warning")

    def set_theme(self, dark: bool) -> None:
        self._dark = dark
        self._write_address()

    def _show_view(self, *_events: Any) -> None:
        self._open.leave()
        self._open = view = self._app[self._app.view]
        if earlier := self._remembered.pop(view.key, None):
            self._recall(view, earlier)
        layout, layouts = view.open(), list(self.shell.views)
        if layout not in layouts:
            layouts.append(layout)
            view.param.watch(self._on_change, [*view.inputs(), "awaiting_files"])
            view.param.watch(self._on_result, "result")
        self.shell.param.update(view=view.key, views=layouts)
        self._on_change()

    def _on_change(self, *_events: Any) -> None:
        """A notice is about the view and the settings of its moment, and goes with them."""
        self.shell.say("")
        self._write_address()

    def _on_result(self, _event: Any) -> None:
        if self.shell.notice.get("text") == self._why_no_export != self._open.why_no_export():
            self.shell.say("")

    def _keep_picture(self, *_events: Any) -> None:
        self._keeper.drop()
        self.shell.picture = ""
        if isinstance(scene := self._app.state.scene, Picture):
            self._keeper.start(lambda _job: pictures.keep_whole(scene))

    def _write_address(self) -> None:
        if not self.shell.served:
            return
        view = self._open

        def write(query: str) -> None:
            query += "&theme=dark" * self._dark
            self.shell.addresses = {**self.shell.addresses, view.key: query}

        self._query(view.key, lambda: view.experiment().without(view.defaults), write)

    def _query(self, name: str, make: Callable[[], Experiment], use: Callable[[str], None]) -> None:
        """Hand `use` the query of an experiment. It replaces an earlier request of this `name`."""

        def on_news(job: Job) -> None:
            if job.error is not None:
                self._fail(str(job.error))
            elif job.result is not None:
                use(job.result)

        if earlier := self._linkers.pop(name, None):
            earlier.drop()
        if isinstance(self._app.state.scene, Picture):  # which takes time to resample and store
            self._linkers[name] = Runner(on_news)
            self._linkers[name].start(lambda _job: make().to_query(self._stored))
        else:
            use(make().to_query(self._stored))

    def _remember(self, queries: list[str], picture: str) -> None:
        for query in queries:
            link = Experiment.from_query(dict(parse_qsl(query[1:], keep_blank_values=True)), "")
            if link.view in VIEWS:
                self._remembered[link.view] = link
        self._remembered.pop(self._landed_on.key, None)
        if picture:
            self._recall_picture(picture)

    def _recall_picture(self, key: str) -> None:
        """The address holds at most what one array sees of the user's picture."""
        state = self._app.state
        try:
            whole = pictures.fetch(key)
        except mux.MuxError:
            text = "The server no longer has your whole picture. Upload it again."
            self.shell.say(text, "warning")
            return
        if isinstance(seen := state.scene, Picture):
            state.scene = replace(seen, original=whole, notes=whole.notes)
        elif "scene" not in self._landed_on.shared:
            state.scene = whole

    def _recall(self, view: View, earlier: Experiment) -> None:
        """Give a view what it had before a reload, and what the address could not hold."""
        unheld, state = set(self._landed_on.own_settings()), self._app.state
        untouched = {n for n in view.shared if getattr(state, n) == view.defaults[n]}
        wanted = {*view.own_settings(), *(unheld & untouched)}
        kept = {name: text for name, text in earlier.settings.items() if name in wanted}
        view.apply(replace(earlier, settings=kept), as_text=True)

    def _fail(self, message: str) -> None:
        self.shell.say(message, "error")

    def _on_copied(self, link: str, copied: bool) -> None:
        view = self._open
        text = "Link copied." if copied else "Select this link and copy it."
        if "scene" in view.shared and isinstance(view.state.scene, Picture):
            text += " Whoever has it can see your picture, at the array's resolution."
        elif view.experiment().needs_files:
            text += " It holds the settings, not your files."
        self.shell.say(text, link=link)

    def _export(self, label: str) -> None:
        view = self._open
        suffix = next(suffix for suffix in EXPORTS if EXPORTS[suffix] == label)
        self.shell.say("")
        self._why_no_export = view.why_no_export()
        try:  # here, not on a thread, so that settings and result are of one moment
            self.toolbar.download(
                view.file_name(f"photon_mux_{view.key}{suffix}"), view.exported(suffix)
            )
        except mux.MuxError as error:
            self._fail(str(error))

    def _open_experiment(self, name: str, experiment: Experiment) -> None:
        self._remembered.pop(experiment.view, None)
        try:
            problems = self._app.apply(experiment)
        except mux.MuxError as error:
            self._fail(str(error))
            return
        self.report_problems(name, problems)
        if experiment.needs_files and not (problems or self._open.awaiting_files):
            self.shell.say(f"{name} does not hold your files, so it uses those that are open now.")


def _read_experiment(files: list[UploadedFile]) -> tuple[str, Experiment]:
    return files[0].name, Experiment.from_bytes(files[0].read_bytes(), files[0].name)


def create_page() -> pmui.Page:
    """Build the page of one browser tab, as the query of its address describes it."""
    if (doc := pn.state.curdoc) is not None:
        # Panel sets this as it sends the HTML. A browser that connects late gets a new session
        # and no new HTML, and would be sent to Panel's CDN for its style sheets.
        doc.template_variables["dist_url"] = get_dist_path()
        widgets.PAGES.add(doc)
    arguments = pn.state.session_args or {}
    query = {name: values[-1].decode(errors="replace") for name, values in arguments.items()}
    app = App()
    problems = app.follow_link(query)
    parts = _Page(app, served=True)
    parts.report_problems("this link", problems)
    page = pmui.Page(
        title="photon-mux",
        site_url="",
        header=[parts.toolbar],
        main=[parts.shell],
        theme_config=material.THEME,
        busy_indicator=None,
        sx=material.PAGE,
    )
    parts.set_theme(page.dark_theme)
    page.param.watch(lambda event: parts.set_theme(event.new), "dark_theme")
    # A Page follows Panel's global busy flag, which would keep every closed tab in memory.
    with pn.util.edit_readonly(page):
        page.busy = False
    return page


def _view_class(key: object) -> type[View]:
    if not isinstance(key, str) or key not in VIEWS:
        raise mux.MuxError(f"view must be among {', '.join(VIEWS)}, not {str(key)[:60]!r}.")
    return getattr(import_module(f"mux_dashboard.views.{VIEWS[key].module}"), VIEWS[key].name)


def warm_up() -> None:
    """Run the opening example, and load what the other views need, so that no visitor waits."""
    from mux_core import studies
    from mux_core.studies.compare import compare_methods

    # Not through a view: on this thread, one could take a visitor's page for its own.
    opening = State().snapshot()
    compare_methods(opening.flux(), opening.n_frames, opening.methods).frames.census()
    for key in VIEWS:
        _view_class(key)
    # Tiles and sides over 64 have kernels of their own.
    for spec in (
        studies.Wires(shape=(4, 4), n_frames=100, trials=2),
        studies.ArraySize(sizes=(65,), ppfs=(1.0,), n_frames=100, trials=1),
    ):
        _ = studies.run(spec).summary


def warm_up_charts() -> None:
    """Have HoloViews draw the curve of each method, which charts then copy."""
    from mux_core.plot.live import layers

    for method in TABLE.values():
        layers(Series(method.label, (), (), style=method.style, band=((), ())))
