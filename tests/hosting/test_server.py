"""The server process: where it listens, how it starts and stops, and what it refuses."""

import gc
import gzip
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import weakref
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect
from serving import SERVER_PYTHON, finished, free_port, wait_until

CHECKOUT = Path(__file__).parents[2]
WEBSOCKET = {
    "Upgrade": "websocket",
    "Connection": "Upgrade",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


@pytest.mark.slow
def test_it_listens_on_loopback_only(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [s.laddr for s in sockets if s.status == "LISTEN"] == [("127.0.0.1", server.port)]


def test_a_private_server_answers_only_to_its_own_names(server):
    assert server.request(Host=f"localhost:{server.port}").status == 200
    refused = server.request(Host="lab.example.org")
    assert refused.status == 403 and "--public" in refused.text
    for host in ("lab.example.org", f"127.0.0.1:{server.port}"):
        answer = server.request("/ws", Host=host, Origin="http://lab.example.org", **WEBSOCKET)
        assert answer.status == 403


def test_a_session_cannot_be_chosen_or_embedded(server):
    assert server.request("/?bokeh-session-id=ours").status == 403
    assert server.request("/autoload.js?bokeh-autoload-element=1").status == 404


def test_scripts_come_compressed_to_those_who_ask_and_pages_do_not(server):
    asking = {"Accept-Encoding": "gzip"}
    page = server.request(**asking)
    assert "Content-Encoding" not in page.headers
    path = "/" + re.search(r'src="(static/js/bokeh.min.js[^"]*)', page.text)[1]
    plain, packed = server.request(path), server.request(path, **asking)
    assert gzip.decompress(packed.content) == plain.content
    assert len(packed.content) < len(plain.content) / 3


def test_public_answers_to_any_name_within_the_limits(serve, page):
    public = serve("--public", "--max-frames", 200_000)
    assert public.request(Host="lab.example.org").status == 200
    page.goto(public.url + "?rows=257&n_frames=200001&seed=5&methods=naive")
    finished(page)
    notice = page.get_by_text("could not be used")
    expect(notice).to_contain_text("256")
    expect(notice).to_contain_text("200,000")
    expect(page.get_by_role("textbox", name="Rows").first).to_have_value("32")
    expect(page.get_by_role("textbox", name="Seed")).to_have_value("5")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "variables", "cause"),
    [
        ([], {}, "is in use"),
        (["--oauth-provider=nobody"], {}, "github"),
        (["--oauth-provider=github"], {}, "PANEL_OAUTH_KEY"),
        ([], {"PANEL_OAUTH_PROVIDER": "GitHub"}, "PANEL_OAUTH_KEY"),
        (
            ["--oauth-provider=generic"],
            {"PANEL_OAUTH_KEY": "id", "PANEL_OAUTH_SECRET": "secret"},
            "PANEL_OAUTH_AUTHORIZE_URL",
        ),
        *(
            (
                [f"--oauth-provider={provider}", "--allow-user=member@example.org"],
                {"PANEL_OAUTH_KEY": "id", "PANEL_OAUTH_SECRET": "secret", **tenant},
                "tenant id",
            )
            for provider, tenant in (("azurev2", {}), ("azure", {"AAD_TENANT_ID": "Common"}))
        ),
        ([], {"PHOTON_MUX_PASSWORD": "light", "PANEL_OAUTH_OPTIONAL": "1"}, "guests"),
    ],
)
def test_a_start_that_fails_says_why(serve, options, variables, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(RuntimeError) as stopped:
        serve("--port", taken.getsockname()[1], *options, env=variables)
    last = str(stopped.value).splitlines()[-1]
    assert last.startswith("Error: ") and cause in last and "Traceback" not in str(stopped.value)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_closing_a_tab_stops_its_work_and_ctrl_c_stops_the_rest(serve, new_page):
    running = serve(python=(SERVER_PYTHON,))
    process = psutil.Process(running.process.pid)

    def load(seconds):
        """The percentage of a core that the server and its workers use."""
        family = [process, *process.children()]
        for member in family:
            member.cpu_percent()
        return process.cpu_percent(seconds) + sum(worker.cpu_percent() for worker in family[1:])

    def long_sweep():
        page = new_page()
        page.goto(running.url + "?view=sweep&trials=10000&methods=naive")
        expect(page.locator("[data-view=sweep][data-state=busy]")).to_contain_text("trials")
        return page

    page = long_sweep()
    wait_until(lambda: load(1) > 5, "the sweep to work")
    page.close()
    wait_until(lambda: load(2) < 5, "the sweep to stop", 60)

    page = long_sweep()
    running.process.send_signal(signal.SIGINT)
    assert running.process.wait(30) == 0 and "Traceback" not in running.log
    page.close()
    page.problems.clear()  # it has lost its server


@pytest.mark.skipif(os.name != "posix", reason="the stand-in for a browser is a shell script")
def test_it_opens_a_browser_at_its_address(serve, tmp_path):
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\necho "$1" > "{opened}"\n')
    browser.chmod(0o755)
    running = serve("--browser", "--port", 0, env={"BROWSER": str(browser)})
    address = wait_until(lambda: opened.exists() and opened.read_text(), "the browser")
    assert address.strip() == running.url and running.port > 0


def test_nothing_keeps_a_closed_page():
    from mux_dashboard.app import create_page

    page = weakref.ref(create_page())

    def freed():
        gc.collect()
        return page() is None

    assert wait_until(freed, "the page to be freed")


def test_panel_serve_runs_the_same_app(page, tmp_path):
    port, log = free_port(), tmp_path / "log"
    command = [sys.executable, "-m", "panel", "serve", "dashboard", "--address=127.0.0.1"]
    command += [f"--port={port}"]
    with log.open("wb") as file:
        process = subprocess.Popen(command, cwd=CHECKOUT, stdout=file, stderr=file)
    try:
        wait_until(lambda: "app running at" in log.read_text(), "panel serve")
        page.goto(f"http://127.0.0.1:{port}/dashboard?methods=naive")
        finished(page)
        page.close()
    finally:
        process.kill()
        process.wait()
        print(log.read_text())


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
def test_the_very_first_start_from_a_read_only_install(serve, page, tmp_path, missing):
    """Neither the packages nor the home can be written, so no kernel is cached either."""
    install = tmp_path / "install"
    skip = shutil.ignore_patterns("__pycache__")
    for source, target in (
        ("mux_core", "mux_core"),
        ("data", "mux_core/examples"),
        ("dashboard/mux_dashboard", "mux_dashboard"),
    ):
        shutil.copytree(CHECKOUT / source, install / target, ignore=skip)
    content = sorted(install.rglob("*"))
    for path in (install, *content):
        path.chmod(0o555)
    python = [sys.executable]
    if os.geteuid() == 0:  # root obeys permissions only without this capability
        setpriv = shutil.which("setpriv") or missing("setpriv was not found")
        python[:0] = [setpriv, "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    homes = ("HOME", "XDG_CACHE_HOME", "XDG_STATE_HOME", "NUMBA_CACHE_DIR", "PHOTON_MUX_STATE_DIR")
    env = dict.fromkeys([*homes, "PYTHONPATH"], str(install))
    where = [*python, "-c", "import mux_core; print(mux_core.__file__)"]
    assert str(install) in subprocess.check_output(where, env=env, cwd=tmp_path, text=True)

    try:
        running = serve(env=env, python=python)
        page.goto(running.url)
        expect(page.get_by_text("Preparing").first).to_be_visible()
        finished(page, timeout=300)
        assert sorted(install.rglob("*")) == content and "Traceback" not in running.log
    finally:
        for path in (install, *content):
            path.chmod(0o755)
