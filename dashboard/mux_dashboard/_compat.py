"""Every use of a private name of Panel, Bokeh or Param, each with its reason.

``tests/app/test_compat.py`` fails for whichever of them an upgrade breaks. Panel documents
``_esm``, ``_stylesheets``, ``_rename``, ``_render_policy``, ``_handle_msg`` and ``_send_msg``
for components of one's own, so those are not private.
"""

from __future__ import annotations

import base64
import contextlib
import re
import threading
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import panel as pn
import param
from panel.auth import BasicLoginHandler, BitbucketLoginHandler
from panel.custom import JSComponent
from panel.io import convert, resources, server
from panel.io.resources import CDN_DIST, DIST_DIR
from panel.io.server import WSHandler


@contextlib.contextmanager
def _defaults_kept() -> Iterator[None]:
    """Importing Material makes it the look of all of Panel in the process. Undo that."""
    design = pn.config.design
    tables = [(table, dict(table)) for table in (pn.Param.mapping, pn.Param.input_widgets)]
    replaced = [
        (type(pn.state), "_notification_type"),
        (pn.pane.HoloViews, "default_widgets"),
        (convert, "loading_resources"),
        *((module, "BASE_TEMPLATE") for module in (convert, resources, server)),
    ]
    values = [getattr(owner, name) for owner, name in replaced]
    yield
    param.Parameterized.__setattr__(pn.config, "design", design)  # for all sessions, as it did
    for (owner, name), value in zip(replaced, values, strict=True):
        setattr(owner, name, value)
    for table, before in tables:
        table.clear()
        table.update(before)


with _defaults_kept():
    import panel_material_ui as pmui
    from panel_material_ui.base import FONT_CSS

__all__ = ["pmui"]


def validate(parameter: param.Parameter, value: Any) -> None:
    """Raise what setting `value` would. Param has no public way to ask without setting it."""
    parameter._validate(value)


def accept_updates(doc: Any) -> None:
    """Let changes to layouts and Material widgets reach the page of `doc`.

    Until a page has finished loading Panel throws them away, even after the browser has fetched
    the document.
    """
    pn.state._connected[doc] = True


#: What the page's own scripts need of the private parts of BokehJS and Panel.
SCRIPT = """
// Panel subscribes a Material widget to its model a moment after drawing it, and the widget would
// miss a change in between. Called with any component's view, this has it read the value again.
function catchUpOnSubscribing(anyView) {
  const shared = Object.getPrototypeOf(anyView.model), watch = shared.watch
  if (shared.catchesUp) { return }
  shared.catchesUp = true
  shared.watch = function (view, name, callback, isState) {
    watch.call(this, view, name, callback, isState)
    if (isState && !this.events.includes(name)) { callback() }
  }
}

// A component lays out all that it holds whenever any of it changes size, and fails on a plot that
// is not yet drawn. This leaves out what is not drawn, and components, which lay themselves out.
function layOutApart(view) {
  const own = (child) => !child.model_proxy && child.shadow_el.childElementCount
  Object.defineProperty(view, "layoutable_views", {
    get: () => view.child_views.filter(own),
    configurable: true,
  })
  view.update_bbox = () => {
    view.layoutable_views.forEach((child) => child.update_bbox())
    return view._update_bbox()
  }
}
"""


def declare_fonts_once() -> None:
    """Material declares its fonts twice, and once without the letters that each part has.

    A browser then fetches all parts, one after another, and lays the page out anew after each.
    """
    FONT_CSS.clear()


def extension_is_loaded() -> bool:
    """Tell whether someone has called ``pn.extension``, whose choices must then stand."""
    return pn.extension._loaded


class BoundedSocket(WSHandler):
    """Tornado bounds one fragment of a Bokeh message, but a message may have any number."""

    #: Uploads come in chunks well below this, and `Upload` counts their total.
    max_message_bytes = 8 * 2**20
    _pending_bytes = 0

    async def _receive(self, fragment: str | bytes) -> Any:
        self._pending_bytes += len(fragment)
        if self._pending_bytes > self.max_message_bytes:
            return self.close(1009, "message too big")
        if (message := await super()._receive(fragment)) is not None:
            self._pending_bytes = 0
        return message


def login_template(provider: Any) -> Any:
    """Return the sign-in page that a provider has compiled, which it offers under no other name."""
    return provider._login_template


class LoginHandler(BasicLoginHandler):
    """Panel's sign-in form. A subclass gives the `template`, checks the password and may `admit`.

    Panel takes a page and a check only through private names, and its check cannot wait.
    """

    template: Any
    _admitted = False

    def admit(self) -> None:
        self._admitted = True
        super().post()

    @property
    def _login_template(self) -> Any:  # type: ignore[override]
        return self.template

    def _validate(self, username: str, password: str) -> bool:
        return self._admitted


class BitbucketHandler(BitbucketLoginHandler):
    """Panel puts the token into the query, and Bitbucket takes it only in a header."""

    _OAUTH_USER_URL = "https://api.bitbucket.org/2.0/user"
    _access_token_header = "Bearer {}"


_CDN_STYLE = re.compile(f'(?<="url":"){re.escape(CDN_DIST)}([\\w/-]+\\.css)[^"]*')

# Offline, every Material widget carries the whole 1.4 MB library, though the browser reads only
# the first copy that it meets. A message past 10 MB would drop the kernel's connection.
_SCRIPT = re.compile(r'(?<="esm":")(?:[^"\\]++|\\.)*+')
_LIBRARY_LENGTH = 500_000


def _self_contained(update: str) -> str:
    update = _SCRIPT.sub(lambda esm: esm[0] if len(esm[0]) < _LIBRARY_LENGTH else "", update)
    return _CDN_STYLE.sub(_inlined, update)


def _inlined(link: re.Match[str]) -> str:
    """Panel inlines the style sheets of a first drawing, but points later ones at its CDN."""
    path = DIST_DIR / link[1]
    if not path.is_file():
        return link[0]
    return "data:text/css;base64," + base64.b64encode(path.read_bytes()).decode()


class Handshake(JSComponent):
    """Holds back a notebook output's updates until the browser has drawn it.

    Panel drops those that come sooner, and a quick result is ready long before the widgets are.
    """

    _esm = """
    export function render({model}) {
      model.on("after_render", () => setTimeout(() => model.send_msg("drawn")))
      return document.createElement("span")
    }
    """

    def __init__(self, parts: tuple[Any, ...]) -> None:
        super().__init__(width=0, height=0, margin=0)
        self._parts = parts
        self._lock = threading.Lock()
        self._held: list[Callable[[], None]] | None = []

    def _get_model(self, doc: Any, root: Any = None, parent: Any = None, comm: Any = None) -> Any:
        if comm is not None and not comm._comm:
            # Seeing no open channel, Panel would retry each update on a timer, out of order.
            comm._comm = SimpleNamespace(close=lambda: None)
            comm.send = partial(self._send_or_hold, comm.send)
            self._held = self._held or []
        if comm is not None:
            for part in self._parts:
                for model in part._models[root.ref["id"]][0].references():
                    if len(getattr(model, "esm", "")) >= _LIBRARY_LENGTH:
                        model.esm = ""
        return super()._get_model(doc, root, parent, comm)

    def _send_or_hold(self, send: Callable[..., None], *args: Any, **options: Any) -> None:
        if pn.config.inline:
            args = tuple(_self_contained(a) if isinstance(a, str) else a for a in args)
        with self._lock:
            if self._held is None:
                send(*args, **options)
            else:
                self._held.append(partial(send, *args, **options))

    def _handle_msg(self, _message: Any) -> None:
        with self._lock:
            held, self._held = self._held, None
            for send in held or ():
                send()
