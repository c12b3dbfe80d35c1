"""Small pieces of HTML. Every function here escapes the text it is given, unless it is `Markup`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import panel as pn
from bokeh.models.widgets import Div

from mux_core.estimators.table import TABLE
from mux_core.plot import display
from mux_core.plot.display import Markup, html
from mux_dashboard.ui import theme

_PPF = "Photons per frame: the mean number that the whole array detects in one frame."
_PSNR = (
    "Peak signal-to-noise ratio: the truth's peak squared over the mean squared error, in dB. "
    "Higher is better; 3 dB is half the squared error."
)
_BOUND = "The Cramér-Rao bound: the least variance that any unbiased estimator can have."

#: The tooltip of each term of art, wherever it heads a column or names a value.
TERMS = {
    "PPF": _PPF,
    "Best PPF": _PPF,
    "PSNR": _PSNR,
    "PSNR (dB)": _PSNR,
    "PSNR of the plan (dB)": _PSNR,
    "PSNR, matched": "Peak signal-to-noise ratio after scaling the reconstruction to the truth's "
    "total flux. Higher is better; 3 dB is half the squared error.",
    "PSNR, absolute": "Peak signal-to-noise ratio of the reconstruction as it is, bias and all.",
    "PSNR, implied": "The peak signal-to-noise ratio that errors of this size would give.",
    "Uncertainty": "One standard deviation of each pixel's flux, estimated without the truth.",
    "Wires": "The readout lines that leave the array.",
    "MSE": "Mean squared error against the truth. Lower is better.",
    "Flux": "Mean detected photons per pixel per frame.",
    "Flux error": "The error in the sum over all pixels, as a share of the true sum.",
    "Frames used": "The share of frames that the method did not have to discard.",
    "Bound": _BOUND,
    "Cramér-Rao bound": _BOUND,
    "Follows the bound to": _BOUND,
    "Furthest above it": "The largest ratio of the error to the bound, at any PPF tried.",
    "Bias": "The mean error of q: the part that more frames do not remove.",
    "Closed form": "The bias of naive from its formula, with no simulation.",
    "Variance": "The mean squared scatter of q from one recording to the next.",
    "Error due to bias": "The squared bias as a share of the mean squared error.",
    "Saving": "How many times fewer frames this method needs than the reference.",
    "Frames needed": "The frames at which this method reaches the target, from the simulations.",
    "Attenuation": "The optical density of the filter to put in the beam: OD 1 passes a tenth.",
    "Exposure": "How long to record, with no gaps between the frames.",
    "Empty": "No line fired.",
    "Single": "The lines of one pixel fired, and no others.",
    "Unambiguous": "Several pixels fired, and the lines tell which.",
    "Ambiguous": "More than one set of pixels could have fired these lines: some may be ghosts.",
    "Ghost": "A pixel whose lines all fired, though no photon landed on it.",
    "Posterior": "The probability that a pixel was on, given the lines that fired and the flux.",
}


def term(name: str, text: str | None = None) -> Markup:
    """Return `name`, worded as `text`, with its tooltip if it is a key of `TERMS`."""
    shown = html(text or name)
    return _explained("abbr", shown, TERMS[name]) if name in TERMS else Markup(shown)


def _explained(tag: str, shown: str, meaning: str) -> Markup:
    """A touch screen has no hover, so a tap gives it the focus, which the theme then shows."""
    return Markup(f'<{tag} tabindex="-1" title="{html(meaning)}">{shown}</{tag}>')


def note(text: str, kind: str = "info") -> Markup:
    """Return a message box; `kind` is "info", "warning" or "error"."""
    role = "alert" if kind == "error" else "status"
    return Markup(f'<p class="note {kind}" role="{role}">{html(text)}</p>')


def dot(color: str) -> Markup:
    """Return a legend's dot."""
    return Markup(f'<span class="dot" style="background:{html(color)}"></span>')


def named(label: str, method: str | None) -> Markup:
    """Return `label`, with the colour and the tooltip of `method` if that is a method's key."""
    if method is None or method not in TABLE:
        return term(label)
    style, summary = TABLE[method].style, TABLE[method].summary
    return Markup(dot(style.color) + _explained("span", term(label), summary))


def facts(lines: Iterable[tuple[str, str]], kind: str = "") -> Markup:
    """Return (name, value) lines. Names that are terms of art get their tooltips."""
    return display.facts(((term(name), value) for name, value in lines), kind)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> Markup:
    """Return a table. Headings that are terms of art get their tooltips."""
    return display.table([term(heading) for heading in header], rows, kind)


def pane(html: str = "", **options: Any) -> pn.pane.HTML:
    """Return a pane in the app's type for `html`, which the caller must have escaped."""
    options = {"sizing_mode": "stretch_width", "margin": 0, **options}
    return pn.pane.HTML(html, stylesheets=[theme.CSS], disable_math=True, **options)


def div(**options: Any) -> Div:
    """Return the like of `pane` for a layout of Bokeh's own."""
    return Div(margin=0, stylesheets=[theme.CSS], disable_math=True, **theme.WIDE, **options)
