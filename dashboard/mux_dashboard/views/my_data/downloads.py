"""The Download menu of the My data view. The view puts the recording's name before each file's."""

from __future__ import annotations

import json

from mux_dashboard.views.base import Download
from mux_dashboard.views.drawing import figure_downloads, image_downloads
from mux_dashboard.views.my_data.figures import Shown, maps


def offered(shown: Shown) -> list[Download]:
    """Return the files that an outcome gives."""
    outcome, entries = shown.outcome, []
    if images := outcome.images:
        entries += image_downloads(images if outcome.request.every else images[0])
        stem = f"figure_step_{shown.step}" if shown.when() else "figure"
        entries += figure_downloads(lambda: maps(shown).figure(), stem)
    setup, found = outcome.recording.setup, outcome.diagnosis
    return [
        *entries,
        Download("Set-up: TOML", "setup.toml", lambda: setup.to_toml().encode()),
        Download("Diagnosis: JSON", "diagnosis.json", lambda: json.dumps(found.to_dict()).encode()),
    ]
