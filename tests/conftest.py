"""Fixtures for every test folder: public data, the command, servers and Chromium."""

import gc
import os
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pytest
from forking import CAN_FORK, Forker
from playwright.sync_api import expect, sync_playwright
from screen import Screen
from serving import CHROMIUM_FLAGS, Server, find_chromium, watch
from tabs import show, tab  # noqa: F401

_NO_BROWSER = "Chromium was not found"


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    """Keep the garbage collector from going through all the loaded libraries again and again."""
    gc.set_threshold(20_000)
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of public reference files beside the checkout, if there is one.

    Only the lack of the whole folder skips a test. One that misses its file there must fail.
    """
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the public reference files are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def missing():
    """Call with a reason when a program is not installed: skips the test, but fails it in CI."""
    in_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
    return pytest.fail if in_ci else pytest.skip


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run ``photon-mux ARGS`` in this process."""
    from mux_dashboard.cli import invoke

    def call(*args):
        capsys.readouterr()
        return Outcome(invoke([str(arg) for arg in args]), *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def launch():
    """The cheapest way that this system has to start a server."""
    with closing(Forker()) as forker:
        yield forker.launch if CAN_FORK else None


@pytest.fixture
def serve(tmp_path_factory, launch):
    """Start ``photon-mux serve ARGS`` for this test; see `serving.Server`.

    Give `python` for a new interpreter, which tells its exit code and sees all of `env`.
    """
    started = []

    def start(*args, **options):
        options = options if "python" in options else {"launch": launch} | options
        started.append(Server(tmp_path_factory.mktemp("server"), *args, **options))
        return started[-1]

    yield start
    for running in started:
        running.stop()
        print(running.log)  # shown if the test failed


@pytest.fixture(scope="session")
def server(tmp_path_factory, launch):
    """One server with default settings, for all the tests."""
    running = Server(tmp_path_factory.mktemp("server"), launch=launch)
    yield running
    running.stop()


# Playwright keeps an event loop running in this thread, which would break asyncio.run() in every
# later test if it lived for the whole session.
@pytest.fixture(scope="module")
def browser(missing):
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        path = find_chromium(playwright) or missing(_NO_BROWSER)
        chromium = playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def new_page(browser):
    """Open a page as a new user. A console error or a request to another host fails the test.

    Keywords go to Playwright's ``new_context``. Remove expected faults from ``page.problems``.
    """
    pages = []

    def open_page(**options):
        context = browser.new_context(**{"viewport": {"width": 1366, "height": 768}} | options)
        context.set_default_timeout(60_000)
        pages.append(context.new_page())
        pages[-1].problems = watch(pages[-1])
        return pages[-1]

    yield open_page
    problems = [problem for page in pages for problem in page.problems]
    for page in pages:
        page.context.close()
    assert not problems, "\n".join(problems)


@pytest.fixture(scope="module")
def reader(browser):
    """One page with no network, for all the saved files that a module opens."""
    with browser.new_context(offline=True) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.problems = watch(page)
        yield page


@pytest.fixture
def page(new_page):
    return new_page()


@pytest.fixture
def visit(server, new_page):
    """Open a query of the shared server, or a whole link, as a new user."""

    def open_link(link="", settled=True, **options):
        page = new_page(**options)
        page.goto(link if link.startswith("http") else server.url + link)
        return Screen(page).settle() if settled else Screen(page)

    return open_link


@pytest.fixture
def screen(page):
    return Screen(page)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        fixtures = getattr(item, "fixturenames", ())
        if "browser" in fixtures:
            item.add_marker(pytest.mark.browser)
        if "launch" in fixtures:
            item.add_marker(pytest.mark.slow)
    if hasattr(config, "workerinput"):  # so that no worker starts a long file as the others finish
        seconds = Counter()
        for item in items:
            marks = {mark.name for mark in item.iter_markers()}
            seconds[item.path] += 5 if "browser" in marks else 1 if "slow" in marks else 0.02
        items.sort(key=lambda item: (-seconds[item.path], item.path))


def pytest_terminal_summary(terminalreporter):
    skipped = [
        r for r in terminalreporter.stats.get("skipped", []) if _NO_BROWSER in str(r.longrepr)
    ]
    if skipped:
        terminalreporter.section(
            f"{len(skipped)} BROWSER TESTS WERE SKIPPED", "!", red=True, bold=True
        )
        terminalreporter.line("The dashboard was not tested in a browser. Install Chromium, or set")
        terminalreporter.line("CHROMIUM to the path of a Chromium or Chrome program.")
