"""The settings that output files carry, as JSON."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

RESULT_VERSION = 1


def to_json(settings: Mapping[str, Any]) -> str:
    """Return strict ASCII JSON. NaN becomes null, and any other object becomes its text."""
    return json.dumps(_plain(settings), indent=1, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return value if value is None or isinstance(value, str | int) else str(value)
