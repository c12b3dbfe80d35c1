"""The examples of the manual's pages on scenes and the command run as they are written."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest

import mux_core as mux
from mux_core.simulation.scenes import SCENES

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S))


@pytest.mark.slow
def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks("command.md", "sh").replace("\\\n", "").splitlines():
        done = cli(*shlex.split(line)[1:])
        assert done.code == 0, (line, done.err)
    image, std, truth = (np.load(f"{name}.npy") for name in ("image", "std", "truth"))
    assert np.isnan(image).all(axis=1).nonzero()[0].tolist() == [5]
    assert std.shape == truth.shape == (24, 32)
    assert np.corrcoef(np.delete(image, 5, 0).flat, np.delete(truth, 5, 0).flat)[0, 1] > 0.99


@pytest.mark.slow
def test_the_scenes_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("scenes.md", "python"), names)
    np.testing.assert_allclose(mux.read_image("target.tif"), names["result"].flux, atol=1e-9)

    mux.write_frames("frames.h5", mux.simulate(names["flux"], 10, rng=0))
    page = (DOCS / "scenes.md").read_text("utf-8")
    with h5py.File("frames.h5") as file:
        assert all(f"`{name}`" in page for name in (*SCENES, *file, *file.attrs))
