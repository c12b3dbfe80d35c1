"""A file that grows, and the simulated camera."""

import numpy as np
import pytest
from recordings import writers
from recordings.array_model import record
from serving import wait_until

import mux_core as mux
from mux_core.readouts import coincident
from mux_core.recording.live import feeds
from mux_core.recording.live.demo import Demo
from mux_core.recording.live.feeds import FileFeed
from mux_core.recording.live.sharpness import sharpness

SETUP = mux.Setup(rows="1-3", cols="4-7")
RATE = np.arange(1, 13).reshape(3, 4) * 1e4
WRITERS = {
    "ptu": lambda *given: writers.ptu_t2(*given, stated=0),
    "ptu_t3": writers.ptu_t3,
    "swabian": writers.swabian,
    "qutools": writers.qutools,
    "text": writers.text,
}


def drained(feed):
    while feed.step():
        pass
    feed.step()
    return feed.stream.glance()


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_written_in_any_pieces_gives_the_finished_image(name, tmp_path, monkeypatch):
    monkeypatch.setattr(coincident, "SAMPLE_TAGS", 5_000)
    finished, growing = tmp_path / "finished.dat", tmp_path / "run.dat"
    pulses = {"period": 1e-7, "pulse": 1e-9, "sync": False} if name == "ptu_t3" else {}
    WRITERS[name](finished, *record(RATE, 0.02, dead=8e-8, seed=3, **pulses)[:2])
    content, feed = finished.read_bytes(), FileFeed(growing, SETUP)
    assert "run.dat does not exist yet" in drained(feed).state
    cuts = np.random.default_rng(0).integers(0, len(content), 12)
    for stop in sorted([0, 5, 37, 700, *cuts, len(content)]):
        with growing.open("ab") as file:
            file.write(content[file.tell() : stop])
        image = drained(feed).image
    expected = mux.Recording(finished, SETUP).reconstruct("pairwise")
    np.testing.assert_allclose(image.rate, expected.rate, rtol=1e-12)
    assert growing.read_bytes() == content


@pytest.mark.parametrize("how", ["replaced", "cut short"])
def test_a_new_file_starts_a_new_image(how, tmp_path):
    path, other = tmp_path / "run.bin", tmp_path / "other.bin"
    writers.swabian(path, *record(RATE, 0.02)[:2])
    feed = FileFeed(path, SETUP)
    before = drained(feed).image
    writers.swabian(other, *record(RATE[::-1], 0.01 if how == "cut short" else 0.03)[:2])
    if how == "replaced":
        other.replace(path)
    else:
        path.write_bytes(b"")
        between = drained(feed)
        assert "Waiting" in between.state and (between.image.rate == before.rate).all()
        path.write_bytes(other.read_bytes())
    image = drained(feed).image
    assert (np.abs(image.rate - RATE[::-1]) < 4 * image.rate_std).all()
    assert any("began again" in note for note in image.notes)


def test_a_fault_is_said_and_ends_when_the_file_is_replaced(tmp_path):
    path = tmp_path / "run.txt"
    writers.text(path, *record(RATE, 0.02)[:2])
    feed = FileFeed(path, SETUP)
    before = drained(feed).image
    with path.open("a") as file:
        file.writelines(f"{k * 1000 + 5},1\n" for k in range(300))
    stopped = drained(feed)
    assert "has stopped" in stopped.state and "backwards" in stopped.state
    assert stopped.image.rate == pytest.approx(before.rate, rel=1e-2)
    writers.text(path, *record(RATE, 0.005, seed=1)[:2])
    assert drained(feed).exposed == pytest.approx(0.005, rel=0.01)


def test_a_file_that_cannot_be_followed_is_named(tmp_path):
    writers.npz(tmp_path / "run.npz", channel=[1], time_ps=[1])
    with pytest.raises(mux.MuxError, match=r"run\.npz"):
        drained(FileFeed(tmp_path / "run.npz", SETUP))
    with pytest.raises(mux.MuxError, match="folder"):
        FileFeed(tmp_path, SETUP)


def test_it_says_how_far_behind_it_is_and_skips_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(feeds, "_TAGS_A_STEP", 20_000)
    channels, times, _ = record(RATE / 200, 10)
    writers.swabian(tmp_path / "run.bin", channels, times)
    feed = FileFeed(tmp_path / "run.bin", SETUP)
    assert feed.step()
    early = feed.stream.glance()
    assert early.seconds + feed.stream.behind == pytest.approx(10, rel=0.03)
    assert "s behind" in early.state
    late = drained(feed)
    assert "behind" not in late.state
    assert late.line_rates.sum() * late.exposed == pytest.approx(times.size)


def test_a_pause_is_said(tmp_path, monkeypatch):
    writers.swabian(tmp_path / "run.bin", *record(RATE, 0.002)[:2])
    feed = FileFeed(tmp_path / "run.bin", SETUP)
    drained(feed)
    now = feeds.monotonic()
    monkeypatch.setattr(feeds, "monotonic", lambda: now + 3600)
    assert "No new tags for 3,6" in drained(feed).state


@pytest.mark.slow
def test_the_demo_runs_only_while_it_is_watched():
    demo = Demo()
    with demo.watched() as stream:
        with demo.watched():
            wait_until(lambda: stream.glance().seconds > 0.05, "tags")
        so_far = stream.glance().seconds
        wait_until(lambda: stream.glance().seconds > so_far, "more tags")
    wait_until(lambda: not demo.running, "the demo to stop")


@pytest.mark.slow
def test_the_demo_moves_and_loses_its_focus():
    demo, glances = Demo(), []
    for _ in range(2):
        for _ in range(5 if not glances else 70):
            demo.advance()
        glances.append(demo.stream.glance(last=0.25))
    sharp, blurred = (glance.image for glance in glances)
    assert sharpness(sharp) > 2 * sharpness(blurred)
    centres = [np.arange(32) @ image.flux.sum(0) / image.flux.sum() for image in (sharp, blurred)]
    assert centres[1] - centres[0] > 2
    assert blurred.warnings == () and 0 < glances[1].blind_share.max() < 0.1
