"""The controls of the My data view that take files."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from mux_core.recording import Setup
from mux_dashboard import limits
from mux_dashboard.ui import widgets
from mux_dashboard.ui.transfer import Upload, UploadedFile, upload_button
from mux_dashboard.ui.wiring_upload import wiring_upload
from mux_dashboard.views.base import View
from mux_dashboard.views.my_data import calibration
from mux_dashboard.views.my_data.work import name_of, suits_example

_ADVICE = "Use the command for larger files: photon-mux reconstruct FILE -o image.tif"
_TIPS = {
    "recording": "Time tags, frames, pixel events or a per-pixel stack, compressed or not. If it "
    "is split over several files, choose them all.",
    "response": "A recording of scattered laser light, or of a flat target, on the same set-up.",
    "dark": "A recording with the shutter closed, on the same set-up. It is subtracted.",
    "flat": "A recording under even light, on the same set-up. The image is divided by it.",
    "calibration": "The dark, the flat and the set-up that photon-mux characterise saved.",
}


def _read_recording(parts: list[UploadedFile]) -> tuple[Any, bool]:
    """A browser gives files in any order. Here 2 comes before 10, and rows before columns."""

    def order(file: UploadedFile) -> tuple[bool, str]:
        name = file.name.lower()
        return "col" in name, re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)

    source = parts[0] if len(parts) == 1 else sorted(parts, key=order)
    return source, suits_example(source)


def picker(view: Any, name: str, label: str, nothing: str) -> Any:
    """Return a menu of `nothing` and the user's own input `name`, and a button to upload it."""
    own: list[Any] = []
    main, select = name == "recording", widgets.menu(label, _TIPS[name])
    shown = [nothing]

    def to_widget(*_: Any) -> None:
        current = view.source if main else getattr(view, name)
        own[:] = own if current is None else [current]
        entries = [nothing, *(f"Yours: {name_of(source)}" for source in own)]
        entries += [widgets.AWAITED] * (main and view.awaiting_files)
        shown[0] = nothing if current is None and widgets.AWAITED not in entries else entries[-1]
        widgets.set_entries(select, entries, shown[0])

    def use(source: Any, mapped: bool | None = None) -> None:
        if main:
            view.use(source, mapped)
        else:
            setattr(view, name, source)

    def to_view(event: Any) -> None:
        if event.new != shown[0]:
            use(None if event.new == nothing else own[0])

    to_widget()
    view.param.watch(to_widget, [name, "frames", "awaiting_files"])
    select.param.watch(to_view, "value")
    ready_made = name == "calibration"
    upload = upload_button(
        calibration.read if ready_made else _read_recording,
        lambda read: calibration.use(view, *read) if ready_made else use(*read),
        view.fail,
        label=f"Upload a {label.lower()}",
        description=f"{_TIPS[name]} Up to {limits.current().max_upload_mb:,} MB.",
        advice=_ADVICE,
        multiple=not ready_made,
    )
    return widgets.column(select, upload)


def setup_upload(view: View, use: Callable[[Setup], None]) -> Upload:
    """Return a button that gives `use` the set-up in a TOML file."""
    return upload_button(
        lambda files: Setup.load(files[0].path, name=files[0].name),
        use,
        view.fail,
        label="Load a set-up file",
        accept=".toml",
        description="A channel map and all that was measured, as the Download menu saves them.",
        max_bytes=4 * limits.MB,
        advice="No set-up file is that large.",
    )


def wiring_controls(view: Any) -> list[Any]:
    """Return a button to upload a wiring, and one to forget it."""
    forget = widgets.button(
        "Forget your wiring", lambda: view.param.update(own_wiring=None), **widgets.HIDEABLE
    )

    def offer(*_: Any) -> None:
        forget.visible = view.own_wiring is not None

    offer()
    view.param.watch(offer, "own_wiring")
    return [wiring_upload(lambda _name, own: view.param.update(own_wiring=own), view.fail), forget]
