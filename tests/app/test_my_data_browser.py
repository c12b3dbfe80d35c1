"""The views My data and Live in Chromium."""

import gzip
import io
import json
import re

import numpy as np
import tifffile
from playwright.sync_api import expect
from recordings import example, writers
from recordings.array_model import record
from serving import wait_until

import mux_core as mux

FLUX = mux.scene("camera", shape=(6, 8), ppf=1)
FRAMES = mux.simulate(FLUX, 5000, rng=0)
TAGS = mux.simulate_tags(FLUX, 5000, rng=0)
RECORDING = mux.Recording(TAGS, rows="1-6", cols="7-14", window="100ns")
#: The browser reads no file called slow.npy until the test says so.
HELD_FILE = """() => {
    const held = new Promise((go) => { window.release = go }), slice = Blob.prototype.slice
    File.prototype.slice = function (...ends) {
        const part = slice.apply(this, ends)
        const late = {arrayBuffer: () => held.then(() => part.arrayBuffer())}
        return this.name == "slow.npy" ? late : part
    }
}"""


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def upload(page, files):
    page.get_by_label("Upload a recording").set_input_files(files)


def test_a_large_recording_in_parts_is_uploaded_and_its_image_downloaded(show, tmp_path):
    flux = mux.scene("astronaut", ppf=3)
    tags = mux.simulate_tags(flux, 340_000, skew="4ns", jitter="50ps", rng=0)
    paths = [tmp_path / name for name in ("run 7.dump", "run 8.dump", "run 10.dump.gz")]
    for path, part in zip(paths, np.split(tags, [-2000, -1000]), strict=True):
        writers.swabian(path, part["channel"], part["time_ps"])
    paths[2].write_bytes(gzip.compress(paths[2].read_bytes()))
    assert paths[0].stat().st_size > 30 * 2**20
    screen = show("my_data")
    page = screen.page
    expect(page.get_by_text("Example: a simulated recording")).to_be_visible()
    upload(page, paths[::-1])
    expect(page.get_by_text("photons in 34 ms")).to_be_visible(timeout=180_000)
    expect(page.get_by_text("run 7.dump and 2 more. The tags fit the model.")).to_be_visible()
    for title in ("Counts per line", "Row-column delays", "Gaps between tags", "Uncertainty"):
        expect(page.get_by_role("heading", name=title)).to_be_visible()

    saved = screen.settle().download("Download", "Image: TIFF, with error bars and settings")
    assert saved.suggested_filename == "run_7_image.tif"
    with tifffile.TiffFile(saved.path()) as file:
        planes, info = file.asarray(), json.loads(file.imagej_metadata["Info"])
    expected = mux.Recording(tags, rows="1-32", cols="33-64").reconstruct()
    np.testing.assert_allclose(planes[0], expected.flux, rtol=1e-6)
    assert mux.psnr(flux * 1e7, planes[1]) > 30
    assert info["settings"]["file"] == "run 7.dump and 2 more"


def test_the_image_is_the_largest_thing_and_its_prior_one_click_away(show):
    screen = show("my_data", prior=True, prior_name="learned")
    page, recording = screen.page, mux.Recording(example.STEADY_PATH, rows="1-32", cols="33-64")
    image = recording.reconstruct(prior="learned")
    expect(page.get_by_role("heading", name=image.label)).to_be_visible()
    np.testing.assert_allclose(screen.image(image.label), image.rate, rtol=1e-4)
    page.get_by_text("Show without the prior").click()
    expect(page.get_by_role("heading", name="Uncertainty")).to_be_visible()
    np.testing.assert_allclose(screen.image("Exact MLE"), image.without_prior.rate, rtol=1e-6)
    for width, height, least in ((390, 844, 330), (1366, 768, 400), (1920, 1080, 700)):
        page.set_viewport_size({"width": width, "height": height})

        def fits(width=width, least=least):
            left, _, side, _ = screen.frame("Exact MLE")
            return least < side <= width - left and screen.frame("Uncertainty")[2] < 0.7 * side

        wait_until(fits, f"the image to fit {width} pixels")
    assert screen.download("Download", "Figure (PDF)").path().read_bytes().startswith(b"%PDF")


def test_bad_and_oversized_files_leave_the_view_as_it_was(serve, visit, tmp_path):
    writers.swabian(tmp_path / "run.dump", *record(np.full((3, 4), 1e5), 0.05)[:2])
    mux.Setup(rows="21-23", cols="24-27").save(tmp_path / "wrong.toml")
    watched = ("--watch", tmp_path / "run.dump", "--watch-setup", tmp_path / "wrong.toml")
    screen = visit(serve("--max-upload-mb", 1, *watched).url + "?view=my_data&theme=dark")
    page = screen.page
    upload(page, example.PATH)
    expect(page.get_by_role("alert")).to_contain_text("limit of 1 MB. Use the command")
    upload(page, [{"name": name, "mimeType": "", "buffer": bytes(600_000)} for name in "ab"])
    expect(page.get_by_role("alert")).to_contain_text("b, with the files before it, is 1.2 MB")
    upload(page, {"name": "<i>a.ptu", "mimeType": "", "buffer": bytes(range(256))})
    expect(page.get_by_role("alert")).to_contain_text("<i>a.ptu is named")
    expect(page.get_by_text("photons in 5 ms")).to_be_visible()

    np.savetxt(
        path := tmp_path / "a.txt", np.column_stack([TAGS["channel"], TAGS["time_ps"]]), "%d"
    )
    upload(page, path)
    expect(page.get_by_role("alert")).to_contain_text("Fill in Time unit")
    mux.Setup(rows="1-6", cols="7-14", window="100ns", unit="ps").save(tmp_path / "lab.toml")
    page.get_by_label("Load a set-up file").set_input_files(tmp_path / "lab.toml")
    n_frames = len(RECORDING.frames())
    expect(page.get_by_text(f"{n_frames:,} of {n_frames:,} frames used")).to_be_visible()
    expect(page.get_by_role("heading", name="Fired lines")).to_be_visible()
    expect(screen.box("Row channels")).to_have_value("1-6")

    page.wait_for_url(lambda url: "window=100" in url and "needs_files" in url)
    page.reload()
    expect(page.get_by_text("Yours: to be uploaded again")).to_be_visible()
    upload(page, path)
    expect(page.get_by_text(f"{n_frames:,} of {n_frames:,} frames used")).to_be_visible()

    for name, matrix in zip(("rows.csv", "cols.csv"), FRAMES.to_dense(), strict=True):
        np.savetxt(tmp_path / name, matrix, "%d", ",")
    upload(page, [tmp_path / "cols.csv", tmp_path / "rows.csv"])
    expect(page.get_by_text("Yours: rows.csv and 1 more")).to_be_visible()
    expect(page.get_by_text("5,000 of 5,000 frames used")).to_be_visible()
    assert screen.image("Exact MLE").shape == (6, 8)

    page.get_by_role("tab", name="Live").click()  # whose set-up does not fit its file
    fault = page.get_by_role("alert").filter(has_text="channels are 1-7")
    expect(fault).to_have_css("color", "rgb(255, 255, 255)")
    expect(page.get_by_role("button", name="Download")).to_be_disabled()


def test_an_image_is_shown_and_saved_only_for_its_own_file(show):
    screen = show("my_data", row_channels="1-6", col_channels="7-14", settled=False)
    page, download = screen.page, screen.page.get_by_role("button", name="Download")
    screen.upload("Upload a recording", "first.npy", npy(TAGS))
    expect(page.get_by_text("first.npy. The tags")).to_be_visible()
    image = screen.settle().image("Exact MLE")
    saved = screen.download("Download", "Image: NPY, as photons counted")
    assert saved.suggested_filename == "first_image.npy"
    np.testing.assert_allclose(np.load(saved.path()) / image, 500e-6, rtol=0.01)

    screen.choose("Yours: first.npy", "Simulated example")
    expect(screen.box("Row channels")).to_have_value("1-32")
    screen.choose("Simulated example", "Yours: first.npy")
    expect(screen.box("Row channels")).to_have_value("1-6")
    expect(page.get_by_text("first.npy. The tags")).to_be_visible()
    np.testing.assert_array_equal(screen.settle().image("Exact MLE"), image)

    screen.type("Row channels", "1-")
    expect(screen.status).to_have_text("The result below is for earlier settings.")
    screen.upload("Upload a recording", "second.npy", npy(TAGS[:2000]))
    expect(page.get_by_text("Yours: second.npy")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_visible()
    expect(download).to_be_disabled()
    expect(page.locator("canvas:visible")).to_have_count(0)
    screen.type("Row channels", "1-6")
    expect(page.get_by_text("second.npy. The tags")).to_be_visible()
    assert screen.settle().frame("Exact MLE")[2] > 400


def test_an_upload_can_be_cancelled_or_replaced(show):
    screen = show("my_data")
    page, uploading = screen.page, screen.page.get_by_text("Uploading 0%")
    page.evaluate(HELD_FILE)
    screen.upload("Upload a recording", "slow.npy", npy(TAGS))
    expect(uploading).to_be_visible()
    button = page.get_by_role("button", name="Cancel upload").bounding_box()
    assert button["x"] + button["width"] > 280  # the two fill the column of settings
    screen.press("Cancel upload")
    expect(uploading).to_be_hidden()
    screen.upload("Upload a recording", "slow.npy", npy(TAGS))
    expect(uploading).to_be_visible()
    screen.upload("Upload a recording", "quick.npy", npy(np.eye(4, dtype=bool)[None].repeat(9, 0)))
    expect(page.get_by_text("Yours: quick.npy")).to_be_visible()
    page.evaluate("release()")
    assert screen.catch_up().settle().image("Exact MLE").shape == (4, 4)
    expect(page.get_by_text("slow.npy")).to_have_count(0)
    expect(page.get_by_role("alert")).to_have_count(0)


def test_live_stays_paused_through_a_change_and_a_look_elsewhere(show):
    screen = show("live", settled=False)
    page = screen.page
    expect(page.get_by_role("button", name="Download")).to_be_enabled()
    expect(page.get_by_role("button", name="Reset", exact=True)).to_be_visible()
    screen.press("Pause")
    expect(screen.status).to_have_text("Paused")
    screen.choose("The last 1 s", "The last 5 s")
    page.wait_for_url(re.compile("last=5"))
    for name in ("My data", "Live"):
        page.get_by_role("tab", name=name).click()
    expect(screen.catch_up().status).to_have_text(
        "Paused. The result below is for earlier settings."
    )
    assert "The last 1 s" in screen.download("Export", "HTML report").path().read_text("utf-8")
    screen.press("Resume")
    expect(screen.status).to_have_attribute("data-state", "live")


def test_a_proposed_channel_map_is_used_with_one_click(visit, tmp_path):
    writers.npy(path := tmp_path / "run.npy", TAGS["channel"], TAGS["time_ps"])
    page = (screen := visit("?view=my_data")).page  # the shared page keeps an earlier upload's map
    upload(page, [path])
    expect(page.get_by_text(re.compile("rows on channels 1-6 .* is assumed"))).to_be_visible()
    (button := page.get_by_role("button", name="Use this channel map")).click()
    expect(screen.box("Column channels")).to_have_value("7-14")
    expect(button).to_be_hidden()
    assert screen.settle().image("Exact MLE").shape == (6, 8)


def test_a_delay_line_camera_needs_only_its_four_channels(show):
    screen = show("my_data")
    page = screen.page
    upload(page, example.DELAY_PATH)
    page.get_by_text("Delay lines", exact=True).click()
    for label, ends in (("Column bus", "1, 2"), ("Row bus", "3, 4")):
        page.get_by_label(label).fill(ends)
        page.get_by_label(label).press("Enter")
    expect(page.get_by_text("32×32 on two delay lines")).to_be_visible(timeout=180_000)
    for title in ("The check, less its walk", "Comb of the row bus", "Uncertainty"):
        expect(page.get_by_role("heading", name=title)).to_be_visible(timeout=180_000)
