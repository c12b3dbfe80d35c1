import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from recordings import example, writers

import mux_core as mux

FLUX = mux.scene("camera", shape=(6, 8), ppf=1)
FRAMES = mux.simulate(FLUX, 5000, rng=0)
TAGS = mux.simulate_tags(FLUX, 5000, rng=0)
WIRING = ("--rows", "1-6", "--cols", "7-14", "--window", "100ns")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mux.write_frames("frames.h5", FRAMES)
    writers.ptu_t2(Path("run.ptu"), TAGS["channel"], TAGS["time_ps"])
    np.savetxt("tags.txt", np.column_stack([TAGS["time_ps"], TAGS["channel"]]), "%d")


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        *((f"--method {name}", {"method": name}) for name in mux.METHODS),
        ("", {}),
        ("--method single-photon", {"method": "single_photon"}),
        ("--method random --seed 4", {"method": "random", "rng": 4}),
        ("--method multiphoton --max-photons 2", {"method": "multiphoton", "max_photons": 2}),
        ("--prior tv", {"prior": "tv"}),
        ("--prior tv --prior-strength 2", {"prior": "tv", "prior_strength": 2}),
    ],
)
def test_the_command_gives_what_the_library_gives(cli, arguments, options):
    outcome = cli("reconstruct", "frames.h5", "-o", "a.npy", *arguments.split())
    assert outcome.code == 0 and "Warning" not in outcome.err
    np.testing.assert_array_equal(np.load("a.npy"), mux.reconstruct(FRAMES, **options).flux)


def test_a_tiff_carries_flux_rate_error_bars_and_settings(cli):
    assert cli("reconstruct", "run.ptu", *WIRING, "-o", "a.tif", "--std", "std.csv").code == 0
    image = mux.reconstruct(mux.read_frames(TAGS, rows="1-6", cols="7-14", window="100ns"))
    with tifffile.TiffFile("a.tif") as file:
        planes, info = file.asarray(), json.loads(file.imagej_metadata["Info"])
    np.testing.assert_allclose(
        planes, [image.flux, image.flux * 1e7, image.std, image.std * 1e7], 1e-6
    )
    assert info["settings"]["setup"] == {"rows": "1-6", "cols": "7-14", "window": "100 ns"}
    assert (info["settings"]["file"], info["settings"]["method"]) == ("run.ptu", "mle")
    np.testing.assert_array_equal(np.loadtxt("std.csv", delimiter=","), image.std)


def test_tags_need_no_window(cli):
    outcome = cli("reconstruct", "run.ptu", *WIRING[:4], "-o", "a.csv", "--save-setup", "a.toml")
    recording = mux.Recording(TAGS, rows="1-6", cols="7-14")
    np.testing.assert_array_equal(np.loadtxt("a.csv", delimiter=","), recording.reconstruct().flux)
    assert Path("a.csv").read_text().startswith("# photons in the recording of 0.000499")
    assert "Note: The jitter was measured" in outcome.err and "a second" in outcome.out
    assert mux.Setup.load("a.toml") == recording.setup
    given = "--dead-time", "5ns", "--jitter", "20ps", "--method", "coincidence"
    said = cli("reconstruct", "run.ptu", "--setup", "a.toml", *given).err
    assert "jitter was given as 20 ps" in said and "dead time was given as 5 ns" in said


@pytest.mark.slow
def test_info_shows_the_gaps_and_the_blind_shares(cli):
    text = cli("info", example.STEADY_PATH, "--rows", "1-32", "--cols", "33-64").out
    assert "Gaps between the tags of one line" in text and "each column was blind" in text


@pytest.mark.slow
def test_another_wiring(cli):
    detector = mux.Detector(wiring="diagonals")
    np.save("a.npy", mux.simulate_tags(FLUX, 5000, detector=detector, rng=0))
    said = cli("reconstruct", "a.npy", "--wiring", "diagonals", "--size", "6x8").err
    options = "--wiring", "diagonals", "--size", "6x8", "--lines", said.split()[-1]
    assert cli("reconstruct", "a.npy", *options, "-o", "b.npy").code == 0
    assert mux.psnr(FLUX * 5000, np.load("b.npy")) > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "more", "start"),
    [("a.pdf", [], b"%PDF"), ("a.html", ["--every", "250us"], b"<!DOCTYPE html>")],
)
def test_a_figure(cli, name, more, start):
    assert cli("reconstruct", "run.ptu", *WIRING[:4], "--figure", name, *more).code == 0
    assert Path(name).read_bytes().startswith(start)


def test_a_time_lapse(cli):
    assert cli("reconstruct", "run.ptu", *WIRING, "--every", "100us", "--std", "s.npy").code == 0
    with tifffile.TiffFile("image.tif") as file:
        assert file.asarray().shape == (5, 4, 6, 8)
        assert file.imagej_metadata["finterval"] == 1e-4
    assert np.load("s.npy").shape == (5, 6, 8)


@pytest.mark.slow
def test_a_saved_set_up_is_used_and_options_override_it(cli):
    assert cli("info", "run.ptu", *WIRING, "--save-setup", "lab.toml").code == 0
    found = json.loads(
        cli("info", "run.ptu", "--setup", "lab.toml", "--window", "1us", "--json").out
    )
    assert (found["shape"], found["n_frames"], found["frame_seconds"]) == ([6, 8], 500, 1e-6)


def test_info_on_frames_and_on_bare_tags(cli):
    text = cli("info", "frames.h5").out
    assert re.search(r"Frames +5,000\n", text) and text.endswith("The frames fit the model.\n")
    assert json.loads(cli("info", "frames.h5", "--json").out)["census"] == FRAMES.census()
    cli("simulate", "stars", "--frames", 100, "-o", "b.h5")
    assert "simulated: scene stars, ppf 3.0, seed 0" in cli("info", "b.h5").out
    counts = {str(k): int((TAGS["channel"] == k).sum()) for k in range(1, 15)}
    assert json.loads(cli("info", "tags.txt", "--unit", "ps", "--json").out)["channels"] == counts
    assert "add: --rows 1-6 --cols 7-14" in cli("info", "run.ptu").out


def test_two_csv_files_and_a_stack(cli):
    for name, matrix in zip(("r.csv", "c.csv"), FRAMES.to_dense(), strict=True):
        np.savetxt(name, matrix, "%d", ",")
    assert cli("reconstruct", "r.csv", "c.csv", "-o", "a.npy").code == 0
    np.testing.assert_array_equal(np.load("a.npy"), mux.reconstruct(FRAMES).flux)
    np.save("stack.npy", stack := np.random.default_rng(0).random((3000, 6, 8)) < FLUX)
    said = cli("reconstruct", "stack.npy", "-o", "a.npy").out
    assert f"PSNR {mux.psnr(-np.log1p(-stack.mean(axis=0)), np.load('a.npy')):.1f} dB" in said


def test_dark_and_flat_files(cli):
    dark, flat = (mux.simulate(np.full((6, 8), rate), 20_000, rng=1) for rate in (0.001, 0.03))
    mux.write_frames("dark.h5", dark)
    mux.write_frames("flat.h5", flat)
    cli("reconstruct", "frames.h5", "--dark", "dark.h5", "--flat", "flat.h5", "-o", "a.npy")
    image, dark, flat = map(mux.reconstruct, (FRAMES, dark, flat))
    np.testing.assert_array_equal(np.load("a.npy"), mux.correct(image, dark=dark, flat=flat).flux)


def test_a_cut_file_and_unmapped_tags_are_warnings(cli):
    Path("cut.ptu").write_bytes(Path("run.ptu").read_bytes()[:-6])
    outcome = cli("reconstruct", "cut.ptu", *WIRING, "--cols", "7-13")
    assert outcome.code == 0
    assert (
        "Warning: cut.ptu is cut short" in outcome.err and "outside the channel map" in outcome.err
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("reconstruct nowhere.h5", "no such file"),
        ("info .", "not a file"),
        ("reconstruct run.ptu", "For example: --rows 1-32 --cols 33-64"),
        ("reconstruct run.ptu --rows 1-6 --cols 7-14 --method naive", "example: --window 100ns"),
        ("reconstruct run.ptu --rows 1-6 --cols 7-14 --window 100", "with its unit"),
        ("reconstruct run.ptu --rows 21-26 --cols 27-34 --window 1us", "no tags on any channel"),
        ("info tags.txt", "For example: --unit ps"),
        ("info run.ptu --setup nowhere.toml", "no such file"),
        ("reconstruct frames.h5 --method best", "no method 'best'"),
        ("reconstruct frames.h5 --max-photons 3", "is for --method multiphoton"),
        ("reconstruct frames.h5 --method multiphoton --max-photons 9", "at most 4"),
        ("reconstruct frames.h5 --method naive --prior tv", "needs error bars"),
        ("reconstruct frames.h5 --prior smooth", "prior must be"),
        ("reconstruct frames.h5 --prior-strength 1", "needs --prior tv"),
        ("reconstruct frames.h5 --prior tv --std s.npy", "needs error bars"),
        ("reconstruct frames.h5 --std image.tif", "both called"),
        ("reconstruct frames.h5 -o a.jpg", "use .tif"),
        ("reconstruct frames.h5 --figure a.jpg", ".pdf"),
        ("reconstruct frames.h5 -o no/a.tif", "does not exist"),
        ("reconstruct frames.h5 --every 1ms", "For example: --window"),
        ("reconstruct frames.h5 --every 1ms --window 1us -o a.png", "PNG holds one image"),
        ("reconstruct frames.h5 --calibrate", "only time tags"),
        ("reconstruct frames.h5 --dark nowhere.h5", "no such file"),
        ("reconstruct image.tif", "is an input"),
    ],
)
def test_an_error_is_one_line_and_leaves_the_output_alone(cli, arguments, message):
    Path("image.tif").write_text("earlier work")
    outcome = cli(*arguments.split())
    assert (outcome.code, outcome.out) == (1, "")
    assert outcome.err.count("\n") == 1 and message in outcome.err
    assert Path("image.tif").read_text() == "earlier work"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flux", "n_frames", "tile"),
    [
        (np.zeros((3, 4)), 1000, None),
        (np.ones((3, 4)), 1, None),
        (np.full((3, 4), 50), 1000, None),
        (np.full((1, 9), 0.1), 1000, None),
        (np.diag([0, 0.5, 0]), 1000, None),
        (np.diag([0.1, 50, 0.1]), 1000, None),
        (np.full((5, 7), 0.1), 1000, 1),
        (np.full((5, 7), 1e-14), 10**15, 3),
    ],
    ids=["empty", "one frame", "all on", "1xn", "one pixel", "stuck", "1x1 tiles", "sparse"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_frames_give_finite_output(cli, flux, n_frames, tile):
    frames = mux.simulate(flux, n_frames, detector=mux.Detector(tile=tile), rng=0)
    mux.write_frames("a.h5", frames)
    assert cli("reconstruct", "a.h5", "-o", "a.npy").code == cli("info", "a.h5").code == 0
    assert np.isfinite(np.load("a.npy")).all()
    found = json.loads(cli("info", "a.h5", "--json").out, parse_constant=pytest.fail)
    assert found["census"] == frames.census()
    assert set(found["warnings"]) <= {"empty", "saturated"}


@pytest.mark.slow
def test_the_example_gives_back_its_scene_and_its_skews():
    recording = mux.Recording(example.PATH, example.PATH.with_suffix(".toml")).calibrated()
    image, truth = recording.reconstruct(), example.DETECTOR.rates(example.FLUX)[0]
    scores = ((image.flux - truth) / image.std)[~image.unmeasured]
    assert 0.93 < np.mean(np.abs(scores) < 1.96) < 0.97
    errors = [recording.setup.delays.get(k + 1, 0) - example.SKEWS[k] for k in range(64) if k != 59]
    assert np.ptp(errors) < 80e-12
    assert b"Simulated" in example.PATH.read_bytes()[:400]


@pytest.mark.slow
def test_the_steady_example_gives_back_its_scene_and_its_dead_times():
    recording = mux.Recording(example.STEADY_PATH, example.STEADY_PATH.with_suffix(".toml"))
    image, found = recording.reconstruct(), recording.diagnose()
    assert 0.92 < np.mean(np.abs(image.rate - example.STEADY_RATE) < 1.96 * image.rate_std) < 0.97
    assert image.rate.sum() == pytest.approx(example.STEADY_RATE.sum(), rel=0.015)
    misjudged = np.abs(found.dead_times - example.STEADY_DEAD_TIMES) * found.line_counts
    assert misjudged.max() < 0.005 * found.seconds
    assert list(found.warnings) == ["hot_lines"] and found.hot_lines == (20,)
    assert b"Simulated" in example.STEADY_PATH.read_bytes()[:400]


@pytest.mark.slow
def test_the_walk_through_runs(cli):
    page = (Path(__file__).parents[2] / "docs" / "recordings.md").read_text(encoding="utf-8")
    shutil.copytree(example.PATH.parent, "data/recordings")
    commands = re.findall(r"^photon-mux (.*steady.*)", page, re.MULTILINE)
    assert len(commands) >= 4
    for command in commands:
        assert cli(*shlex.split(command)).code == 0, command
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, {})
