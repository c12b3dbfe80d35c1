"""Each use of a private part of Panel, Bokeh or Param, in the order of ``_compat.py``.

What only a browser can show is tested there: late subscriptions and layouts in
``test_browser.py``, and the handshake in ``test_notebooks.py``. The sign-ins are in ``hosting/``.
"""

import asyncio
import json
import subprocess
import sys

import panel as pn
import param
import pytest
from bokeh.document import Document
from panel.io.resources import CDN_DIST
from tornado.websocket import websocket_connect

from mux_dashboard import _compat

UNTOUCHED = """
import panel as pn
from panel.io import convert, resources, server

def defaults():
    config = {name: repr(getattr(pn.config, name)) for name in pn.config.param}
    tables = pn.Param.mapping, pn.Param.input_widgets, pn.pane.HoloViews.default_widgets
    templates = [module.BASE_TEMPLATE for module in (convert, resources, server)]
    return config, [dict(t) for t in tables], templates, type(pn.state)._notification_type

before = defaults()
from mux_dashboard import App
App(view="explorer")["explorer"].controls()
assert defaults() == before
assert type(pn.Param(App().state.param.seed).widget("seed")).__module__.startswith("panel.")
"""


@pytest.mark.slow
def test_importing_the_dashboard_leaves_panel_s_defaults():
    subprocess.run([sys.executable, "-c", UNTOUCHED], check=True)


def test_a_value_is_validated_without_being_set():
    class Owner(param.Parameterized):
        count = param.Integer(1, bounds=(0, 5))

    owner = Owner()
    _compat.validate(owner.param.count, 3)
    with pytest.raises(ValueError, match="at most 5"):
        _compat.validate(owner.param.count, 6)
    assert owner.count == 1


def test_a_page_that_accepts_updates_is_one_that_panel_calls_connected():
    loaded, early = Document(), Document()
    pn.state._on_load(loaded)
    assert not pn.state._connected.get(early)
    _compat.accept_updates(early)
    assert pn.state._connected[early] == pn.state._connected[loaded]


def test_a_call_of_the_extension_is_noticed(monkeypatch):
    monkeypatch.setattr(pn.extension, "_loaded", False)
    assert not _compat.extension_is_loaded()
    monkeypatch.setattr(pn.extension, "_loaded", True)
    assert _compat.extension_is_loaded()


def test_a_message_of_many_fragments_is_bounded(server):
    async def close_code():
        token = server.request().text.split('"token":"')[1].split('"')[0]
        url = f"ws://127.0.0.1:{server.port}/ws"
        socket = await websocket_connect(url, subprotocols=["bokeh", token])
        for _ in range(3):  # the server's greeting
            assert await socket.read_message()
        header = {"msgid": "1", "msgtype": "PATCH-DOC", "num_buffers": 9}
        for fragment in (json.dumps(header), "{}", '{"events": []}'):
            await socket.write_message(fragment)
        for k in range(2):
            await socket.write_message(json.dumps({"id": str(k)}))
            await socket.write_message(bytes(4 * 2**20), binary=True)
        while await asyncio.wait_for(socket.read_message(), 60) is not None:
            pass
        return socket.close_code

    assert asyncio.run(close_code()) == 1009


def test_an_offline_update_holds_its_style_sheets_and_no_second_library():
    sheet = {"url": f"{CDN_DIST}css/loading.css?v=1"}
    update = [sheet, {"esm": 'say("x")' * 100_000}, {"esm": "small"}]
    sent = json.loads(_compat._self_contained(json.dumps(update, separators=(",", ":"))))
    assert sent[0]["url"].startswith("data:text/css;base64,")
    assert sent[1:] == [{"esm": ""}, {"esm": "small"}]
