"""Updates reach the browser in the order in which they were made."""

import asyncio
import json

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource, Div
from bokeh.plotting import figure
from bokeh.util.token import generate_jwt_token
from panel.io.server import get_server
from panel.io.state import set_curdoc
from tornado.websocket import websocket_connect

from mux_dashboard.hosting.ordering import keep_updates_in_order


def test_a_panel_update_does_not_overtake_a_bokeh_one(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # Panel would take over Ctrl+C
    keep_updates_in_order()
    div, text, source = Div(), pn.pane.Str(), ColumnDataSource({"x": [0.0]})
    plot, values = figure(), np.arange(5.0)
    plot.scatter("x", "x", source=source)

    async def updates():
        app = {"/": lambda: pn.Column(div, text, plot)}
        server = get_server(app, address="127.0.0.1", port=0, server_id="ordering")
        server.start()
        socket = await websocket_connect(
            f"ws://127.0.0.1:{server.port}/ws", subprotocols=["bokeh", generate_jwt_token("one")]
        )
        for _ in range(3):  # the server's greeting
            await socket.read_message()
        doc = server.get_sessions()[0].document

        def change():
            with set_curdoc(doc):
                pn.state._on_load(doc)
                div.text = "first"
                source.data = {"x": values}
                text.object = "second"
                div.text = "third"

        doc.add_next_tick_callback(change)
        received = []
        while not all(word in str(received) for word in ("second", "third")):
            received.append(await asyncio.wait_for(socket.read_message(), 60))
        socket.close()
        pn.state._servers.pop("ordering")[0].stop(wait=False)
        return received

    received = asyncio.run(updates())
    said = json.dumps([part for part in received if isinstance(part, str)])
    assert said.index("first") < said.index("second") < said.index("third")
    assert values.tobytes() in received
