"""A wiring as data: the families, a user's own, and the frames that they give."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mux_core as mux
from mux_core.camera.wiring_file import read_wiring

FLAWED = [[[0, 1], [1, 0], [1, 2]], [[-1, -1], [3, 3], [0, 2]]]


@pytest.mark.parametrize(
    ("name", "wires", "lines_a_pixel", "most_shared"),
    [
        ("rows_columns", 64, 2, 1),
        ("tiles:8", 256, 2, 1),
        ("tiles:16x32", 96, 2, 1),
        ("diagonals", 96, 3, 1),
        ("diagonals:16", 192, 3, 1),
        ("four_axes", 128, 4, 2),
        ("code:56", 56, 4, 2),
        ("code:161", 161, 4, 1),
        ("code:5000", 1024, 1, 0),
    ],
)
def test_families(name, wires, lines_a_pixel, most_shared):
    layout = mux.Layout(32, wiring=name)
    assert (layout.name, layout.n_wires) == (name, wires)
    assert layout.pixel_lines.shape == (32, 32, lines_a_pixel)
    fires = np.eye(layout.n_lines, dtype=np.float32)[layout.pixel_lines.reshape(1024, -1)].sum(1)
    assert np.triu(fires @ fires.T, 1).max() == most_shared
    assert not layout.warnings and not layout.twins.any() and not layout.unwired.any()
    assert pickle.loads(pickle.dumps(layout)) == layout == mux.Layout(wiring=layout)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 3), (5, 12)])
def test_every_family_tells_all_pixels_apart_at_any_shape(shape):
    for name in ("diagonals", "four_axes", "four_axes:4", "code:15", "code:22"):
        assert not mux.Layout(shape, wiring=name).twins.any()


def test_names_of_rows_and_columns_keep_the_fast_path():
    assert mux.Layout(32, wiring="Rows and columns") == mux.Layout(32, wiring="tiles:99")
    assert mux.Layout(32, 8, wiring="tiles") == mux.Layout(32, 8)
    assert mux.Layout(32, 8, wiring="four axes").name == "four_axes:8"
    assert mux.Layout(4, wiring="diagonals:2").line_name(19) == "diagonal 1 of tile 1"
    flux = mux.scene("camera", shape=8)
    named = mux.simulate(flux, 200, rng=1, detector=mux.Detector(wiring="rows_columns"))
    assert named == mux.simulate(flux, 200, rng=1)


def test_twins_and_unwired_pixels_are_named():
    layout = mux.Layout(wiring=FLAWED)
    assert_array_equal(layout.twins, [[1, 1, 0], [0, 0, 0]])
    assert_array_equal(layout.unwired, [[0, 0, 0], [1, 0, 0]])
    twins, unwired = layout.warnings
    assert "(0, 0) and (0, 1)" in twins and "(1, 0) fires no line" in unwired


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"wiring": "spiral"}, "no wiring 'spiral'.*diagonals"),
        ({"wiring": "code"}, "number of wires"),
        ({"wiring": "code:9"}, "at least 25 wires"),
        ({"wiring": "tiles"}, "need their size"),
        ({"wiring": "tiles:0"}, "at least 1"),
        ({"wiring": "code:64", "tile": 8}, "cannot be cut"),
        ({"wiring": "missing.csv"}, "no such file"),
        ({"wiring": FLAWED}, "for 2×3 pixels, not 32×32"),
        ({"wiring": [[[0, -2]]]}, r"pixel \(0, 0\) has -2"),
        ({"wiring": [[[0, 0.5]]]}, "has 0.5"),
        ({"wiring": [[[0, np.nan]]]}, "has nan"),
        ({"wiring": [[[0, 2**40]]]}, "from 0 to 65,535"),
        ({"wiring": [[[0, 1], [2]]]}, "pad with -1"),
        ({"wiring": [[[-1]]]}, "no pixel"),
        ({"wiring": np.ones((2, 2, 3), bool)}, "not bool"),
        ({"wiring": "diagonals:2", "shape": 1024}, "the limit is 65,536"),
    ],
)
def test_bad_wirings_are_refused(arguments, cause):
    with pytest.raises(mux.MuxError, match=cause):
        mux.Layout(**{"shape": 32} | arguments)


def test_a_saved_wiring_opens(tmp_path):
    for layout in (mux.Layout(wiring=FLAWED), mux.Layout((5, 7), wiring="code:16")):
        layout.save(path := tmp_path / "wiring.csv")
        assert mux.Layout(wiring=path) == mux.Detector(wiring=str(path)).layout(layout.shape)
        assert mux.Layout(wiring=path) == layout


@pytest.mark.parametrize(
    "text",
    [
        "0,0,0,2\n0,1,1,2\n1,0,0,3\n1,1,4,-1\n",
        "\ufeffMy chip\r\nrow;col;a;b\r\n1;1;4;-1\r\n0;0;0;2\r\n0;1;1;2\r\n1;0;0;3\r\n",
        ",x,y,a,b\n0,0,0,0,2\n1,1,0,1,2\n2,0,1,0,3\n3,1,1,4,-1\n",
        "row column line\n0 0 0\n0 1 1\n1 0 0\n0 0 2\n0 1 2\n1 0 3\n1 1 4\n",
    ],
)
def test_files_as_people_write_them(text):
    assert read_wiring(text.encode()).tolist() == [[[0, 2], [1, 2]], [[0, 3], [4, -1]]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1\n1,2\n", "three columns"),
        ("1,1,1,3\n1,2,1,4\n", "count pixels and lines from 0"),
        ("0,0,1,3\n0,-1,1,4\n", r"\(0, -1\) is not a pixel"),
        ("0,0,1,3\n0,1,1.5,4\n", r"w\.csv: .*pixel \(0, 1\) has 1.5"),
    ],
)
def test_bad_files_are_refused(text, cause):
    with pytest.raises(mux.MuxError, match=cause):
        read_wiring(text.encode(), name="w.csv")


def test_frames_from_lines():
    fired = np.array([[0, 0, 0, 0], [1, 1, 0, 0], [1, 1, 0, 1], [1, 1, 1, 0], [1, 0, 0, 1]], bool)
    frames = mux.Frames.from_lines(fired, FLAWED)
    assert_array_equal(frames.to_lines(), fired)
    assert_array_equal(frames.line_counts(), fired.sum(axis=0))
    assert set(frames.census().values()) == {1}
    assert mux.Frames.concatenate([frames[:2], frames[2:]]) == pickle.loads(pickle.dumps(frames))
    with pytest.raises(mux.MuxError, match="needs 4 columns, not 5"):
        mux.Frames.from_lines(fired.T, FLAWED)
    with pytest.raises(mux.MuxError, match="needs rows and columns"):
        frames.to_dense()


def test_the_census_of_rows_and_columns_is_the_same_as_a_general_wiring():
    frames = mux.simulate(np.full((5, 6), 0.07), 2000, rng=0, detector=mux.Detector(row_dark=0.05))
    general = mux.Frames.from_lines(frames.to_lines(), frames.layout.pixel_lines)
    assert general.census() == frames.census()


def test_simulated_readouts_have_the_exact_distribution():
    wiring = np.array([[[0, 1, 2], [1, 3, -1], [-1, -1, -1]], [[4, -1, -1], [0, 3, 4], [2, 3, 4]]])
    flux, efficiency = np.array([[0.4, 0.2, 0.3], [0.1, 0.5, 0.3]]), np.array([1, 0.6, 0.9, 0.8, 0])
    detector = mux.Detector(
        wiring=wiring, line_efficiency=[1, 0.6, 0.9, 0.8, 1], line_dark=0.05, dead_wires=[4]
    )
    fired = mux.simulate(flux, 100_000, rng=0, detector=detector).to_lines()
    for watched in map(np.array, itertools.product([False, True], repeat=5)):
        unseen = np.append(1 - efficiency * watched, 1)[wiring].prod(axis=2)
        silent = np.exp(-(flux * (1 - unseen)).sum() - 0.05 * watched[:4].sum())
        assert abs((~fired[:, watched].any(axis=1)).mean() - silent) < 0.006
    whole, alone = detector.rates(flux)
    assert_allclose(whole, flux * [[0.54, 0.48, 0], [0, 0.8, 0.72]])
    assert_allclose(alone[[0, 4]], [0.05 + 0.4 * 0.4 * 0.1 + 0.5 * 0.2, 0])


def test_faults_of_rows_need_rows():
    assert mux.Detector(wiring="diagonals", dead_cols=[1], dead_wires=[9]).dead_lines(4) == (5, 9)
    with pytest.raises(mux.MuxError, match=r"row_dark needs rows and columns.*line_dark"):
        mux.simulate(np.ones((8, 8)), 1, detector=mux.Detector(wiring="code:20", row_dark=0.1))
