"""Draw a HoloViews object with Matplotlib, at the size and in the type of a printed page."""

import io
import math
import warnings
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # first, as the first backend to be loaded becomes the user's
import numpy as np
from holoviews.plotting.mpl import MPLRenderer
from matplotlib import style, ticker
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox, offset_copy
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from mux_core.plot.images import Suggested, frame_size
from mux_core.plot.sheet import Cell, ColorBar, arrange, wrapped
from mux_core.plot.style import number, round_ticks
from mux_core.plot.translation import translated

_HATCHED: dict[str, Any] = {"facecolor": "white", "edgecolor": "#D55E00", "hatch": "xxxxxx"}
#: The least width in inches of a panel: of one of a sheet of images, of another image, of a chart.
_IN_SHEET, _IMAGE, _CHART = 1.1, 1.6, 3.0
_MOST_STEPS = 12
_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "grid.linewidth": 0.4,
    "grid.color": "#DDDDDD",
    "hatch.linewidth": 0.5,
    "text.parse_math": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "photon-mux",
}


def render(figure: Any, kind: str, width: float, dpi: float) -> bytes:
    """Return a PDF, SVG or PNG that is `width` inches wide. It opens no window."""
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        page = _page(figure, width)
        undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
        used = page.get_tightbbox()  # what is drawn hangs below the page, which is moved to it
        kept = Bbox([[min(0, used.x0), used.y0 - 0.03], [max(width, used.x1), used.y1 + 0.03]])
        file = io.BytesIO()
        page.savefig(file, format=kind, dpi=dpi, bbox_inches=kept, metadata=undated.get(kind))
    return file.getvalue()


def _panels(figure: Any) -> list[Any]:
    """Return what gets axes of its own. A long time-lapse gives evenly spaced steps."""
    if isinstance(figure, hv.DynamicMap) and not len(figure):
        return _panels(figure[tuple(d.values[0] if d.values else d.range[0] for d in figure.kdims)])
    if isinstance(figure, hv.Element | hv.Overlay | hv.NdOverlay):
        return [figure]
    parts = list(figure.values())
    if isinstance(figure, hv.HoloMap) and len(parts) > _MOST_STEPS:
        parts = [parts[round(k)] for k in np.linspace(0, len(parts) - 1, _MOST_STEPS)]
    return [panel for part in parts for panel in _panels(part)]


def _page(figure: Any, width: float) -> Figure:
    page, renderer = Figure((width, width)), MPLRenderer.instance()
    renderer.notebook_context = True  # or it would turn pyplot's interactive mode off
    cells, keys, scales = [], {}, set()
    bars: dict[Any, str] = {}
    for panel in _panels(figure):
        axes = page.add_axes((0, 0, 1, 1))
        printed = translated(panel).map(_without_bar, hv.Image)
        drawn = renderer.get_plot(printed, fig=page, axis=axes)
        axes.set_aspect("auto")
        cells.append(cell := Cell(axes, axes.get_title()))
        if legend := axes.get_legend():
            legend.remove()
        if drawn.show_legend and (key := _key(drawn)):
            keys[axes] = key
        for picture in panel.traverse(specs=[hv.Image])[:1]:
            look = picture.opts.get(backend="bokeh").kwargs
            look |= picture.opts.get(backend="matplotlib", defaults=False).kwargs
            cell.shape = _finish_image(axes, picture.kdims[0].unit, look.get("scalebar", False))
            image, label = axes.images[0], look.get("clabel") or picture.vdims[0].pprint_label
            scales.add((label, image.get_cmap().name, image.get_clim(), type(image.norm)))
            bars |= {axes: label} if look.get("colorbar") else {}
    images = [cell.axes.images[0] for cell in cells if cell.shape]
    sheet = len(images) == len(cells) > 1 and len(scales) == 1
    columns = _columns(figure, len(cells), width, len(images) < len(cells), sheet)
    for cell in cells:
        if not cell.shape:
            _finish_chart(cell.axes, width / columns)
        elif cell.axes in bars and not sheet:
            below = cell.shape < 0.6 or width / columns < 1.4 * _IMAGE
            cell.bar = ColorBar(cell.axes.images[:1], bars[cell.axes], below=below)
    if sheet:
        _label_outer_axes(cells, columns)
    key = _legends(keys)
    frames = arrange(page, cells, columns)
    if sheet and bars:
        bottom = page.get_tightbbox().y0
        ColorBar(images, bars.popitem()[1], below=True).place(frames, bottom)
    if any(np.ma.is_masked(image.get_array()) for image in images):
        key["Unmeasured"] = [Patch(**_HATCHED, linewidth=0.5)]
    if key:
        room = width / (0.55 + 0.056 * max(map(len, key)))
        _legend(page, key, int(room), (0.5, page.get_tightbbox().y0 / width), page.transFigure)
    if title := isinstance(figure, hv.Layout) and figure.opts.get().kwargs.get("title"):
        page.suptitle(wrapped(title, 0.85 * width), y=0.06 / width, va="bottom")
    return page


def _columns(figure: Any, count: int, width: float, charts: bool, sheet: bool) -> int:
    """Return what the user asked for with ``.cols``, or else as many as can be read."""
    asked = getattr(figure, "_max_cols", None)  # HoloViews has no public name for it
    least = _CHART if charts else _IN_SHEET if sheet else _IMAGE
    # A layout on which nobody has called .cols has 4.
    if asked and not isinstance(asked, Suggested):  # noqa: SIM102
        if asked != 4 or width / min(asked, count) >= least:
            return min(asked, count)
    most = max(1, int(width // least))
    return math.ceil(count / math.ceil(count / most))


def _label_outer_axes(cells: list[Cell], columns: int) -> None:
    """If all images have the same axes, number only the outer ones, and keep one scale bar."""
    every = [cell.axes for cell in cells]
    if len({(*axes.axis(), axes.get_xlabel(), axes.get_ylabel()) for axes in every}) > 1:
        return
    for k, axes in enumerate(every):
        if k % columns:
            axes.tick_params(labelleft=False)
            axes.set_ylabel("")
        if k + columns < len(every):
            axes.tick_params(labelbottom=False)
            axes.set_xlabel("")
        for scale_bar in axes.findobj(AnchoredSizeBar) if k else ():
            scale_bar.remove()


def _legends(keys: dict[Any, dict[str, list[Any]]]) -> dict[str, list[Any]]:
    """Put a legend under each of the axes that has one, or return one that serves them all."""
    looks = {tuple((name, _ink(artists[0])) for name, artists in k.items()) for k in keys.values()}
    if len(looks) < 2:
        return next(iter(keys.values()), {})
    for axes, key in keys.items():
        _legend(axes, key, 2, (0.5, 0), offset_copy(axes.transAxes, axes.figure, y=-0.4))
    return {}


def _ink(artist: Any) -> str:
    return str(artist.get_color() if hasattr(artist, "get_color") else artist.get_facecolor())


def _legend(owner: Any, key: dict[str, list[Any]], columns: int, top: Any, transform: Any) -> None:
    owner.legend(
        [tuple(artists) for artists in key.values()],
        list(key),
        loc="upper center",
        bbox_to_anchor=top,
        bbox_transform=transform,
        ncols=max(1, min(len(key), columns)),
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=2.6,
        scatteryoffsets=[0.5],
        handler_map={tuple: HandlerTuple(ndivide=1)},
    )


def _without_bar(image: Any) -> Any:
    return image.opts(backend="matplotlib", clone=True, colorbar=False)


def _key(drawn: Any) -> dict[str, list[Any]]:
    """Return the artists under each label of an overlay's legend."""
    key: dict[str, list[Any]] = {}
    for name, layer in (drawn.subplots or {}).items():
        artist, element = layer.handles.get("artist"), layer.current_frame
        if (
            artist is None
            or not len(element)
            or element.group == "Band"
            or isinstance(element, hv.Raster)
        ):
            continue
        if isinstance(artist, PatchCollection):
            colours: Any = artist.get_facecolor()
            artist = Patch(facecolor=next(iter(colours), "none"))
        label = ", ".join(map(str, name)) if isinstance(drawn.current_frame, hv.NdOverlay) else ""
        if label := label or element.label:
            key.setdefault(label, []).append(artist)
    return key


def _finish_chart(axes: Any, inches: float) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.minorticks_off()
    for order, artist in enumerate(axes.get_children()):
        if artist in axes.collections or artist in axes.lines:
            artist.set_zorder(1 + order / 1000)
    for axis, limits, room in (
        (axes.xaxis, axes.get_xlim(), 0.85),
        (axes.yaxis, axes.get_ylim(), 0.6),
    ):
        axis.set_label_text(wrapped(axis.get_label_text(), room * inches))
        if isinstance(axis.get_major_locator(), ticker.LogLocator):
            axis.set_ticks(
                round_ticks(*sorted(limits), log=True, most=5 if max(limits) > 1e4 else 7)
            )
        if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter | ticker.LogFormatter):
            axis.set_major_formatter(lambda value, _: number(value))


def _finish_image(axes: Any, unit: str | None, scale_bar: bool) -> float:
    """Return the height of the image's frame over its width."""
    image = axes.images[0]
    values = image.get_array()
    if isinstance(image.norm, LogNorm):  # or a pixel without light would look unmeasured
        image.set_data(np.ma.maximum(values, image.get_clim()[0]))
    if np.ma.is_masked(values):  # hatched, to stand out in grey too
        image.set_cmap(image.get_cmap().with_extremes(bad=(0, 0, 0, 0)))
        axes.patch.set(**_HATCHED)
    image.set_interpolation("antialiased")
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_locator(), ticker.AutoLocator):
            axis.set_major_locator(
                ticker.MaxNLocator(integer=not unit, min_n_ticks=1, steps=[1, 2, 5, 10])
            )
    wide, high = abs(np.diff([axes.get_xlim(), axes.get_ylim()]).ravel())
    if scale_bar:
        length = round_ticks(wide / 20, wide / 3, log=True, most=9)[-1]
        look = {"pad": 0.25, "borderpad": 0.4, "sep": 2, "fontproperties": {"size": 7}}
        text = f"{number(length)} {unit or 'pixels'}"
        bar = AnchoredSizeBar(axes.transData, length, text, "lower right", **look)
        bar.size_bar.get_children()[0].set_linewidth(1.5)
        bar.patch.set(alpha=0.8, linewidth=0)
        axes.add_artist(bar)
    across, down = frame_size((high, wide))
    return down / across
