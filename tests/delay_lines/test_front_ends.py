"""Delay lines in the live image, the views and the count-rate study."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from delay_lines.bus_model import ENDS, record
from recordings.example import DELAY_PATH, DELAY_RATE

import mux_core as mux
from mux_core import studies
from mux_core.recording.diagnostics.figures import charts
from mux_dashboard import LiveView, MyData

pytestmark = pytest.mark.slow

SPEC = Path(__file__).parents[1] / "studies" / "fixtures" / "count_rate-v3.json"
TITLES = {"The check, less its walk", "Comb of the column bus", "Comb of the row bus"}


def test_my_data_takes_four_channels_and_draws_the_check_and_the_combs():
    view = MyData(recording=DELAY_PATH, **ENDS).wait()
    assert view.image.rate.sum() == pytest.approx(DELAY_RATE.sum(), rel=0.02)
    assert view.diagnosis.verdict() == "The tags fit the model."
    assert {chart.title for chart in charts(view.diagnosis)} > TITLES
    check, columns, _ = view.diagnosis.histograms
    middles = (check.edges[1:] + check.edges[:-1]) / 2
    assert check.counts[np.abs(middles) < 150e-12].sum() / check.counts.sum() == pytest.approx(
        0.65, abs=0.05
    )
    assert columns.counts.reshape(32, 8)[:, 3:5].sum() > 0.9 * columns.counts.sum()
    json.dumps(view.diagnosis.to_dict())

    view.use_setup(view.setup)
    scope = {"mux": mux, "np": np}
    exec(view.wait().script(), scope)
    np.testing.assert_array_equal(scope["images"][0].flux, view.image.flux)


def test_the_live_image_waits_for_light_and_is_that_of_the_file(scene):
    (channels, times), _ = record(scene, 5000, 1e6)
    live = mux.Live(**ENDS)
    live.add(channels[:20], times[:20])
    assert "fewer than 30 photons" in live.image().warnings[0]
    for part in np.array_split(np.arange(20, times.size), 5):
        live.add(channels[part], times[part])
    whole = mux.Recording((channels, times), unit="ps", **ENDS).reconstruct("pairwise")
    np.testing.assert_allclose(live.image().flux, whole.flux, rtol=1e-6)
    assert {own.title for own in LiveView(live).wait().result.glance.histograms} == TITLES


@pytest.mark.parametrize("blindness", ["lines", "pixels"])
def test_the_count_rate_study_takes_delay_lines(blindness):
    spec = replace(studies.Study.from_dict(json.loads(SPEC.read_text())), blindness=blindness)
    assert [replace(spec, transit=t).to_dict()["version"] for t in (0, 8e-8)] == [2, 3]
    table = studies.run(spec).table.set_index(["photon_rate", "method"])["flux_error"]
    assert table[5e6, "coincidence"] < -0.03
    assert table.drop((5e6, "coincidence")).abs().max() < 0.03
    with pytest.raises(mux.MuxError, match="Lower that rate"):
        studies.run(replace(spec, dead_time=0, photon_rates=(1e9,)))


def test_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (Path(__file__).parents[2] / "docs" / "delay-lines.md").read_text("utf-8"), {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    assert {"x_ps", "y_ps"} < {*names["table"]}
    assert np.unique(names["tags"]["channel"]).tolist() == [1, 2, 3, 4]
    assert all(f"`{key}`" in page for key in vars(mux.Setup.load("camera.toml").buses))
