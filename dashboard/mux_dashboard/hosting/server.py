"""The server process."""

import asyncio
import ctypes
import errno
import gc
import logging
import os
import secrets
import signal
import sys
import threading
import webbrowser
from importlib import import_module
from typing import Any

from bokeh.server.urls import per_app_patterns
from panel.io.server import DocHandler, Server, get_server
from tornado.ioloop import PeriodicCallback
from tornado.web import HTTPError
from tornado.websocket import WebSocketClosedError

import mux_core as mux
from mux_core.errors import MuxError
from mux_core.studies import workers
from mux_dashboard import app, jobs
from mux_dashboard._compat import BoundedSocket, declare_fonts_once
from mux_dashboard.hosting import sign_in
from mux_dashboard.hosting.access import Access
from mux_dashboard.hosting.compression import compress_scripts
from mux_dashboard.hosting.ordering import keep_updates_in_order

_USUAL_PORTS = range(5006, 5026)
_HOUSEKEEPING_MILLISECONDS = 5_000
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_REQUEST_BYTES = 64 * 2**10  # the only HTTP body is the sign-in form

_log = logging.getLogger("mux_dashboard")


def serve(access: Access, *, port: int | None, open_browser: bool, query: str = "") -> None:
    """Serve the dashboard until interrupted. With no `port`, take the first free one from 5006.

    `query` ends the address that is printed and opened.
    """
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    asyncio.set_event_loop(loop := asyncio.new_event_loop())
    loop.set_exception_handler(_report_fault)
    _install_handlers(access)
    keep_updates_in_order()
    compress_scripts()
    declare_fonts_once()
    workers.give_way()
    server = _listen(access, port)
    for stop in _STOP_SIGNALS:
        signal.signal(stop, lambda *_: loop.call_soon_threadsafe(loop.stop))
    gc.freeze()  # or every full collection, as when a tab closes, would go through all libraries
    server.start()
    _keep_returning_memory()
    threading.Thread(target=_warm_up, args=[loop], name="photon-mux warm-up", daemon=True).start()

    url = access.url(server.port or 0) + query
    print(f"photon-mux is at {url} (Ctrl+C stops it)", flush=True)
    if open_browser and _has_a_screen():  # on a thread: some browsers return only when they close
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    loop.run_forever()
    for stop in _STOP_SIGNALS:  # a kernel that is compiling cannot be cancelled, only killed
        signal.signal(stop, signal.SIG_DFL)
    jobs.cancel_all()


def _report_fault(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A tab that closes while an update is on its way is no fault."""
    if not isinstance(context.get("exception"), WebSocketClosedError):
        loop.default_exception_handler(context)


def _keep_returning_memory() -> None:
    """On Linux, glibc keeps the memory that closed tabs have freed until it is asked for it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        PeriodicCallback(lambda: trim(ctypes.c_size_t(0)), _HOUSEKEEPING_MILLISECONDS).start()


def _has_a_screen() -> bool:
    """Without one, as over SSH, a text browser would take over the terminal."""
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(map(os.environ.get, variables))


def _listen(access: Access, port: int | None) -> Server:
    options = sign_in.server_options(access)
    for candidate in _USUAL_PORTS if port is None else [port]:
        try:
            return get_server(
                {"/": app.create_page},
                title="photon-mux",
                address=access.address,
                port=candidate,
                prefix=access.prefix,
                root_path=f"{access.prefix}/",  # where a sign-in returns to
                use_index=False,
                use_xheaders=True,
                # Unsigned, two people could open one session by putting the same id in the URL.
                sign_sessions=True,
                secret_key=secrets.token_bytes(32),
                check_unused_sessions_milliseconds=_HOUSEKEEPING_MILLISECONDS,
                websocket_max_message_size=BoundedSocket.max_message_bytes,
                http_server_kwargs={"max_body_size": _REQUEST_BYTES},
                **options,
            )
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise MuxError(
                    f"Cannot listen on {access.address}, port {candidate}: {error.strerror}."
                ) from None
    raise MuxError(f"Port {candidate} is in use. Choose another with --port.")


def _install_handlers(access: Access) -> None:
    """Serve the page and its websocket, and no other way into a session.

    Bokeh would need a list of every name of this machine, and shows a blank page at any other.
    Here a page may connect to the server that it came from.
    """

    class Page(DocHandler):
        async def prepare(self) -> None:
            request = self.request
            self.set_header("Cache-Control", "no-store")  # Back must not bring an ended session
            if not access.accepts_host(request.host):
                self.set_status(403)
                self.set_header("Content-Type", "text/plain; charset=utf-8")
                await self.finish(
                    "This photon-mux server is private: open it at localhost or 127.0.0.1. "
                    "To share it, start it with a password or with --public."
                )
            elif request.path == access.prefix:  # Panel would look for its sign-in a level up
                self.redirect(f"{access.prefix}/{request.query and '?'}{request.query}")
            else:
                sign_in.drop_ended_sign_in(self)
                await super().prepare()

    class Socket(BoundedSocket):
        async def prepare(self) -> None:
            origin = self.request.headers.get("Origin", f"//{self.request.host}")
            if not access.accepts_origin(origin, self.request.host):
                _log.warning("Refused a page from %r. If it is your proxy, add --origin.", origin)
                raise HTTPError(403)
            sign_in.drop_ended_sign_in(self)
            await super().prepare()

        def check_origin(self, origin: str) -> bool:
            return True  # `prepare` decides, because Tornado does not ask about every request

    per_app_patterns[:] = [("/ws", Socket), ("/?", Page)]


def _warm_up(loop: asyncio.AbstractEventLoop) -> None:
    """Compile or load the kernels while the browser starts."""
    try:
        mux.prepare()
        app.warm_up()
        asyncio.run_coroutine_threadsafe(_import_holoviews(), loop).result()
        app.warm_up_charts()
        print("Ready.", flush=True)
        mux.prepare(tags=True)
    except Exception:
        _log.exception("Could not prepare the dashboard")


async def _import_holoviews() -> None:
    """On the event loop, for the reason that `Download` gives."""
    import_module("holoviews.plotting.bokeh")
