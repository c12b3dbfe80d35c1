"""Buffers that were written twice are dropped, and those that were lost are named."""

import re
from itertools import product

import numpy as np
import pytest
from formats.reading import assert_tags, light, read

import mux_core as mux

MAP = {"rows": "1-4", "cols": "5-8"}
CHANNELS, TIMES = light(20_000, gap=1e6)  # 20 ms


def table(which, channels=CHANNELS, times=TIMES):
    return {"channel": channels[which], "time_ps": times[which]}


def with_repeats(rng, count, size, onset=0):
    """Return the order in which tags are written, with some buffers twice or three times."""
    buffers = np.split(np.arange(count), np.cumsum(rng.integers(size, 2 * size, count // size)))
    times = [1 + (b.size > 1 and b[0] >= onset) * rng.choice([0, 0, 1, 2]) for b in buffers]
    return np.concatenate([np.tile(b, n) for b, n in zip(buffers, times, strict=True)])


@pytest.mark.parametrize(("size", "gap"), [*product((3, 50, 3000), (1e4, 1e9))])
def test_buffers_written_twice_are_dropped_in_any_chunks(size, gap):
    rng = np.random.default_rng(size)
    channels, times = light(10_000, gap)
    order = with_repeats(rng, times.size, size, rng.integers(5000))
    assert order.size > times.size
    for chunk in (61, 10**5):
        tags, reader = read(table(order, channels, times), chunk)
        assert_tags(tags, channels, times)
        assert reader.repeated == order.size - times.size
        (said,) = reader.warnings
        assert said.startswith(f"{reader.repeated:,} tags") and "written twice" in said


SHAPES = {
    "an older buffer": np.r_[:9000, 4000:5000, 9000:40_000],
    "reads that overlap": np.concatenate(
        [np.r_[max(0, k - 9) : k + 500] for k in np.r_[:40_000:500]]
    ),
    "cut within the copy": np.r_[:40_000, 39_000:39_020],
    "the first buffer": np.r_[:10, :40_000],
    "sorted by channel": np.lexsort((CHANNELS, np.arange(40_000) // 200))[np.r_[:800, 600:40_000]],
    "the whole file by channel": np.argsort(CHANNELS, kind="stable")[np.r_[:800, 600:40_000]],
}


@pytest.mark.parametrize("order", SHAPES.values(), ids=SHAPES)
def test_other_shapes_of_repeats(order):
    tags, reader = read(table(order), 777)
    assert_tags(tags, CHANNELS, TIMES)
    assert reader.repeated == order.size - TIMES.size and "written twice" in reader.warnings[0]


def test_repeats_in_t3_data():
    order, (syncs, fine) = np.r_[:900, 880:40_000], np.divmod(TIMES, 10**5)
    columns = {"ch": CHANNELS[order], "nsync": syncs[order], "dtime_ps": fine[order]}
    assert_tags(read(columns, 100, sync_period=1e5)[0], CHANNELS, fine)


@pytest.mark.parametrize("tick", [10**6, 10**7, 10**9])
def test_a_coarse_clock_on_one_pixel_repeats_nothing(tick):
    channels, times = np.tile([1, 5], 20_000), TIMES[::2].repeat(2) // tick * tick + tick
    tags, reader = read(table(slice(None), channels, times), 333)
    assert_tags(tags, channels, times)
    assert reader.repeated == 0


def outside(starts, length):
    return ~((np.subtract.outer(TIMES, starts) // length) == 0).any(axis=1)


def share_said(warnings):
    return float(re.search(r"fall silent at once for ([\d.]+)%", warnings[0])[1]) / 100


@pytest.mark.parametrize("seed", range(12))
def test_lost_buffers_are_named_with_their_share(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([200, 1000, 4000]))
    lost = rng.random(40_000 // size) < rng.uniform(0.1, 0.5)
    lost[:2], lost[-2:], lost[4] = False, False, True
    kept = ~lost.repeat(size)
    first, second = (read(table(kept), chunk)[1].warnings for chunk in (97, 10**5))
    assert first == second and share_said(first) == pytest.approx(lost.mean(), abs=0.02)


def test_a_regular_loss_of_a_quarter_is_named():
    warnings = read(table(outside(np.arange(1, 20, 4) * 10**9, 10**9)))[1].warnings
    assert share_said(warnings) == pytest.approx(0.25, abs=0.01) and "5 gaps" in warnings[0]


def test_shutters_choppers_and_dim_light_lose_nothing():
    rng = np.random.default_rng(0)
    draws, ms = rng.random(20_000).repeat(2), TIMES / 1e9
    shutter, lone = (ms < 8) | (ms > 14), rng.random(40_000)
    cases = {f"shutter, darks {dark}": shutter | (lone < dark) for dark in (3e-4, 0.01, 0.1)}
    cases["slow shutter, no darks"] = draws < np.abs(ms - 11) - 3
    for period, duty, dark in product((0.01, 0.5, 3), (0.1, 0.5), (0, 3e-4, 0.01)):
        cases[f"chopper {period, duty, dark}"] = (ms / period % 1 < duty) | (lone < dark)
    cases["mostly open, with darks"] = (ms % 1 < 0.75) | (lone < 1e-3)
    cases |= {f"dim {share}": draws < share for share in (0.003, 0.03)}
    cases["bright, then dim"] = (ms < 5) | (draws < 0.02)
    assert not [name for name, kept in cases.items() if read(table(kept))[1].warnings]


@pytest.mark.slow
def test_live_data_and_files_agree():
    order = np.flatnonzero(outside([6 * 10**9], 4 * 10**9))[np.r_[:3000, 2000:30_000]]
    live = mux.Live(**MAP)
    for chunk in np.array_split(order, 37):
        live.add(CHANNELS[chunk], TIMES[chunk])
    image = mux.Recording(table(order), **MAP).reconstruct("pairwise")
    np.testing.assert_allclose(live.image().rate, image.rate)
    for warnings in (image.warnings, live.image().warnings):
        assert 0.19 < share_said(warnings) < 0.23 and "1,000 tags" in warnings[0]
