"""Arrays with names, coordinates and units, in a form that every kind of NetCDF can store."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core import __version__
from mux_core.files.stored import to_json

if TYPE_CHECKING:
    import xarray as xr

_VERSION = 1
_LARGEST_INTEGER = 2**31 - 1  # of NetCDF 3, which is what SciPy writes


def dataset(
    variables: Mapping[str, tuple[Any, Any]],
    coordinates: Mapping[str, tuple[Any, Any]],
    units: Mapping[str, str],
    facts: Mapping[str, Any],
) -> "xr.Dataset":
    """Return a dataset of (dimensions, values) pairs, with `facts` as its attributes.

    Facts that are None are left out, a yes or no becomes 1 or 0, and a collection becomes JSON.
    """
    import xarray as xr

    def described(arrays: Mapping[str, tuple[Any, Any]]) -> dict[str, Any]:
        return {
            name: (dims, _storable(values), {"units": units[name]} if name in units else {})
            for name, (dims, values) in arrays.items()
        }

    attributes: dict[str, Any] = {"software": f"photon-mux {__version__}", "version": _VERSION}
    for name, value in facts.items():
        if isinstance(value, Mapping | list | tuple):
            attributes[name] = to_json(value)  # type: ignore[arg-type]
        elif isinstance(value, str):
            attributes[name] = value
        elif value is not None:
            attributes[name] = _storable(
                int(value) if isinstance(value, bool | np.bool_) else value
            )[()]
    return xr.Dataset(described(variables), described(coordinates), attributes)


def _storable(values: Any) -> np.ndarray:
    array = np.array(values)
    if array.dtype.kind in "iu" and np.abs(array).max(initial=0) > _LARGEST_INTEGER:
        return array.astype(float)
    return array.astype(str) if array.dtype == object else array
