"""Every study view in Chromium: what is drawn must be what the library computes."""

import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect

from mux_core import studies
from mux_core.estimators.table import TABLE
from mux_core.plot.charts import Axis, Chart, Series
from mux_core.studies.figures.words import short_label
from mux_dashboard.report import page as report

SMALL = {"rows": 6, "cols": 6, "n_frames": 3000}
BOUND = "Cramér-Rao bound"
#: view -> its own settings, and the columns on the x and y axes of each chart
VIEWS = {
    "sweep": ({"points": 4}, [("ppf", "mse")]),
    "bias": ({"points": 3}, [("ppf", "bias"), ("ppf", "variance")]),
    "frames": ({"points": 3, "frames_from": 100, "frames_to": 20000}, [("frames", "mse")]),
    "crb": ({"points": 3}, [("ppf", "mse_q"), ("ppf", "excess_db")]),
    "size": ({"points": 4, "largest": 16}, [("rows", "mse"), ("rows", "ppf")]),
    "wires": ({"families": ["tiles"]}, [("wires", "psnr")]),
    "count_rate": (
        {"points": 3, "photons": 5000, "rate_to": 30},
        [("millions", "psnr"), ("millions", "found")],
    ),
    "planner": ({}, [("ppf", "frames_simulated")]),
}
PLOTS = """(name) => [...Bokeh.index.all_views()].filter(
    (view) => view.model.name == name && view.el?.checkVisibility())"""
CHARTS = f"""() => ({PLOTS})("chart").map((view) => {{
    const box = view.el.getBoundingClientRect(), curves = {{}}
    for (const {{data_source: source, glyph, name}} of view.model.data_renderers) {{
        if (name == "hover") continue
        const curve = curves[name] ??= {{}}
        if (glyph.type == "Patch") {{
            curve.band = [...source.data.y]
            continue
        }}
        for (const column of ["x", "y"]) curve[column] = [...source.data[column]]
        curve.pixels = curve.x.map((x, k) => [
            box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(curve.y[k])])
        if (glyph.type == "Line") curve.color = glyph.line_color.value
    }}
    const axes = [view.model.below[0], view.model.left[0]]
    const log = view.model.y_scale.type == "LogScale"
    return {{curves, log, labels: axes.map((axis) => axis.axis_label), right: box.right}}
}})"""
SHOWN = f"""({PLOTS})("chart").map(({{model}}) =>
    model.renderers.filter((r) => r.visible && r.name != "hover").map((r) => r.name))"""


def open_study(show, key, **settings):
    """Open a small study with its defaults, but for `settings`."""
    return show(key, settled=False, **SMALL | {"trials": 3, "seed": 1} | VIEWS[key][0] | settings)


def download(screen, label):
    return screen.download("Download", label).path()


def table(screen, label="Table (CSV)"):
    return pd.read_csv(download(screen, label))


def spec_of(screen):
    return studies.Study.load(download(screen, "Spec for photon-mux study (JSON)"))


def until(page, condition):
    """Return the charts, once `condition` holds of them."""
    for _ in range(600):
        if (charts := page.evaluate(CHARTS)) and condition(charts):
            return charts
        page.wait_for_timeout(100)
    raise TimeoutError(f"The charts stayed at {charts}")


def curve(charts, name, column="y"):
    return charts[0]["curves"].get(name, {}).get(column, [])


def hover(page, name, k, listing):
    """Point at a curve's point `k` until just one box is open, with `listing`; return its text."""
    boxes = page.locator(".bk-tooltip-content:visible")

    def hovered(charts):
        """Keep moving, as a hand does: a new layout shifts the point and drops its box."""
        x, y = curve(charts, name, "pixels")[k]
        page.mouse.move(x + 1, y)
        page.mouse.move(x, y)
        texts[:] = boxes.all_text_contents()
        return len(texts) == 1 and all(words in texts[0] for words in listing)

    texts = []
    until(page, hovered)
    return texts[0]


@pytest.mark.parametrize("key", VIEWS)
def test_a_view_draws_and_downloads_what_the_library_computes(key, show, reader, tmp_path):
    screen = open_study(show, key)
    spec = spec_of(screen.settle())
    assert (spec.name, spec.trials, spec.seed) == (key, 3, 1)
    result = studies.run(spec)
    numbers = result.table.select_dtypes("number")
    np.testing.assert_allclose(table(screen)[list(numbers)], numbers, rtol=1e-9)

    drawn = result.summary if key == "size" else result.table
    if key == "count_rate":
        found = {f"found{e}": 100 + 100 * drawn[f"flux_error{e}"] for e in ("", "_low", "_high")}
        drawn = drawn.assign(millions=drawn["photon_rate"] / 1e6, **found)
    charts = until(screen.page, lambda charts: True)
    for chart, (x, y) in zip(charts, VIEWS[key][1], strict=True):
        assert all(chart["labels"])
        assert chart["right"] <= screen.page.viewport_size["width"]
        for method, rows in drawn.groupby("method"):
            shown = chart["curves"][short_label(method)]
            assert shown["color"] == TABLE[method].style.color
            low = rows[f"{y}_low"]
            low = low.where(low > 0, rows[y]) if chart["log"] else low
            band = np.r_[low, rows[f"{y}_high"][::-1]]
            for column, values in {"x": rows[x], "y": rows[y], "band": band}.items():
                np.testing.assert_allclose(shown[column], values, rtol=1e-9)

    first = short_label(spec.methods[0])
    hover(screen.page, first, 1, listing=[first, "95% interval"])
    screen.page.mouse.move(0, 0)
    answered = len(result.summary["method"].unique())
    expect(screen.page.locator("table.answer:visible tr")).to_have_count(1 + answered)

    screen.download("Download", "Figure (HTML)").save_as(figure := tmp_path / "figure.html")
    reader.goto(figure.as_uri())
    reader.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    assert curve(reader.evaluate(CHARTS), first) == curve(charts, first)
    assert not reader.problems


def test_a_long_sweep_streams_says_how_long_and_can_be_cancelled(show):
    screen = open_study(
        show, "sweep", trials=5000, methods=["naive", "multiphoton"], n_frames=100_000
    )
    page = screen.page
    status = page.locator("[data-view=sweep]")
    expect(status).to_contain_text(re.compile(r"of 20,000 trials, about \d+ (s|min|h) left"))
    two = {"Naive", "Multiphoton (4)", "Best PPF"}
    early = until(page, lambda c: set(c[0]["curves"]) == two and len(curve(c, "Naive")) == 4)
    until(page, lambda charts: curve(charts, "Naive") != curve(early, "Naive"))

    page.get_by_role("button", name="Cancel").click()
    expect(status).to_contain_text("Cancelled")
    stopped = table(screen)
    assert 1 < stopped["trials"].max() < 5000
    for ppf in table(screen, "Summary (CSV)")["ppf"]:
        expect(page.get_by_text(f"{ppf:.3g} PPF ·").last).to_be_visible()
    for name in ("CRB comparison", "PPF sweep"):
        page.get_by_role("tab", name=name).click()
        expect(page.get_by_role("heading", name=name, exact=True)).to_be_visible()
    expect(screen.catch_up().status).to_have_text("Cancelled")

    screen.type("Trials", 1)
    assert set(table(screen.settle())["trials"]) == {1}


def test_the_sweep_marks_optima_shows_their_images_and_saves_a_png(show):
    screen = open_study(show, "sweep", methods=["naive", "multiphoton3"])
    page = screen.page
    best = table(screen.settle(), "Summary (CSV)")
    until(page, lambda c: curve(c, "Best PPF", "x") == pytest.approx(best["ppf"].tolist()))
    assert page.evaluate(f"({PLOTS})('image').length") == 3
    expect(page.get_by_text(f"{best['ppf'][1]:.3g} PPF ·").last).to_be_visible()
    inner = best[~best["at_edge"]].iloc[0]
    ends = "{ppf:.2f} ({ppf_low:.2f} to {ppf_high:.2f})".format(**inner)
    expect(page.locator("table.answer:visible")).to_contain_text(ends)

    naive = page.get_by_role("checkbox", name="Naive")
    naive.click()
    screen.choose("Mean squared error", "PSNR")
    charts = until(page, lambda charts: "PSNR" in charts[0]["labels"][1])
    expect(naive).not_to_be_checked()
    assert "Naive" not in page.evaluate(SHOWN)[0]
    naive.click()
    assert curve(charts, "Best PPF") == pytest.approx(best["psnr"].tolist())

    pixels = np.asarray(Image.open(download(screen, "Figure (PNG)")).convert("RGB"))
    assert (pixels == list(bytes.fromhex(TABLE["naive"].style.color[1:]))).all(axis=2).sum() > 100


def test_the_comparison_has_one_legend_explains_q_and_shows_the_bound_on_top(show):
    screen = open_study(show, "crb", methods=["naive", "mle"])
    page = screen.page
    screen.settle("Error in q, the chance that a pixel fires in a frame")
    entries = page.get_by_role("checkbox")
    expect(entries).to_have_count(3)
    expect(entries.last).to_have_accessible_name("Cramér-Rao bound")
    for chart in until(page, lambda charts: len(charts) == 2):
        assert max(chart["curves"][BOUND]["band"]) == max(chart["curves"][BOUND]["y"])
    assert [drawn[-1] for drawn in page.evaluate(SHOWN)] == [BOUND, BOUND]
    entries.first.click()
    assert [set(drawn) for drawn in page.evaluate(SHOWN)] == [{"Exact MLE", BOUND}] * 2
    entries.first.click()


def test_one_box_lists_the_curves_that_meet_but_no_hidden_one(reader, tmp_path):
    band, dense = ([0.5, 1.5], [1.5, 2.5]), np.linspace(1, 2, 500)
    series = [Series(name, [1, 2], [1, 2], band=band, notes="<3 trials") for name in "ABC"]
    series.append(Series("Dense guide", dense, dense, kind="guide"))
    shown = report.charts([Chart(Axis("x", "PPF"), Axis("y", "Error"), series)])
    (path := tmp_path / "chart.html").write_text(report.render("Chart", shown), "utf-8")
    reader.goto(path.as_uri())
    entry = "{} at PPF 2Error 2, 95% interval 1.5 to 2.5 <3 trials".format
    text = hover(reader, "A", 1, listing=list(map(entry, "ABC")))
    assert text.partition("Dense guide")[2].strip() == "at PPF 2Error 2"
    reader.get_by_role("checkbox", name="B", exact=True).click()
    assert entry("B") not in hover(reader, "A", 1, listing=list(map(entry, "AC")))
    assert not reader.problems


def test_a_zoom_has_a_reset_button_and_ends_with_its_data(show):
    screen = open_study(show, "sweep", methods=["naive"]).settle()
    page, reset = screen.page, screen.page.get_by_role("button", name="Reset zoom")

    def zoom():
        x, y = curve(until(page, lambda c: len(c[0]["curves"]) == 2), "Naive", "pixels")[1]
        page.mouse.move(x - 15, y - 8)
        page.mouse.down()
        page.mouse.move(x + 15, y + 8, steps=3)
        page.mouse.up()
        expect(reset).to_be_visible()

    def whole(charts):
        return all(0 < x < 1366 and 0 < y < 768 for x, y in curve(charts, "Naive", "pixels"))

    zoom()
    assert not whole(page.evaluate(CHARTS))
    reset.click()
    until(page, whole)
    expect(reset).to_be_hidden()
    zoom()
    screen.type("Frames", 30)
    expect(reset).to_be_hidden()
    until(page, whole)


def test_the_planner_counts_the_trials_that_ran_and_calls_only_a_bound_a_bound(show):
    screen = open_study(show, "planner", trials=10_000, dead_time_ns=250, target_psnr=15)
    page = screen.page
    expect(page.get_by_text("The check is")).to_be_visible()
    screen.press("Cancel")
    expect(screen.status).to_have_text("Cancelled")
    ran = table(screen).query("best")["trials"].item()
    expect(page.get_by_text(f"The check is {ran:,} simulation")).to_be_visible()
    assert {BOUND, "Prediction"} & set(page.evaluate(SHOWN)[0]) == {"Prediction"}


def test_the_answers_leave_out_no_free_gain_and_say_when_there_is_none(show):
    screen = open_study(
        show, "wires", rows=32, cols=32, families=["code"], methods=["mle"], trials=1, n_frames=300
    )
    expect(screen.settle().page.locator("table.answer:visible")).to_contain_text("(code:64)")
    open_study(show, "count_rate", methods=["coincidence"], rate_from=200, rate_to=400, points=2)
    expect(screen.settle().page.locator("table.answer:visible")).to_contain_text(
        "none of the rates"
    )


def test_a_chart_drawn_in_the_dark_theme_is_dark(show):
    screen = open_study(show, "bias", methods=["naive"], points=2)
    page, toggle = screen.page, screen.page.get_by_role("button", name="Toggle theme")
    toggle.click()
    page.wait_for_url(re.compile("theme=dark"))
    screen.open_experiment("bias", methods=["full"])
    until(page, lambda charts: list(charts[0]["curves"]) == ["Full readout"])
    fill = page.evaluate(f"({PLOTS})('chart')[0].model.background_fill_color")
    toggle.click()
    assert max(ImageColor.getrgb(fill)) < 50


def test_the_two_by_two_truth_can_be_chosen_and_edited(show):
    screen = open_study(show, "crb", methods=["naive"])
    page = screen.page

    def shows(truth):
        spec = studies.BoundComparison(scene=truth, ppfs=0.02, n_frames=3000, methods="naive")
        expected = pytest.approx(studies.run(spec).table["bound"].tolist())
        return until(page, lambda charts: curve(charts, BOUND)[:1] == expected)

    screen.choose("Four bright", "Two bright pixels")
    shows(studies.BRIGHT_PIXELS["two"])
    screen.type("Top right", "0,5")
    shows([[1, 0.5], [0.02, 1]])
    expect(page.get_by_role("combobox").filter(has_text="Edited")).to_be_visible()
    screen.type("Top left", -1)
    expect(page.get_by_role("alert")).to_contain_text("Top left must be")

    screen.choose("A 2×2 array", "The current scene")
    expect(screen.box("Rows")).to_have_value("6")
    page.wait_for_url(re.compile("source=scene"))
    spec = spec_of(screen.settle())
    assert (spec.scene, spec.shape) == ("camera", (6, 6))


def test_tabs_share_the_scene_and_follow_their_targets(show):
    screen = open_study(show, "frames", scene="spots", methods=["single_photon", "full"])
    page = screen.page
    screen.type("Target MSE", "1e-9")
    expect(page.locator("table.answer:visible").get_by_text("not reached")).to_have_count(2)

    page.get_by_role("tab", name="Planner").click()
    screen.type("Dead time", 0)
    screen.type("Photon rate", 4000)
    screen.type("Target PSNR", 40)
    spec = studies.Planner(scene="spots", shape=6, photon_rate=4e9, target_psnr=40, trials=1)
    (plan,) = studies.run(spec).summary.to_dict("records")
    expect(page.locator(".plan:visible")).to_contain_text(f"OD {plan['od']:.2f}")
    frames = float(f"{plan['frames_predicted']:.3g}")
    expect(page.locator(".plan:visible")).to_contain_text(f"{frames:,.0f}")
