"""Links, experiment files, exports and ``photon-mux run``."""

import ast
import json
import os
import re
import runpy
from functools import cache
from pathlib import Path
from urllib.parse import parse_qsl

import numpy as np
import pytest

import mux_core as mux
from mux_core.estimators.table import LABELS
from mux_dashboard import App
from mux_dashboard.sharing import pictures
from mux_dashboard.state import Picture
from mux_dashboard.views import VIEWS

V1 = Path(__file__).parent / "fixtures" / "experiment-v1.json"
NAME = '<img src=x onerror="alert(1)">\'"""\\\nraise SystemExit # é.png'
PICTURE = Picture(NAME, np.random.default_rng(0).random((40, 61)))
SHARED = {"rows": 5, "cols": 8, "rotation": 17.5, "ppf": 2.25, "n_frames": 2000, "seed": 9}
OWN = {
    "reconstruct": {"methods": list(LABELS), "tile_cols": 3, "matched": False},
    "explorer": {"array_rows": 4, "photons": [[0, 1], [3, 2]]},
    "my_data": {"method": "pairwise", "stop": "2ms", "dead_rows": "3, 5"},
}
#: A live image cannot be computed again.
REPEATABLE = [key for key in VIEWS if key != "live"]


def changed_view(key, scene="coffee"):
    view = App(view=key, scene=scene, **SHARED)[key]
    quick = {"trials": 2, "points": 2, "largest": 8, "frames_to": 5000, "photons": 2000}
    quick |= {"families": ["tiles", "diagonals"], "source": "scene"}
    view.param.update(OWN.get(key) or {k: v for k, v in quick.items() if k in view.param})
    return view


@pytest.fixture(scope="module")
def with_picture():
    """Call with a key for that view, finished, of `PICTURE`. Tests share it: change nothing."""
    return cache(lambda key: changed_view(key, PICTURE).wait())


def follow(query):
    app = App()
    problems = app.follow_link(dict(parse_qsl(query.lstrip("?"), keep_blank_values=True)))
    return app[app.view], problems


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["coffee", PICTURE], ids=["built-in", "picture"])
@pytest.mark.parametrize("key", REPEATABLE)
def test_a_link_a_file_and_a_script_give_the_very_same_numbers(key, scene, with_picture, tmp_path):
    view = with_picture(key) if scene is PICTURE else changed_view(key, scene)
    numbers = view.wait().numbers()
    linked, problems = follow(view.experiment().to_query())
    assert (linked.key, problems) == (key, [])
    for suffix in (".json", ".py"):
        view.export(tmp_path / f"view{suffix}")
    for copy in (linked, App.load(tmp_path / "view.json")[key]):
        for name, value in view.experiment().settings.items():
            assert name == "scene" or copy.experiment().settings[name] == value
        np.testing.assert_equal(copy.wait().numbers(), numbers)
    np.testing.assert_equal(runpy.run_path(tmp_path / "view.py")["numbers"], numbers)


@pytest.mark.parametrize(
    ("bad", "named"),
    [
        ("ppf=nan", "ppf must be a number"),
        ("ppf=-1", "ppf must be a number"),
        ("ppf=true", "ppf must be a number"),
        ("ppf=", "ppf must be a number"),
        ("rows=2.5", "rows must be a whole number"),
        ("rows=" + "9" * 5000, "rows must be a whole number"),
        ("rows=" + "[" * 5000, "rows must be a whole number"),
        ("methods=mle,best", "methods must be among"),
        ("matched=perhaps", "matched must be true or false"),
        ("colour=red", "'colour' is not a setting"),
        ("result=1", "'result' is not a setting"),
        ("view=nowhere", "view must be among"),
        ("view=explorer&photons=[[1]]", "photons must be"),
        (f"scene={__file__}", "Unknown scene"),
        (f"view=my_data&recording={__file__}", "'recording' is not a setting"),
        ("scene=upload:../scenes", "expired"),
        ("scene=upload:" + "0" * 32, "expired"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_value_in_a_link_is_named_and_the_rest_applied(bad, named):
    view, (problem,) = follow(f"?seed=7&{bad}&cols=12")
    assert named in problem
    assert len(problem) < 400
    state = view.state
    assert (state.seed, state.cols, state.rows, state.ppf, state.scene) == (7, 12, 32, 3, "camera")


@pytest.mark.slow
@pytest.mark.parametrize("key", VIEWS)
def test_no_text_in_a_link_breaks_a_view(key):
    texts = ["", "null", "{}", "[[]]", "[null]", '["a"]', "[1,2]", "-1", "1e999", "true", "\0"]
    app = App(view=key)
    for name in app[key].experiment().settings:
        for text in texts:
            if not app.follow_link({name: text}):
                assert app[key].experiment().to_query().startswith(f"?view={key}&")


def test_a_link_keeps_only_what_the_array_sees(store):
    view = changed_view("reconstruct", PICTURE)
    keys = {re.search(r"upload:(\w+)", view.experiment().to_query())[1] for _ in range(2)}
    assert [len(key) for key in keys] == [32, 32]
    assert pictures.fetch(keys.pop()).data.shape == (5, 8)
    assert "scene" not in changed_view("my_data", PICTURE).experiment().settings


def test_the_store_is_bounded_and_drops_the_least_recently_used(store, monkeypatch):
    monkeypatch.setenv("PHOTON_MUX_MAX_STORE_MB", "1")
    picture = Picture("a third of the store", np.ones((170, 170)))
    keys = [pictures.keep(picture) for _ in range(3)]
    for age, key in enumerate(keys):
        os.utime(store / f"{key}.json", (age, age))
    pictures.fetch(keys[0])
    keys.append(pictures.keep(picture))
    assert {path.stem for path in store.iterdir()} == {keys[0], *keys[2:]}
    with pytest.raises(mux.MuxError, match="expired"):
        pictures.fetch(keys[1])
    with pytest.raises(mux.MuxError, match="too large"):
        pictures.keep(Picture("more than the store", np.ones((400, 400))))
    assert len(list(store.iterdir())) == 3


def test_a_scene_stored_in_version_1_opens(store):
    store.mkdir(parents=True)
    (store / f"{'a' * 32}.json").write_bytes(V1.with_name("scene-v1.json").read_bytes())
    np.testing.assert_array_equal(pictures.fetch("a" * 32).data, [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_experiment_of_version_1_opens(encoding, tmp_path):
    (tmp_path / "saved.json").write_text(V1.read_text("utf-8"), encoding, newline="\r\n")
    view = App.load(tmp_path / "saved.json")["reconstruct"].wait()
    assert (view.scene.name, view.seed, view.frames.n_frames) == ("ramp é.png", 4, 5000)
    assert list(view.results) == ["pairwise", "mle"]
    np.testing.assert_allclose(view.truth, np.array([[1, 2, 3], [4, 5, 6]]) / 21 * 1.5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2.*Update photon-mux"),
        ({"version": "1"}, "no valid format version"),
        ({"format": "other"}, "not an experiment file"),
        ({"view": "nowhere"}, "view must be among"),
        ({"settings": None}, "lacks"),
        ({"settings": {"ppf": "bright"}}, "ppf must be a number"),
        ({"settings": {"scene": {"shape": [2, 2]}}}, "damaged"),
    ],
)
def test_a_bad_experiment_is_refused(change, cause, tmp_path, cli):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(V1.read_bytes()) | change))
    outcome = cli("run", tmp_path / "bad.json", "-o", tmp_path / "out")
    assert outcome.code == 1
    assert re.search(cause, outcome.err)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("key", REPEATABLE)
def test_an_exported_notebook_recomputes_the_view_and_ends_with_its_figure(
    key, with_picture, tmp_path
):
    import holoviews as hv

    nbformat = pytest.importorskip("nbformat")
    view = with_picture(key)
    view.export(tmp_path / "view.ipynb")
    nbformat.validate(notebook := nbformat.read(tmp_path / "view.ipynb", as_version=4))
    code = ast.parse("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"))
    last, names = ast.Expression(code.body.pop().value), {}
    exec(compile(code, "cells", "exec"), names)
    np.testing.assert_equal(names["numbers"], view.numbers())
    assert isinstance(eval(compile(last, "last line", "eval"), names), hv.core.Dimensioned)


@pytest.mark.slow
@pytest.mark.parametrize("key", VIEWS)
def test_every_download_menu_offers_the_figure_in_four_formats(key):
    view = changed_view(key)
    if "methods" in view.param:
        view.methods = ["mle"]
    files = {Path(d.filename).suffix: d for d in view.wait().downloads()[::-1]}
    assert {".pdf", ".svg", ".png", ".html"} <= set(files)
    assert files[".pdf"].make().startswith(b"%PDF-")


@pytest.mark.slow
@pytest.mark.parametrize("key", ["reconstruct", "explorer", "my_data", "sweep"])
def test_the_command_runs_an_experiment(key, tmp_path, cli):
    view = changed_view(key, PICTURE)
    if "methods" in view.param:
        view.methods = ["naive", "mle"]
    view.wait().export(tmp_path / "saved.json")
    assert cli("run", tmp_path / "saved.json", "-o", tmp_path / "out").code == 0
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {"report.html", "recompute.py", *(d.filename for d in view.downloads())}
    numbers = runpy.run_path(tmp_path / "out" / "recompute.py")["numbers"]
    np.testing.assert_equal(numbers, view.numbers())


def test_the_command_never_takes_the_example_for_a_user_s_recording(tmp_path, cli):
    App(frames=mux.simulate(np.eye(3), 100, rng=0))["my_data"].export(tmp_path / "saved.json")
    outcome = cli("run", tmp_path / "saved.json", "-o", tmp_path / "out")
    assert outcome.code == 1
    assert "but not its recording" in outcome.err


def test_a_file_s_name_stays_text_in_a_script(tmp_path):
    changed_view("explorer", PICTURE).export(tmp_path / "script.py")
    assert runpy.run_path(tmp_path / "script.py")["picture_name"] == NAME


@pytest.mark.slow
@pytest.mark.parametrize("key", VIEWS)
def test_a_report_renders_with_no_network(key, with_picture, tmp_path, reader):
    page, view = reader, with_picture(key)
    view.export(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    page.locator("canvas, img").first.wait_for()
    assert page.locator("h1").inner_text() == view.title
    assert page.locator("img[src=x]").count() == 0
    assert ("<img src=x" in page.inner_text("body")) == ("scene" in view.shared)
    assert not page.problems
