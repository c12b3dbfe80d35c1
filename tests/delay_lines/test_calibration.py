"""What is measured of a delay-line camera from its tags alone, and what is refused."""

import numpy as np
import pytest
from delay_lines.bus_model import ENDS, record

import mux_core as mux

pytestmark = pytest.mark.slow


def measured(tags, **settings):
    recording = mux.Recording(tags, unit="ps", **ENDS | settings)
    recording.reconstruct("coincidence")
    return recording.setup


def test_everything_is_measured_and_kept(busy):
    recording, tags, _ = busy
    setup, buses = recording.setup, recording.setup.buses
    assert setup.shape == (16, 16)
    np.testing.assert_allclose(setup.transit, 80e-9, rtol=1e-3)
    assert [*setup.dead_time.values()] == pytest.approx([20e-9, 25e-9, 15e-9, 30e-9], abs=7e-10)
    assert (buses.check_ps, buses.check_width_ps) == pytest.approx((-95_000, 150), abs=10)
    assert buses.loss == pytest.approx([0.05, 0, 0.1, 0], abs=0.008)
    assert buses.noise_per_s == pytest.approx([0, 0, 0, 0.84e6], abs=4e4)  # the rest is blinded
    assert buses.col_taps_ps == pytest.approx(10_000 * (np.arange(16) - 7.5) - 130_000, abs=50)
    again = mux.Recording(tags, setup.to_toml().encode())
    np.testing.assert_array_equal(again.reconstruct().flux, recording.reconstruct().flux)
    assert again.setup == setup


def test_an_uneven_comb_with_dead_taps():
    random, light = np.random.default_rng(0), np.ones((24, 40))
    light[5] = light[:, 10:12] = 0
    rows = (np.arange(24) + 0.5 + random.uniform(-0.15, 0.15, 24)) / 24
    cols = np.cumsum(random.uniform(0.8, 1.2, 40)) / 42
    tags, fell = record(light, 20_000, 1e5, taps=(rows, cols))
    setup = measured(tags)
    for found, true, lit in zip(
        setup.buses.taps, (cols, rows), (light[0], light[:, 0]), strict=True
    ):
        assert np.array(found)[lit > 0] == pytest.approx(80_000 * (2 * true[lit > 0] - 1), abs=50)
    np.testing.assert_allclose(mux.Recording(tags, setup).reconstruct().flux, fell, atol=2.5)


def test_a_shape_continues_the_comb_over_unlit_taps(scene):
    tags, fell = record(np.pad(scene, ((1, 3), (4, 0))), 5000, 1e5)
    assert measured(tags).shape == (16, 16)
    image = mux.Recording(tags, unit="ps", **ENDS, shape=20).reconstruct()
    np.testing.assert_allclose(image.flux, fell, atol=2.5)


def test_stripes_on_a_continuous_anode_are_no_comb_and_its_walk_is_fitted():
    stripes = np.tile([1.0, 1, 0, 0], (32, 8))
    tags, _ = record(stripes, 10_000, 1e5, taps=False, walk=lambda x, y: 4 * (x - y) ** 2)
    setup = measured(tags)
    assert setup.buses.taps == ((), ())
    assert setup.transit == pytest.approx(80e-9, rel=0.02)
    assert setup.buses.check_width_ps == pytest.approx(150, rel=0.05)


def test_a_dim_recording_shows_no_dead_time_that_is_not_there(scene):
    setup = measured(record(scene, 400, 1e4, dead=0)[0])
    assert not any(setup.dead_time.values())


@pytest.mark.parametrize(("col_bus", "row_bus"), [("1,3", "2,4"), ("1,4", "3,2")])
def test_ends_of_different_lines_are_named(busy, col_bus, row_bus):
    with pytest.raises(mux.MuxError, match=r"different lines.* 1,2 and the other on (3,4|4,3)"):
        measured(busy[1], col_bus=col_bus, row_bus=row_bus)


def test_swapped_ends_mirror_the_image(busy):
    mirrored = mux.Recording(busy[1], unit="ps", col_bus="2,1", row_bus="3,4").reconstruct()
    image = busy[0].reconstruct()
    assert (np.abs(mirrored.flux[:, ::-1] - image.flux) < 0.5 * image.std).all()


@pytest.mark.parametrize("stored", [False, True])
def test_a_channel_with_no_tags_is_named(busy, stored):
    recording, (channels, times), _ = busy
    tags, setup = (channels[channels != 3], times[channels != 3]), recording.setup
    with pytest.raises(mux.MuxError, match=r"no tags on channel 3 \(the first end of the row bus"):
        mux.Recording(tags, setup if stored else None, unit="ps", **ENDS).reconstruct()


@pytest.mark.parametrize("row_bus", ["3,4", ()])
@pytest.mark.parametrize("count", [8, 20_000])
def test_unrelated_channels_are_refused(row_bus, count):
    times = np.sort(np.random.default_rng(0).integers(10**10, size=count))
    channels = np.random.default_rng(1).permutation(np.arange(count) % 4 + 1)
    with pytest.raises(mux.MuxError, match="do not fire together"):
        measured((channels, times), row_bus=row_bus)


def test_the_library_simulates_what_the_other_simulator_does(scene):
    detector = mux.Detector(transit="40ns", blocking="100ns", plate=True, line_efficiency=0.95)
    faults = {"dead_time": "20ns", "jitter": "50ps", "detector": detector, "rng": 0}
    tags = mux.simulate_tags(30_000 * scene, 1, window="10ms", **faults)
    camera = {"transit": 40, "block": 100, "plate": True, "loss": 0.05, "jitter": 0.05}
    other = record(scene, 30_000, 3e6, **camera)[0]
    assert np.bincount(tags["channel"]) == pytest.approx(np.bincount(other[0]), rel=0.025)
    image = (recording := mux.Recording(tags, **ENDS, plate=5)).reconstruct()
    assert np.mean(((image.flux - 30_000 * scene) / image.std) ** 2) < 1.3
    buses = recording.setup.buses
    assert (buses.blocking_ps, buses.plate_ps) == pytest.approx((100_000, 20_000), rel=0.01)
    with pytest.raises(mux.MuxError, match="has no frames"):
        mux.simulate(scene, 10, detector=detector)
