"""Saved images, read back by other programs."""

import json
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import png_reference
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import mux_core as mux
from mux_core.data.result import TimeLapse
from mux_core.files.atomic import atomic_path
from mux_core.io.results import FORMATS, result_bytes

FIXTURES = Path(__file__).parent / "fixtures"
FLUX = np.array([[1 / 3, 0.5, np.nan, 1e-9], [0, 2, np.nan, 2 / 65535], [1, 1, np.nan, 1]])
RESULT = mux.Result(
    method="mle",
    label="Exact MLE",
    flux=FLUX,
    std=FLUX / 8,
    n_frames=100,
    frames_used=np.int64(90),
    saturated=np.zeros(FLUX.shape, bool),
    unmeasured=np.isnan(FLUX),
    warnings=("Column 2 is dead.",),
)
LATER = replace(RESULT, flux=2 * FLUX)


def planes(path):
    with Image.open(path) as image:
        return np.array([np.asarray(plane) for plane in ImageSequence.Iterator(image)])


def info(path):
    with tifffile.TiffFile(path) as file:
        return json.loads(file.imagej_metadata["Info"])


def test_tiff_carries_flux_rate_error_and_settings(tmp_path):
    path, settings = tmp_path / "image.TIFF", {"file": Path('a"b\nµ.ptu'), "rows": range(2)}
    mux.write_result(path, RESULT, frame_seconds=1e-7, settings=settings)
    assert_allclose(planes(path), [FLUX, FLUX * 1e7, FLUX / 8, FLUX / 8 * 1e7], rtol=1e-7)
    record = info(path)
    assert record["settings"] == {"file": 'a"b\nµ.ptu', "rows": [0, 1]}
    assert record["channels"][1] == "photons per second" and record["version"] == 1
    (result,) = record["results"]
    assert (result["frames_dropped"], result["warnings"]) == (10, ["Column 2 is dead."])


def test_a_result_s_own_time_and_settings_are_written(tmp_path):
    result = replace(RESULT, frame_seconds=0.5, settings={"file": "a.ptu"}, notes=("Assumed.",))
    mux.write_result(path := tmp_path / "a.tif", TimeLapse([result, result], 2.5))
    assert_allclose(planes(path)[:2], [FLUX, 2 * FLUX], rtol=1e-7)
    record = info(path)
    assert (record["unit"], record["settings"]) == ("photons per frame", {"file": "a.ptu"})
    assert record["results"][0]["notes"] == ["Assumed."]
    with tifffile.TiffFile(path) as file:
        assert file.imagej_metadata["finterval"] == 2.5


def test_an_image_without_frames_carries_its_unit(tmp_path):
    unit = "photons in the recording"
    result = replace(RESULT, frameless=True, n_frames=1, frames_used=1, frame_seconds=0.25)
    for kind in FORMATS:
        mux.write_result(tmp_path / f"a.{kind}", result)
    assert info(tmp_path / "a.tif")["channels"][:2] == [f"flux ({unit})", "photons per second"]
    with Image.open(tmp_path / "a.png") as image:
        assert json.loads(image.info["Description"])["unit"] == unit
    assert (tmp_path / "a.csv").read_text().startswith(f"# {unit} of 0.25 s\n")
    assert_array_equal(np.loadtxt(tmp_path / "a.csv", delimiter=","), FLUX)
    assert_array_equal(mux.read_image(tmp_path / "a.csv"), FLUX)

    mux.write_result(tmp_path / "b.csv", [result, replace(result, frame_seconds=0.125)])
    table = pd.read_csv(tmp_path / "b.csv", index_col=["row", "column", "step"]).sort_index()
    assert table.loc[(0, 1), f"flux ({unit})"].tolist() == [0.5, 0.5]
    assert table.loc[(0, 1), "photons per second"].tolist() == [2, 4]


def test_tiff_has_only_the_channels_that_are_known(tmp_path):
    path = tmp_path / "image.tif"
    mux.write_result(path, replace(RESULT, std=None, saturated=FLUX == 2))
    assert_allclose(planes(path), [FLUX, FLUX == 2], rtol=1e-7)
    assert info(path)["channels"] == ["flux (photons per frame)", "saturated"]


@pytest.mark.slow
def test_imagej_opens_a_time_lapse(tmp_path, missing):
    jar = Path(os.environ.get("IMAGEJ_JAR", "/usr/share/java/ij.jar"))
    if not (jar.is_file() and shutil.which("javac")):
        missing("ImageJ and a Java compiler were not found")
    path = tmp_path / "movie.tif"
    mux.write_result(
        path, [RESULT, LATER, RESULT], frame_seconds=0.25, interval_seconds=2.5, settings={"a": 1}
    )
    command = ["java", "-Djava.awt.headless=true", "-cp", jar, FIXTURES / "Describe.java", path]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[0] == "3 4 4 3 2.5"
    assert lines[5:9] == [
        "flux (photons per frame)=1.0",
        "photons per second=4.0",
        "standard deviation (photons per frame)=0.0625",
        "standard deviation (photons per second)=0.25",
    ]
    assert json.loads("".join(lines[13:]))["settings"] == {"a": 1}


def test_npy_and_csv_are_exact(tmp_path):
    mux.write_result(tmp_path / "a.npy", RESULT)
    mux.write_result(tmp_path / "a.csv", RESULT)
    assert_array_equal(np.load(tmp_path / "a.npy"), FLUX)
    assert_array_equal(np.loadtxt(tmp_path / "a.csv", delimiter=","), FLUX)


def test_time_lapse_as_npy_and_csv(tmp_path):
    mux.write_result(tmp_path / "a.npy", [RESULT, LATER])
    assert_array_equal(np.load(tmp_path / "a.npy"), [FLUX, 2 * FLUX])
    mux.write_result(tmp_path / "a.csv", [RESULT, LATER], frame_seconds=0.25)
    table = pd.read_csv(tmp_path / "a.csv", index_col=["step", "row", "column"])
    assert table.shape == (24, 4) and table.loc[1, 0, 1].tolist() == [1, 4, 0.0625, 0.25]


def test_png_is_16_bit_with_unmeasured_pixels_transparent(tmp_path):
    mux.write_result(tmp_path / "a.png", RESULT)
    rgb, alpha, depth = png_reference.decode((tmp_path / "a.png").read_bytes())
    with Image.open(tmp_path / "a.png") as image:
        white = json.loads(image.info["Description"])["flux_at_white"]
    assert (depth, white) == (16, 2)
    assert_array_equal(alpha, ~RESULT.unmeasured)
    assert_allclose(np.where(alpha, rgb[..., 0] * white, np.nan), FLUX, atol=white / 65535)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (5, 3), (3, 4)])
def test_a_saved_image_is_a_scene_again(kind, shape, tmp_path):
    flux = mux.scene("camera", shape=shape)
    result = replace(RESULT, flux=flux, std=flux[::-1], saturated=flux < 0, unmeasured=flux < 0)
    path = tmp_path / f"image.{kind}"
    for saved in (result, flux):
        mux.write_result(path, saved, frame_seconds=1e-6)
        assert_allclose(mux.scene(path, shape=shape), flux, rtol=1e-3 if kind == "png" else 1e-6)
        assert path.read_bytes() == result_bytes(saved, kind, frame_seconds=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, np.nan])
def test_dark_and_wholly_unmeasured_images_are_saved(value):
    flux = np.full((2, 2), value)
    assert_array_equal(mux.read_image(result_bytes(flux, "tif")), flux)
    assert_array_equal(mux.read_image(result_bytes(flux, "png")), 0)


def test_version_1_still_opens():
    expected = [[0.25, 0.5, np.nan], [0, 1, np.nan]]
    assert_array_equal(mux.read_image(FIXTURES / "result-v1.tif"), expected)


def test_a_newer_result_is_refused():
    data = (FIXTURES / "result-v1.tif").read_bytes()
    old, new = (f'"version": {n}'.encode("utf-16-le") for n in (1, 2))
    with pytest.raises(mux.MuxError, match=r"version 2.*Update photon-mux"):
        mux.read_image(data.replace(old, new))


@pytest.mark.parametrize(
    ("name", "result", "options", "cause"),
    [
        ("a.jpg", RESULT, {}, r"a\.jpg: use \.tif"),
        ("a.png", [RESULT, LATER], {}, "one image"),
        ("a.tif", [], {}, "no result"),
        ("a.tif", [RESULT, FLUX.T], {}, "one two-dimensional shape"),
        ("a.tif", [RESULT, replace(RESULT, frameless=True)], {}, "share one unit"),
        ("a.tif", "text", {}, "Only a result"),
        ("a.tif", RESULT, {"frame_seconds": 0}, "frame_seconds"),
    ],
)
def test_a_refusal_leaves_the_old_file(name, result, options, cause, tmp_path):
    path = tmp_path / name
    path.write_text("old")
    with pytest.raises(mux.MuxError, match=cause):
        mux.write_result(path, result, **options)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_an_interrupted_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.txt") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and permission bits")
def test_replacing_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real.txt", tmp_path / "link.txt"
    real.touch(0o600)
    link.symlink_to(real)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == 0o600
