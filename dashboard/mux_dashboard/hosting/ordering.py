"""Send a page its updates in the order in which they were made.

Bokeh sends its updates when a callback has ended, under a lock. Panel sends its own at once or,
if that lock is held, from a queue. So on a busy server one overtakes another, and the browser
drops an update to a plot that it has not been sent yet. Here Bokeh's go at once too, with no lock.
"""

import asyncio
import contextlib
import json
from collections.abc import Awaitable
from typing import Any

from panel.io.server import WSHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler


def keep_updates_in_order() -> None:
    """Make every websocket of this process's Panel server send in order."""
    WSHandler.send_message = _send_at_once  # type: ignore[method-assign, assignment]


def _send_at_once(socket: WSHandler, message: Any) -> Awaitable[Any]:
    fragments = [message.header_json, message.metadata_json, message.content_json]
    for buffer in message.buffers:
        fragments += [json.dumps(buffer.ref), buffer.to_bytes()]
    writes = []
    with contextlib.suppress(WebSocketClosedError):
        for part in fragments:
            writes.append(WebSocketHandler.write_message(socket, part, isinstance(part, bytes)))
    return asyncio.gather(*writes, return_exceptions=True)
