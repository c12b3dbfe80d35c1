"""Ordinary mishaps of a lab, one at a time."""

from dataclasses import replace

import numpy as np
import pytest
from ledger import mishaps
from ledger.mishaps import coffee

import mux_core as mux

pytestmark = pytest.mark.slow

COLUMNS = np.arange(33, 65)


@pytest.fixture(scope="module")
def healthy():
    return coffee().run()


def hot_pixels(**array):
    camera = coffee(3e6, dead=2e-9, **array)
    rate = camera.rate.copy()
    rate[[5, 17, 26], [20, 4, 11]] = 0.9e6
    return replace(camera, rate=rate).run()


REPAIRED = {
    "columns 0.4 ns later than saved": (
        lambda run: mishaps.moved(mishaps.set_up_before(run), COLUMNS, 0.4e-9),
        "moved by up to 4",
    ),
    "a cable changed halfway": (
        lambda run: mishaps.moved(run, [40], 7e-9, onset=0.5),
        "column 7 (channel 40) has moved by up to 7",
    ),
    "a drifting clock": (
        lambda _: mishaps.drifting(coffee(4e4, 600_000).run(), COLUMNS[:4], 1e-8),
        "(channels 33-36) drifts against the others, by up to 150 ns",
    ),
    "a dark start": (lambda run: mishaps.shutter_opens(run, 1_300_000), ""),
    "a spot first": (lambda run: mishaps.spot_first(run, 650_000, 6e6), ""),
    "dim light first": (lambda run: mishaps.dim_first(run, 550_000, 30_000), ""),
    "a longer dead time than saved": (
        lambda run: replace(
            coffee(dead=150e-9).run(), settings=mishaps.set_up_before(run).settings
        ),
        "",
    ),
    "a longer dead time from halfway": (
        lambda _: (
            coffee(dead=150e-9, blind="pixels")
            .run(1)
            .after(coffee(photons=600_000, blind="pixels").run())
        ),
        "",
    ),
    "ringing": (lambda run: mishaps.echoing(run, 12e-9, 0.3, spread=1e-10), "echoes, 12 ns after"),
    "ringing from halfway": (lambda run: mishaps.echoing(run, 12e-9, 0.9, onset=0.5), "echoes"),
    "both edges": (
        lambda run: mishaps.echoing(run, np.linspace(8e-9, 15e-9, 64), 1, spread=3e-10),
        "50.0% of the tags are echoes",
    ),
    "ringing and both edges": (
        lambda _: mishaps.echoing(
            mishaps.echoing(coffee(2e6, 40_000).run(), 17e-9, 0.7, spread=2e-10),
            np.linspace(11e-9, 15e-9, 64),
            1,
            spread=4e-10,
        ),
        "echoes",
    ),
    "every tag twice": (lambda run: mishaps.echoing(run, 0, 1), "twice"),
    "blind pixels": (lambda _: hot_pixels(pixel_dead=100e-9), ""),
    "a blind array": (lambda _: coffee(10e6, array_dead=10e-9).run(), ""),
    "a blind bus": (lambda _: coffee(10e6, array_dead=10e-9, bus=True, dark=2e4).run(), ""),
}


@pytest.mark.parametrize("name", REPAIRED)
def test_what_the_data_determine_is_repaired(name, healthy):
    spoil, said = REPAIRED[name]
    run = spoil(healthy)
    recording = run.open()
    for method in ("pairwise", "mle"):
        image = recording.reconstruct(method)
        assert image.flux.sum() == pytest.approx(run.fell.sum(), rel=0.01)
        brightest = run.fell >= np.sort(run.fell, axis=None)[-3]
        assert image.flux[brightest].sum() == pytest.approx(
            run.fell[brightest].sum(),
            abs=0.01 * run.fell[brightest].sum() + 3 * image.std[brightest].max(),
        )
        assert np.mean(np.abs(image.flux - run.fell) < 3 * image.std) > 0.99
        assert said in image.warnings[0] if said else not image.warnings
    ledger = recording.diagnose().ledger
    assert sum(ledger.values()) == run.times.size and ledger["unexplained"] < 0.002 * run.times.size


def test_a_wrong_map_is_named_with_the_right_one(healthy):
    example = mux.Recording(mux.data_path("recordings/steady.ptu"), rows="1-63:2", cols="2-64:2")
    assert "imply --rows 1-32 --cols 33-64" in example.reconstruct("pairwise").warnings[0]
    assert "fit" not in example.diagnose().verdict()
    assert example.diagnose().ledger["unexplained"] > 0.25 * sum(example.diagnose().ledger.values())
    warnings = mishaps.swapped(healthy, 4, 9).open().reconstruct("pairwise").warnings
    assert len(warnings) == 1 and "--rows 1-4,6-32,42 --cols 5,33-41,43-64" in warnings[0]


def test_a_line_that_falls_silent_is_named(healthy):
    image = mishaps.unplugged(healthy, 12, 0.5).open().reconstruct("pairwise")
    assert "row 11 (channel 12) gave no tags" in image.warnings[0]
    before_the_light = mishaps.unplugged(mishaps.shutter_opens(healthy, 200_000), 12, 0.2)
    assert next(iter(before_the_light.open().diagnose().warnings)) == "interrupted"


def test_the_ledger_counts_each_kind_of_tag():
    run = coffee(dark=1e5).run()
    found = mishaps.echoing(run, 12e-9, 0.1).open().diagnose()
    seconds, blind = run.times[-1] / 1e12, found.blind_share.mean()
    assert found.ledger["echoes"] == pytest.approx(0.1 * run.times.size, rel=0.02)
    assert found.ledger["background"] == pytest.approx(64e5 * seconds * (1 - blind), rel=0.06)
    # A photon fires each of its lines unless that line is blind.
    of_light = found.ledger["photons"] + found.ledger["lone"]
    assert of_light == pytest.approx(2 * run.fell.sum() * (1 - blind), rel=0.015)
    assert found.ledger["lone"] == pytest.approx(of_light * blind, rel=0.2)
    assert "Unexplained" in found.facts() and found.to_dict()["ledger"] == found.ledger


def test_time_lapses_live_images_and_photons_are_repaired_too(healthy):
    run = mishaps.echoing(mishaps.moved(healthy, COLUMNS[:8], 3e-9, onset=0.4), 12e-9, 0.5)
    recording, live = run.open(), mux.Live(**run.settings)
    for chunk in np.array_split(np.arange(run.times.size), 37):
        live.add(run.channels[chunk], run.times[chunk])
    steps, whole = recording.time_lapse("1ms", "pairwise"), recording.reconstruct("pairwise")
    np.testing.assert_allclose(live.image().flux, whole.flux)
    for image in (*steps[:5], live.image()):
        assert image.rate.sum() == pytest.approx(30e6, rel=0.025)
        assert set(whole.warnings) <= set(image.warnings) and len(whole.warnings) == 2
    with pytest.warns(UserWarning, match="echoes|moved"):
        assert recording.photons().weight.sum() == pytest.approx(run.fell.sum(), rel=0.01)


def test_a_flat_is_calibrated_on_its_own_tags_and_keeps_its_warnings(healthy):
    spot = np.zeros((32, 32))
    spot[10:13, 20:23] = 3e5
    run = replace(healthy.camera, rate=spot, photons=30_000).run()
    flat = replace(healthy.camera, rate=np.full((32, 32), 1e4), photons=300_000).run(1)
    flat = mishaps.echoing(flat, 12e-9, 0.2)
    image = run.open().reconstruct(flat=(flat.channels, flat.times))
    assert not image.unmeasured.any()
    assert image.flux.sum() == pytest.approx(run.fell.sum(), rel=0.06)  # the flat's own noise
    assert image.warnings[0].startswith("In the flat recording: 16.")


def test_lines_beyond_the_reach_of_the_search_are_named(healthy):
    for run in (healthy, mishaps.set_up_before(healthy)):
        warnings = mishaps.moved(run, COLUMNS[:20], 30e-6).open().diagnose().warnings
        assert list(warnings) == ["uncalibrated"] and "14 more" in warnings["uncalibrated"]


def test_the_set_up_after_reading_is_the_repaired_one(healthy):
    run = mishaps.moved(mishaps.set_up_before(healthy), COLUMNS[:4], 2e-9)
    (recording := run.open()).reconstruct("pairwise")
    assert not replace(run, settings={"setup": recording.setup}).open().diagnose().warnings


@pytest.mark.parametrize(
    ("name", "setup", "said"),
    [
        ("control.csv", None, ""),
        ("delay_moved_4cols.csv", "control.toml", "has moved"),
        ("delay_moved_since_setup.csv", "control.toml", "has moved"),
        ("ringing_90pc.csv", None, "echoes"),
        ("ringing_30pc.csv", None, "echoes"),
        ("both_edges.csv", None, "echoes"),
    ],
)
def test_the_shared_faults(shared, name, setup, said):
    folder = shared / "files" / "faults"
    image = mux.Recording(
        folder / name, setup and folder / setup, rows="1-8", cols="9-16"
    ).reconstruct()
    assert image.rate.sum() == pytest.approx(np.load(folder / "truth.npz")[name].sum(), rel=0.03)
    assert said in image.warnings[-1] if said else not image.warnings
