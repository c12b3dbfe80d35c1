import tomllib
from pathlib import Path

import numpy as np
import pytest

from mux_core import MuxError, Setup
from mux_core.durations import picoseconds
from mux_core.stream.channels import format_channels, parse_channels

V1 = Path(__file__).parent / "fixtures" / "setup-v1.toml"
EXPECTED = Setup(
    rows=[4, 3, 2, 1, None, 6],
    cols=range(11, 19),
    window=12.5e-9,
    sync=0,
    offset=2e-9,
    unit=81e-12,
    shape=(3, 4),
    tile=2,
    dead_rows=[1],
    dead_cols=[2, 3],
    find_dead=False,
    delays={1: 1.25e-9, 12: -3e-10},
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_always_opens(encoding):
    assert Setup.load(V1.read_text().replace("\n", "\r\n").encode(encoding)) == EXPECTED


def test_version_2_always_opens():
    setup = Setup.load(V1.with_name("setup-v2.toml"))
    assert setup == Setup(
        wiring=[[[0, 2], [0, 3]], [[1, 2], [1, 3]]],
        lines=[5, 6, 7, None],
        sync=0,
        offset=-6.25e-9,
        delays={6: 1.339e-9},
        jitter=99e-12,
        pair_window=495e-12,
        dead_time={5: 80e-9, 6: 99.813e-9},
        hold_off=120e-9,
        blindness="pixels",
        measured=["delays", "offset", "jitter", "pair_window", "hold_off"],
        sync_period=12.5e-9,
        bit_order="little",
        dead_wires=[1],
    )
    assert Setup.load(setup.to_toml().encode()) == setup


def test_version_3_always_opens():
    setup = Setup.load(V1.with_name("setup-v3.toml"))
    assert (setup.channels, setup.transit) == ((1, 2, 4, 3, 5), (30e-9, 40e-9))
    assert (setup.pulse_period, setup.sync_divider, setup.sync_marks) == (12.5e-9, 8, "pulses")
    assert setup.layout.describe() == "8×4 on two delay lines"
    stored = tomllib.loads(V1.with_name("setup-v3.toml").read_text())["buses"]
    assert setup.buses.to_dict() == stored
    assert Setup.load(setup.to_toml().encode()) == setup


def test_a_saved_set_up_comes_back(tmp_path):
    EXPECTED.save(tmp_path / "a.toml")
    assert Setup.load(tmp_path / "a.toml") == EXPECTED == Setup(**EXPECTED.to_dict())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 4", "version 4.* Update photon-mux"),
        ("window = 100", "with its unit"),
        ("window = 1e-7", "with its unit"),
        ("rows = 1-32", "not a valid TOML"),
        ('colls = "1"', "Did you mean cols"),
        ('rows = "1-4"\ncols = "4-8"', "Channel 4 is used twice"),
        ('rows = "1-a"', "'1-a' is not a number"),
        ('window = "0ns"', "at least 1 ps"),
        ("dead_time = 50", "with its unit"),
        ('jitter = "-1ns"', "at least 0 ps"),
        ('blindness = "both"', "lines or pixels"),
        ('measured = ["rows"]', "measured may list only"),
        ('wiring = "mine.csv"', "a built-in name"),
        ('col_bus = "1-3"', "two ends"),
        ('col_bus = "1,2"\nwindow = "1us"', "leave out window"),
        ("transit = 80", "with its unit"),
        ("transit = [8e-8, 4e-8]", "with its unit"),
        ('transit = "1s"', "at most 5 µs"),
        ("buses = 3", "must be a table"),
        ("[buses]\nlit_ps = [0, 1]\nloss = [0, 1]\nnoise_per_s = [0, 0]", "loss cannot be"),
        ("[buses]\nlit_ps = 'a'\nloss = [0, 0]\nnoise_per_s = [0, 0]", "lit_ps cannot be"),
        ("delays = 3", "a time for each channel"),
        ("[rows]\nfirst = 1", "'first' is not a number"),
    ],
)
def test_a_bad_set_up_is_refused_with_the_cause(text, message):
    with pytest.raises(MuxError, match=message):
        Setup.load(text.encode())


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("1-3", (1, 2, 3)),
        ("3 – 1; 7", (3, 2, 1, 7)),
        ("1-7:3", (1, 4, 7)),
        ("[1, x, -2]", (1, None, -2)),
        ("1,,3", (1, None, 3)),
        ("1, 2,", (1, 2)),
    ],
)
def test_channel_lists(text, channels):
    assert parse_channels(text, "rows") == channels


def test_any_channel_list_survives_being_written():
    rng = np.random.default_rng(0)
    for _ in range(300):
        walk = np.cumsum(rng.choice([-1, 1, 1, 4], rng.integers(12))) - 3
        channels = tuple(None if rng.random() < 0.1 else k for k in walk.tolist())
        assert parse_channels(format_channels(channels), "rows") == channels


@pytest.mark.parametrize(
    "text", ["2500ns", "2.5 us", "2,5µs", "2.5 microseconds", "2.5e-6s", 2.5e-6]
)
def test_times_as_people_write_them(text):
    assert picoseconds(text) == 2_500_000


@pytest.mark.parametrize("text", ["100", 100, "ns", "1,000ns", "fast", float("nan"), "1e9s", True])
def test_a_doubtful_time_is_refused(text):
    with pytest.raises(MuxError, match="must be"):
        picoseconds(text)
