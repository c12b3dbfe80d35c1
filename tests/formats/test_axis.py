"""A broken time axis is repaired and said, or refused with its place, in every format."""

from decimal import Decimal
from functools import partial
from itertools import product

import numpy as np
import pytest
from formats.reading import assert_tags, csv, light, read, saved
from recordings import writers

import mux_core as mux

MAP = {"rows": "1-4", "cols": "5-8"}
PS = Decimal(1)
CHANNELS, TIMES = light()


def photon_hdf5(channels, times):
    return saved(writers.photon_hdf5, channels, times)


# Each gives a file's content, and how many lines come before its first tag.
FORMATS = {
    "text": (csv, 1),
    "NPZ": (lambda c, t: saved(np.savez, channel=c, time_ps=t), 0),
    "Swabian": (lambda c, t: writers.swabian_records(c, t).tobytes(), 0),
    "qutools": (lambda c, t: writers.QUTOOLS_HEADER + writers.qutools_records(c, t).tobytes(), 0),
    "Photon-HDF5": (photon_hdf5, 0),
}
every_format = pytest.mark.parametrize(("write", "above"), FORMATS.values(), ids=FORMATS)
either_way = pytest.mark.parametrize("window", ["100ns", None])


def runs(*photons, gap=1e5):
    parts = [light(count, gap, seed=k) for k, count in enumerate(photons)]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


@pytest.mark.parametrize("gap", [1e3, 1e5, 1e10])
@pytest.mark.parametrize("photons", [(30, 30), (500, 40), (40, 500), (100,) * 3, (20,) * 20])
def test_runs_laid_end_to_end_are_refused_however_short(photons, gap):
    for size in (100, 10**5):
        with pytest.raises(mux.MuxError, match=f"backwards .* record {2 * photons[0] + 1} of"):
            read(runs(*photons, gap=gap), size, unit=PS)


@either_way
@every_format
def test_a_clock_reset_is_named_with_its_place(write, above, window):
    with pytest.raises(mux.MuxError, match=rf"backwards .* {401 + above} of run\. .*split"):
        mux.Recording(write(*runs(200, 200)), name="run", window=window, **MAP).reconstruct()


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(("bits", "tick"), [(16, 81), (24, 1), (28, 4), (32, 1), (32, 25), (48, 1)])
def test_a_counter_that_wraps_runs_on(bits, tick, signed):
    channels, ticks = light(5000, 2**bits / 1000, 0)
    half = signed * 2 ** (bits - 1)
    stored = (ticks + half) % 2**bits - half
    if bits in (16, 32):
        stored = stored.astype(f"{'ui'[signed]}{bits // 8}")
    for size in (700, 10**5):
        tags, reader = read((channels, stored), size, unit=Decimal(tick))
        assert_tags(tags, channels, ticks * tick)
        assert f"its {(ticks[-1] + half) >> bits} wraps" in reader.warnings[0]


@pytest.mark.parametrize("gap", [0.5, 4])
def test_a_small_sync_counter_that_often_lands_on_zero(gap):
    channels, times = light(20_000, gap * 10**5, 0)
    syncs, fine = np.divmod(times, 10**5)
    columns = {"channel": channels, "nsync": syncs % 1024, "dtime_ps": fine}
    for size in (500, 10**5):
        np.testing.assert_array_equal(read(columns, size, sync_period=1e5)[0].periods, syncs)


@either_way
@every_format
def test_wraps_give_the_true_image_in_every_format(write, above, window):
    channels, times = light(gap=1e8)
    wrapped, true = (
        mux.Recording(write(channels, t), window=window, **MAP).reconstruct("pairwise")
        for t in (times % 2**32, times)
    )
    np.testing.assert_array_equal(wrapped.flux, true.flux)
    assert "wraps every 4.295 ms" in wrapped.warnings[0]


@pytest.mark.parametrize("value", [2**50, 0, -(2**45), 10**13 + 2 * 10**9, 2**63 - 1])
@pytest.mark.parametrize("place", [0, 1, 500, 998, 999])
def test_one_stray_time_is_left_out_and_named(place, value):
    times = TIMES + 10**13
    times[place] = value
    for size in (100, 10**5):
        tags, reader = read((CHANNELS, times), size, unit=PS)
        assert_tags(tags, np.delete(CHANNELS, place), np.delete(times, place))
        (said,) = reader.warnings
        assert f"record {place + 1} of" in said and "stray" in said


@pytest.mark.slow
@either_way
@every_format
def test_a_stray_time_changes_no_image(write, above, window):
    for place in (0, 500, 999):
        times = TIMES.copy()
        times[place] = 2**50
        found, true = (
            mux.Recording(content, window=window, **MAP).reconstruct("pairwise")
            for content in (write(CHANNELS, times), write(*np.delete([CHANNELS, times], place, 1)))
        )
        np.testing.assert_array_equal(found.flux, true.flux)
        assert f" {place + 1 + above} of" in found.warnings[0]


def test_a_last_time_that_may_be_true_is_kept_and_its_gap_is_named():
    times = np.append(TIMES[:-1], 4 * TIMES[-1])
    tags, reader = read(csv(CHANNELS, times))
    assert_tags(tags, CHANNELS, times)
    assert "before line 1001" in reader.warnings[0] and "--stop" in reader.warnings[0]


def test_times_out_of_all_reach_point_to_the_unit():
    with pytest.raises(mux.MuxError, match=r"26 days.*check the time unit"):
        read((CHANNELS, TIMES), unit=Decimal(10**12))


@every_format
def test_zero_padding_is_left_out(write, above):
    for place, count, start in product((0, 500, 1000), (2, 300), (0, 5 * 10**12)):
        padded = np.insert([CHANNELS, TIMES + start], [place] * count, 0, axis=1)
        tags, reader = read(write(*padded), 256)
        assert_tags(tags, CHANNELS, TIMES + start)
        assert reader.warnings == [
            f"the file is padded with {count} empty entries, which were left out."
        ]


@pytest.mark.parametrize("filler", [np.nan, -1])
def test_other_padding_of_arrays(filler):
    padded = np.pad(np.array([CHANNELS, TIMES], float), ((0, 0), (0, 50)), constant_values=filler)
    assert_tags(read(tuple(padded), unit=PS)[0], CHANNELS, TIMES)


def test_zero_padding_of_an_aborted_ptu_file(tmp_path):
    writers.ptu_t2(path := tmp_path / "run", CHANNELS, TIMES, stated=0)
    assert_tags(read(path.read_bytes() + bytes(4096))[0], CHANNELS, TIMES)


ROUNDED = {
    "six figures": (partial(csv, line="{c},{t:.5E}\n"), 1, "10 µs"),
    "six decimals": (partial(csv, header="ch,time_s\n", line="{c},{t:.6f}\n"), 1e-12, "1 µs"),
    "single floats": (lambda c, t: {"ch": c, "time_ps": t.astype("f4")}, 1, "131.1 ns"),
}


@either_way
@pytest.mark.parametrize(("write", "scale", "step"), ROUNDED.values(), ids=ROUNDED)
def test_rounded_times_are_named(write, scale, step, window):
    content = write(CHANNELS, (TIMES + 1_230_000_000_000) * scale)
    recording = mux.Recording(content, window=window, **MAP)
    if window and isinstance(content, bytes):  # as ideal pulses would be
        assert "lie on a grid that is coarser" in recording.reconstruct().warnings[0]
    else:
        with pytest.raises(mux.MuxError, match=f"rounded to {step}, which is more than the"):
            recording.reconstruct()
    assert any(f"rounded to {step}" in note for note in mux.Recording(content).diagnose().notes)


def test_a_window_longer_than_the_recording_is_refused():
    with pytest.raises(mux.MuxError, match="window of 1 ms is longer than the whole recording"):
        mux.Recording(csv(CHANNELS, TIMES), window="1ms", **MAP).reconstruct()


ORDERS = {
    "as it came": lambda c, t: np.arange(t.size),
    "by channel": lambda c, t: np.argsort(c, kind="stable"),
    "newest first": lambda c, t: np.arange(t.size)[::-1],
    "buffer by buffer": lambda c, t: np.lexsort((c, np.arange(t.size) // 200)),
}


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_a_sound_recording_is_left_alone(order):
    cases = product((10, 1000), (300, 1e5, 1e10), (0, 10**15, -(10**8)), (0, 1000))
    for seed, (count, gap, start, pause) in enumerate(cases):
        channels, times = light(count, gap, start, seed)
        times += np.arange(times.size) // 8 * int(pause * gap)  # in bursts
        which = order(channels, times)
        tags, reader = read((channels[which], times[which]), 300, unit=PS)
        assert_tags(tags, channels, times)
        assert not reader.warnings, (count, gap, start, pause)


def test_several_stray_times():
    channels, times = light(5000)
    spread, run = times.copy(), times.copy()
    spread[1000::500], run[1000:1020] = 2**50, 2**50 + np.arange(20)
    tags, reader = read((channels, spread), unit=PS)
    assert_tags(tags, channels[spread < 2**50], times[spread < 2**50])
    assert "So were 17 more" in reader.warnings[0]
    assert "gap of 1126 s before record 1001" in read((channels, run), unit=PS)[1].warnings[-1]


def test_a_stray_time_beyond_64_bits_casts_no_doubt_on_the_others():
    tags, reader = read(csv(CHANNELS, TIMES) + b"1,%d\n" % (2**64 - 1))
    assert_tags(tags, CHANNELS, TIMES)
    (said,) = reader.warnings
    assert "line 1002" in said


@pytest.mark.parametrize("disorder", [0.0005, 0.005, 0.03])
@pytest.mark.parametrize("per_wrap", [300, 3000])
def test_a_counter_wraps_among_tags_that_are_out_of_order(disorder, per_wrap):
    for seed in range(10):
        channels, times = light(3 * per_wrap, 2**30 / per_wrap, seed=seed)
        late = np.random.default_rng(seed).uniform(0, disorder * 2**30, times.size)
        order = np.argsort(times + late)
        for size in (100, 10**5):
            tags, reader = read((channels[order], times[order] % 2**30), size, unit=PS)
            assert_tags(tags, channels, times)
            assert len(reader.warnings) == 1 and "wraps every 1.074 ms" in reader.warnings[0]
