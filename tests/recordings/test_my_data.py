import io
import json
import runpy
from pathlib import Path
from urllib.parse import parse_qsl

import numpy as np
import pytest
import tifffile
from recordings import example

import mux_core as mux
from mux_dashboard import App, MyData
from mux_dashboard.views.my_data import figures

pytestmark = pytest.mark.slow

FLUX = mux.scene("camera", shape=(6, 8), ppf=1)
FRAMES = mux.simulate(FLUX, 5000, rng=0)
TAGS = mux.simulate_tags(FLUX, 5000, rng=0)
WIRING = {"row_channels": "1-6", "col_channels": "7-14", "window": "100ns"}
WIRED = mux.Detector(wiring="diagonals")
RECORDING = mux.Recording(TAGS, rows="1-6", cols="7-14", window="100ns")


def download(view, name):
    return next(entry for entry in view.downloads() if entry.filename == name).make()


def test_it_opens_on_the_example():
    view = MyData().wait()
    recording = mux.Recording(example.STEADY_PATH, example.STEADY_PATH.with_suffix(".toml"))
    np.testing.assert_array_equal(view.image.rate, recording.reconstruct().rate)
    assert view.diagnosis.hot_lines == (20,) and view.setup == recording.setup
    view.method = "naive"
    assert view.wait().image.frame_seconds == 1e-7


@pytest.mark.parametrize(
    "inputs",
    [
        {"recording": TAGS, **WIRING},
        {"recording": (TAGS["channel"], TAGS["time_ps"]), "unit": "ps", **WIRING},
        {"recording": RECORDING},
        {"recording": RECORDING.frames().to_dense()},
        {"frames": RECORDING.frames()},
    ],
)
def test_it_takes_arrays_frames_and_recordings(inputs):
    view = MyData(**inputs)
    view.__panel__()
    np.testing.assert_array_equal(view.wait().image.flux, RECORDING.reconstruct().flux)


def test_python_drives_it():
    view = MyData(frames=FRAMES)
    view.__panel__()
    view.param.update(method="multiphoton", max_photons=2)
    expected = mux.reconstruct(FRAMES, "multiphoton", max_photons=2)
    np.testing.assert_array_equal(view.wait().image.flux, expected.flux)
    view.param.update(recording=TAGS, every="100us", method="pairwise", **WIRING)
    assert len(view.wait().images) == 5 and view.frames is None
    assert tifffile.imread(io.BytesIO(download(view, "image.tif"))).shape == (5, 4, 6, 8)


def test_the_examples_channels_do_not_pass_to_frames():
    view = App(frames=FRAMES)["my_data"].wait()
    assert view.diagnosis.frame_seconds is None and not view.diagnosis.notes
    view.frames = None
    assert view.wait().diagnosis.layout.shape == (32, 32)


def test_a_missing_setting_is_asked_for_beside_the_channels():
    view = MyData(recording=TAGS)
    with pytest.raises(mux.MuxError, match="Fill in Row channels and Column channels"):
        view.wait()
    assert list(view.diagnosis.channels) == list(range(1, 15))


def test_a_bad_setting_keeps_the_last_image():
    view = MyData(recording=TAGS, **WIRING).wait()
    before, view.window = view.image, "100"
    with pytest.raises(mux.MuxError, match="with its unit"):
        view.wait()
    assert view.image is before


def test_a_method_that_needs_a_window_keeps_the_last_image():
    view = MyData(recording=TAGS, **WIRING | {"window": ""}).wait()
    before, view.method = view.image, "naive"
    with pytest.raises(mux.MuxError, match="Fill in Window"):
        view.wait()
    assert view.image is before and before.frameless


def test_pulsed_light_asks_for_the_sync():
    view = MyData(recording=mux.simulate_tags(FLUX, 5000, pulse="50ps", rng=0), **WIRING)
    view.window = ""
    with pytest.raises(mux.MuxError, match="Fill in Sync channel, for example 0"):
        view.wait()
    assert not figures.notes(view.result, 0)  # the verdict has said it
    view.sync = 0
    assert view.wait().image.n_frames == 5000


@pytest.mark.parametrize("version", [1, 2])
def test_a_set_up_survives_the_view_and_its_address(version):
    setup = mux.Setup.load(Path(__file__).parent / "fixtures" / f"setup-v{version}.toml")
    view, app = MyData(), App()
    view.use_setup(setup)
    assert mux.Setup(**view.setup_arguments()) == setup
    query = view.experiment().without(view.defaults).to_query()
    assert not app.follow_link(dict(parse_qsl(query[1:], keep_blank_values=True)))
    app["my_data"].own_wiring = setup.wiring
    assert mux.Setup(**app["my_data"].setup_arguments()) == setup


def test_a_typed_jitter_replaces_all_that_followed_from_the_measured_one():
    view = MyData(recording=TAGS)
    measured = mux.Setup.load(Path(__file__).parent / "fixtures" / "setup-v2.toml")
    view.use_setup(measured)
    view.jitter = "300ps"
    assert mux.Setup(**view.setup_arguments()) == measured.replace(jitter="300ps")


def test_another_wiring_by_name_or_array_but_never_by_path(tmp_path):
    layout = mux.Layout((6, 8), wiring="diagonals")
    np.save(path := tmp_path / "a.npy", mux.simulate_tags(FLUX, 5000, detector=WIRED, rng=0))
    settings = {"recording": path, "size": "6x8", "line_channels": f"1-{layout.n_lines}"}
    view = MyData(wiring="diagonals", **settings).wait()
    assert mux.psnr(FLUX * 5000, view.image.flux) > 20
    MyData(wiring=layout.pixel_lines, **settings).export(tmp_path / "a.py")
    flux = runpy.run_path(str(tmp_path / "a.py"))["numbers"]["flux"][0]
    assert mux.psnr(view.image.flux, flux) > 35
    view.wiring = str(tmp_path / "mine.csv")
    with pytest.raises(mux.MuxError, match="there is no wiring"):
        view.wait()


@pytest.mark.parametrize("prior", [True, "learned"])
def test_the_priors(prior):
    view = MyData(frames=FRAMES, prior=prior).wait()
    expected = mux.reconstruct(FRAMES, prior="tv" if prior is True else prior)
    np.testing.assert_array_equal(view.image.flux, expected.flux)


def test_the_figure_of_a_stack_is_a_download():
    view = MyData(recording=np.random.default_rng(0).random((3000, 6, 8)) < FLUX).wait()
    drawn = download(view, "figure.svg").decode()
    assert all(title in drawn for title in ("Exact MLE", "Uncertainty", "multiplexing"))


@pytest.mark.parametrize("own", [False, True])
def test_the_script_and_the_report(tmp_path, own):
    np.save(path := tmp_path / "it's <b>mine.npy", TAGS)
    view = MyData(recording=path, every="250us", prior=True, **WIRING) if own else MyData()
    view.export(tmp_path / "a.py")
    numbers = runpy.run_path(str(tmp_path / "a.py"))["numbers"]
    for name, value in view.numbers().items():
        np.testing.assert_array_equal(numbers[name], value)
    view.export(tmp_path / "a.html")
    view.export(tmp_path / "a.ipynb")
    *steps, figure = json.loads((tmp_path / "a.ipynb").read_bytes())["cells"][1:]
    exec("\n".join(step["source"] for step in steps), names := {})
    assert eval(figure["source"], names).dimension_values(2).max() > 1e4  # photons a second
    title = "&lt;b&gt;mine.npy" if own else "a simulated recording"
    assert title in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_link_can_name_no_file():
    app = App()
    problems = app.follow_link({"view": "my_data", "recording": str(example.PATH), "window": "9"})
    assert len(problems) == 2 and app["my_data"].recording is None


@pytest.mark.parametrize(
    ("variable", "value", "settings"),
    [
        ("SIZE", 7, {"frames": FRAMES}),
        ("FRAMES", 1000, {"frames": FRAMES}),
        ("SIZE", 8, {"frames": FRAMES, "window": "1us", "every": "10us"}),
        ("SIZE", 8, {"recording": TAGS, **WIRING, "window": "", "every": "1us"}),
        ("SIZE", 8, {"recording": TAGS, "wiring": "code:128", "size": "4000"}),
    ],
)
def test_the_servers_limits_hold(monkeypatch, variable, value, settings):
    monkeypatch.setenv(f"PHOTON_MUX_MAX_{variable}", str(value))
    with pytest.raises(mux.MuxError, match="this server's limit"):
        MyData(**settings).wait()


def test_the_example_is_one_choice_away_while_a_file_is_awaited():
    app = App()
    app.follow_link({"view": "my_data", "needs_files": "true", "row_channels": "1-4"})
    view = app["my_data"]
    assert view.awaiting_files
    view.use(None)
    assert not view.awaiting_files and view.row_channels == "1-32"
    view.cancel()


def test_a_source_has_no_image_until_it_has_its_own():
    view = MyData(frames=FRAMES).wait()
    view.recording = TAGS
    assert (view.result, view.image, view.images, view.diagnosis) == (None, None, [], None)
    with pytest.raises(mux.MuxError, match="Fill in Row channels"):
        view.wait()
    assert view.image is None


def test_a_look_at_the_example_keeps_the_user_s_settings():
    view = MyData(recording=TAGS, dark=TAGS[:100], dead_rows="2", stop="1ms", **WIRING)
    mine = view.experiment()
    for source, on_the_example in ((TAGS, {"jitter": "1ns"}), (TAGS.copy(), {})):
        view.use(None)
        assert (view.row_channels, view.window, view.dark) == ("1-32", "", None)
        view.param.update(on_the_example)
        view.use(source)
        assert view.experiment() == mine and len(view.dark) == 100
    view.use(None)
    view.use_setup(mux.Setup(rows="7-14", cols="1-6"))  # for the file that comes next
    view.use(TAGS)
    assert (view.row_channels, view.window) == ("7-14", "")


def test_all_that_is_saved_follows_the_step_and_the_prior_on_show(tmp_path):
    np.save(path := tmp_path / "run 7.npy", TAGS)
    view = MyData(recording=path, every="250us", prior=True, step=1, without_prior=True, **WIRING)
    plain = [image.flux for image in mux.Recording(path, RECORDING.setup).time_lapse("250us")]
    view.export(tmp_path / "a.py")
    scripted = runpy.run_path(str(tmp_path / "a.py"))["numbers"]["flux"]
    for flux in (scripted, np.load(io.BytesIO(download(view, "image.npy")))):
        np.testing.assert_allclose(flux, plain, rtol=1e-6)
    assert "Image: CSV, as photons per frame" in [entry.label for entry in view.downloads()]
    assert view.file_name("image.csv") == "run_7_image.csv"
    report = view.exported(".html").decode()
    assert "one of the 2 images of a time-lapse" in report
    assert "Exact MLE, step 1 of 0 to 1, from 250 " in report
