"""The notebooks, run to their end, and live views in JupyterLab and Notebook 7."""

import json
import os
import re
import secrets
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from serving import free_port, open_view, wait_until

import mux_core as mux
from mux_dashboard.views import STUDY, VIEWS

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

NOTEBOOKS = Path(__file__).parents[2] / "dashboard" / "notebooks"
FRONT_ENDS = {"JupyterLab": "doc/tree", "Notebook 7": "notebooks"}
_SESSION = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session"


@pytest.fixture(scope="module", autouse=True)
def no_settings_of_the_user(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jupyter")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(name, str(folder / name.lower()))
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        yield


@pytest.mark.slow
@pytest.mark.parametrize(("name", "views"), [("tour", 3), ("your-data", 1)])
def test_a_notebook_runs_and_shows_its_views(name, views, tmp_path):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    notebook = nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [o.data.get("text/html", "") for o in outputs if o.output_type == "execute_result"]
    assert sum('"class_name":"ViewLayout"' in page for page in pages) == views
    assert max(map(len, pages)) < 8_000_000
    assert any('<img alt="flux"' in page for page in pages)  # a Result's own display
    assert not [o.text for o in outputs if "Warning" in o.get("text", "")]


@pytest.fixture(scope="module")
def jupyter(tmp_path_factory):
    """One Jupyter server, which has both front ends: its folder, and a pattern of its addresses."""
    folder, port, token = tmp_path_factory.mktemp("lab"), free_port(), secrets.token_hex()
    options = (
        f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token={token} "
        "--expose-app-in-browser --JupyterNotebookApp.expose_app_in_browser=True "
        "--LabApp.news_url=None --LabApp.extension_manager=readonly "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    command, log = [sys.executable, "-m", "jupyterlab", *options.split()], folder / "lab.log"
    with log.open("wb") as stream:
        process = subprocess.Popen(command, cwd=folder, stdout=stream, stderr=stream)
    try:
        wait_until(lambda: b"is running at" in log.read_bytes(), "JupyterLab", 180)
        yield folder, f"http://127.0.0.1:{port}/{{}}?token={token}"
    finally:
        process.terminate()
        process.wait(60)


@pytest.fixture
def lab(jupyter, page):
    """Run cells in a front end. That returns a function that runs more code in their kernel."""
    (folder, address), name = jupyter, f"{secrets.token_hex(4)}.ipynb"

    def execute(code):
        return page.evaluate(
            f"""async code => {{
                let printed = ""
                const request = {_SESSION}.kernel.requestExecute({{code}})
                request.onIOPub = ({{content}}) => printed += content.text ?? content.evalue ?? ""
                await Promise.race([request.done, new Promise(go => setTimeout(go, 60000))])
                return printed
            }}""",
            code,
        )

    def run(*cells, front_end="JupyterLab"):
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, folder / name)
        page.set_viewport_size({"width": 1500, "height": 1300})
        page.goto(address.format(f"{FRONT_ENDS[front_end]}/{name}"))
        page.wait_for_function(f"{_SESSION}?.kernel?.status == 'idle'", timeout=180_000)
        page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
        return execute

    yield run
    # Notebook 7 starts its own parts in no fixed order, and some complain of the others.
    own = re.compile(r".*\n +at .*/static/notebook/")
    page.problems[:] = [text for text in page.problems if not own.match(text)]


def test_every_view_works_in_jupyterlab(lab, screen):
    """One test, since a page of JupyterLab and a kernel are slow to start."""
    page, closed = screen.page, []
    page.on("websocket", lambda socket: socket.on("close", closed.append))
    execute = lab(
        "import mux_core as mux\nfrom mux_dashboard import App\nmux.set_threads(1)\n"
        "app = App(n_frames=500, methods=['mle'])",
        "app",
        "view = app['reconstruct']\nview.rows = 20\nview.wait().complete",  # before it is drawn
    )
    page.locator("[data-view]").wait_for(timeout=300_000)
    screen.settle("20×32")
    expect(screen.box("Rows")).to_have_value("20")

    page.get_by_role("slider", name="Photons per frame").press("ArrowRight")
    screen.settle("3.1")
    truth = mux.scene("camera", shape=(20, 32), ppf=3.1)
    np.testing.assert_allclose(screen.image("Truth"), truth, rtol=1e-6)
    np.testing.assert_allclose(json.loads(execute("print(view.truth.tolist())")), truth)

    execute("view.scene = 'stars'")
    expect(page.locator("dd").first).to_have_text("Star field")
    screen.upload("Upload a picture", "ramp.csv", b"1,2\n3,4\n")
    screen.settle("ramp.csv")
    saved = screen.download("Download", "Truth: NPY")
    np.testing.assert_allclose(screen.image("Truth"), np.load(saved.path()), rtol=1e-6)

    closed.clear()
    page.get_by_role("tab", name="Frame explorer").click()
    expect(page.get_by_text("Of the 9 crossings")).to_be_visible()
    assert execute("print(app.view)") == "explorer\n"

    execute("app.state.param.update(scene='camera', rows=4, cols=4)")
    for key in list(VIEWS)[2:]:
        a_change_arrives(key, screen, execute)
    assert not closed

    execute("app.view = 'explorer'")
    page.evaluate(ADD_AND_RUN, [OWN_WIDGETS, OWN_LAYOUT, 'own("after")'])
    views_fit_a_user_s_layout(screen, execute)


def a_change_arrives(key, screen, execute):
    """Open a view and change a setting, in a study while its bands are being drawn anew."""
    page, study = screen.page, VIEWS[key].group == STUDY
    own = f"{{name: value for name, value in {ENDLESS}.items() if name in view.param}}"
    assert not execute(f"view = app[{key!r}]\n_ = view.param.update({own})")
    open_view(page, key)
    expect(page.locator("canvas:visible").first).to_be_visible()
    if study:
        if key == "planner":
            screen.unfold("Advanced")
        expect(screen.status).to_contain_text("trials")
        screen.type("Trials", 2)
        screen.settle()
        assert execute("print(view.spec.trials)") == "2\n"
        screen.type("Trials", 4)  # which makes the bands darker
        wait_until(lambda: execute("print(view.complete, view.spec.trials)") == "True 4\n", key)
    elif key == "live":
        screen.choose("The last 1 s", "The last 5 s")
        wait_until(lambda: execute("print(view.last)") == "5.0\n", key)
    else:
        screen.choose("Exact MLE", "Pairwise")
        expect(page.get_by_role("heading", name="Pairwise")).to_be_visible()
    expect(page.get_by_text(re.compile("Traceback|failed to validate"))).to_have_count(0)


ENDLESS = {"trials": 10_000, "methods": ["pairwise", "mle"], "points": 2, "largest": 8}
ENDLESS |= {"frames_to": 2000, "photons": 2000, "rate_to": 3, "families": ["tiles"]}
ADD_AND_RUN = """(sources) => {
    const notebook = jupyterapp.shell.currentWidget.content.model.sharedModel
    notebook.deleteCellRange(0, notebook.cells.length)
    const cell = (source) => ({cell_type: "code", source, metadata: {trusted: true}})
    notebook.insertCells(0, sources.map(cell))
    jupyterapp.commands.execute("notebook:run-all-cells")
}"""
OWN_WIDGETS = """
import panel as pn, param
pn.extension(inline=True)

class Own(param.Parameterized):
    sample = param.String("Sample 1")

def own(when):
    return pn.Row(pn.widgets.Button(label=when), pn.Param(Own().param.sample), css_classes=[when])

own("before")
"""
OWN_LAYOUT = """
from mux_dashboard import FrameExplorer, Reconstruct
view = Reconstruct(rows=4, cols=6, n_frames=500, methods=["mle"])
tabs = pn.Tabs(("Notes", "Nothing yet"), ("Ghosts", FrameExplorer()), dynamic=True)
pn.Column(own("beside"), view, tabs)
"""
LOOK = """element => {
    const style = getComputedStyle(element)
    return ["font", "color", "background", "border", "padding", "height"].map(name => style[name])
}"""


def test_views_work_in_notebook_7_and_leave_the_user_s_widgets_alone(lab, screen):
    execute = lab(OWN_WIDGETS, OWN_LAYOUT, 'own("after")', front_end="Notebook 7")
    views_fit_a_user_s_layout(screen, execute)


def views_fit_a_user_s_layout(screen, execute):
    page = screen.page
    page.locator(".after").wait_for(timeout=300_000)
    page.locator("[data-view=reconstruct]").wait_for(timeout=300_000)
    screen.settle("4×6")
    screen.type("Rows", 5)
    screen.settle("5×6")
    np.testing.assert_allclose(screen.image("Truth"), mux.scene("camera", shape=(5, 6)), rtol=1e-6)
    assert execute("print(view.rows)") == "5\n"
    assert page.locator("[data-view=reconstruct]").bounding_box()["width"] > 600

    page.get_by_text("Ghosts", exact=True).click()
    expect(page.get_by_text("Of the 9 crossings")).to_be_visible()
    page.get_by_role("button", name="Clear the frame").click()
    expect(page.get_by_text("An empty frame")).to_be_visible()

    for part in ("button", "input"):
        before, beside, after = (
            page.locator(f".{when} {part}").evaluate(LOOK) for when in ("before", "beside", "after")
        )
        assert before == beside == after
