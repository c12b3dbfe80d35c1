"""Built-in scenes, area averaging, rotation, and pictures that cannot be light."""

import numpy as np
import pytest
import skimage
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import mux_core as mux
from mux_core.bundled import data_path
from mux_core.simulation.scenes import PHOTOGRAPHS, SCENES


def unit(image):
    return image / image.sum()


def blocks(image, shape):
    """Area averaging by brute force: repeat the pixels until whole blocks fit."""
    fine = np.kron(image, np.ones(shape))
    return fine.reshape(shape[0], image.shape[0], shape[1], image.shape[1]).mean(axis=(1, 3))


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.slow
def test_built_in_scenes_work_at_any_size_and_angle(name):
    for shape in [(1, 1), (1, 7), (2, 2), (33, 5), (4096, 1), (2, 4096), (300, 257)]:
        for rotation in (0, 37, -90):
            flux = mux.scene(name, shape=shape, ppf=0.7, rotation=rotation)
            assert flux.shape == shape and flux.flags.c_contiguous and flux.flags.writeable
            assert flux.min() >= 0 and flux.sum() == pytest.approx(0.7, rel=1e-12)


@pytest.mark.parametrize("name", SCENES)
def test_a_finer_array_sees_the_same_scene(name):
    fine = mux.scene(name, shape=512).reshape(32, 16, 32, 16).sum(axis=(1, 3))
    assert_allclose(fine, mux.scene(name, shape=32), rtol=1e-9, atol=1e-15)


def test_changing_a_result_does_not_change_the_scene():
    first = mux.scene("camera", shape=512)
    kept = first.copy()
    first[:] = 0
    assert_array_equal(mux.scene("camera", shape=512), kept)


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_photographs_are_those_credited(name):
    original = getattr(skimage.data, name)()
    grey = skimage.color.rgb2gray(original) if original.ndim == 3 else original / 255
    side, left = len(grey), (grey.shape[1] - len(grey)) // 2
    expected = 255 * grey[:, left : left + side]
    levels = mux.read_image(data_path(f"scenes/{name}.png"))
    assert_allclose(levels, expected, atol=0.5 + 255 * 2e-4)  # rounding; the weights' last digit
    assert_allclose(mux.scene(name, shape=side, ppf=levels.sum()), levels)


def test_phantom_is_shepp_and_logans():
    expected = blocks(skimage.data.shepp_logan_phantom(), (8, 8))
    assert_allclose(mux.scene("phantom", shape=8, ppf=1), unit(expected), atol=5e-4)


def test_target_bars_fall_on_whole_pixels_at_32():
    target = mux.scene("target")
    lit = np.isclose(target, target.max())
    assert lit[8, 4:14].tolist() == lit[4:14, 20].tolist() == [1, 1, 0, 0, 1, 1, 0, 0, 1, 1]
    assert lit[18, 4:9].tolist() == lit[24:29, 5].tolist() == [1, 0, 1, 0, 1]


def test_spots_make_ghosts():
    flux = mux.scene("spots")
    peaks = skimage.feature.peak_local_max(flux, threshold_rel=0.3)
    assert len(set(peaks[:, 0])) == len(set(peaks[:, 1])) == len(peaks) == 4
    rows, cols = mux.simulate(flux, 5000, rng=0).to_dense()
    ghost = peaks[0, 0], peaks[1, 1]
    assert (rows[:, ghost[0]] & cols[:, ghost[1]]).mean() > 100 * flux[ghost]


def test_flat_field_is_flat_at_any_angle():
    assert_allclose(mux.scene("flat", shape=(4, 5), ppf=2, rotation=33), 0.1)


def test_resizing_averages_over_area():
    rng = np.random.default_rng(1)
    for _ in range(60):
        size, shape = rng.integers(1, 20, (2, 2)).tolist()
        picture = rng.random(size) ** 8
        flux = mux.scene(picture, shape=shape, ppf=1, fit="stretch")
        assert_allclose(flux, unit(blocks(picture, shape)), rtol=1e-9)


def test_a_picture_of_the_arrays_size_keeps_its_values_over_any_range():
    picture = np.array([[1e300, 0, 1e280], [1e308, 1e308, 1e20]])
    assert_allclose(mux.scene(picture, shape=(2, 3), ppf=2), picture / 1e308, rtol=1e-7)


def test_other_proportions_are_cropped_or_padded_not_distorted():
    picture = np.random.default_rng(2).random((6, 10))
    assert_allclose(mux.scene(picture, shape=4, ppf=1), unit(blocks(picture[:, 2:8], (4, 4))))
    padded = np.pad(picture, ((2, 2), (0, 0)))
    assert_allclose(mux.scene(picture, shape=7, ppf=1, fit="pad"), unit(blocks(padded, (7, 7))))


@pytest.mark.parametrize("name", ["camera", "target", "stars"])
def test_quarter_turns_are_exact_and_anticlockwise(name):
    for quarters in (-1, 1, 2, 3, 4, 9):
        turned = mux.scene(name, shape=(6, 9) if quarters % 2 else (9, 6), rotation=90 * quarters)
        assert_allclose(turned, np.rot90(mux.scene(name, shape=(9, 6)), quarters), rtol=1e-14)


@pytest.mark.parametrize("rotation", [0.01, 17, 45, 100.5, -135, 300])
@pytest.mark.parametrize("name", ["astronaut", "phantom", "spots"])
def test_any_angle_agrees_with_pillow(name, rotation):
    large = Image.fromarray(mux.scene(name, shape=512).astype(np.float32))
    turned = np.asarray(large.rotate(rotation, Image.Resampling.BILINEAR), float)
    expected = unit(turned.reshape(32, 16, 32, 16).mean(axis=(1, 3)))
    flux = mux.scene(name, ppf=1, rotation=rotation)
    assert_allclose(flux, expected, atol=0.03 * expected.max())


@pytest.mark.parametrize("shape", [(20, 20), (10, 24), (9, 1)])
def test_turning_a_wide_picture_brings_its_sides_into_view(shape):
    picture = mux.scene("camera", shape=(240, 480)).astype(np.float32)
    turned = np.asarray(Image.fromarray(picture).rotate(30, Image.Resampling.BILINEAR))
    expected = mux.scene(turned, shape=shape)
    assert_allclose(
        mux.scene(picture, shape=shape, rotation=30), expected, atol=0.03 * expected.max()
    )


def test_rotation_does_not_alias_fine_detail():
    stripes = np.tile([[0.0, 1.0]], (1000, 500))
    middle = mux.scene(stripes, shape=16, rotation=20)[5:11, 5:11]
    assert np.ptp(middle) < 0.02 * middle.mean()


def test_arrays_may_be_colour_masked_or_lists():
    assert_allclose(
        mux.scene([[[1, 0, 0], [0, 1, 0]]], shape=(1, 2), ppf=0.9278), [[0.2126, 0.7152]]
    )
    masked = np.ma.masked_invalid([[np.nan, 2.0]])
    assert mux.scene(masked, shape=(1, 2)).tolist() == [[0, 3]]


def test_dark_subtraction_noise_is_clipped_with_a_warning(caplog):
    picture = np.array([[100.0, -0.5], [50, 50]])
    assert mux.scene(picture, shape=2, ppf=200).tolist() == [[100, 0], [50, 50]]
    assert "negative values, down to -0.5, in 1 of 4 pixels" in caplog.text
    assert picture[0, 1] == -0.5


def with_pixel(value, background=1.0):
    picture = np.full((40, 50), background)
    picture[3, 7] = value
    return picture


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (np.zeros((4, 4)), "all black"),
        (np.full((4, 5, 4), [9, 9, 9, 0], np.uint8), "fully transparent"),
        (with_pixel(np.nan), r"NaN .* 1 of 2,000 pixels \(first at row 3, column 7\)"),
        (with_pixel(np.inf), "infinite"),
        (with_pixel(-0.1), "negative values, down to -0.1"),
        (with_pixel(100, background=-0.01), "negative"),
        (-np.ones((4, 4)), "negative"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_pictures_that_cannot_be_light(picture, cause, tmp_path):
    np.save(tmp_path / "mine.npy", picture)
    with pytest.raises(mux.MuxError, match=rf"^mine\.npy .*{cause}"):
        mux.scene(tmp_path / "mine.npy")
    with pytest.raises(mux.MuxError, match=f"^The array .*{cause}"):
        mux.scene(picture)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("cameraman", {}, "'cameraman' is neither a file nor a built-in scene .*camera"),
        ([[1, 2], [3]], {}, "different lengths"),
        (None, {}, "real numbers"),
        ([[1, 0, 0, 0, 0]], {}, "None of the picture's light"),
        *[("flat", {"shape": bad}, "array size") for bad in (0, 4097, 2.5, (3,), (1, 2, 3), "32")],
        *[("flat", {"ppf": bad}, "per frame") for bad in (0, -1, np.nan, np.inf, "3")],
        ("flat", {"rotation": np.nan}, "rotation"),
        ("flat", {"fit": "zoom"}, "'zoom'"),
    ],
)
def test_bad_arguments(source, options, cause):
    with pytest.raises(mux.MuxError, match=cause):
        mux.scene(source, **options)
