"""The notebooks, run to their end, and live views in JupyterLab."""

import json
import os
import secrets
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from playwright.sync_api import expect
from serving import free_port, wait_until

import mux_core as mux

NOTEBOOKS = Path(__file__).parents[2] / "dashboard" / "notebooks"
_SESSION = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session"


@pytest.fixture(autouse=True)
def no_settings_of_the_user(tmp_path, monkeypatch):
    for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / name.lower()))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize(("name", "views"), [("tour", 3), ("your-data", 1)])
def test_a_notebook_runs_and_shows_its_views(name, views, tmp_path):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [o.data.get("text/html", "") for o in outputs if o.output_type == "execute_result"]
    assert sum("data-view=" in page for page in pages) == views
    assert max(map(len, pages)) < 8_000_000
    assert any('<img alt="flux"' in page for page in pages)  # a Result's own display
    assert not [o.text for o in outputs if "Warning" in o.get("text", "")]


@pytest.fixture
def lab(tmp_path, page):
    """Run cells in JupyterLab. That returns a function that runs more code in their kernel."""
    port, token, log = free_port(), secrets.token_hex(), tmp_path / "lab.log"
    options = (
        f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token={token} "
        "--expose-app-in-browser --LabApp.news_url=None --LabApp.extension_manager=readonly "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    command = [sys.executable, "-m", "jupyterlab", *options.split()]
    with log.open("wb") as stream:
        process = subprocess.Popen(command, cwd=tmp_path, stdout=stream, stderr=stream)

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

    def run(*cells):
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, tmp_path / "test.ipynb")
        wait_until(lambda: b"is running at" in log.read_bytes(), "JupyterLab", 180)
        page.set_viewport_size({"width": 1500, "height": 1300})
        page.goto(f"http://127.0.0.1:{port}/doc/tree/test.ipynb?token={token}")
        page.wait_for_function(f"{_SESSION}?.kernel?.status == 'idle'", timeout=180_000)
        page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
        return execute

    yield run
    page.close()
    process.terminate()
    process.wait(60)


def test_widgets_and_python_drive_each_other_in_jupyterlab(lab, screen):
    page, closed = screen.page, []
    page.on("websocket", lambda socket: socket.on("close", closed.append))
    execute = lab(
        "from mux_dashboard import App\napp = App()",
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
    assert not closed
