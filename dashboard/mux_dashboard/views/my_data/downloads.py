"""The Download menu of the My data view. The view puts the recording's name before each file's."""

from __future__ import annotations

import json
from functools import partial
from importlib.util import find_spec

from mux_dashboard.views.base import Download
from mux_dashboard.views.drawing import figure_downloads, image_downloads
from mux_dashboard.views.my_data.figures import Shown, maps

#: Each list of photons, and the most tags for which it is offered: a download is held in memory.
_PHOTONS = {"parquet": ("Parquet", 10**7), "h5": ("Photon-HDF5", 10**7), "csv": ("CSV", 3 * 10**6)}


def offered(shown: Shown, of_times: list[Download]) -> list[Download]:
    """Return the files that an outcome gives."""
    outcome, entries = shown.outcome, []
    if images := outcome.images:
        entries += image_downloads(images if outcome.request.every else images[0])
        stem = f"figure_step_{shown.step}" if shown.when() else "figure"
        entries += figure_downloads(lambda: maps(shown).figure(), stem)
    setup, found = outcome.recording.setup, outcome.diagnosis
    if images and found.line_counts is not None and outcome.recording.has_photons:
        make, n_tags = outcome.recording.photon_bytes, found.line_counts.sum()
        entries += [
            Download(f"Photons: {name}", f"photons.{kind}", partial(make, kind), ("pandas",))
            for kind, (name, most) in _PHOTONS.items()
            if n_tags <= most and (kind != "parquet" or find_spec("pyarrow"))
        ]
    return [
        *entries,
        *of_times,
        Download("Set-up: TOML", "setup.toml", lambda: setup.to_toml().encode()),
        Download("Diagnosis: JSON", "diagnosis.json", lambda: json.dumps(found.to_dict()).encode()),
    ]
