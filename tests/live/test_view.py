"""The Live view without a browser, and the manual's examples."""

import io
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from recordings import writers
from recordings.array_model import record

import mux_core as mux
from mux_dashboard import App, LiveView
from mux_dashboard.views.live import sources

SETUP = mux.Setup(rows="1-3", cols="4-7")
RATE = np.arange(1, 13).reshape(3, 4) * 1e4
MANUAL = (Path(__file__).parents[2] / "docs" / "live.md").read_text("utf-8")
OWN_LOOP, SWABIAN, PICOQUANT = re.findall(r"```python\n(.*?)```", MANUAL, re.S)


@pytest.fixture(autouse=True)
def no_feed_on_offer(monkeypatch):
    monkeypatch.setattr(sources, "_offered", None)


@pytest.fixture
def live():
    live = mux.Live(SETUP)
    live.add(*record(RATE, 0.02)[:2])
    return live


def test_it_shows_and_saves_the_image_of_a_live(live, tmp_path):
    view = LiveView(live, last=0.0).wait()
    np.testing.assert_array_equal(view.image.rate, live.image().rate)
    files = {download.filename: download.make for download in view.downloads()}
    np.testing.assert_array_equal(np.load(io.BytesIO(files["live.npy"]())), view.image.flux)
    (tmp_path / "setup.toml").write_bytes(files["setup.toml"]())
    assert mux.Setup.load(tmp_path / "setup.toml").channels == SETUP.channels
    with pytest.raises(mux.MuxError, match="finished file"):
        view.export(tmp_path / "live.py")


def test_a_reset_is_one_viewer_s_alone(live):
    mine, theirs = LiveView(live, last=0.0).wait(), LiveView(live, last=0.0)
    mine.reset()
    with pytest.raises(TimeoutError):
        mine.wait(0.3)
    channels, times, _ = record(RATE[::-1], 0.06, seed=1)
    live.add(channels, times + 2 * 10**10)
    image = mine.wait().image
    assert (np.abs(image.rate - RATE[::-1]) < 4 * image.rate_std).all()
    assert theirs.wait().image.frame_seconds == pytest.approx(0.08, rel=0.01)
    mine.cancel()


def test_only_the_operator_names_the_file_and_viewers_share_its_reader(tmp_path, monkeypatch):
    writers.swabian(tmp_path / "run.dump", *record(RATE, 0.01)[:2])
    SETUP.save(tmp_path / "setup.toml")
    monkeypatch.setenv("PHOTON_MUX_WATCH", str(tmp_path / "run.dump"))
    monkeypatch.setenv("PHOTON_MUX_WATCH_SETUP", str(tmp_path / "setup.toml"))
    app = App(view="live")
    other = {name: str(tmp_path / "other.dump") for name in ("source", "setup", "file", "_feed")}
    assert [" is not a setting" in problem for problem in app.follow_link(other)] == [True] * 4
    assert str(tmp_path) not in app["live"].experiment().to_query()
    sight = app["live"].wait().result
    assert (sight.label, sight.simulated) == ("run.dump", False)
    assert sources.shared_feed() is sources.shared_feed()


def test_a_bad_source_is_named(tmp_path):
    with pytest.raises(mux.MuxError, match=r"mux\.Live or a path"):
        LiveView(np.zeros(3))
    writers.swabian(tmp_path / "run.dump", *record(RATE, 0.05)[:2])
    with pytest.raises(mux.MuxError, match="channels are 1-7"):
        LiveView(tmp_path / "run.dump", mux.Setup(rows="11-13", cols="14-17")).wait()


def test_a_live_experiment_cannot_be_run_again(cli, tmp_path):
    LiveView().export(tmp_path / "live.json")
    done = cli("run", tmp_path / "live.json", "-o", tmp_path / "out")
    assert done.code == 1 and "photon-mux watch" in done.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "--rows"),
        ("--rows 1-3 --cols 4-7 --last 1s", "--output"),
        ("--rows 1-3 --cols 4-7 -o run.csv", "run.csv"),
        ("--rows 1-3 --cols 4-7 -o image.doc", ".tif"),
        ("--rows 1-3 --cols 4-7 -o image.tif --every 0s", "--every"),
    ],
)
def test_watch_refuses_before_it_serves(options, cause, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("watch", "run.csv", *options.split())
    assert done.code == 1 and cause in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_manual_s_own_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(OWN_LOOP, names := {})
    assert mux.psnr(names["everything"].flux / 100_000, mux.scene("camera")) > 28
    assert names["recent"].frame_seconds == pytest.approx(0.002, rel=0.1)
    assert (tmp_path / "recent.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("code", [SWABIAN, PICOQUANT], ids=["Swabian", "PicoQuant"])
def test_the_manual_s_loops_with_a_stand_in_for_the_tagger(code, monkeypatch):
    rate = np.arange(1, 65).reshape(8, 8) * 1e3
    channels, times, _ = record(rate, 0.01)
    left = list(zip(np.array_split(times, 3), np.array_split(channels, 3), strict=True))

    def buffer():
        times, channels = left.pop(0)
        return SimpleNamespace(
            size=times.size,
            getChannels=lambda: channels.astype(np.int32),
            getTimestamps=lambda: times,
            getEventTypes=lambda: np.zeros(times.size, np.uint8),
        )

    stream = SimpleNamespace(startFor=abs, isRunning=lambda: len(left) > 1, getData=buffer)
    levels = {}
    tagger = SimpleNamespace(setTriggerLevel=levels.__setitem__)
    swabian = SimpleNamespace(createTimeTagger=lambda: tagger, TimeTagStream=lambda *_: stream)
    unfold = SimpleNamespace(
        startBlock=lambda acqTime, size: True,
        isFinished=lambda: len(left) == 1,
        getBlock=lambda: tuple(map(np.ndarray.astype, left.pop(0), (np.uint64, np.uint8))),
    )
    inputs = SimpleNamespace(
        setInputEdgeTrig=lambda channel, trigLvl, trigEdge: not levels.update({channel: trigLvl})
    )
    device = SimpleNamespace(getDevice=lambda: True, initDevice=bool, device=inputs, unfold=unfold)
    picoquant = SimpleNamespace(snAPI=lambda: device, MeasMode=SimpleNamespace(T2=2))
    monkeypatch.setitem(sys.modules, "Swabian", SimpleNamespace(TimeTagger=swabian))
    monkeypatch.setitem(sys.modules, "snAPI.Main", picoquant)
    exec(code, names := {})
    image = names["image"]
    assert not left and (np.abs(image.rate - rate) < 4.5 * image.rate_std).all()
    assert list(levels) == ([*range(1, 17)] if code == SWABIAN else [-1])
    if code == PICOQUANT:
        device.getDevice = lambda: False
        with pytest.raises(RuntimeError, match="snAPI failed"):
            exec(code, {})
