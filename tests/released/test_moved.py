"""Public names can still be imported, and unpickled, from where 33a1cfa defined them."""

import importlib
import pickle

import pytest

import mux_core as mux

DEFINED_IN = {
    "detector": "Detector",
    "frames": "Frames",
    "layout": "Layout",
    "parallel": "set_threads",
    "recordings": "Recording",
    "recordings.corrections": "correct",
    "recordings.diagnostics.diagnosis": "Diagnosis",
    "recordings.live.live": "Live",
    "recordings.recording": "read_frames",
    "recordings.setup": "Setup",
    "recordings.simulated": "simulate_tags",
    "result": "Result",
    "scenes": "scene",
    "simulation": "simulate",
    "wiring_file": "read_wiring",
}


@pytest.mark.parametrize("module", DEFINED_IN)
def test_an_old_module_gives_todays_object(module):
    name = DEFINED_IN[module]
    assert getattr(importlib.import_module(f"mux_core.{module}"), name) is getattr(mux, name)


def test_a_pickle_that_names_an_old_module_opens():
    layout = mux.Layout((4, 6), tile=2)
    now = pickle.dumps(layout, 0)
    old = now.replace(b"mux_core.camera.layout", b"mux_core.layout")
    assert old != now and pickle.loads(old) == layout


def test_a_pickled_set_up_gains_the_settings_that_it_lacks():
    setup = mux.Setup(rows="1-2", cols="3-4")
    del vars(old := setup.replace())["col_bus"]
    assert pickle.loads(pickle.dumps(old)) == setup
