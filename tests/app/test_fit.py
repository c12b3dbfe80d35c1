"""Every view fits a phone and a monitor, with no console error and nothing from another host."""

import pytest
from playwright.sync_api import expect
from serving import finished, open_view, wait_until

from mux_dashboard import App
from mux_dashboard.views import STUDY, VIEWS

#: Settings that make each view quick. A view takes those that it has.
QUICK = {"trials": 2, "points": 2, "largest": 8, "frames_to": 2000, "photons": 2000}
QUICK |= {"methods": ["pairwise", "mle"], "families": ["tiles", "diagonals"]}
#: What sticks out of the window, unless it is in a box that scrolls, and text in a sliver.
MISFITS = """() => {
    const found = [], visit = (element) => {
        const style = getComputedStyle(element), box = element.getBoundingClientRect()
        if (style.display != "contents" && !element.checkVisibility()) return
        const text = [...element.childNodes].some((n) => n.nodeType == 3 && n.length > 20)
        const sliver = text && box.width < 60 && box.height > 60
        const out = box.width && (box.left < -1 || box.right > innerWidth + 1)
        if (sliver || out && (text || element.matches("canvas, table, button, input")))
            found.push(`${element.tagName} ${element.textContent.slice(0, 40)} to ${box.right}`)
        if (style.overflowX == "auto" && box.width < innerWidth - 20) return
        for (const child of [...element.children, ...element.shadowRoot?.children ?? []])
            visit(child)
    }
    visit(document.body)
    return found
}"""


def fits(page):
    try:
        page.wait_for_function(f"() => !({MISFITS})().length", polling=200)
    except Exception:
        pytest.fail(f"At {page.viewport_size}: {page.evaluate(MISFITS)}")


def test_every_view_draws_offline_and_fits_from_390_px(visit, server):
    earlier = server.log  # other tests share this server
    screen = visit("?rows=6&cols=6&n_frames=2000", viewport={"width": 390, "height": 844})
    page = screen.page
    for key in VIEWS:
        own = App()[key].own_settings() if VIEWS[key].group == STUDY else ()
        if quick := {name: value for name, value in QUICK.items() if name in own}:
            screen.open_experiment(key, **quick)
        else:
            open_view(page, key)
        expect(page.locator(f"[data-view={key}]")).to_be_visible()
        if key != "live":
            finished(page, key)
        expect(page.locator("canvas:visible").first).to_be_in_viewport()
        expect(page.get_by_role("tab", selected=True)).to_be_in_viewport()
        expect(page.locator(".note.error:visible")).to_have_count(0)
        fits(page)
    page.set_viewport_size({"width": 1920, "height": 1080})
    expect(screen.box("Rows")).to_be_in_viewport()
    fits(page)
    assert "Traceback" not in server.log.removeprefix(earlier)


def test_a_phone_has_the_results_first_and_the_settings_in_a_drawer(visit):
    phone = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
    screen = visit("?n_frames=2000&methods=mle", **phone)
    page = screen.page
    for title in ("Truth", "Exact MLE"):
        left, top, width, height = screen.frame(title)
        assert width > 150 and left + width <= 390 and top + height <= 844
    expect(screen.box("Rows")).to_be_hidden()

    page.get_by_role("button", name="Settings").click()
    screen.type("Rows", 0)
    expect(page.locator("aside .note.error")).to_contain_text("Rows must be")
    screen.type("Rows", 8)
    fits(page)
    page.get_by_role("button", name="Show results").click()
    expect(screen.box("Rows")).to_be_hidden()
    screen.settle("8×32")

    expect(page.get_by_role("tab")).to_have_text(["Reconstruct", "Frame explorer"])
    for menu in ("Download", "Export"):
        page.get_by_role("button", name=menu).click()
        fits(page)
        page.keyboard.press("Escape")

    term = page.locator("abbr").filter(has_text="PSNR, matched")
    term.tap()
    assert "signal-to-noise" in term.evaluate("term => getComputedStyle(term, '::after').content")

    page.set_viewport_size({"width": 390, "height": 450})
    left, top, width, height = screen.frame("Truth")
    touch = page.context.new_cdp_session(page)
    for k, kind in enumerate(["touchStart", *["touchMove"] * 5]):
        point = {"x": left + width / 2, "y": top + height / 2 - 25 * k}
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    wait_until(lambda: screen.frame("Truth")[1] < top - 50, "a swipe on an image to scroll")
