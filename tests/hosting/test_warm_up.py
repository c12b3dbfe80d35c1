"""What the server prepares while the browser starts."""

import asyncio

import mux_core as mux
from mux_dashboard.hosting import server


def test_the_kernels_of_tags_are_prepared_once_the_first_page_is_ready(monkeypatch, capsys):
    monkeypatch.setattr(mux, "prepare", lambda tags=False: print("tags" if tags else "frames"))
    for name in ("warm_up", "warm_up_charts"):
        monkeypatch.setattr(server.app, name, lambda: None)

    async def start():
        await asyncio.to_thread(server._warm_up, asyncio.get_running_loop())

    asyncio.run(start())
    assert capsys.readouterr().out.split() == ["frames", "Ready.", "tags"]
