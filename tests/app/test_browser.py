"""The served dashboard in Chromium."""

import io
import re
import runpy

import numpy as np
import pytest
import tifffile
from PIL import Image
from playwright.sync_api import expect
from serving import wait_until

import mux_core as mux
from mux_core.bundled import data_path
from mux_core.estimators.table import LABELS
from mux_core.priors import caution

PHOTOGRAPH = data_path("scenes/chelsea.png").read_bytes()
NAME = "<img src=x onerror=alert(1)> & cat.png"
SMALL = {"rows": 6, "cols": 6, "n_frames": 3000, "methods": ["mle"]}


def span(screen, title):
    ends = "[plot.x_range.start, plot.x_range.end, plot.y_range.end, plot.y_range.start]"
    return screen.of_plot(title, ends)


def test_an_uploaded_photograph_is_simulated_reconstructed_and_downloaded(show):
    screen = show("reconstruct", rows=20, cols=30, ppf=2, n_frames=20_000, seed=3, matched=False)
    page = screen.page
    screen.upload("Upload a picture", NAME, PHOTOGRAPH)
    screen.settle(NAME)
    assert page.locator("img[src=x]").count() == 0

    middle = np.asarray(Image.open(io.BytesIO(PHOTOGRAPH)))[50:250]  # of 300×300 pixels
    blocks = middle.reshape(20, 10, 30, 10).mean(axis=(1, 3))
    np.testing.assert_allclose(screen.image("Truth"), 2 * blocks / blocks.sum(), rtol=1e-6)
    truth = mux.scene(PHOTOGRAPH, shape=(20, 30), ppf=2)
    frames = mux.simulate(truth, 20_000, rng=3)
    result = mux.reconstruct(frames)
    np.testing.assert_allclose(screen.image("Exact MLE"), result.flux, rtol=1e-6)
    np.testing.assert_allclose(screen.image("Exact MLE error bars"), result.std, rtol=1e-6)
    psnr = 10 * np.log10(truth.max() ** 2 / np.mean((result.flux - truth) ** 2))
    expect(page.locator("dl").nth(4)).to_contain_text(f"PSNR, absolute{psnr:.1f} dB")
    empty = np.mean(~frames.to_dense()[0].any(axis=1))
    expect(page.locator(".census")).to_contain_text(f"Empty{empty:.1%}")

    left, top, width, height = screen.frame("Exact MLE")
    assert width / height == pytest.approx(30 / 20, rel=0.02)
    page.mouse.move(left + width * 25.5 / 30, top + height * 4.5 / 20)
    tip = page.locator(".bk-tooltip-content")
    expect(tip).to_contain_text(f"row: 4 column: 25 value: {result.flux[4, 25]:#.4g}")

    saved = screen.download("Download", "Exact MLE: TIFF")
    assert saved.suggested_filename == "mle.tif"
    np.testing.assert_allclose(tifffile.imread(saved.path())[0], result.flux, rtol=1e-6)

    assert screen.download("Download", "Figure (PDF)").path().read_bytes().startswith(b"%PDF-")
    drawing = screen.download("Download", "Figure (SVG)").path().read_text("utf-8")
    assert f">{psnr:.1f} dB<" in drawing and ">Truth<" in drawing

    page.get_by_role("switch", name="Error maps").click()
    expect(page.locator(".colorbar").first).to_contain_text("minus truth")
    expect(page.get_by_role("heading", name="Truth")).to_be_hidden()
    np.testing.assert_allclose(screen.image("Exact MLE"), result.flux - truth, atol=1e-9)


def test_colours_contrast_and_a_log_scale_and_a_hot_pixel_blacks_out_nothing(show):
    screen = show("reconstruct", rows=16, cols=16, ppf=2, n_frames=2000, methods=["naive"])
    page, picture = screen.page, np.linspace(1, 2, 256).reshape(16, 16)
    picture[3, 4] = 1000
    np.save(stream := io.BytesIO(), picture)
    screen.upload("Upload a picture", "hot.npy", stream.getvalue())
    screen.settle("hot.npy")
    bar = page.locator(".colorbar").first

    def painted(*pixels):
        """The colours on the screen at these pixels of the truth."""
        left, top, width, height = screen.frame("Truth")
        shot = page.screenshot(clip={"x": left, "y": top, "width": width, "height": height})
        image = Image.open(io.BytesIO(shot)).convert("RGB")
        places = [((j + 0.5) * width / 16, (i + 0.5) * height / 16) for i, j in pixels]
        return np.array([image.getpixel((int(x), int(y))) for x, y in places])

    def greys(*wanted):
        pixels = (0, 0), (15, 15), (3, 4)  # of brightness 1, 2 and 1000
        return lambda: np.abs(painted(*pixels) - 255 * np.c_[list(wanted)]).max() < 4

    expect(bar).to_contain_text("Some pixels are off the scale, up to 1.44")
    expect(bar.locator(".tick")).to_have_text(["0", "0.001", "0.002"])
    screen.unfold("Colours and contrast")
    screen.choose("Viridis", "Grey")
    wait_until(greys(0.5, 1, 1), "a grey image that the hot pixel leaves bright")

    unit = 2 / picture.sum()
    screen.type("Darkest at", unit)
    screen.type("Brightest at", 5 * unit)
    wait_until(greys(0, 0.25, 1), "the contrast limits")
    screen.type("Brightest at", unit / 2)
    expect(page.get_by_role("alert")).to_contain_text("The contrast limits must rise")
    screen.type("Brightest at", 1024 * unit)
    page.get_by_role("switch", name="Logarithmic").click()
    wait_until(greys(0, 0.1, 1), "the log scale")
    expect(bar.locator(".tick")).to_have_text(["0.01", "0.1", "1"])
    expect(page.get_by_role("alert")).to_have_count(0)
    page.wait_for_url(re.compile("colormap=gray.*log_scale=true"))


def test_priors_are_labelled_and_one_click_takes_them_off(show, tmp_path):
    screen = show("reconstruct", rows=12, cols=12, n_frames=3000, methods=["mle"], matched=False)
    page, plain = screen.page, screen.image("Exact MLE")
    switch = page.get_by_role("switch", name="Show without the prior")
    expect(screen.box("Seed")).to_be_visible()
    expect(switch).to_be_hidden()

    screen.open_experiment("reconstruct", methods=["mle_tv", "mle_learned"])
    titles = {name: LABELS[f"mle_{name}"] for name in ("tv", "learned")}
    screen.settle(titles["learned"])
    frames = mux.simulate(mux.scene("camera", shape=12), 3000, rng=0)
    for name, title in titles.items():
        flux = mux.reconstruct(frames, prior=name).flux
        np.testing.assert_allclose(screen.image(title), flux, rtol=1e-5)
        expect(page.locator(".note").filter(has_text=title).first).to_contain_text(caution(name))
    switch.click()
    for title in titles.values():
        screen.settle(f"{title}, prior off")
        np.testing.assert_allclose(screen.image(f"{title}, prior off"), plain, rtol=1e-6)
    saved = screen.download("Download", f"{titles['tv']}, prior off: NPY")
    assert saved.suggested_filename == "mle_tv_prior_off.npy"
    screen.download("Export", "Python script").save_as(tmp_path / "script.py")
    for flux in (
        np.load(saved.path()),
        runpy.run_path(tmp_path / "script.py")["numbers"]["mle_tv_prior_off flux"],
    ):
        np.testing.assert_allclose(flux, plain, rtol=1e-6)
    notebook = screen.download("Export", "Jupyter notebook").path().read_text("utf-8")
    assert f"{titles['tv']}, prior off" in notebook


def test_a_wiring_is_chosen_or_uploaded_and_its_menu_follows(show):
    screen = show("reconstruct", **SMALL | {"methods": ["multiphoton", "mle"]}, matched=False)
    page, truth = screen.page, mux.scene("camera", shape=6)
    experiment = screen.download("Export", "Experiment file").path().read_bytes()
    before = screen.image("Exact MLE")
    screen.unfold("Wiring and tiles")
    screen.choose("Rows and columns", "Added diagonals")
    screen.settle("18")
    frames = mux.simulate(truth, 3000, rng=0, detector=mux.Detector(wiring="diagonals"))
    np.testing.assert_allclose(screen.image("Exact MLE"), mux.reconstruct(frames).flux, rtol=1e-6)
    bound = mux.crb(truth, 3000, wiring="diagonals")
    np.testing.assert_allclose(screen.image("Cramér-Rao bound") ** 2, bound, rtol=1e-5)
    expect(page.locator(".note.warning")).to_contain_text("Multiphoton")

    expect(screen.box("Wires")).to_be_hidden()
    screen.choose("Added diagonals", "Group-testing code")
    screen.type("Wires", 20)
    page.wait_for_url(re.compile("wiring=code:20"))
    expect(screen.box("Tile rows")).to_be_disabled()

    for name, cols in (("first.csv", 2), ("second.csv", 3)):
        lines = [f"{i},{j},{i},{2 + j}\n" for i in range(2) for j in range(cols)]
        screen.upload("Upload a wiring", name, "".join(lines).encode())
        expect(page.get_by_role("combobox").filter(has_text=f"Yours: {name}")).to_be_visible()
        screen.settle(f"2×{cols}")
    page.wait_for_url(re.compile("needs_files=true"))
    report = screen.download("Export", "HTML report").path().read_text("utf-8")
    assert "Yours: second.csv" in report and "code:20" not in report and "Tile rows" not in report

    screen.upload("Open experiment", "before.json", experiment)
    np.testing.assert_array_equal(screen.settle("6×6").image("Exact MLE"), before)


def test_bad_input_is_named_and_the_last_result_stays(show):
    screen = show("reconstruct", **SMALL | {"rows": 8})
    page, before = screen.page, screen.image("Exact MLE")
    screen.upload("Upload a picture", "cut.png", PHOTOGRAPH[:5000])
    expect(page.get_by_role("alert")).to_contain_text("cut.png")
    screen.type("Rows", 5000)
    expect(page.get_by_role("alert")).to_contain_text("Rows must be a whole number from 1 to")
    expect(screen.box("Rows")).to_have_value("8")
    screen.upload("Open experiment", "notes.json", b"{")
    expect(page.get_by_role("alert").first).to_contain_text("notes.json is not an experiment")
    np.testing.assert_array_equal(screen.image("Exact MLE"), before)


def test_a_message_is_in_sight_and_goes_with_its_cause(show):
    screen = show("reconstruct", **SMALL)
    page, alert = screen.page, screen.page.get_by_role("alert")
    page.set_viewport_size({"width": 1000, "height": 360})
    screen.press("Copy link")
    screen.type("Seed", -1)
    page.locator(".census").evaluate("element => element.scrollIntoView()")
    expect(page.get_by_role("tab").first).not_to_be_in_viewport()
    for message in (page.get_by_text("Link copied"), alert.filter(has_text="Seed must be")):
        expect(message).to_be_in_viewport(ratio=1)
    assert alert.bounding_box()["y"] > page.locator("span.link").bounding_box()["y"]

    screen.type("Seed", 0)  # which it still is
    expect(alert).to_have_count(0)
    screen.upload("Upload a picture", "empty.png", b"")
    expect(alert).to_contain_text("empty.png is empty")
    page.get_by_role("switch", name="Error maps").click()
    expect(page.get_by_text("Link copied")).to_have_count(0)
    expect(alert).to_have_count(0)


def test_long_work_can_be_cancelled_or_replaced(show):
    screen = show("reconstruct", methods=["mle"], n_frames=500)
    page = screen.page
    screen.open_experiment("reconstruct", n_frames=2_000_000, ppf=14)
    expect(screen.status).to_contain_text("%")
    expect(screen.box("Photons per frame")).to_have_value("14")
    page.get_by_role("button", name="Cancel").click()
    expect(screen.status).to_contain_text("Cancelled")
    screen.press("Export")
    page.get_by_role("menuitem", name="HTML report").click()
    expect(page.get_by_role("alert")).to_have_text("There is no finished result to export yet.")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("[data-state=busy]")).to_be_visible()
    screen.type("Frames", 500)
    screen.settle("What the 500 frames hold")
    expect(page.get_by_role("button", name="Cancel")).to_be_hidden()
    expect(page.get_by_role("alert")).to_have_count(0)
    assert screen.image("Truth").sum() == pytest.approx(14)


def test_a_megapixel_is_drawn_as_block_means_until_it_is_zoomed(show):
    screen = show(
        "reconstruct", rows=1024, cols=1024, n_frames=3000, methods=["naive"], precise_bound=False
    )
    page = screen.page
    expect(page.get_by_role("button", name="Download")).to_be_enabled()
    truth = mux.scene("camera", shape=1024)
    means = wait_until(lambda: [m for m in [screen.image("Truth", 1)] if m is not None], "means")[0]
    k = round(1024 / len(means))
    assert k > 1
    np.testing.assert_allclose(means[40, 70], truth[40 * k :, 70 * k :][:k, :k].mean(), rtol=1e-5)

    left, top, width, height = screen.frame("Naive")
    page.mouse.move(left + width / 2, top + height / 2)

    def zoomed():
        page.mouse.wheel(0, -200)
        return screen.image("Truth", 1) is None

    wait_until(zoomed, "every pixel to show")
    x0, x1, y0, y1 = span(screen, "Truth")
    assert x1 - x0 == pytest.approx(y1 - y0)
    assert x1 - x0 <= width
    screen.open_experiment("reconstruct", rows=16, cols=16)
    screen.settle("16×16")
    assert span(screen, "Truth") == [0, 16, 0, 16]


def test_a_link_and_the_exports_give_a_colleague_the_same_numbers(show, visit, tmp_path):
    mine = show("reconstruct", rows=12, tile_cols=8, n_frames=3000, methods=["random", "mle_tv"])
    mine.upload("Upload a picture", NAME, PHOTOGRAPH)
    mine.type("Seed", 41)
    mine.page.get_by_role("slider", name="Photons per frame").press("ArrowRight")
    mine.settle(NAME).settle("3.1")
    shown = mine.image("Exact MLE + TV prior")

    mine.page.get_by_role("button", name="Copy link").click()
    link = mine.page.locator("span.link").text_content()
    assert mine.page.evaluate("navigator.clipboard.readText()") == link
    theirs = visit(link)
    expect(theirs.box("Seed")).to_have_value("41")
    np.testing.assert_array_equal(theirs.image("Exact MLE + TV prior"), shown)

    mine.download("Export", "Python script").save_as(tmp_path / "script.py")
    numbers = runpy.run_path(tmp_path / "script.py")["numbers"]
    flux = numbers["mle_tv flux"]
    np.testing.assert_allclose(flux * 3.1 / flux.sum(), shown, rtol=1e-6)

    saved = mine.download("Export", "Experiment file").path().read_bytes()
    show("reconstruct", **SMALL).upload("Open experiment", "saved.json", saved)
    np.testing.assert_array_equal(mine.settle(NAME).image("Exact MLE + TV prior"), shown)


def test_clicked_photons_show_their_ghosts(show):
    screen = show("explorer", scene="flat", ppf=3.6)
    page = screen.page
    page.get_by_role("button", name="Clear the frame").click()
    expect(page.locator(".note:visible")).to_contain_text("An empty frame")

    def place(row, col):
        return page.evaluate(
            """([row, col]) => {
                const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("board"))
                const {left, top} = view.canvas_view.el.getBoundingClientRect()
                const {x_scale, y_scale} = view.frame
                return [left + x_scale.compute(col), top + y_scale.compute(row)]
            }""",
            [row, col],
        )

    first, second = place(0, 1), place(4, 5)
    page.mouse.click(*first)
    page.mouse.click(*second)  # at once, as a quick user would
    expect(page.locator(".note:visible")).to_contain_text("Of the 4 crossings, 2 are ghosts")
    w = np.expm1(0.1)  # a corner is in one of 2 diagonals, 3 of 4 triples, and the full square
    posterior = f"{(1 + 3 * w + w**2) / (2 + 4 * w + w**2):.1%}"
    kinds = ["01photon", "05ghost", "41ghost", "45photon"]
    rows = [f"{kind}0.1{posterior}" for kind in kinds]
    expect(page.locator("tr:has(td):visible")).to_have_text(rows)
    page.mouse.click(*first)
    expect(page.locator(".note:visible")).to_contain_text("Single")


# React subscribes a widget to its model a moment after drawing it. This makes the moment long.
LATE_SUBSCRIPTIONS = """() => {
    const shared = Bokeh.Models.get("panel.models.esm.ReactiveESM").prototype, watch = shared.watch
    const held = []
    shared.watch = function (...args) { held.push(() => watch.apply(this, args)) }
    window.subscribe = () => { shared.watch = watch; held.forEach((go) => go()) }
}"""


FETCHED = "performance.getEntriesByType('resource').map(({name}) => name)"
LAID_OUT = """() => {
    const view = [...Bokeh.index.all_views()].find((view) => view.model.data?.entries)
    return [view.child_views.length, view.layoutable_views.length, !!view._update_bbox]
}"""


def test_a_new_page_names_a_bad_link_and_its_widgets_miss_no_change(visit):
    screen = visit("?methods=naive&n_frames=100&ppf=nan&rows=8")
    page = screen.page
    expect(page.locator(".note.warning")).to_contain_text("ppf must be a number")
    assert screen.image("Naive").shape == (8, 32)
    assert not [name for name in page.evaluate(FETCHED) if "roboto-cyrillic" in name]
    assert page.evaluate(LAID_OUT) == [1, 0, True]  # the page's parts lay themselves out apart
    expect(screen.box("Seed")).to_have_value("0")
    page.evaluate(LATE_SUBSCRIPTIONS)
    page.get_by_role("button", name="Wiring and tiles").click()
    expect(screen.box("Tile rows")).to_have_value("0")
    screen.open_experiment("reconstruct", tile_rows=4, seed=5)
    expect(screen.box("Seed")).to_have_value("5")
    page.evaluate("subscribe()")
    expect(screen.box("Tile rows")).to_have_value("4")
