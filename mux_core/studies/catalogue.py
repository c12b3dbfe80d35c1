"""Every study, by the name it has in files and on the command line."""

from collections.abc import Mapping
from types import MappingProxyType

from mux_core.errors import MuxError
from mux_core.studies.bias import BiasVariance
from mux_core.studies.bound import BoundComparison
from mux_core.studies.frames_needed import FramesNeeded
from mux_core.studies.planner import Planner
from mux_core.studies.spec import Study
from mux_core.studies.sweep import ArraySize, PPFSweep
from mux_core.studies.wires import Wires

_KINDS = (PPFSweep, BiasVariance, FramesNeeded, BoundComparison, ArraySize, Wires, Planner)
STUDIES: Mapping[str, type[Study]] = MappingProxyType({kind.name: kind for kind in _KINDS})


def study_class(name: object) -> type[Study]:
    """Return the spec class of the study called `name`."""
    if not isinstance(name, str) or name not in STUDIES:
        raise MuxError(f"Unknown study {name!r}; choose from {', '.join(STUDIES)}.")
    return STUDIES[name]
