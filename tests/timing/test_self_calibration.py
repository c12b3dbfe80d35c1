"""What is measured from the tags, against what the simulated array was given."""

import numpy as np
import pytest
from recordings.array_model import chopped, record, thermal
from timing.cases import scores

import mux_core as mux
from mux_core.calibration.steps import calibrate
from mux_core.readouts.row_column.readout import RowsAndColumns

SCENE = mux.scene("camera", shape=(8, 8), ppf=1)
MAP = {"rows": "1-8", "cols": "9-16", "unit": "ps"}
PULSES = {"period": 1e-7, "pulse": 1e-10}


def tags_of(rate=1.5e7, photons=40_000, **array):
    return record(SCENE * rate, photons / rate, **array)[:2]


def measured(framed=False, **array):
    channels, times = tags_of(**array)
    lit = channels > 0

    def count(timing, tags, keep_events):
        return RowsAndColumns(mux.Layout(8), timing).count(tags, keep_events=keep_events)

    return calibrate(channels[lit] - 1, times[lit], mux.Layout(8), framed=framed, count=count)


@pytest.mark.parametrize("seed", range(4))
def test_delays_jitter_dead_times_and_blindness(seed):
    rng = np.random.default_rng(seed)
    skew, dead = rng.uniform(0, [5e-9, 5e-7][seed // 2], 16), rng.uniform(3e-8, 1.5e-7, 16)
    jitter, blind = rng.uniform(3e-11, 3e-10), ["lines", "pixels"][seed % 2]
    found = measured(skew=skew, dead=dead, jitter=jitter, blind=blind, seed=seed)
    np.testing.assert_allclose(found.delays, 1e12 * (skew - skew.min()), atol=0.2e12 * jitter)
    assert found.timing.jitter == pytest.approx(1e12 * jitter, rel=0.05)
    np.testing.assert_allclose(found.timing.dead_time, 1e12 * dead, atol=8000)
    assert found.timing.blindness == blind
    assert not found.assumed
    assert found.pulses is None


@pytest.mark.parametrize("seed", range(3))
def test_equal_dead_times_are_found_equal_from_few_tags(seed):
    found = measured(photons=2000, dead=5e-8, seed=seed)
    np.testing.assert_allclose(found.timing.dead_time, 50_000, rtol=0.03)


@pytest.mark.slow
def test_lines_are_held_off_until_they_have_recovered_and_little_longer():
    found = measured(photons=200_000, dead=4e-8, recovered=8e-8)
    assert found.timing.hold_off.min() > 72_000
    assert found.timing.hold_off.max() < 100_000


@pytest.mark.parametrize(
    ("array", "frames"),
    [
        ({"dead": 5e-8}, 0),
        ({"dead": 1.3e-7}, 1),
        ({"dead": 1.3e-7, "pulse": 5e-8}, 1),
        ({"dead": 1.3e-7, "dark": 1e6 * (np.arange(16) == 3)}, 1),
        ({"dead": 1.3e-7, "recovered": 3.9e-7}, 3),
        ({"dead": np.tile([0.5e-7, 1.5e-7, 2.5e-7, 3.5e-7], 4)}, np.tile([0, 1, 2, 3], 4)),
    ],
)
def test_a_line_is_held_off_for_just_the_pulses_that_it_misses(array, frames):
    found = measured(framed=True, **PULSES | array)
    np.testing.assert_array_equal(found.timing.hold_off // 100_000, frames)


@pytest.mark.parametrize("photons", [1, 5, 20, 100, 400])
@pytest.mark.parametrize("method", ["mle", "pairwise", "coincidence"])
def test_few_tags_give_an_image_and_no_claim_that_they_cannot_support(photons, method):
    channels, times, fell = record(SCENE * 1e6, photons / 1e6, dead=5e-8, seed=1)
    assert fell.any()
    image = mux.Recording((channels, times), **MAP).reconstruct(method)
    np.testing.assert_allclose(image.flux, fell, atol=1.5 + 0.1 * fell.max())
    assert np.isfinite(image.std).all()
    assert "assumed" in " ".join(image.notes)
    assert "lost to both" not in " ".join(image.notes)


@pytest.mark.parametrize("period", [1.25e-8, 1e-7, 1e-5])
@pytest.mark.parametrize("dead", [0, 1.3e-7])
def test_pulsed_light_with_no_sync_is_refused(period, dead):
    tags = tags_of(
        1 / period, 10_000, period=period, pulse=2e-10, sync=False, dead=dead, drift=1e-6
    )
    with pytest.raises(mux.MuxError, match="--sync"):
        mux.Recording(tags, **MAP).reconstruct()


@pytest.mark.parametrize("array", [{"rate": 5e8, "dead": 1e-7}, {"tick": 4000}, {"rate": 1e3}])
def test_steady_light_is_not_taken_for_pulses(array):
    assert measured(photons=20_000, **array).pulses is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("light", "array"),
    [
        (chopped(1e-4, 0.2), {}),
        (chopped(4e-7, 0.25), {}),
        (chopped(1e-7), {}),
        (thermal(1e-7), {}),
        (thermal(2e-6), {"dead": 2e-7}),
        (thermal(2e-6), {"blind": "pixels"}),
    ],
)
def test_light_that_varies_at_any_speed_keeps_its_flux(light, array):
    truth = mux.scene("camera", shape=(16, 16), ppf=2e7)
    channels, times, fell = record(truth, 5e-3, **{"dead": 5e-8} | array, brightness=light)
    recording = mux.Recording((channels, times), rows="1-16", cols="17-32", unit="ps")
    assert recording.reconstruct("pairwise").flux.sum() == pytest.approx(fell.sum(), rel=0.05)
    assert recording.reconstruct().flux.sum() == pytest.approx(fell.sum(), rel=0.03)


@pytest.mark.parametrize("method", ["mle", "pairwise"])
@pytest.mark.parametrize("dead_line", [3, 12])
def test_a_dead_line_is_unmeasured_and_spoils_no_other_pixel(method, dead_line):
    channels, times = tags_of(dead=1e-7)
    kept = channels != dead_line + 1
    image = mux.Recording((channels[kept], times[kept]), **MAP).reconstruct(method)
    lost = np.zeros((8, 8), bool)
    lost[np.s_[3] if dead_line == 3 else np.s_[:, 4]] = True
    np.testing.assert_array_equal(image.unmeasured, lost)
    errors = ((image.rate - 1.5e7 * SCENE) / image.rate_std)[~lost]
    assert abs(errors.mean()) < 0.45
    assert errors.std() < 1.3


@pytest.mark.parametrize("method", ["mle", "pairwise"])
def test_tiles_of_unequal_size(method):
    truth = mux.scene("camera", shape=(10, 7), ppf=4e7)
    channels, times, _ = record(truth, 1.5e-3, dead=1e-7, tile=4)
    wiring = {"rows": "1-20", "cols": "21-41", "shape": (10, 7), "tile": 4}
    image = mux.Recording((channels, times), **wiring, unit="ps").reconstruct(method)
    _, flux, covered = scores(truth, image.rate, image.rate_std)
    assert flux == pytest.approx(1, abs=0.02)
    assert covered > 0.85


@pytest.mark.parametrize("method", ["mle", "pairwise"])
def test_two_bright_spots_leave_no_ghosts(method):
    truth = np.zeros((8, 8))
    truth[1, 2], truth[5, 6] = 2e7, 1e7
    channels, times, _ = record(truth + 1e4, 2e-3, dead=5e-8)
    image = mux.Recording((channels, times), **MAP).reconstruct(method)
    np.testing.assert_allclose(image.rate[truth > 0], truth[truth > 0], rtol=0.04)
    assert image.rate[truth == 0].max() < 1e5


@pytest.mark.slow
def test_coincidence_is_the_plain_count():
    channels, times = tags_of(photons=1500, rate=2e8)
    known = mux.Recording((channels, times), **MAP, pair_window="600ps").calibrated()
    times = times - [round(1e12 * known.setup.delays.get(k, 0)) for k in channels]
    rows, cols = np.nonzero(np.abs(times[:, None] - times) <= 600)
    crossing = (channels[rows] <= 8) & (channels[cols] > 8)
    counted = np.zeros((8, 8))
    np.add.at(counted, (channels[rows][crossing] - 1, channels[cols][crossing] - 9), 1)
    np.testing.assert_array_equal(known.reconstruct("coincidence").flux, counted)
