"""Arrival times in the view My data."""

import numpy as np
import pytest
import tifffile
from arrivals import example
from playwright.sync_api import expect
from serving import wait_until

import mux_core as mux
from mux_dashboard import MyData

CELL = mux.data_path("recordings/lifetime.ptu")
_CHART = """() => {
    const view = [...Bokeh.index.all_views()].find(({model, el}) => model.name == "chart"
        && el.checkVisibility() && model.center.some(({name}) => name == "gate"))
    const gate = view.model.center.find(({name}) => name == "gate"), {x_scale} = view.frame
    const {left, top, height} = view.canvas_view.el.getBoundingClientRect()
    return [left + x_scale.compute(gate.left), left + x_scale.compute(gate.right), top + height / 3]
}"""


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=6)
    page.mouse.up()


def test_a_pixel_a_box_and_a_gate_in_the_browser(show):
    screen = show("my_data", example="lifetime")
    page, arrivals = screen.page, mux.Recording(CELL, CELL.with_suffix(".toml")).arrivals()
    lifetime = arrivals.lifetime()
    np.testing.assert_allclose(screen.image("Lifetime"), lifetime.value * 1e9, rtol=1e-5)
    left, top, width, _ = screen.frame("Lifetime")
    assert top == screen.frame("Exact MLE")[1]

    def at(row, col):
        return left + (col + 0.5) * width / 32, top + (row + 0.5) * width / 32

    page.mouse.click(*at(13, 18))
    expect(page.get_by_text(f"Row 13, column 18. {lifetime.chart((13, 18)).title}")).to_be_visible()
    drag(page, at(11, 16), at(14, 20))
    expect(page.get_by_text("Rows 11 to 14, columns 16 to 20. Lifetime 3.")).to_be_visible()

    page.set_viewport_size({"width": 1366, "height": 900})
    start, end, level = page.evaluate(_CHART)
    drag(page, ((start + end) / 2, level), ((start + end) / 2 + 60, level))
    page.wait_for_url(lambda url: "gate=" in url)
    screen.unfold("Lifetime and depth")
    expected = arrivals.gate(*screen.box("Gate").input_value().split(","))[0]
    wait_until(lambda: np.allclose(screen.image("In the gate"), expected), "the gated image")
    assert page.evaluate(_CHART)[0] == pytest.approx(start + 60, abs=8)

    saved = screen.download("Download", "Lifetime map: ImageJ stack").path()
    np.testing.assert_allclose(tifffile.imread(saved)[0], lifetime.value, rtol=1e-6)
    page.reload()
    expect(page.get_by_text("Rows 11 to 14, columns 16 to 20. Lifetime")).to_be_visible(
        timeout=60_000
    )
    screen.choose("Lifetimes", "Depths")
    np.testing.assert_allclose(screen.image("Depth"), example.DEPTH, atol=0.01)
    screen.choose("Depths", "Steady light")
    expect(page.get_by_text("photons in 5 ms")).to_be_visible()
    expect(page.get_by_text("Click a pixel of the map")).to_be_hidden()


@pytest.mark.slow
def test_exports_hold_the_maps_and_a_bad_response_leaves_the_image(tmp_path):
    light = {"window": "50ns", "pulse": "100ps", "jitter": "70ps", "rng": 0}
    paths = {name: tmp_path / f"{name}.npy" for name in ("recording", "response")}
    for path, lifetime in zip(paths.values(), ("2ns", None), strict=True):
        np.save(path, mux.simulate_tags(np.full((4, 4), 0.02), 20_000, lifetime=lifetime, **light))
    view = MyData(**paths, row_channels="1-4", col_channels="5-8", sync=0, binning=2).wait()
    np.testing.assert_allclose(view.numbers()["lifetime"], np.full((2, 2), 2e-9), rtol=0.1)
    exec(view.script(), names := {"mux": mux, "np": np})
    np.testing.assert_array_equal(names["numbers"]["lifetime"], view.numbers()["lifetime"])
    view.param.update(region="70, 70", gate="1ns, 900ns")  # which suit another recording
    assert b"taken from response.npy" in view.exported(".html")
    assert all(entry.make() for entry in view.downloads() if entry.filename.endswith(".nc"))
    view.gate = "late"
    assert "not 'late'" in view.display_error()

    view.response = mux.data_path("recordings/steady.ptu")
    assert view.wait().image is not None
    assert "There is no map of times" in view.result.remarks[0]
