"""The control that picks a built-in scene or takes an uploaded picture."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mux_core.simulation.scenes import SCENES
from mux_dashboard import limits
from mux_dashboard.state import Picture, State
from mux_dashboard.ui import markup, widgets
from mux_dashboard.ui.transfer import upload_button

_BUILT_IN = {entry.label: name for name, entry in SCENES.items()}
_MAX_PICTURE_BYTES = 200 * limits.MB


def scene_picker(state: State, on_error: Callable[[str], None]) -> Any:
    """Return a menu of scenes and an upload button. A bad file leaves the scene as it was."""
    own: list[Picture] = []
    select = widgets.menu("Scene", str(state.param.scene.doc))
    upload = upload_button(
        lambda files: Picture.read(files[0].read_bytes(), files[0].name),
        lambda picture: setattr(state, "scene", picture),
        on_error,
        label="Upload a picture",
        description="PNG, JPEG, TIFF, NPY, or a CSV or text matrix. You can also drop it here.",
        max_bytes=_MAX_PICTURE_BYTES,
        advice="Use photon-mux simulate for larger pictures.",
    )

    notes = markup.pane()

    def to_widget(*_: Any) -> None:
        scene: Any = state.scene
        if isinstance(scene, Picture):
            own[:] = [scene]
        said = scene.notes if isinstance(scene, Picture) else ()
        notes.object = "".join(markup.note(text) for text in said)
        entries = [*_BUILT_IN, *(f"Yours: {picture.name}" for picture in own)]
        chosen = SCENES[scene].label if isinstance(scene, str) else entries[-1]
        widgets.set_entries(select, entries, chosen)

    def to_state(event: Any) -> None:
        if (scene := _BUILT_IN.get(event.new) or own[0]) != state.scene:
            state.scene = scene

    to_widget()
    state.param.watch(to_widget, "scene")
    select.param.watch(to_state, "value")
    return widgets.column(select, upload, notes)
