"""The tabs and the views under them, and a served page's address and connection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import panel as pn
import param
from panel.custom import Children

from mux_dashboard import _compat
from mux_dashboard.ui.component import Component, script


class Shell(Component):
    """Shows the one of `views` whose key is `view`. Back and Forward set `view` too."""

    entries = param.List(doc="The key, group and label of each tab.")
    view = param.String()
    views = Children(doc="The `ViewLayout` of each view that has been opened.")
    notice = param.Dict({}, doc="See `say`.")
    served = param.Boolean(doc="Whether the page is the app's own, with its address.")
    addresses = param.Dict({}, doc="By key, the query that stands in the address on each view.")
    picture = param.String(doc="The id of the user's whole picture, which no address holds.")

    _esm = script("shell.js")

    def __init__(self, *, on_reload: Callable[[list[str], str], None], **params: Any) -> None:
        """`on_reload` is given the `addresses` and `picture` from before a reload."""
        super().__init__(**params)
        self._on_reload = on_reload

    def say(self, text: str, kind: str = "info", link: str = "") -> None:
        """Show a message until the next one; `kind` is "info", "warning" or "error"."""
        self.notice = {"text": text, "kind": kind, "link": link} if text else {}

    def _handle_msg(self, message: Any) -> None:
        if "beat" in message:
            self._send_msg("here")
        else:  # the first message, so the browser has the page
            _compat.accept_updates(pn.state.curdoc)
            queries = [str(query) for query in message["remembered"][: len(self.entries)]]
            self._on_reload(queries, str(message["picture"]))
