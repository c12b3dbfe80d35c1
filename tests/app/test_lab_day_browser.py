"""Reading a region and applying a calibration file in My data."""

import io

import numpy as np
from playwright.sync_api import expect
from serving import wait_until

import mux_core as mux

EFFICIENCY = np.random.default_rng(0).uniform(0.5, 1, (12, 16))
DETECTOR = mux.Detector(pixel_efficiency=EFFICIENCY, pixel_dark=1e-4)
SCENE = mux.scene("camera", shape=EFFICIENCY.shape, ppf=1)


def tags(flux, seed):
    return mux.simulate_tags(flux, 30_000, detector=DETECTOR, jitter="50ps", rng=seed)


def drag(screen, title, start, end):
    """From the middle of one (row, column) to that of another."""
    left, top, width, height = screen.frame(title)
    x0, x1, y1, y0 = screen.of_plot(
        title, "[plot.x_range.start, plot.x_range.end, plot.y_range.start, plot.y_range.end]"
    )
    mouse = screen.page.mouse
    for (row, col), act in ((start, mouse.down), (end, mouse.up)):
        x, y = (col + 0.5 - x0) / (x1 - x0), (row + 0.5 - y0) / (y1 - y0)
        mouse.move(left + x * width, top + y * height, steps=4)
        act()


def test_a_calibration_is_applied_and_a_dragged_box_is_read(visit, tmp_path):
    run, path = tags(SCENE, 0), tmp_path / "array.npz"
    array = mux.characterise(
        tags(0 * SCENE, 1), tags(0 * SCENE + 0.01, 2), rows="1-12", cols="13-28"
    )
    array.save(path)
    image = mux.Recording(run, array.setup).reconstruct(calibration=array)
    np.save(saved := io.BytesIO(), run)

    screen = visit("?view=my_data")
    page = screen.page
    screen.unfold("Corrections")
    screen.upload("Upload a calibration file", "notes.npz", b"notes")
    expect(page.get_by_role("alert").filter(has_text="notes.npz is damaged")).to_be_visible()
    screen.upload("Upload a recording", "run.npy", saved.getvalue())
    expect(page.get_by_text("Yours: run.npy")).to_be_visible()
    screen.upload("Upload a calibration file", "array.npz", path.read_bytes())
    screen.settle(image.label)
    expect(screen.box("Column channels")).to_have_value("13-28")
    np.testing.assert_allclose(screen.image(image.label), image.rate, rtol=1e-5)

    drag(screen, image.label, (7, 3), (2, 9))
    said = f"Rows 2 to 7, columns 3 to 9: {image.region(np.s_[2:8, 3:10])}."
    expect(page.get_by_text(said)).to_be_visible()
    expect(screen.box("Region")).to_have_value("2-7, 3-9")
    assert said in screen.download("Export", "HTML report").path().read_text("utf-8")
    assert (
        "calibration='array.npz'" in screen.download("Export", "Python script").path().read_text()
    )

    screen.type("Region", "0-40, 1")
    expect(page.get_by_text("reach outside this 12×16 image")).to_be_visible()
    screen.unfold("Colours and contrast")
    page.get_by_text("Logarithmic").click()  # which makes a new plot
    mapper = "plot.renderers[0].glyph.color_mapper.type"
    wait_until(lambda: screen.of_plot(image.label, mapper) == "LogColorMapper", "a log scale")
    screen.catch_up()
    screen.of_plot(image.label, "plot.x_range.setv({start: 2, end: 12}) ?? 0")
    page.keyboard.down("Shift")
    drag(screen, image.label, (4, 4), (5, 8))
    page.keyboard.up("Shift")
    expect(screen.box("Region")).to_have_value("4-5, 4-8")
    start = screen.of_plot(image.label, "plot.x_range.start")
    assert start > 0.5  # a pan would have reached 0
    drag(screen, image.label, (4, 8), (4, 6))
    assert screen.of_plot(image.label, "plot.x_range.start") > start + 1
    expect(screen.catch_up().box("Region")).to_have_value("4-5, 4-8")
