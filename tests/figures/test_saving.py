"""Saved figures, read by other programs than those that wrote them."""

import re
from pathlib import Path
from xml.etree import ElementTree

import holoviews as hv
import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image
from pypdf import PdfReader

import mux_core as mux
from mux_core.plot import paper

RAMP = np.arange(1.0, 13).reshape(3, 4)
TYPED = r"$a_{b}$ <b>&amp; {x} $$\frac"


def texts(path):
    return [node.text for node in ElementTree.parse(path).iterfind(".//{*}text")]


def test_a_pdf_is_one_column_wide_and_its_text_is_text(made, tmp_path):
    mux.save_figure(made(RAMP, label=TYPED).plot(), tmp_path / "a.PDF")
    (page,) = PdfReader(tmp_path / "a.PDF").pages
    assert page.mediabox.width / 72 == pytest.approx(3.4, abs=0.05)
    assert TYPED in page.extract_text() and "Column" in page.extract_text()
    assert {font["/Subtype"] for font in page["/Resources"]["/Font"].values()} == {"/Type0"}


def test_an_svg_holds_labels_as_typed_and_what_the_user_restyled(made, tmp_path):
    figure = made(RAMP, label=TYPED).plot().opts(xlabel="x in $µm$")
    mux.save_figure(figure, tmp_path / "$a&b$.svg")
    assert {TYPED, "x in $µm$", "Row"} <= set(texts(tmp_path / "$a&b$.svg"))


def test_a_png_has_row_0_on_top_and_column_0_on_the_left(made, tmp_path):
    flux = np.zeros((3, 4))
    flux[0, 0] = 1
    mux.save_figure(made(flux).plot().opts(colorbar=False), tmp_path / "a.png", width=4, dpi=50)
    pixels = np.asarray(Image.open(tmp_path / "a.png").convert("RGB"), int)
    lit, dark = (
        np.argwhere(np.abs(pixels - colour).sum(axis=2) < 9)
        for colour in ([253, 231, 37], [68, 1, 84])
    )
    assert pixels.shape[1] == pytest.approx(200, abs=2)
    assert len(dark) / len(lit) == pytest.approx(11, rel=0.1)
    assert (lit.min(axis=0) == dark.min(axis=0)).all()


@pytest.mark.slow
def test_curves_differ_by_more_than_their_colour(sweep, tmp_path):
    mux.save_figure(sweep.plot(), tmp_path / "a.svg")
    assert {"Naive", "Single-photon", "0.1", "1"} <= set(texts(tmp_path / "a.svg"))
    points = [part for part in paper.translated(sweep.plot()) if part.group == "Points"]
    assert len({part.opts.get(backend="matplotlib").kwargs["marker"] for part in points}) == 2


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 300), (1024, 1024)])
def test_a_line_and_a_megapixel_fit_the_page(made, shape, tmp_path):
    flux = np.random.default_rng(0).random(shape)
    mux.save_figure(made(flux).plot(), tmp_path / "a.pdf")
    box = PdfReader(tmp_path / "a.pdf").pages[0].mediabox
    assert box.width / 72 == pytest.approx(3.4, abs=0.05) and 1 < box.height / 72 < 4


@pytest.mark.slow
def test_a_long_time_lapse_becomes_a_sheet_from_its_first_step_to_its_last(made, tmp_path):
    mux.save_figure(mux.TimeLapse([made(RAMP)] * 30, 1.0).plot(), tmp_path / "a.svg")
    times = [text for text in texts(tmp_path / "a.svg") if text.startswith("from")]
    assert (len(times), times[0], times[-1]) == (12, "from 0 s", "from 29 s")


def test_a_failure_leaves_the_old_file(made, tmp_path, monkeypatch):
    (path := tmp_path / "a.pdf").write_bytes(b"old")
    monkeypatch.setattr(paper.Figure, "savefig", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mux.save_figure(made(RAMP).plot(), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_what_cannot_be_saved_is_named(made, tmp_path):
    figure = made(RAMP).plot()
    for arguments, options, cause in (
        ((figure, tmp_path / "a.jpg"), {}, r"use \.pdf"),
        ((tmp_path / "a.pdf", figure), {}, "figure first"),
        ((made(RAMP), tmp_path / "a.pdf"), {}, r"plot\(\) returns"),
        ((figure, tmp_path / "no" / "a.pdf"), {}, "folder"),
        ((figure, tmp_path / "a.png"), {"dpi": 1e6}, "dpi"),
    ):
        with pytest.raises(mux.MuxError, match=cause):
            mux.save_figure(*arguments, **options)
    assert not list(tmp_path.iterdir())


def test_saving_changes_no_setting_of_the_user_s(made, tmp_path):
    before = dict(mpl.rcParams), hv.Store.current_backend
    mux.save_figure(made(RAMP).plot(), tmp_path / "a.svg")
    assert (dict(mpl.rcParams), hv.Store.current_backend) == before


FRAME = """() => {
    const view = [...Bokeh.index.all_views()].find((view) => view.frame)
    const corner = view.canvas_view.el.getBoundingClientRect(), box = view.frame.bbox
    return [corner.x + box.x0, corner.y + box.y0, box.width, box.height]
}"""


@pytest.mark.parametrize("pitch", [None, 12.5])
def test_a_page_opens_offline_with_hover_and_every_step(made, page, tmp_path, pitch):
    flux = np.where(RAMP == 8, np.nan, RAMP)
    label = "</script><img src=x onerror=alert(1)> $$x$$"
    steps = mux.TimeLapse([made(flux, label=label), made(2 * flux, label=label)], 1.0)
    mux.save_figure(steps.plot(pitch_um=pitch), tmp_path / "a.html")
    page.goto((tmp_path / "a.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")

    def hover(row, column, expected):
        left, top, width, height = page.evaluate(FRAME)
        page.mouse.move(left + width * (column + 0.5) / 4, top + height * (row + 0.5) / 3)
        page.get_by_text(expected, exact=True).wait_for()
        return page.locator(".bk-tooltip-row-value").all_inner_texts()

    assert hover(0, 2, "3.000") == ["0", "2", "3.000"]
    assert hover(1, 3, "NaN") == ["1", "3", "NaN"]
    page.get_by_role("slider").press("ArrowRight")
    assert hover(2, 0, "18.00") == ["2", "0", "18.00"]
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_the_manual_s_examples(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "figures.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.S)), {})
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"image.pdf", "methods.svg", "two.png", "image.nc"}
    assert {"Truth", "Exact MLE"} <= set(texts(tmp_path / "methods.svg"))
