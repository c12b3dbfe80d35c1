"""The whole dashboard: tabs over one shared state."""

from __future__ import annotations

from typing import Any

import panel as pn
import panel_material_ui as pmui
import param
from panel.viewable import Viewer

from mux_dashboard import theme
from mux_dashboard.state import State
from mux_dashboard.views import VIEWS, view_class
from mux_dashboard.views.base import View


class App(Viewer):
    """Every view, over one `State`. ``app["sweep"]`` is a view; other keywords set the state."""

    view = param.Selector(default="reconstruct", objects=list(VIEWS), doc="The open view's key.")
    state = param.ClassSelector(class_=State, constant=True, doc="The shared settings.")

    def __init__(
        self, *, view: str = "reconstruct", state: State | None = None, **settings: Any
    ) -> None:
        super().__init__(view=view, state=State() if state is None else state)
        self.state.param.update(**settings)
        self._views: dict[str, View] = {}

    def __getitem__(self, key: str) -> View:
        if key not in self._views:
            self._views[key] = view_class(key)(state=self.state)
            self._views[key]._on_long_job = self._stop_others
        return self._views[key]

    def _stop_others(self, started: View) -> None:
        """One long job a tab: otherwise one user could fill the server by opening every study."""
        for view in self._views.values():
            if view is not started:
                view.cancel()

    def _tabs(self) -> pn.Column:
        keys = list(VIEWS)
        tabs = pmui.TabMenu(
            items=[{"label": label} for label, _, _ in VIEWS.values()],
            active=keys.index(self.view),
            variant="scrollable",
            sizing_mode="stretch_width",
            sx={"borderBottom": 1, "borderColor": "divider"},
        )
        content = pn.Column(sizing_mode="stretch_width", margin=0)

        def open_view(*_: Any) -> None:
            for view in self._views.values():
                view._leave()
            tabs.active = keys.index(self.view)
            content.objects = [self[self.view]._open()]

        open_view()
        self.param.watch(open_view, "view")
        tabs.param.watch(lambda event: self.param.update(view=keys[event.new]), "active")
        return pn.Column(tabs, content, sizing_mode="stretch_width", margin=0)

    def __panel__(self) -> pn.viewable.Viewable:
        return pmui.Paper(
            self._tabs(), theme_config=theme.MATERIAL, elevation=0, sizing_mode="stretch_width"
        )


def create_page() -> pmui.Page:
    """Build the page of one browser tab."""
    view = pn.state.session_args.get("view", [b"reconstruct"])[0].decode()
    app = App(view=view if view in VIEWS else "reconstruct")
    return pmui.Page(
        title="photon-mux", main=[app._tabs()], theme_config=theme.MATERIAL, busy_indicator=None
    )
