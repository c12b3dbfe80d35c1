"""``photon-mux watch`` and the Live view in a browser, with a tagger in another process."""

import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect
from serving import wait_until

#: Writes a Swabian dump of a 3×4 array, with the pixel lit that was last typed, in half records.
TAGGER = """
import sys, threading, time
import numpy as np

lit, rng = [int(input())], np.random.default_rng(0)
threading.Thread(target=lambda: lit.extend(map(int, sys.stdin)), daemon=True).start()
with open(sys.argv[1], "wb", buffering=0) as file:
    for step in range(20_000):
        pixels = np.where(rng.random(500) < 0.7, lit[-1], rng.integers(0, 12, 500))
        records = np.zeros(1000, "<u4,<i4,<i8")
        records["f1"] = np.column_stack([pixels // 4 + 1, pixels % 4 + 4]).ravel()
        records["f2"] = np.repeat(np.sort(rng.integers(0, 5 * 10**10, 500)), 2) + step * 5 * 10**10
        for part in (records.tobytes()[:-7], records.tobytes()[-7:]):
            file.write(part)
            time.sleep(0.025)
"""
#: The command, which also prints how many threads feed a live image and how many look at it.
TELLTALE = """
import sys, threading, time
from mux_dashboard.cli import main

def tell(said=None):
    while not time.sleep(0.05):
        names = [thread.name for thread in threading.enumerate()]
        now = f"{names.count('photon-mux feed')} feed for {names.count('photon-mux job')} viewer"
        if said != (said := now):
            print(now, flush=True)

threading.Thread(target=tell, daemon=True).start()
del sys.argv[1:3]
main()
"""
IMAGE = """() => {
    const plot = Bokeh.documents.flatMap(doc => [...doc.all_models]).find(m => m.name == "image")
    return Array.from(plot?.renderers[0].data_source.data.image?.[0] ?? [])
}"""


@pytest.fixture
def tagger(tmp_path):
    command = [sys.executable, "-c", TAGGER, tmp_path / "run.dump"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as process:
        yield lambda pixel: print(pixel, file=process.stdin, flush=True)
        process.kill()


def shows(page, pixel):
    def brightest():
        image = np.array(page.evaluate(IMAGE), float)
        return image.size == 12 and image[pixel] > 0.5 * image.sum()

    wait_until(brightest, f"pixel {pixel} to light up")


def test_the_image_follows_a_file_whose_scene_changes(serve, new_page, tagger, tmp_path):
    output = tmp_path / "image.npy"
    options = ("--rows", "1-3", "--cols", "4-7", "-o", output, "--every", "100ms", "--last", "1s")
    server = serve(tmp_path / "run.dump", *options, command="watch")
    page = new_page()
    page.goto(server.url)
    expect(page.get_by_text("run.dump does not exist yet")).to_be_visible(timeout=300_000)
    for pixel in (1, 10):
        tagger(pixel)
        shows(page, pixel)

    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    tagger(4)
    wait_until(lambda: output.exists() and np.load(output).argmax() == 4, "the written image")
    shows(page, 10)
    page.get_by_role("button", name="Resume").click()
    shows(page, 4)

    page.get_by_role("button", name="Download", exact=True).click()
    with page.expect_download() as started:
        page.get_by_role("menuitem", name="Image: NPY").click()
    assert np.load(started.value.path()).argmax() == 4
    assert str(tmp_path) not in page.content() + page.url
    page.goto("about:blank")
    server.stop()
    assert "Traceback" not in server.log and f"Wrote {output}" in server.log
    assert np.load(output).argmax() == 4


@pytest.mark.slow
def test_the_simulated_camera_says_so_and_stops_with_its_last_tab(serve, new_page):
    server = serve(python=(sys.executable, "-c", TELLTALE))
    pages = [new_page(), new_page()]
    for page in pages:
        page.goto(server.url + "?view=live")
        expect(page.get_by_text("Simulated camera. A test")).to_be_visible(timeout=300_000)
    pages[0].close()
    wait_until(lambda: "1 feed for 1 viewer" in server.log.split("for 2 viewer")[-1], "one to go")
    before = pages[1].evaluate(IMAGE)
    wait_until(lambda: pages[1].evaluate(IMAGE) != before, "the camera to run on")
    pages[1].close()
    wait_until(lambda: server.log.endswith("0 feed for 0 viewer\n"), "the camera to stop", 120)
    assert "1 feed for 2 viewer" in server.log and "2 feed" not in server.log
