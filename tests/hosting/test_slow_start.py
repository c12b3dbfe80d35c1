"""A first visit on a busy machine, with its worst order of events forced."""

from serving import SERVER_PYTHON, finished, wait_until

# Bokeh drops a session that nobody has connected to for 15 s. This server drops it at once. And
# all of its warm-up falls into one moment at which a visitor's page is the current document.
BUSY = """
import sys, threading
import holoviews.plotting.bokeh
from panel.io.server import DocHandler
from mux_dashboard import app
from mux_dashboard.cli import main
from mux_dashboard.hosting import server

async def get(handler, usual=DocHandler.get):
    await usual(handler)
    await handler.application_context._cleanup_sessions(0)

def warm_up(doc):
    before = doc.theme, len(doc.session_destroyed_callbacks)
    app.warm_up()
    app.warm_up_charts()
    print("The page is untouched:", before == (doc.theme, len(doc.session_destroyed_callbacks)))

def on_first_message(*args, usual=app._Page._remember):
    usual(*args)
    (thread := threading.Thread(target=warm_up, args=[app.pn.state.curdoc])).start()
    thread.join()
    print("Warmed up.", flush=True)

DocHandler.get, app._Page._remember, server._warm_up = get, on_first_message, lambda _loop: None
del sys.argv[1:3]
main()
"""


def test_a_late_browser_gets_a_new_session_which_the_warm_up_leaves_alone(serve, screen):
    server, page = serve(python=(SERVER_PYTHON, "-c", BUSY)), screen.page
    page.goto(server.url + "?ppf=1.25&methods=naive&n_frames=100")
    finished(page, timeout=300)
    assert "1.25" in page.locator("dd").all_text_contents()
    wait_until(lambda: "Warmed up." in server.log, "the warm-up", 300)
    assert "The page is untouched: True" in server.log and "Traceback" not in server.log
    screen.type("Rows", 5)
    screen.settle("5×32")
    # A plot that is still being added has no layout, which must not stop that of the page.
    plot = 'Object.create(Bokeh.require("models/plots/plot_canvas").PlotView.prototype)'
    page.evaluate(f"() => {{ {plot}.measure_layout(); {plot}.after_layout() }}")
