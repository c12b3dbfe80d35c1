"""What is on screen, as a report that opens offline, or as code that recomputes it."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import param

import mux_core as mux
from mux_dashboard.sharing import pictures
from mux_dashboard.state import Picture

#: file extension -> its entry in the Export menu
EXPORTS = {
    ".html": "HTML report",
    ".py": "Python script",
    ".ipynb": "Jupyter notebook",
    ".json": "Experiment file",
}

_LONGEST_STEM = 80
_PRINT = """\
for name, value in numbers.items():
    print(f"{name}:", value if np.size(value) <= 40 else f"array of shape {np.shape(value)}")
"""


def named_after(source: str, name: str) -> str:
    """Return the file name `name`, behind the stem of the file `source` if there is one."""
    stem = re.sub(r"(\.[a-z]\w*){1,2}$", "", source, flags=re.IGNORECASE)
    stem = re.sub(r"[^\w.+-]+", "_", stem).strip("._")[:_LONGEST_STEM]
    return f"{stem}_{name}" if stem else name


def report(
    title: str, lead: str, blocks: list[Any], settings: Iterable[tuple[param.Parameter, Any]]
) -> bytes:
    """Return an HTML page of `blocks`, which ends with those `settings` that have a value."""
    from mux_dashboard.report import page

    facts = {str(p.label): _shown(p, value) for p, value in settings if value is not None}
    blocks = [*blocks, page.section("Settings", page.facts({k: v for k, v in facts.items() if v}))]
    return page.render(title, *blocks, lead=lead).encode()


def _shown(parameter: Any, value: Any) -> str:
    if isinstance(value, Picture):
        return value.name
    if isinstance(value, bool):
        return "yes" if value else "no"
    labels = [(choice, label) for label, choice in getattr(parameter, "names", {}).items()]
    items = value if isinstance(value, list | tuple) else [value]
    return ", ".join(str(next((s for c, s in labels if c == item), item)) for item in items)


@dataclass(frozen=True)
class Recipe:
    """Python that recomputes a view with the library alone: `View.script`, and what it needs."""

    title: str
    code: str
    scene: str | Picture | None
    rotation: float

    def script(self) -> bytes:
        """Return a script that prints the view's numbers."""
        main = 'if __name__ == "__main__":\n' + textwrap.indent(_PRINT, "    ")
        return "\n\n".join([f'"""{self._purpose()}"""', *self._steps(), main]).encode()

    def notebook(self, figure: str) -> bytes:
        """Return a notebook, not yet run, whose last cell is the code of the `figure`."""
        code: dict[str, Any] = {"cell_type": "code", "execution_count": None, "outputs": []}
        cells = [{"cell_type": "markdown", "source": f"# {self.title}\n\n{self._purpose()}"}]
        cells += [code | {"source": step} for step in (*self._steps(), figure.strip())]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        record = {
            "nbformat": 4,
            "nbformat_minor": 5,
            "metadata": {"kernelspec": kernel},
            "cells": [cell | {"id": f"step-{k}", "metadata": {}} for k, cell in enumerate(cells)],
        }
        return json.dumps(record, indent=1).encode() + b"\n"

    def _purpose(self) -> str:
        return f"Recompute the {self.title} view of photon-mux {mux.__version__}."

    def _steps(self) -> list[str]:
        steps = ["import numpy as np\n\nimport mux_core as mux"]
        if isinstance(self.scene, Picture):
            steps = [f"import base64\n\n{steps[0]}", _picture_source(self.scene)]
        elif self.scene is not None:
            steps.append(f"scene = {self.scene!r}\nrotation = {self.rotation}")
        return [*steps, self.code.rstrip()]


def _picture_source(picture: Picture) -> str:
    text = pictures.encode(picture)["float64_base64"]
    lines = "\n".join(text[start : start + 92] for start in range(0, len(text), 92))
    return (
        "# Your picture, already turned and at the array's resolution.\n"
        f"picture_name = {picture.name!a}\n"
        f'pixels = """\n{textwrap.indent(lines, "    ")}\n"""\n'
        f'scene = np.frombuffer(base64.b64decode(pixels), "<f8").reshape{picture.data.shape}\n'
        "rotation = 0.0"
    )
