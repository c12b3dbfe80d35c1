"""Widgets for params, alike in every view."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

import panel as pn
import param

from mux_core.errors import MuxError
from mux_dashboard import settings
from mux_dashboard._compat import pmui

_OnError = Callable[[str], None]
_UNLABELLED = (
    ".unlabelled .MuiFormLabel-root, :host(.unlabelled) .MuiFormLabel-root { display: none; }"
)
#: The options of a widget whose `visible` is to change, which needs styles of its own.
HIDEABLE: dict[str, Any] = {"use_shadow_dom": True}
#: The entry of a menu for a file that the settings came without.
AWAITED = "Yours: to be uploaded again"
#: The documents that are a Material `Page`, and not a notebook or someone's own app.
PAGES: WeakSet[Any] = WeakSet()


def _common() -> dict[str, Any]:
    """Widgets that share their column's styles draw twice as fast, but only in a `Page`."""
    return {"use_shadow_dom": pn.state.curdoc not in PAGES, "sizing_mode": "stretch_width"}


def _usual(p: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(p, param.Boolean):
        return pmui.Switch, {"margin": (2, 0, 2, 4)}
    if isinstance(p, param.Selector):
        kind = pmui.MultiChoice if isinstance(p, param.ListSelector) else pmui.Select
        return kind, {"options": dict(p.get_range())}
    if isinstance(p, param.Range):
        start, end = p.get_soft_bounds()
        return pmui.RangeSlider, {"start": start, "end": end, "step": p.step or 0.1}
    if isinstance(p, param.Number | param.String):
        # Material's number inputs drop "1e6" and clip to their bounds without a word.
        return pmui.TextInput, {}
    raise TypeError(f"No widget is known for {type(p).__name__} {p.name!r}.")


def _tied(parameter: Any, on_error: _OnError, kind: Any, options: dict[str, Any]) -> Any:
    owner, name = parameter.owner, parameter.name
    as_text = kind is pmui.TextInput and isinstance(parameter, param.Number)
    trigger = "value_throttled" if "Slider" in kind.__name__ else "value"

    def shown() -> Any:
        value = getattr(owner, name)
        return settings.format_number(value) if as_text else value

    def to_widget(*_: Any) -> None:
        # Both, or moving a slider back to where it was last released would do nothing.
        with param.edit_constant(widget):
            widget.param.update({"value": shown(), trigger: shown()})

    def to_owner(event: Any) -> None:
        if event.new == shown():
            return
        try:
            value = settings.parse_number(parameter, event.new) if as_text else event.new
            setattr(owner, name, settings.checked(parameter, value, called=parameter.label))
        except MuxError as error:
            on_error(str(error))
        pn.state.execute(to_widget, schedule=True)

    common = {
        "label": parameter.label,
        "description": " ".join(inspect.cleandoc(parameter.doc or "").split()),
        "margin": (7, 0),
        **_common(),
    }
    if isinstance(kind.param.objects().get("size"), param.Selector):
        common["size"] = "small"
    options = {key: value for key, value in (common | options).items() if key in kind.param}
    widget = kind(value=shown(), **options)
    to_widget()
    widget.param.watch(to_owner, trigger)
    owner.param.watch(to_widget, name)
    return widget


def field(parameter: Any, on_error: _OnError, kind: Any = None, **options: Any) -> Any:
    """Return a widget tied both ways to an instance's `parameter`.

    A number with ``softbounds`` gets a slider, which acts on release, under its box. A value that
    the param refuses is put back and reported to `on_error`, which ``from_param`` does not do.
    `kind` and `options` override the widget.
    """
    usual, defaults = _usual(parameter)
    widget = _tied(parameter, on_error, kind or usual, defaults | options)
    if kind or not (isinstance(parameter, param.Number) and parameter.softbounds):
        return widget
    whole = isinstance(parameter, param.Integer)
    start, end = parameter.get_soft_bounds()
    slider = _tied(
        parameter,
        on_error,
        pmui.IntSlider if whole else pmui.FloatSlider,
        {
            "start": start,
            "end": end,
            "step": parameter.step or (1 if whole else 0.1),
            "description": "",
            "margin": (-10, 2, 0, 2),
            "css_classes": ["unlabelled"],
            "stylesheets": [_UNLABELLED],
        },
    )
    return column(widget, slider)


def menu(label: str, description: str = "") -> pmui.Select:
    """Return a menu whose entries change; see `set_entries`. Its value is the entry's text."""
    return pmui.Select(
        label=label,
        description=description,
        size="small",
        margin=(7, 0),
        **_common(),
    )


def set_entries(menu: pmui.Select, entries: list[str], chosen: str) -> None:
    """Fill a `menu`. Material redraws its text only when its value changes, so they are one."""
    menu.param.update(options=entries, value=chosen)


def button(label: str, on_click: Callable[[], None], **options: Any) -> pmui.Button:
    """Return a button as wide as the column of settings."""
    usual = {"variant": "outlined", "margin": (7, 0), **_common()}
    return pmui.Button(label=label, on_click=lambda _: on_click(), **usual | options)


def column(*widgets: Any) -> pmui.Column:
    """Return widgets one above another."""
    return pmui.Column(*widgets, margin=0, **_common())


def row(*widgets: Any) -> pmui.Row:
    """Return widgets side by side, sharing the width."""
    return pmui.Row(*widgets, margin=0, sx={"gap": "8px"}, **_common())


def advanced(*widgets: Any, title: str = "Advanced") -> pmui.Accordion:
    """Return widgets folded away under `title`. The browser gets them when it is unfolded."""
    inside = pn.Column(sizing_mode="stretch_width", margin=0)
    fold = pmui.Accordion(
        (title, inside),
        elevation=0,
        disable_gutters=True,
        **_common(),
        margin=(4, 0, 0, 0),
        sx={
            "background": "none",
            "& .MuiAccordionSummary-root": {"padding": "0 4px", "minHeight": 36},
            "& .MuiAccordionSummary-content": {"margin": 0},
            "& .MuiAccordionSummary-root .MuiTypography-root": {"fontSize": 14, "fontWeight": 700},
            "& .MuiAccordionDetails-root": {"padding": "2px 0 0"},
        },
    )

    def fill(_event: Any) -> None:
        if not inside.objects:
            inside.append(column(*widgets))

    fold.param.watch(fill, "active")
    return fold
