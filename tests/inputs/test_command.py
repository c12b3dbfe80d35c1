"""The command's frame (help, errors, progress) and ``simulate``."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import mux_core as mux
from mux_core.io.frames_file import read_native, read_settings
from mux_core.simulation.scenes import SCENES
from mux_dashboard.cli._common import parse_count

COMMAND = [sys.executable, "-m", "mux_dashboard"]
SUBCOMMANDS = ["serve", "simulate", "reconstruct", "photons", "info", "study", "reproduce", "run"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_help_imports_nothing_heavy():
    script = f"""
import sys
from mux_dashboard.cli import invoke
assert not any(invoke([*name, "--help"]) for name in [[], *([n] for n in {SUBCOMMANDS})])
heavy = {{"numpy", "numba", "pandas", "panel", "param", "rich"}} & set(sys.modules)
assert not heavy, heavy
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_help_names_every_subcommand_and_scene(cli):
    assert cli().out == cli("--help").out == cli("-h").out
    assert all(f"\n  {name} " in cli().out for name in SUBCOMMANDS)
    assert ", ".join(SCENES) in " ".join(cli("simulate", "--help").out.split())
    assert cli("--version").out == f"photon-mux {mux.__version__}\n"


def test_simulate_gives_the_librarys_frames(cli):
    done = cli("simulate", "camera", "--size=32", "--ppf=3", "--frames=100000", "-o", "f.h5")
    frames = mux.simulate(mux.scene("camera"), 100_000, rng=0)
    assert done.code == 0 and read_native("f.h5") == frames
    assert f"{frames.census()['ambiguous'] / 1e5:.1%} ambiguous" in done.out


def test_every_option_of_simulate_is_used(cli):
    picture = np.random.default_rng(0).integers(0, 256, (30, 20), np.uint8)
    Image.fromarray(picture).save("my picture.png")
    faults = {"pixel_efficiency": 0.9, "pixel_dark": 0.002, "row_efficiency": 0.8}
    faults |= {"col_efficiency": 0.7, "row_dark": 0.01, "col_dark": 0.02}
    done = cli(
        *("simulate", "my picture.png", "--size", "6x9", "--ppf", 1.5, "--frames", "2e3"),
        *("--seed", 7, "--rotation", -20, "--fit", "pad", "--tile", "3x5", "--truth", "t.npy"),
        *("--dead-rows", "0,2-3", "--dead-cols", "4"),
        *(f"--{name.replace('_', '-')}={value}" for name, value in faults.items()),
    )
    flux = mux.scene(picture, shape=(6, 9), ppf=1.5, rotation=-20, fit="pad")
    detector = mux.Detector(tile=(3, 5), dead_rows=[0, 2, 3], dead_cols=[4], **faults)
    assert done.code == 0
    assert read_native("frames.h5") == mux.simulate(flux, 2000, rng=7, detector=detector)
    assert (np.load("t.npy") == flux).all()
    assert read_settings("frames.h5").items() >= {"scene": "my picture.png", "seed": 7}.items()


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("simulat", 2, "simulat"),
        ("simulate", 2, "SCENE"),
        ("simulate flat --ppf many", 2, "valid number"),
        ("simulate flat --seed -1", 2, "--seed"),
        ("simulate nothing.png", 1, "neither a file nor a built-in scene"),
        ("simulate black.png", 1, "black.png is all black"),
        ("simulate cut.tif", 1, "cut.tif is a truncated"),
        ("simulate flat --ppf nan", 1, "not nan"),
        ("simulate flat --size 3by4", 1, "'3by4'"),
        ("simulate flat --size 5000", 1, "4,096"),
        ("simulate flat --frames 0", 1, "--frames"),
        ("simulate flat --frames 1e15", 1, "1,000,000,000,000,000 frames"),
        ("simulate flat --dead-rows 1-99999999", 1, "from 0 to 31"),
        ("simulate flat --row-efficiency 2", 1, "between 0 and 1"),
        ("simulate flat -o nowhere/f.h5", 1, "does not exist"),
        ("simulate flat -o black.png", 1, "end the name in .h5"),
        ("simulate black.png --truth black.png", 1, "is an input"),
    ],
)
def test_errors_are_one_line_and_write_nothing(cli, line, code, cause):
    Image.new("L", (4, 4)).save("black.png")
    Path("cut.tif").write_bytes(b"II*\0\xff\xff\0\0")
    done = cli(*line.split())
    assert (done.code, done.out) == (code, "")
    assert done.err.startswith("Error: ") and done.err.count("\n") == 1 and cause in done.err
    assert sorted(os.listdir()) == ["black.png", "cut.tif"]


def test_counts_as_people_write_them():
    assert {parse_count(text) for text in ("100000", "1e5", "0.1E6", "100_000", "100,000")} == {
        10**5
    }
    assert parse_count("9007199254740993") == 2**53 + 1
    for text in ("100.000", "1,5", "1.5e0", "nan", "inf", "1e999999999", "-3", ""):
        with pytest.raises(mux.MuxError, match="whole number"):
            parse_count(text)


def test_an_interrupt_keeps_the_old_file(cli, monkeypatch):
    def interrupted(*args, **options):
        raise KeyboardInterrupt

    Path("frames.h5").write_text("old")
    monkeypatch.setattr(mux.Frames, "to_hits", interrupted)
    assert cli("simulate", "flat").code == 130
    assert os.listdir() == ["frames.h5"] and Path("frames.h5").read_text() == "old"


def test_control_characters_do_not_reach_the_terminal(cli):
    assert "\\x1b[2J" in cli("simulate", "flat", "-o", "a\x1b[2J/f.h5").err


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_terminal_shows_progress_and_the_first_compile(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "TERM": "xterm"}
    command, shown = [*COMMAND, "simulate", "flat"], b""
    with subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL, stderr=theirs) as process:
        os.close(theirs)
        try:
            while data := os.read(ours, 4096):
                shown += data
        except OSError:  # how Linux says that the other end has closed
            pass
    os.close(ours)
    assert process.returncode == 0
    assert b"Simulating" in shown and b"100%" in shown and b"Compiling kernels" in shown

    again = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (again.returncode, again.stderr) == (0, "")  # no terminal, and nothing to compile
