"""The control that picks a built-in wiring or takes the user's own."""

from __future__ import annotations

from typing import Any

import panel as pn
import param

import mux_core as mux
from mux_core.camera.wiring import FAMILIES, MAX_LINES, parse_name
from mux_dashboard.ui import widgets
from mux_dashboard.ui.wiring_upload import wiring_upload

_BUILT_IN = {label: family for family, label in FAMILIES.items() if family != "tiles"}


class _Code(param.Parameterized):
    wires = param.Integer(
        128, bounds=(1, MAX_LINES), label="Wires", doc="The most wires that the code may use."
    )


def wiring_picker(view: Any) -> pn.Column:
    """Return a menu of wirings, an upload button, and the boxes that the chosen wiring takes."""
    own: dict[str, Any] = {}
    tiles = [view.field(name) for name in ("tile_rows", "tile_cols")]
    select, code = widgets.menu("Wiring", str(view.param.wiring.doc)), _Code()
    wires = widgets.field(code.param.wires, view.fail)
    shown = [""]

    def to_widgets(*_: Any) -> None:
        try:
            name = parse_name(view.wiring)
        except mux.MuxError:  # the view says what is wrong
            return
        shown[0] = FAMILIES["rows_columns" if name.family == "tiles" else name.family]
        if view.own_wiring is not None:
            shown[0] = view.own_wiring_label
            own[shown[0]] = view.own_wiring
        awaited = [widgets.AWAITED] * view.awaiting_files
        shown[:] = awaited or shown
        widgets.set_entries(select, [*_BUILT_IN, *own, *awaited], shown[0])
        for box in tiles:
            box.disabled = not view.takes_tiles
        wires.visible = shown[0] == FAMILIES["code"]
        code.wires = name.wires or code.wires

    def use(entry: str) -> None:
        with view.batch():
            if entry in own:
                rows, cols = mux.Layout(wiring=own[entry]).shape
                view.param.update(own_wiring=own[entry], rows=rows, cols=cols)
            else:
                family = _BUILT_IN[entry]
                name = f"code:{code.wires}" if family == "code" else family
                view.wiring = name
                view.put_files_aside()

    def uploaded(name: str, layout: mux.Layout) -> None:
        own.clear()
        view.own_wiring_label = entry = f"Yours: {name}"
        own[entry] = layout
        use(entry)
        to_widgets()

    to_widgets()
    view.param.watch(to_widgets, ["wiring", "own_wiring", "awaiting_files"])
    select.param.watch(lambda event: None if event.new == shown[0] else use(event.new), "value")
    code.param.watch(lambda _: use(shown[0]) if wires.visible else None, "wires")
    upload = wiring_upload(uploaded, view.fail)
    return pn.Column(
        select, wires, upload, widgets.row(*tiles), sizing_mode="stretch_width", margin=0
    )
