"""The channel map that the coincidences imply, on cameras that share no code with the product."""

import json

import numpy as np
import pytest
from delay_lines import bus_model
from ledger import mishaps
from recordings import example, writers
from recordings.array_model import record

import mux_core as mux
from mux_core.recording import proposal
from mux_core.stream.channels import parse_channels

pytestmark = pytest.mark.slow

SCENE = mux.scene("camera", shape=(6, 8), ppf=1)
MAP = {"rows": "1-6", "cols": "7-14"}


def found(channels, times, **options):
    return mux.Recording((channels, times), unit="ps").find_wiring(**options)


def lines_of(proposed):
    return [list(parse_channels(proposed.settings[key], key)) for key in ("rows", "cols")]


@pytest.mark.parametrize("seed", range(6))
def test_rows_and_columns_are_told_apart_however_they_are_plugged(seed):
    rng = np.random.default_rng(seed)
    run = mishaps.draw_camera(rng, 40_000).run(seed)
    plugs = 10 * rng.permutation(2 * run.camera.side)
    sides = sorted(map(set, lines_of(found(plugs[run.channels - 1], run.times))), key=min)
    truth = sorted(map(set, np.split(plugs, 2)), key=lambda side: min(sides[0]) not in side)
    lit = plugs[np.append(run.fell.sum(axis=1), run.fell.sum(axis=0)) > 200]
    assert sides[0] <= truth[0] and sides[1] <= truth[1] and {*lit} <= sides[0] | sides[1]


def test_faults_of_the_array_do_not_mislead():
    skew = np.where(np.arange(14) < 6, 0, 30e-9) + 200e-9 * (np.arange(14) == 13)
    channels, times, _ = record(SCENE * 5e6, 0.01, skew=skew, crosstalk=0.04, dead=5e-8, dark=2e4)
    noise = np.random.default_rng(1).integers(0, times[-1], 30_000)  # apart from the model's draws
    order = np.argsort(times := np.append(times, noise), kind="stable")
    channels, times = np.append(channels, np.full(noise.size, 20))[order], times[order]
    proposed = found(channels[channels != 3], times[channels != 3])
    assert proposed.settings == MAP and "order within the rows" in proposed.note
    assert "No photon shows on channel 3" in proposed.note
    assert "no clear partners: channel 20" in proposed.note


@pytest.mark.parametrize("thinned", ["not", "divided", "filtered"])
def test_the_sync_is_found_and_pulses_do_not_pass_for_photons(thinned):
    rate = 1e6 if thinned == "filtered" else 2e7  # two photons a pulse
    channels, times, _ = record(SCENE * rate, 3e4 / rate, period=1e-7, pulse=1e-10)
    kept = channels != 0
    if thinned == "filtered":
        kept[1:] |= kept[:-1]
    else:
        kept[np.flatnonzero(channels == 0)[:: 8 if thinned == "divided" else 1]] = True
    assert found(channels[kept], times[kept]).settings == MAP | {"sync": 0}


def test_t3_data_needs_no_sync_channel(tmp_path):
    channels, times, _ = record(SCENE * 2e7, 1e-3, period=1e-7, pulse=1e-10, sync=False)
    writers.ptu_t3(tmp_path / "run", channels, times)
    assert mux.Recording(tmp_path / "run").find_wiring().settings == MAP


def test_light_after_a_long_dark_start_is_found(monkeypatch):
    monkeypatch.setattr(proposal, "_MOST_RUNS", 32)
    run = mishaps.shutter_opens(mishaps.coffee(1e6, 30_000, side=4).run(), 200_000)
    assert found(run.channels, run.times).settings == {"rows": "1-4", "cols": "5-8"}


@pytest.mark.parametrize(
    ("plate", "plugs", "expected"),
    [
        (False, [1, 2, 3, 4], {"col_bus": "1,2", "row_bus": "3,4"}),
        (False, [1, 4, 2, 3], {"col_bus": "1,4", "row_bus": "2,3"}),
        (True, [1, 3, 2, 4, 0], {"col_bus": "1,3", "row_bus": "2,4", "plate": 0}),
    ],
)
def test_the_ends_of_delay_lines_are_paired(plate, plugs, expected):
    (channels, times), _ = bus_model.record(SCENE, 10_000, 5e5, plate=plate)
    assert found(np.array(plugs)[channels - 1], times).settings == expected


def test_four_lines_of_an_array_are_no_delay_lines():
    channels, times, _ = record(np.full((2, 2), 2e6), 2e-3)
    assert found(channels, times).settings == {"rows": "1-2", "cols": "3-4"}


@pytest.mark.parametrize(
    "array",
    [
        {"tile": 4},
        {"pixel_lines": mux.Layout((8, 8), wiring="diagonals").pixel_lines},
        {"dark": 1e6, "rate": np.zeros((8, 8))},
    ],
    ids=["tiles", "diagonals", "dark"],
)
def test_no_map_is_proposed_where_none_fits(array):
    channels, times, _ = record(**{"rate": np.full((8, 8), 1e5), "seconds": 4e-3} | array)
    assert found(channels, times).settings == {}


def swept(path, width, side=16, photons=150_000):
    """Return the tags of a spot on a `path`, on shuffled channels, and each side's channels."""

    def arrive(rng, pixels, when):
        places = np.array(path(when / when.max())) * side + rng.normal(0, width, (2, when.size))
        inside = ((places >= 0) & (places < side)).all(axis=0)
        return np.ravel_multi_index(places[:, inside].astype(int), (side, side)), when[inside]

    rate = np.full((side, side), 1e6 / side**2)
    channels, times, _ = record(rate, photons / 1e6, arrive=arrive, dark=1e3, dead=5e-8)
    plugs = np.append(1, 2 + np.random.default_rng(0).permutation(2 * side - 1))
    return plugs[channels - 1], times, [part.tolist() for part in np.split(plugs, 2)]


@pytest.mark.parametrize(
    ("path", "width"),
    [(lambda t: (t, t), 0.5), (lambda t: (t, t), 2), (lambda t: (t, t * 16 % 1), 1)],
    ids=["diagonal", "wide", "raster"],
)
def test_a_swept_spot_gives_the_order(path, width):
    channels, times, truth = swept(path, width)
    proposed = found(channels, times, sweep=True)
    assert lines_of(proposed) == truth and "assumed" not in proposed.note


def test_light_that_does_not_move_gives_no_order():
    proposed = found(*record(SCENE * 5e6, 0.01)[:2], sweep=True)
    assert proposed.settings == MAP and "did not give the order" in proposed.note


def test_info_prints_options_that_work(cli, tmp_path):
    assert "add: --rows 1-32 --cols 33-64\n" in cli("info", example.STEADY_PATH).out
    channels, times, truth = swept(lambda t: (t, t), 0.5, side=6, photons=20_000)
    writers.npy(path := tmp_path / "sweep", channels, times)
    options = cli("info", path, "--sweep").out.split("add: ")[1].split()
    setup = json.loads(cli("info", path, "--json", *options).out)["setup"]
    assert [list(parse_channels(setup[key], key)) for key in MAP] == truth
    assert "assumed" in json.loads(cli("info", path, "--json").out)["proposal"]["note"]
