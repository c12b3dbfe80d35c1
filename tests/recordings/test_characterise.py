"""An array with known faults, from the simulator that shares no code with the product."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from recordings.array_model import record

import mux_core as mux
from mux_core.recording.live.feeds import FileFeed

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
MAP = {"rows": "1-6", "cols": "7-14"}
EFFICIENCY, DARK = RNG.uniform(0.6, 1, (6, 8)), RNG.uniform(80, 120, (6, 8))
EFFICIENCY[1, 2], DARK[4, 5] = 0, 5000
SKEW, DEAD = RNG.uniform(0, 3e-9, 14), RNG.uniform(3e-8, 6e-8, 14)
JITTER = np.where(np.arange(14) == 3, 200e-12, 80e-12)
SCENE = np.outer(np.arange(1, 7), np.ones(8)) * 1e4
FIXTURE = Path(__file__).parent / "fixtures" / "calibration-v1.npz"


def tags(light, seconds, seed, **faults):
    rate = light * EFFICIENCY + DARK
    channels, times, _ = record(rate, seconds, jitter=0, dead=DEAD, skew=SKEW, seed=seed, **faults)
    times = times + np.rint(np.random.default_rng(seed).normal(0, 1e12 * JITTER[channels - 1]))
    order = np.argsort(times)
    return np.rec.fromarrays([channels[order], times[order].astype(int)], names="channel,time_ps")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("array")
    for seed, (name, *how) in enumerate(
        (("dark", 0, 2), ("flat", 5e4, 0.05), ("run", SCENE, 0.03))
    ):
        np.save(folder / f"{name}.npy", tags(*how, seed))
    return folder


@pytest.fixture(scope="module")
def array(folder):
    array = mux.characterise(folder / "dark.npy", folder / "flat.npy", **MAP)
    array.save(folder / "array.npz")
    return array


def test_pixels(array):
    assert array.faulty_pixels[["row", "col", "fault"]].values.tolist() == [
        [1, 2, "dead"],
        [4, 5, "hot"],
    ]
    assert array.pixel_yield == 46 / 48 and "Yield: 95.8%" in repr(array) and not array.warnings
    assert (abs(array.dark_rate - DARK) < 4 * np.sqrt(DARK / 2)).all()
    errors = (
        array.efficiency - EFFICIENCY / EFFICIENCY[EFFICIENCY > 0].mean()
    ) / array.efficiency_std
    assert 0.7 < errors.std() < 1.3


def test_lines(array):
    lines = array.lines
    assert lines["channel"].tolist() == list(range(1, 15)) and lines["line"][6] == "column 0"
    np.testing.assert_allclose(lines["delay"], SKEW - SKEW.min(), atol=20e-12)
    np.testing.assert_allclose(lines["jitter"], JITTER, rtol=0.06)
    rates = 5e4 * np.append(EFFICIENCY.sum(axis=1), EFFICIENCY.sum(axis=0))
    first_gap = 1 / (rates**2 * 0.05)  # the mean wait for one, beyond the dead time
    assert (abs(lines["dead_time"] - DEAD) < 7 * first_gap).all()
    assert lines["crosstalk"].max() < 1e-3


@pytest.mark.parametrize("framing", [{}, {"window": "100ns"}])
def test_crosstalk_and_a_dead_line(folder, framing):
    flat = tags(5e4, 0.02, 1, crosstalk=0.04)
    found = mux.characterise(folder / "dark.npy", flat[flat["channel"] != 14], **MAP, **framing)
    np.testing.assert_allclose(found.lines["crosstalk"][[2, 4, 7, 8, 9, 10]], 0.04, atol=0.012)
    assert found.dead[:, 7].all() and found.lines.loc[13, ["delay", "jitter"]].isna().all()


def test_a_file_a_result_and_the_recordings_correct_alike(array, folder):
    run = mux.Recording(folder / "run.npy", **MAP)
    image = run.reconstruct(calibration=folder / "array.npz")
    errors = (image.rate - SCENE * EFFICIENCY[EFFICIENCY > 0].mean()) / image.rate_std
    assert np.argwhere(image.unmeasured).tolist() == [[1, 2]] and np.nanmax(abs(errors)) < 4
    direct = run.reconstruct(dark=array.dark, flat=array.flat)
    np.testing.assert_array_equal(direct.flux, image.flux)
    assert direct.region(np.s_[2:, :4]) == image.region(np.s_[2:, :4])
    again = run.reconstruct(dark=folder / "dark.npy", flat=folder / "flat.npy")
    assert np.nanmax(abs(again.flux - image.flux) / image.std) < 0.5
    assert image.settings["flat"] == "flat.npy"
    assert len(run.time_lapse("15ms", calibration=array)) == 2
    assert mux.Characterisation.load(folder / "array.npz").lines.equals(array.lines)


def test_a_mirrored_channel_map_is_named(array, folder):
    image = mux.Recording(folder / "run.npy", rows="6-1", cols="7-14").reconstruct(
        calibration=array
    )
    assert any("different rows: 6-1 and 1-6" in text for text in image.warnings)


def test_the_commands(cli, folder, tmp_path, reader):
    saved, figure = tmp_path / "array.npz", tmp_path / "maps.pdf"
    inputs = folder / "dark.npy", folder / "flat.npy", "--rows", "1-6", "--cols", "7-14"
    done = cli("characterise", *inputs, "-o", saved, "--figure", figure)
    assert done.code == 0 and "Hot pixels: 1" in done.out and figure.exists()
    reader.goto((tmp_path / "array.html").as_uri())
    reader.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    assert reader.locator("tbody tr").count() == 2 + 14 and not reader.problems
    done = cli("reconstruct", folder / "run.npy", "--calibration", saved, "-o", tmp_path / "a.tif")
    assert done.code == 0 and "dark and flat corrected" in done.out
    assert np.isnan(tifffile.imread(tmp_path / "a.tif")[0, 1, 2])
    assert cli("reconstruct", folder / "run.npy", "--calibration", saved, "-o", saved).code == 1
    swapped = cli("characterise", inputs[1], inputs[0], *inputs[2:], "-o", saved)
    assert swapped.code == 1 and "swapped" in swapped.err


def test_watch_corrects_its_image(array, cli, folder, tmp_path, monkeypatch):
    run = np.load(folder / "run.npy")
    np.savetxt(tmp_path / "run.csv", run, "%d,%d", header="channel,time_ps", comments="")
    monkeypatch.setattr(FileFeed, "_run", lambda feed: None)
    feeds = []
    monkeypatch.setattr("mux_dashboard.views.live.sources.offer", feeds.append)
    monkeypatch.setattr(
        "mux_dashboard.hosting.server.serve", lambda *_, **__: list(iter(feeds[0].step, False))
    )
    options = "--calibration", folder / "array.npz", "-o", tmp_path / "a.tif", "--every", "1000s"
    assert cli("watch", tmp_path / "run.csv", *options).code == 0
    expected = mux.Recording(run, array.setup).reconstruct("pairwise", calibration=array)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "a.tif")[1], expected.rate, rtol=0.01)
    (live := mux.Live(array.setup, calibration=array)).add(run["channel"], run["time_ps"])
    np.testing.assert_allclose(live.image().rate, expected.rate, rtol=0.01)


@pytest.mark.parametrize("wiring", [{"tile": 4}, {"wiring": "diagonals"}])
def test_frames_of_any_wiring(wiring, tmp_path):
    detector = mux.Detector(pixel_efficiency=EFFICIENCY, pixel_dark=DARK * 1e-5, **wiring)
    dark, flat, run = (
        mux.simulate(np.full((6, 8), x), 50_000, detector=detector, rng=k)
        for k, x in enumerate((0, 0.03, 0.02))
    )
    found = mux.characterise(dark, flat)
    found.save(tmp_path / "array.npz")
    assert found.pixel_yield == 46 / 48 and found.lines["jitter"].isna().all()
    regions = [
        mux.Recording(run).reconstruct(calibration=given).region(np.s_[2:, :])
        for given in (found, tmp_path / "array.npz")
    ]
    assert regions[0] == regions[1]
    assert abs(regions[0].flux - 32 * 0.02 * EFFICIENCY[EFFICIENCY > 0].mean()) < 4 * regions[0].std


def test_the_manual_s_examples(cli, folder, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "lab-day.md").read_text("utf-8")
    manual = manual.replace("1-32", "1-6").replace("33-64", "7-14")
    monkeypatch.chdir(tmp_path)
    Path("monday").mkdir()
    for name in ("dark", "flat", "run", "monday/run"):
        shutil.copy(folder / f"{Path(name).name}.npy", f"{name}.ptu")
    for line in re.findall(r"^photon-mux (.*)", manual, re.M):
        assert cli(*line.split()).code == 0
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.S)), {})
    np.testing.assert_array_equal(*map(tifffile.imread, ("image.tif", "images/run.tif")))


def test_version_1_opens_whole():
    array = mux.Characterisation.load(FIXTURE)
    assert array.setup.cols == tuple(range(7, 15)) and array.flat.settings["file"] == "flat.npy"
    assert np.argwhere(array.hot).tolist() == [[4, 5]] and np.argwhere(array.dead).tolist() == [
        [1, 2]
    ]
    np.testing.assert_allclose(array.lines["jitter"], JITTER, rtol=0.06)
    assert mux.correct(array.flat, dark=array.dark).region(np.s_[:, :]).rate == pytest.approx(
        5e4 * EFFICIENCY.sum(), rel=0.01
    )


def test_other_files_are_refused(folder, tmp_path):
    with np.load(FIXTURE) as stored:
        arrays = dict(stored)
    newer = json.dumps(json.loads(arrays["facts"].tobytes()) | {"version": 2}).encode()
    np.savez(tmp_path / "newer.npz", **arrays | {"facts": np.frombuffer(newer, np.uint8)})
    np.savez(tmp_path / "part.npz", **{k: v for k, v in arrays.items() if k != "flat_std"})
    for source, cause in (
        (tmp_path / "newer.npz", "Update photon-mux"),
        (tmp_path / "part.npz", "is damaged"),
        (FIXTURE.read_bytes()[:2000], "is damaged"),
        (folder / "run.npy", "not a calibration file"),
        (tmp_path / "none.npz", "no such file"),
    ):
        with pytest.raises(mux.MuxError, match=cause):
            mux.Characterisation.load(source)
