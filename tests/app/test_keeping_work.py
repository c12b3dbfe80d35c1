"""Nothing is lost to a reload, to Back, or to a server that goes away."""

import socket
import threading
from contextlib import suppress
from urllib.parse import parse_qsl, urlsplit

import numpy as np
from playwright.sync_api import expect
from serving import finished, open_view

import mux_core as mux

SMALL = "rows=4&cols=6&n_frames=500"


def address(page, *wanted):
    """The settings in the address, once it holds each of the `wanted` texts."""
    page.wait_for_function("all => all.every(t => location.search.includes(t))", arg=list(wanted))
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).query))


def test_the_address_follows_the_settings_through_back_forward_and_reload(visit):
    screen = visit(f"?{SMALL}&methods=mle")
    page = screen.page
    screen.type("Photons per frame", 1.5)
    changed = {"rows": "4", "cols": "6", "n_frames": "500", "methods": "mle", "ppf": "1.5"}
    assert address(page, "ppf=1.5") == {"view": "reconstruct", **changed}

    menu = page.get_by_role("combobox").first
    for name, content in (("first.csv", b"1,2\n3,4\n"), ("second.csv", b"9,1,5\n1,0,2\n")):
        screen.upload("Upload a picture", name, content)
        expect(menu).to_have_text(f"Yours: {name}")
    shown = screen.settle("second.csv").image("Exact MLE")

    open_view(page, "explorer")
    screen.type("Rows", 3)
    assert address(page, "array_rows=3", "scene=upload")["view"] == "explorer"
    page.get_by_role("button", name="Toggle theme").click()
    address(page, "theme=dark")
    page.go_back()
    expect(page.get_by_role("tab", name="Reconstruct", selected=True)).to_be_visible()
    stored = address(page, "view=reconstruct", "scene=upload", "theme=dark")["scene"]

    page.reload()
    screen.settle("second.csv")
    np.testing.assert_array_equal(screen.image("Exact MLE"), shown)
    expect(screen.box("Photons per frame")).to_have_value("1.5")
    screen.type("Seed", 2)
    assert address(page, "seed=2", "theme=dark")["scene"] == stored  # and not stored again
    page.go_forward()
    finished(page, "explorer")
    expect(screen.box("Rows")).to_have_value("3")
    assert page.title() == "Frame explorer · photon-mux"


def test_a_reload_keeps_the_whole_picture_and_asks_for_other_files(show, tmp_path):
    photograph = mux.data_path("scenes/chelsea.png").read_bytes()
    screen = show("reconstruct", rows=20, cols=20, n_frames=500, methods=[], rotation=45)
    page = screen.page
    screen.upload("Upload a picture", "cat.png", photograph)
    screen.settle("cat.png")
    open_view(page, "explorer")
    stored = address(page, "view=explorer", "scene=upload")["scene"]
    assert page.wait_for_function("history.state.picture").json_value() not in page.url
    page.reload()
    finished(page, "explorer")
    screen.type("Rotation", 0)
    page.wait_for_url(lambda url: "rotation" not in url and stored not in url)
    open_view(page, "reconstruct")
    truth = mux.scene(photograph, shape=20)
    np.testing.assert_allclose(screen.settle("cat.png").image("Truth"), truth, rtol=1e-6)

    screen.unfold("Wiring and tiles")
    screen.upload("Upload a wiring", "own.csv", b"0,0,0,1\n0,1,0,2\n")
    address(page, "needs_files=true")
    mux.write_frames(path := tmp_path / "mine.h5", mux.simulate(np.eye(5) / 4, 2000, rng=0))
    screen.open_experiment("my_data", method="pairwise")
    screen.upload("Upload a recording", path.name, path.read_bytes())
    settings = address(page, "view=my_data", "needs_files=true")
    page.reload()
    asking = page.get_by_text("Upload the recording again")
    expect(asking).to_be_visible()
    expect(page.get_by_role("combobox").filter(has_text="Pairwise")).to_be_visible()
    assert page.locator("[data-state=idle]").count() == 1
    assert address(page) == settings
    screen.upload("Upload a recording", path.name, path.read_bytes())
    screen.settle()
    expect(asking).to_be_hidden()

    open_view(page, "reconstruct")
    screen.unfold("Wiring and tiles")
    screen.choose("Yours: to be uploaded again", "Rows and columns")
    truth = mux.scene(photograph, shape=(1, 2))
    np.testing.assert_allclose(screen.settle("cat.png").image("Truth"), truth, rtol=1e-6)


class Cable:
    """A relay to a port on loopback, which can be cut, or fall silent as a laptop's sleep does."""

    def __init__(self, port):
        self.target, self.plugged, self.sockets, self.silent = port, True, [], set()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}/"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                if not self.plugged:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self.target))
                self.sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if data.startswith(b"GET /ws"):
                    self.websocket = {source, sink}
                if source not in self.silent:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def cut(self):
        self.plugged = False
        for end in self.sockets:
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)


# The page's heartbeat goes at the test's word, not by the clock.
HELD_HEARTBEAT = """
const every = setInterval
window.setInterval = (go, ms) => ms == 4000 ? (window.beat = go) : every(go, ms)
"""


def test_a_lost_connection_is_announced_and_the_page_comes_back(server, screen):
    page, cable = screen.page, Cable(server.port)
    page.add_init_script(HELD_HEARTBEAT)
    lost = page.get_by_role("alert").filter(has_text="connection to the server is lost")
    page.goto(f"{cable.url}?{SMALL}&methods=naive")
    screen.type("Seed", 7)
    address(page, "seed=7")

    cable.cut()
    expect(lost).to_be_visible()
    with page.expect_navigation():
        cable.plugged = True
    expect(screen.settle().box("Seed")).to_have_value("7")

    page.evaluate("() => { for (let k = 0; k < 4; k++) beat() }")  # late answers are forgiven
    expect(lost).to_be_hidden()
    cable.silent = cable.websocket
    page.evaluate("() => { for (let k = 0; k < 4; k++) beat() }")
    expect(lost).to_be_visible()
    with page.expect_navigation():
        page.evaluate("() => { for (let k = 0; k < 9; k++) beat() }")
    expect(screen.settle().box("Seed")).to_have_value("7")
    expect(lost).to_be_hidden()

    page.close()
    cable.cut()
    cable.listener.close()
    page.problems[:] = [text for text in page.problems if not text.startswith("console error")]
