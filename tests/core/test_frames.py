"""Frames and layouts against dense matrices."""

import pickle

import numpy as np
import pytest

import mux_core as mux

LAYOUTS = [((3, 5), None), ((70, 2), None), ((5, 7), (2, 3)), ((4, 4), 1)]


@pytest.fixture(params=LAYOUTS, ids=str)
def case(request):
    shape, tile = request.param
    layout, rng = mux.Layout(shape, tile), np.random.default_rng(0)
    dense = rng.random((300, layout.n_lines)) < rng.choice([0, 0.1, 0.9], (300, 1))
    rows, cols = np.hsplit(dense, [layout.n_row_lines])
    return mux.Frames.from_dense(rows, cols, shape=shape, tile=tile), dense


def test_dense_matrices_come_back(case):
    frames, dense = case
    np.testing.assert_array_equal(np.hstack(frames.to_dense()), dense)
    np.testing.assert_array_equal(frames.to_hits(), np.nonzero(dense))
    np.testing.assert_array_equal(frames.line_counts(), dense.sum(axis=0))
    assert len(frames) == 300 and pickle.loads(pickle.dumps(frames)) == frames


def test_hits_may_be_in_any_order_and_repeat(case):
    frames, dense = case
    numbers, lines = np.random.default_rng(1).permutation(np.tile(np.argwhere(dense), (2, 1))).T
    assert mux.Frames.from_hits(frames.layout, 300, numbers, lines) == frames


def test_slices_and_concatenation(case):
    frames, dense = case
    np.testing.assert_array_equal(np.hstack(frames[40:-7].to_dense()), dense[40:-7])
    assert mux.Frames.concatenate([frames[:11], frames[20:5], frames[11:]]) == frames
    assert frames[1:] != frames[:-1]


def test_census_counts_each_tile_of_each_frame(case):
    frames, dense = case
    layout, (h, w) = frames.layout, frames.layout.tile
    kinds = []
    for i in range(0, layout.shape[0], h):
        for j in range(0, layout.shape[1], w):
            a = dense[:, layout.row_line[i : i + h, j]].sum(axis=1)
            b = dense[:, layout.col_line[i, j : j + w]].sum(axis=1)
            kinds += np.select(
                [a + b == 0, a * b == 0, a * b == 1, np.minimum(a, b) == 1],
                ["empty", "one_sided", "single", "unambiguous"],
                "ambiguous",
            ).tolist()
    assert frames.census() == {kind: kinds.count(kind) for kind in frames.census()}
    assert sum(frames.census().values()) == len(kinds)


def test_frames_share_no_memory_with_their_callers():
    numbers, lines = np.array([0, 0, 2]), np.array([1, 2, 3])
    frames = mux.Frames.from_hits(mux.Layout(2), 3, numbers, lines)
    for array in (numbers, lines, *frames.to_hits(), frames.size_counts(), frames.line_counts()):
        array[:] = 0
    assert np.array(frames.to_hits()).tolist() == [[0, 0, 2], [1, 2, 3]]
    assert frames.census()["single"] == 1


def test_lines_are_numbered_rows_first_and_tile_by_tile():
    layout = mux.Layout((3, 3), tile=2)
    assert layout.row_line.tolist() == [[0, 0, 2], [1, 1, 3], [4, 4, 5]]
    assert layout.col_line.tolist() == [[6, 7, 8], [6, 7, 8], [9, 10, 11]]
    assert (layout.n_tiles, layout.n_lines, layout.n_wires) == (4, 12, 9)
    assert layout.line_name(10) == "column 1 of tile 2"


def test_a_dense_copy_that_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(mux.MuxError, match=r"needs about 64,000\.0 GB"):
        mux.simulate(np.zeros((32, 32)), 10**12).to_dense()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mux.Frames.from_dense([[1, 0]], [[1], [0]]), "1 frames but cols has 2"),
        (lambda: mux.Frames.from_dense([[1, 0]], [[0, 2]]), "column 1 of frame 0 is 2"),
        (lambda: mux.Frames.from_dense([[np.nan]], [[1]]), "row 0 of frame 0 is nan"),
        (lambda: mux.Frames.from_dense([1, 0], [1, 0]), "matrix"),
        (lambda: mux.Frames.from_dense([[1], [1, 0]], [[1], [1]]), "differ in length"),
        (lambda: mux.Frames.from_dense([[1]], [[1]], tile=1), "needs its shape"),
        (lambda: mux.Frames.from_dense([[1]], [[1]], shape=2), "2 row lines"),
        (lambda: mux.Frames.from_hits(mux.Layout(2), 3, [3], [0]), "frame number 3"),
        (lambda: mux.Frames.from_hits(mux.Layout(2), 3, [0], [4]), "line 4"),
        (lambda: mux.Frames.from_hits(mux.Layout(2), 3, [0, 1], [1]), "2 frame numbers"),
        (lambda: mux.Frames.from_hits((2, 2), 3, [0], [1]), "Layout"),
        (lambda: mux.Frames.from_dense([[1]], [[1]])[0], "a run of frames"),
        (lambda: mux.Frames.from_dense([[1]], [[1]]).with_dead_lines([2]), "dead line"),
        (lambda: mux.Layout((1, 2, 3)), "shape"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(mux.MuxError, match=cause):
        call()
