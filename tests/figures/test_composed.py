"""Figures of several panels, measured on the page that Matplotlib is about to save."""

import holoviews as hv
import numpy as np
import pytest
from matplotlib import style
from matplotlib.colors import to_hex
from matplotlib.text import Text

import mux_core as mux
from mux_core.plot import paper

RAMP = np.arange(1.0, 65).reshape(8, 8)


def drawn(figure, width=7):
    with style.context(["default", paper._SETTINGS]):
        page = paper._page(figure, width)
        page.draw_without_rendering()
    return page


def images(page):
    return [axes for axes in page.axes if axes.images]


def bars(page):
    return [axes for axes in page.axes if hasattr(axes, "_colorbar")]


def words(page):
    return {text.get_text(): text for text in page.findobj(Text) if text.get_visible()}


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "width"), [(1, 7), (2, 3.4), (3, 7), (4, 7)])
def test_panels_keep_their_columns_and_axes_and_do_not_overlap(made, columns, width):
    panels = [made(k * RAMP[:, :n]).plot() for k, n in ((1, 8), (20, 8), (300, 3), (4e4, 8))]
    page = drawn(hv.Layout(panels).cols(columns), width)
    assert len({round(axes.bbox.y1) for axes in images(page)}) == -(-4 // columns)
    for axes, bar in zip(images(page), bars(page), strict=True):
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("Column", "Row")
        assert axes.xaxis.get_visible() and axes.yaxis.get_visible()
        length = max(bar.bbox.size)
        assert min(abs(length - side) for side in axes.bbox.size) < 0.5
    boxes = [axes.get_tightbbox(for_layout_only=True) for axes in page.axes]
    assert not any(a.overlaps(b) for k, a in enumerate(boxes) for b in boxes[:k])
    assert page.get_tightbbox().width < width + 0.1


@pytest.mark.slow
def test_beside_a_chart_a_four_decade_bar_is_as_long_as_its_image_and_names_each(made):
    decades = made(np.geomspace(1, 1e4, 64).reshape(8, 8)).plot(log=True, limits=(1, 1e4))
    for width in (3.4, 7):
        page = drawn((decades + hv.Curve(RAMP[0])).cols(2), width)
        ((image,), (bar,)) = images(page), bars(page)
        assert max(bar.bbox.size) == pytest.approx(image.bbox.width)
        assert list(bar._colorbar.get_ticks()) == [1, 10, 100, 1000, 10000]


@pytest.mark.slow
def test_a_sheet_has_one_bar_and_numbers_its_outer_axes(made):
    page = drawn(mux.plot_results(RAMP, [made(RAMP)] * 3).cols(2))
    assert [axes.get_ylabel() for axes in images(page)] == ["Row", "", "Row", ""]
    assert [axes.get_xlabel() for axes in images(page)] == ["", "", "Column", "Column"]
    (bar,) = bars(page)
    assert bar.bbox.x0 == pytest.approx(images(page)[0].bbox.x0)
    assert bar.bbox.x1 == pytest.approx(images(page)[1].bbox.x1)


def test_text_and_outlines_keep_their_colours(made):
    text = hv.Text(2, 2, "star").opts(text_color="#ffff00")
    labels = hv.Labels([(5, 5, "sky")]).opts(text_color="#ff0000", text_font_size="18pt")
    box = hv.Rectangles([(1, 1, 3, 3)]).opts(fill_alpha=0, line_color="#00ffff")
    page = drawn(made(RAMP).plot() * text * labels * box)
    found = words(page)
    assert [to_hex(found[word].get_color()) for word in ("star", "sky")] == ["#ffff00", "#ff0000"]
    assert found["sky"].get_fontsize() > found["star"].get_fontsize()
    (outline,) = images(page)[0].collections
    assert outline.get_edgecolor().tolist() == [[0, 1, 1, 1]] and not len(outline.get_facecolor())


def test_a_pitch_gives_micrometres_and_a_scale_bar_of_true_length(made):
    page = drawn(made(RAMP).plot(pitch_um=50))
    (axes,) = images(page)
    assert (axes.get_xlabel(), axes.get_xlim()) == ("x (µm)", (-25, 375))
    (scale,) = axes.findobj(paper.AnchoredSizeBar)
    line = scale.size_bar.get_children()[0].get_window_extent()
    assert "100 µm" in words(page) and line.width == pytest.approx(axes.bbox.width / 4)
    assert "100 µm" not in words(drawn(made(RAMP).plot(pitch_um=50).opts(scalebar=False)))
    for pitch in (0, "50um", 50e-6, np.nan):
        with pytest.raises(mux.MuxError, match="micrometres"):
            made(RAMP).plot(pitch_um=pitch)


def test_only_unmeasured_pixels_get_a_key(made):
    for flux, expected in ((RAMP, False), (np.where(RAMP == 9, np.nan, RAMP), True)):
        assert ("Unmeasured" in words(drawn(made(flux).plot()))) is expected
        assert bool(hv.render(made(flux).plot()).select(name="key")) is expected
