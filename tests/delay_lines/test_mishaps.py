"""After a mishap, the flux is right within 3% or the first warning names the cause."""

import numpy as np
import pytest
from delay_lines.bus_model import ENDS, record

import mux_core as mux

pytestmark = pytest.mark.slow

N = 20_000


def image_of(channels, times, setup=None, method="pairwise", **settings):
    order = np.argsort(times, kind="stable")
    tags = channels[order], np.rint(times[order]).astype(np.int64)
    return mux.Recording(tags, setup, unit="ps", **ENDS | settings).reconstruct(method)


def assert_right(image, fell):
    assert image.flux.sum() == pytest.approx(fell.sum(), rel=0.03)
    assert np.mean((image.flux - fell) ** 2) < 0.5 * fell.mean()


def joined(first, second):
    return np.append(first[0], second[0]), np.append(first[1], second[1] + first[1][-1] + 10**6)


@pytest.fixture(scope="module")
def healthy(scene):
    tags, fell = record(scene, N, 5e5)
    recording = mux.Recording(tags, unit="ps", **ENDS)
    assert not recording.reconstruct("pairwise").warnings
    return *tags, fell, recording.setup


@pytest.mark.parametrize(("channel", "late"), [(1, 900), (3, -4000), (4, 37_000)])
def test_a_cable_has_changed_since_the_set_up(healthy, channel, late):
    channels, times, fell, setup = healthy
    image = image_of(channels, times + late * (channels == channel), setup)
    assert_right(image, fell)
    assert f"(channel {channel}) has moved" in image.warnings[0]


def test_all_cables_have_changed(healthy):
    channels, times, fell, setup = healthy
    assert_right(
        image_of(channels, times + np.array([0, 3000, -3000, 9000, 500])[channels], setup), fell
    )


@pytest.mark.parametrize("stored", [False, True])
def test_one_end_drifts(healthy, stored):
    channels, times, fell, setup = healthy
    drift = 12_000 * times / times[-1] * (channels == 2)
    image = image_of(channels, times + drift, setup if stored else None)
    assert_right(image, fell)
    assert "(channel 2) drifts" in image.warnings[0]


@pytest.mark.parametrize("stored_loss", [0, 0.1])
def test_the_losses_have_changed(scene, healthy, stored_loss):
    lossy, fell = record(scene, N, 5e5, loss=[0, 0.1, 0, 0])
    now, before = (healthy[:2], lossy) if stored_loss else (lossy, healthy[:2])
    setup = mux.Recording(before, unit="ps", **ENDS).calibrated().setup
    assert_right(image_of(*now, setup), fell)


def test_echoes_are_dropped(healthy):
    channels, times, fell, _ = healthy
    rings = channels >= 3
    image = image_of(np.append(channels, channels[rings]), np.append(times, times[rings] + 31_000))
    assert_right(image, fell)
    assert "echoes" in image.warnings[0]


def test_the_shutter_opens_after_a_million_counts_of_noise(healthy):
    random, count = np.random.default_rng(0), 1_100_000
    dark = random.integers(1, 5, count), np.sort(random.integers(10**14, size=count))
    image = image_of(*joined(dark, healthy[:2]))
    assert_right(image, healthy[2])


def test_an_end_dies_halfway(healthy):
    channels, times, _, _ = healthy
    kept = (channels != 2) | (times < times[-1] / 2)
    assert "no tags on channel 2" in image_of(channels[kept], times[kept]).warnings[0]


def test_light_outside_the_image_is_named(scene, healthy):
    spot = np.pad(scene[5:11, 5:11], 5)
    setup = mux.Recording(record(spot, 3000, 5e5)[0], unit="ps", **ENDS).calibrated().setup
    assert "outside the image" in image_of(*healthy[:2], setup).warnings[0]
    assert "outside the image" in image_of(*healthy[:2], transit="40ns").warnings[0]


def test_a_stored_set_up_with_ends_of_different_lines(healthy):
    with pytest.raises(mux.MuxError, match="different lines"):
        image_of(*healthy[:2], healthy[3], col_bus="1,3", row_bus="2,4")
