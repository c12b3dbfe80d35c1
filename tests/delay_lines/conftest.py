import numpy as np
import pytest
from delay_lines.bus_model import ENDS, record

import mux_core as mux


@pytest.fixture(scope="session")
def scene():
    return np.asarray(mux.scene("coffee", shape=(16, 16), ppf=1))


@pytest.fixture(scope="session")
def busy(scene):
    """A calibrated recording at 5 M/s with unlike ends, its tags, and the photons that fell."""
    faults = {"loss": [0.05, 0, 0.1, 0], "noise": [0, 0, 0, 1e6], "dead": [20, 25, 15, 30]}
    tags, fell = record(scene, 30_000, 5e6, cables=[0, 130, 300, 20], **faults)
    recording = mux.Recording(tags, unit="ps", **ENDS)
    recording.reconstruct("pairwise")
    return recording, tags, fell
