"""Argument checks shared by the public functions."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mux_core.errors import MuxError

Array = NDArray[Any]
Seed = int | np.random.SeedSequence | np.random.Generator | None

MAX_FRAMES = 2**62
# exp(-40) is below the spacing of doubles near 1: a brighter pixel is on in every frame.
ALWAYS_ON = 40.0
# A control group's files for its limit and its usage, and the prefix of totals in memory.stat.
_CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_CGROUP_V2 = ("memory.max", "memory.current", "")


def as_count(value: Any, name: str, *, least: int = 0, most: int = MAX_FRAMES) -> int:
    """Return `value` as an int, accepting a whole float such as ``1e5``."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    whole = whole or (isinstance(value, float | np.floating) and float(value).is_integer())
    if not whole or not least <= value <= most:
        span = f"of at least {least}" if most == MAX_FRAMES else f"from {least} to {most:,}"
        if whole and value > most:
            span = f"of at most {most:,}"
        raise MuxError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def as_rates(values: ArrayLike, name: str) -> Array:
    """Return finite, non-negative float64 values."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise MuxError(f"{name} must hold real numbers: {error}") from None
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        where = tuple(int(k) for k in np.argwhere(~(np.isfinite(array) & (array >= 0)))[0])
        place = f" at {list(where)}" if where else ""
        raise MuxError(f"{name} must be finite and not negative, but is {array[where]}{place}")
    return array


def as_flux(flux: ArrayLike) -> Array:
    """Return a flux map as a 2-D float64 array."""
    array = as_rates(flux, "flux")
    if array.ndim != 2 or not array.size:
        raise MuxError(f"flux must be a 2-D array with pixels in it, not of shape {array.shape}")
    return array


def spawn_seeds(rng: Seed, count: int) -> Array:
    """Return `count` 64-bit seeds for independent streams."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise MuxError(
            f"rng must be a whole number of at least 0, a SeedSequence or a Generator, not {rng!r}"
        ) from None
    return generator.integers(2**64, size=count, dtype=np.uint64)


def free_memory() -> int:
    """Return the bytes of memory that this process could still take."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_room_in_control_groups()])


def _room_in_control_groups(root: Path = Path("/")) -> list[int]:
    """Return what is left of each limit that Slurm, a container or systemd puts on this process."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    room = []
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if controllers and "memory" not in controllers.split(","):
            continue
        limit, usage, prefix = _CGROUP_V1 if controllers else _CGROUP_V2
        own = Path(group.lstrip("/"))
        for path in (own, *own.parents):  # the limit may be on any group above
            folder = root / "sys/fs/cgroup" / controllers / path
            with suppress(OSError, ValueError):  # no such file, or a limit of "max"
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                # Cached files count as used, but are given up on demand.
                cached = (int(stat.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
                room.append(max(left + sum(cached), 0))
    return room


def check_memory(n_bytes: float, what: str) -> None:
    """Refuse, with the estimate, work that needs more memory than is free."""
    if n_bytes > 2**27 and n_bytes > (free := free_memory()):
        raise MuxError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free"
        )


def as_indices(values: ArrayLike, count: int, name: str) -> Array:
    """Return a 1-D integer array whose entries all lie in ``range(count)``."""
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise MuxError(f"{name}s must be a list of integers, not {array.dtype} {array.shape}")
    if not array.size:
        return array.astype(np.int64)
    for extreme in (int(array.min()), int(array.max())):
        if not 0 <= extreme < count:
            raise MuxError(f"{name} {extreme} is outside 0 to {count - 1}")
    return array
