"""Where the bundled scenes and recordings are."""

from pathlib import Path


def data_path(name: str) -> Path:
    """Return the path of a bundled example file, however photon-mux was installed.

    Examples
    --------
    >>> data_path("recordings/simulated.ptu").is_file()
    True
    """
    package = Path(__file__).resolve().parent
    installed = package / "examples"  # inside the package in a wheel, beside it in a checkout
    return (installed if installed.is_dir() else package.parent / "data") / name
