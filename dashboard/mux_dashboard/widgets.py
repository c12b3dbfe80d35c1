"""Widgets for params, alike in every view."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from mux_core.errors import MuxError
from mux_dashboard.settings import checked


def _widget_for(p: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(p, param.Boolean):
        return pmui.Switch, {"margin": (2, 0)}
    if isinstance(p, param.ListSelector):
        return pmui.MultiChoice, {"options": dict(p.get_range())}
    if isinstance(p, param.Selector):
        return pmui.Select, {"options": dict(p.get_range())}
    if isinstance(p, param.Range):
        start, end = p.get_soft_bounds()
        return pmui.RangeSlider, {"start": start, "end": end, "step": p.step or 0.1}
    if isinstance(p, param.Number):
        whole = isinstance(p, param.Integer)
        step = p.step or (1 if whole else 0.1)
        if p.softbounds:
            start, end = p.softbounds
            slider = pmui.EditableIntSlider if whole else pmui.EditableFloatSlider
            return slider, {"start": start, "end": end, "step": step, "format": "0[.][000]"}
        # No bounds in the browser: it would clip a value silently, where the server says why.
        return (pmui.IntInput if whole else pmui.FloatInput), {"step": step}
    if isinstance(p, param.String):
        return pmui.TextInput, {}
    raise TypeError(f"No widget is known for {type(p).__name__} {p.name!r}.")


def field(
    parameter: param.Parameter, on_error: Callable[[str], None], kind: Any = None, **options: Any
) -> Any:
    """Return a widget tied both ways to an instance's `parameter`.

    Sliders act on release. A value that the param refuses is put back and reported to
    `on_error`, which `from_param` does not do. `kind` and `options` override the widget.
    """
    owner: Any = parameter.owner
    name = str(parameter.name)
    usual, defaults = _widget_for(parameter)
    kind = kind or usual
    defaults |= {
        "label": parameter.label,
        "description": " ".join(inspect.cleandoc(parameter.doc or "").split()),
        "size": "small",
        "sizing_mode": "stretch_width",
        "margin": defaults.get("margin", (7, 0)),
    }
    defaults = {key: value for key, value in defaults.items() if key in kind.param}
    if isinstance(kind.param.objects().get("size"), param.Integer):  # a count of rows there
        del defaults["size"]
    widget = kind(value=getattr(owner, name), **defaults | options)

    def to_widget(*_: Any) -> None:
        value = getattr(owner, name)
        widget.value = value
        if trigger != "value":  # or moving the slider back to where it last was would do nothing
            with param.edit_constant(widget):
                widget.value_throttled = value

    def to_owner(event: Any) -> None:
        if event.new == getattr(owner, name):
            return
        try:
            setattr(owner, name, checked(parameter, event.new, called=parameter.label))
        except MuxError as error:
            on_error(str(error))
            pn.state.execute(to_widget, schedule=True)

    trigger = "value_throttled" if "Slider" in kind.__name__ else "value"
    to_widget()
    widget.param.watch(to_owner, trigger)
    owner.param.watch(to_widget, name)
    return widget


def row(*widgets: Any) -> pn.Row:
    """Return widgets side by side, sharing the width."""
    return pn.Row(*widgets, sizing_mode="stretch_width", margin=0, styles={"gap": "8px"})


def advanced(*widgets: Any, title: str = "Advanced") -> pmui.Card:
    """Return widgets folded away under `title`."""
    return pmui.Card(
        *widgets,
        title=title,
        title_variant="body1",
        collapsed=True,
        outlined=True,
        elevation=0,
        sizing_mode="stretch_width",
        margin=(7, 0),
    )
