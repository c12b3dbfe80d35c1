"""The list of photons, against the truth of a simulator that shares no code with it."""

import numpy as np
import pandas as pd
import pytest
from recordings.array_model import record
from timing.cases import MAP, SKEW

import mux_core as mux
from mux_core.readouts.row_column.readout import RowsAndColumns
from mux_core.sums import photons

pytestmark = pytest.mark.slow


def on_truth(table, pixels, times, width, n_cols):
    """Return, for each entry, the true photon on its pixel within `width` of it, or -1."""
    listed = pd.DataFrame({"pixel": table.row.astype(int) * n_cols + table.col, "t": table.time_ps})
    true = pd.DataFrame({"pixel": pixels, "t": times, "photon": np.arange(times.size)})
    near = pd.merge_asof(
        listed, true.sort_values("t"), on="t", by="pixel", tolerance=width, direction="nearest"
    )
    return near.photon.fillna(-1).to_numpy(int)


@pytest.fixture(scope="module")
def bright():
    rate, fell = mux.scene("coffee", shape=(32, 32), ppf=1) * 30e6, {}
    tags = record(rate, 0.01, dead=60e-9, skew=SKEW, dark=2e4, truth=fell)[:2]
    recording = mux.Recording(tags, **MAP, unit="ps")
    table = recording.photons()
    times = np.rint((fell["times"] + SKEW.min()) * 1e12).astype(np.int64)
    return recording, table, on_truth(table, fell["pixels"], times, 600, 32), times.size


def test_most_photons_are_listed_on_their_pixel(bright):
    _, table, photon, n_photons = bright
    assert list(table) == ["row", "col", "time_ps", "probability", "weight"]
    assert table.time_ps.is_monotonic_increasing
    assert np.unique(photon[(table.probability > 0.5) & (photon >= 0)]).size > 0.87 * n_photons


def test_the_probabilities_are_calibrated(bright):
    _, table, photon, _ = bright
    bins = np.digitize(table.probability, [0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
    for _, part in table.assign(right=photon >= 0).groupby(bins):
        assert len(part) > 500
        assert part.right.mean() == pytest.approx(part.probability.mean(), abs=0.03)


def test_the_weights_add_up_to_the_image(bright):
    recording, table, _, n_photons = bright
    weights = np.bincount(table.row * 32 + table.col, table.weight, 1024).reshape(32, 32)
    np.testing.assert_allclose(weights, recording.reconstruct().flux, rtol=1e-6, atol=0.01)
    assert weights.sum() == pytest.approx(n_photons, rel=0.01)
    # The weights make good only what neither line saw, which is little.
    assert np.median(table.weight / table.probability) < 1.02


@pytest.mark.parametrize("tile", [None, 4])
def test_cuts_neither_lose_nor_repeat_a_photon(tile, monkeypatch):
    tags = record(np.full((6, 7), 1e6), 2e-3, dead=40e-9, tile=tile)[:2]
    layout = mux.Layout((6, 7), tile)
    rows, cols = np.split(np.arange(1, layout.n_lines + 1), [layout.n_row_lines])
    recording = mux.Recording(tags, rows=rows, cols=cols, shape=(6, 7), tile=tile, unit="ps")
    whole = recording.photons()
    monkeypatch.setattr(RowsAndColumns, "stretch_tags", 997)
    by_entry = ["time_ps", "row", "col"]
    pd.testing.assert_frame_equal(
        *(table.sort_values(by_entry, ignore_index=True) for table in (whole, recording.photons()))
    )
    monkeypatch.setattr(photons, "PORTION_TAGS", 40_000)
    portions = recording.photons()
    assert portions.time_ps.is_monotonic_increasing
    assert not portions.weight.equals(whole.weight)
    assert portions.weight.sum() == pytest.approx(whole.weight.sum(), rel=0.002)


def test_frames_have_no_photons_to_list():
    with pytest.raises(mux.MuxError, match="only time tags"):
        mux.Recording(mux.simulate([[0.1, 0.2]], 10, rng=0)).photons()
