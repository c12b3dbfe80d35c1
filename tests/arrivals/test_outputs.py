"""The simulator, the examples, the files, the figures, the command and the manual."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from arrivals import example
from arrivals.cases import covered

import mux_core as mux

ROOT = Path(__file__).parents[2]
CELL, ROOM = (mux.data_path(f"recordings/{name}.ptu") for name in example.SCENES)
MAP = "--rows", "1-32", "--cols", "33-64"


@pytest.fixture(scope="module")
def arrivals():
    return mux.Recording(CELL, CELL.with_suffix(".toml")).arrivals("250ps")


@pytest.fixture(scope="module")
def lifetime(arrivals):
    return arrivals.lifetime()


def test_the_simulator_takes_maps():
    delay, lifetime = [[2e-9, 48e-9]], [[1e-9, 4e-9]]
    light = {"window": "50ns", "pulse": "10ps", "delay": delay, "lifetime": lifetime}
    tags = mux.simulate_tags([[1, 1]], 20_000, **light, rng=0)
    for channel, start, mean in ((2, 2000, 1000), (3, 48_000, 4000)):
        waits = (tags["time_ps"][tags["channel"] == channel] - start + 10) % 50_000 - 10
        assert (waits.mean(), waits.std()) == pytest.approx((mean, mean), rel=0.03)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"delay": "1ns"}, "needs pulsed light"),
        ({"pulse": "1ns", "lifetime": [[2.5]]}, "in seconds"),
        ({"pulse": "1ns", "delay": [[np.nan]]}, "at least 0"),
        ({"pulse": "1ns", "delay": np.zeros((2, 2))}, "shape"),
        ({"pulse": "1ns", "delay": [["soon"]]}, "map of seconds"),
    ],
)
def test_the_simulator_refuses_bad_maps(given, message):
    with pytest.raises(mux.MuxError, match=message):
        mux.simulate_tags([[1.0]], 10, **given)


def test_the_example_shows_its_lifetimes(lifetime):
    assert 0.92 < covered(lifetime.value, lifetime.std, example.LIFETIME) < 0.98
    assert not lifetime.warnings


@pytest.mark.slow
def test_phasorpy_takes_the_histograms(arrivals):
    from phasorpy.phasor import phasor_from_signal

    signal = arrivals.to_xarray()
    _, real, imag = phasor_from_signal(signal)
    assert real.shape == (32, 32)
    omega = 2e6 * np.pi * signal.attrs["frequency"]
    # phasorpy puts the first bin at phase 0, and the pulse came 5 ns after the sync.
    turned = (real + 1j * imag) * np.exp(-1j * omega * (5e-9 - arrivals.phase[0]))
    assert np.mean(turned.imag / turned.real / omega / example.LIFETIME) == pytest.approx(
        1, abs=0.02
    )


def test_files_hold_the_histograms_and_the_maps(arrivals, lifetime, tmp_path):
    for name, found in (("cube", arrivals), ("map", lifetime)):
        for suffix in ("tif", "nc"):
            mux.write_arrivals(tmp_path / f"{name}.{suffix}", found)
    with tifffile.TiffFile(tmp_path / "cube.tif") as file:
        expected = np.moveaxis([arrivals.flux, arrivals.std], 3, 0).astype(np.float32)
        np.testing.assert_array_equal(file.asarray(), expected)
        assert file.imagej_metadata["finterval"] == pytest.approx(0.25)
        assert json.loads(file.imagej_metadata["Info"])["n_pulses"] == arrivals.n_pulses
    np.testing.assert_allclose(tifffile.imread(tmp_path / "map.tif")[0], lifetime.value, rtol=1e-6)
    cube, fitted = (xr.load_dataset(tmp_path / f"{name}.nc") for name in ("cube", "map"))
    np.testing.assert_array_equal(cube["std"], arrivals.std)
    np.testing.assert_allclose(cube["H"], arrivals.phase * 1e9)
    np.testing.assert_array_equal(fitted["value"], lifetime.value)
    with pytest.raises(mux.MuxError, match=r"use \.tif or \.nc"):
        mux.write_arrivals(tmp_path / "cube.csv", arrivals)


def test_a_region_is_fitted_as_a_whole(arrivals, lifetime):
    assert re.fullmatch(r"Lifetime 3\.\d+ ± 0\.0\d+ ns", lifetime.chart(np.s_[11:15, 16:21]).title)
    assert "does not fit" in lifetime.chart(np.s_[:, :]).title
    photons, fit = lifetime.chart((3, 4), log=False).series
    assert np.trapezoid(photons.y, photons.x) == pytest.approx(arrivals.flux[3, 4].sum())
    assert fit.y.sum() == pytest.approx(photons.y.sum(), rel=0.02)


@pytest.mark.slow
def test_the_command_writes_the_cube_and_the_maps(cli, tmp_path):
    cube, depth, delay, figure = (tmp_path / name for name in ("c.nc", "z.tif", "t.nc", "z.pdf"))
    done = cli("arrivals", ROOM, *MAP, "-o", cube, "--depth", depth, "--figure", figure)
    assert (done.code, done.out.count("Wrote"), "Warning" in done.err) == (0, 3, False)
    assert "response was fitted" in done.err
    np.testing.assert_allclose(tifffile.imread(depth)[0], example.DEPTH, atol=0.008)
    assert xr.load_dataset(cube)["flux"].sum() == pytest.approx(2, rel=0.02)

    wall = tmp_path / "wall.npy"
    light = {"window": "50ns", "pulse": "100ps", "delay": "4ns", "jitter": "70ps"}
    np.save(wall, mux.simulate_tags(np.full((32, 32), 5e-4), 40_000, **light, rng=0))
    done = cli("arrivals", ROOM, *MAP, "--sync", 0, "--delay", delay, "--response", wall)
    assert "taken from wall.npy" in done.err
    expected = 2 * example.DEPTH / 299_792_458 - 4e-9
    np.testing.assert_allclose(xr.load_dataset(delay)["value"], expected, atol=60e-12)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["-o", "cube.png"], "use .tif or .nc"),
        (["--response", "irf.ptu"], "--response is for"),
        (["-o", "a.tif", "--depth", "a.tif"], "Two outputs"),
        ([], "--sync 0"),
    ],
)
def test_the_command_refuses(cli, tmp_path, monkeypatch, more, message):
    monkeypatch.chdir(tmp_path)
    done = cli("arrivals", mux.data_path("recordings/steady.ptu"), *MAP, *more)
    assert (done.code, message in done.err, list(tmp_path.iterdir())) == (1, True, [])


@pytest.mark.slow
def test_the_manual_and_the_notebook_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "arrivals.md").read_text("utf-8")
    notebook = json.loads((ROOT / "dashboard/notebooks/lifetime-and-depth.ipynb").read_bytes())
    cells = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    for blocks in (re.findall(r"```python\n(.*?)```", page, re.S), cells):
        exec("\n".join(blocks), names := {})
        assert names["lifetime"].value.shape == (32, 32)
