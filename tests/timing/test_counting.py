"""The streaming counts, against the same quantities on a grid of picoseconds."""

import itertools
import operator
from functools import reduce

import numpy as np
import pytest
from recordings.array_model import wiring

from mux_core import Layout
from mux_core.camera.timing import Timing
from mux_core.readouts.row_column import blocks, counting
from mux_core.readouts.row_column.readout import RowsAndColumns
from mux_core.stream.stretches import Stretch

SPAN = 3000


def random_array(seed):
    rng = np.random.default_rng(seed)
    shape, tile = tuple(rng.integers(1, 6, 2).tolist()), [None, None, 2][seed % 3]
    layout = Layout(shape, tile=tile and (min(tile, shape[0]), min(tile, shape[1])))
    window = int(rng.integers(2, 8))
    hold = rng.integers(10, rng.choice([20, 400]), layout.n_lines)
    hold *= rng.random(hold.size) < 0.8
    size = rng.choice([30, 400])
    tags = rng.integers(layout.n_lines, size=size), np.sort(rng.integers(SPAN, size=size))
    return layout, wiring(shape, tile), Timing(1, window, hold, hold, "lines"), *tags


def on_a_grid(row_of, col_of, timing, lines, times):
    """Return the coincidences, those of live lines, and the time for which both lines were live."""
    hold = timing.hold_off
    live = np.ones((hold.size, SPAN), bool)
    for line, time in zip(lines, times, strict=True):
        live[line, time : time + hold[line]] = False
    pairs, live_pairs = np.zeros((2, *row_of.shape), int)
    for a, b in itertools.combinations(range(lines.size), 2):
        if times[b] - times[a] <= timing.pair_window:
            pixel = (row_of == min(lines[[a, b]])) & (col_of == max(lines[[a, b]]))
            pairs += pixel
            live_pairs += pixel & all(
                (times[:k][lines[:k] == lines[k]] + hold[lines[k]] <= times[a]).all()
                or not hold[lines[k]]
                for k in (a, b)
            )
    return pairs, live_pairs, (live[row_of] & live[col_of]).sum(axis=2), 1 - live.mean(axis=1)


@pytest.mark.parametrize("seed", range(24))
def test_counts_match_a_grid_however_the_tags_are_cut(seed, monkeypatch):
    layout, pixels, timing, lines, times = random_array(seed)
    monkeypatch.setattr(blocks, "_LAP", [0, 2**30][seed // 2 % 2])  # 0 takes the other kernel
    monkeypatch.setattr(counting.Tables, "variation", 0.0)
    readout = RowsAndColumns(layout, timing)
    parts = Stretch.of(lines, times, (0, SPAN)).split([7, 1000][seed % 2], readout.reach)
    counts = reduce(operator.add, map(readout.count, parts))

    pairs, live_pairs, both, blind = on_a_grid(*pixels, timing, lines, times)
    join = layout.tiling.join
    np.testing.assert_array_equal(join(counts.coincidences), pairs)
    np.testing.assert_array_equal(join(counts.live_pairs), live_pairs)
    np.testing.assert_array_equal(join(counts.live_times[1]), both)
    np.testing.assert_allclose(counts.blind_share, blind)
    np.testing.assert_array_equal(counts.tags, np.bincount(lines, minlength=layout.n_lines))


def test_time_held_together_is_right_across_laps_of_the_32_bit_clock():
    rng, layout = np.random.default_rng(0), Layout((3, 4))
    lines, times = rng.integers(7, size=4000), np.sort(rng.integers(20_000, size=4000))
    live = []
    for scale in (1, 10**6):
        hold = np.full(7, 30 * scale)
        readout = RowsAndColumns(layout, Timing(1, 2, hold, hold, "lines"))
        counts = readout.count(Stretch.of(lines, times * scale, (0, 20_000 * scale)))
        live.append(counts._pixels(blocks.OVERLAP) / scale)
    np.testing.assert_array_equal(*live)


@pytest.mark.parametrize(("shape", "tile"), [((1, 2), None), ((3, 9), None), ((20, 13), 8)])
def test_a_witness_is_another_line_of_the_same_kind_and_tile(shape, tile):
    layout = Layout(shape, tile=tile)
    tiles = layout.tiling.line_places[0]
    side = 2 * tiles + (np.arange(layout.n_lines) >= layout.n_row_lines)
    for line, witnesses in enumerate(counting.witnesses(layout).astype(int)):
        size = np.count_nonzero(side == side[line])
        if size == 1:
            assert (witnesses == layout.n_lines).all()
        else:
            assert (side[witnesses] == side[line]).all()
            assert np.abs(witnesses - line).min() >= (2 if size > 3 else 1)
