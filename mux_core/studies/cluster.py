"""Run a study's units of work on a Dask cluster."""

import threading
from collections.abc import Callable
from typing import Any

from mux_core.execution import cluster
from mux_core.studies._units import Parcel, Unit, batches, compute
from mux_core.studies.spec import Study

#: Work in one task, in seconds: enough to hide the scheduler, and little to lose with a worker.
_BATCH_SECONDS = 0.25


def run_on_cluster(
    client: Any,
    spec: Study,
    units: list[Unit],
    cost: Callable[[Unit], float],
    add: Callable[[Unit, Any], None],
    cancel: threading.Event | None,
) -> None:
    """Compute `units` on the workers and hand each to `add`."""

    def add_all(batch: list[Unit], values: list[Any]) -> None:
        for unit, value in zip(batch, values, strict=True):
            add(unit, value)

    tasks = batches(units, cost, _BATCH_SECONDS)
    cluster.run_on_cluster(client, _trials, Parcel(spec), tasks, add_all, cancel)


def _trials(parcel: Parcel, units: list[Unit]) -> list[Any]:
    spec = parcel.open()
    return [compute(spec, unit) for unit in units]
