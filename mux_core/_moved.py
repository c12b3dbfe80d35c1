"""The modules in which earlier releases kept the public names, for their pickles and scripts."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "mux_core."
_NOW = {
    **{
        name: f"camera.{name}"
        for name in ("detector", "layout", "sources", "tiling", "wiring_file")
    },
    **{name: f"data.{name}" for name in ("evidence", "frames", "result")},
    "_records": "data.records",
    "parallel": "execution.parallel",
    "scenes": "simulation.scenes",
    "recordings.setup": "stream.setup",
    "recordings.simulated": "simulation.tags",
    **{
        f"recordings{part}": f"recording{part}"
        for part in ("", ".corrections", ".recording", ".live", ".live.live")
    },
    "recordings.diagnostics": "recording.diagnostics",
    "recordings.diagnostics.diagnosis": "recording.diagnostics.diagnosis",
}


class MovedModules:
    """An importer that answers an old name with today's module."""

    def find_spec(self, name: str, *_where: Any) -> ModuleSpec | None:
        moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in _NOW
        loader: Any = self
        return ModuleSpec(name, loader) if moved else None

    def create_module(self, spec: ModuleSpec) -> None:
        """An empty module stands in until `exec_module`."""

    def exec_module(self, module: ModuleType) -> None:
        now = _NOW[module.__name__.removeprefix(_PACKAGE)]
        sys.modules[module.__name__] = import_module(_PACKAGE + now)
