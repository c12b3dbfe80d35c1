"""Where the bundled scenes and recordings are."""

from pathlib import Path


def data_path(name: str) -> Path:
    """Return the path of a file in ``data/``: inside the package in a wheel, else beside it."""
    package = Path(__file__).resolve().parent
    installed = package / "data"
    return (installed if installed.is_dir() else package.parent / "data") / name
