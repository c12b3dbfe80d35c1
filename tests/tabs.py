"""One page for all the tests of a module, as loading one takes longer than most of them."""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest
from screen import Screen
from serving import watch

WINDOW = {"width": 1366, "height": 768}


@pytest.fixture(scope="module")
def tab(browser, server):
    permissions = ["clipboard-read", "clipboard-write"]
    with browser.new_context(viewport=WINDOW, permissions=permissions) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.problems = watch(page)
        yield page


@pytest.fixture
def show(tab, server):
    """Call with a view's key and settings: shows it with just those, no files, and its result.

    A console error, a request to another host or a fault in the server's log fails the test.
    """
    from mux_dashboard import App

    def open_view(key, settled=True, **settings):
        view, screen = App(view=key)[key], Screen(tab)
        experiment = view.experiment()
        experiment.settings.update(settings)
        query = experiment.without(view.defaults).to_query()

        def has_arrived(url):
            return dict(parse_qsl(urlsplit(url).query)) == dict(parse_qsl(query[1:]))

        if tab.url.startswith(server.url):
            screen.open_experiment(key, **experiment.settings)
            tab.wait_for_url(has_arrived)
            screen.catch_up()
        else:
            tab.goto(server.url + query)
        return screen.settle() if settled else screen

    tab.problems.clear()
    earlier = server.log  # other tests share this server
    yield open_view
    if tab.viewport_size != WINDOW:
        tab.set_viewport_size(WINDOW)
    assert not tab.problems
    assert not re.search("WARNING|Traceback", server.log.removeprefix(earlier))
