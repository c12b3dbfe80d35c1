"""The channel map that a recording's coincidences imply, and the button that fills it in."""

from __future__ import annotations

from typing import Any

import panel as pn

from mux_core.recording.proposal import Proposal
from mux_dashboard.ui import markup, widgets
from mux_dashboard.views.my_data.fields import NAMES


class ProposalBox:
    """`panel` offers a proposal to the view, and is hidden while there is none."""

    def __init__(self, view: Any) -> None:
        self._view, self._note, self._settings = view, markup.pane(), dict[str, Any]()
        self._button = widgets.button(
            "Use this channel map",
            self._use,
            variant="contained",
            sizing_mode="fixed",
            width=210,
            height=36,
            **widgets.HIDEABLE,
        )
        self.panel = pn.Column(
            self._note, self._button, visible=False, sizing_mode="stretch_width", margin=0
        )

    def show(self, proposal: Proposal | None) -> None:
        self._settings = proposal.settings if proposal else {}
        self._note.object = markup.note(proposal.note, "info") if proposal else ""
        self._button.visible, self.panel.visible = bool(self._settings), proposal is not None

    def _use(self) -> None:
        found = self._settings
        with self._view.batch():
            self._view.param.update(
                {name: found[key] for name, key in NAMES.items() if key in found}
            )
