"""A lab's own data: from time tags, frames or per-pixel stacks to an image with error bars."""

from mux_core.recording.corrections import correct
from mux_core.recording.diagnostics.diagnosis import Diagnosis
from mux_core.recording.recording import Recording, read_frames
from mux_core.simulation.tags import simulate_tags
from mux_core.stream.setup import Setup

__all__ = ["Diagnosis", "Recording", "Setup", "correct", "read_frames", "simulate_tags"]
