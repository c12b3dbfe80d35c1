"""Run tasks on a Dask cluster."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any, TypeVar

import mux_core
from mux_core.errors import Cancelled, MuxError

Task = TypeVar("Task")

_TASKS_PER_THREAD = 3
_POLL_SECONDS = 0.2
_CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    """Return a ``distributed.Client`` for the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise MuxError("Running on a cluster needs Dask: install the extra 'dask'.") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MuxError(f"No Dask scheduler answers at {address!r}: {error}") from None


def run_on_cluster(
    client: Any,
    work: Callable[[Any, Task], Any],
    common: Any,
    tasks: Iterable[Task],
    add: Callable[[Task, Any], None],
    cancel: threading.Event | None,
    *,
    fatal: Callable[[Task], None] | None = None,
) -> None:
    """Compute ``work(common, task)`` on the workers, and hand each task and its answer to `add`.

    Only a few tasks for each worker thread are out at once, so that they finish roughly in
    order and a cancelled run leaves little behind. The scheduler reruns those of a worker
    that dies. A task that has killed several is handed to `fatal`, or else ends the run.
    """
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    waiting = iter(tasks)
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[str, tuple[Any, Task]] = {}
    # A task, unlike scattered data, can be recomputed when the worker that holds it dies.
    shared = client.submit(_keep, common, pure=False)
    try:
        while True:
            if cancel is not None and cancel.is_set():
                raise Cancelled
            if client.status != "running":
                raise MuxError("The cluster stopped: the connection to its scheduler is lost.")
            room = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
            for task in islice(waiting, max(room - len(running), 0)):
                future = client.submit(_run, work, shared, task, mux_core.__version__, pure=False)
                running[future.key] = future, task
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                ready = [finished.get(timeout=_POLL_SECONDS)]
            except queue.Empty:
                continue
            ready += [finished.get() for _ in range(finished.qsize())]
            for done in ready:
                future, task = running[done.key]
                try:
                    answer = future.result(timeout=_POLL_SECONDS * 10)
                except TimeoutError:  # its worker died with the answer; it is being run again
                    finished.put(done)
                    continue
                except KilledWorker:
                    if fatal is None:
                        raise
                    fatal(task)
                else:
                    add(task, answer)
                del running[done.key]
    except KilledWorker as error:
        raise MuxError(f"The same work killed several workers; out of memory? {error}") from None
    except ModuleNotFoundError as error:
        raise MuxError(f"Install photon-mux on the scheduler and every worker ({error}).") from None
    except (CancelledError, CommClosedError, ClosedClientError) as error:
        raise MuxError(f"The cluster stopped or dropped the work: {error}") from None
    finally:
        for future, _ in running.values():
            future.release()  # the scheduler forgets a task that nobody waits for


def _run(work: Callable[[Any, Task], Any], common: Any, task: Task, version: str) -> Any:
    if version != mux_core.__version__:
        raise MuxError(
            f"A worker has photon-mux {mux_core.__version__} and this machine {version}, so their "
            "numbers could differ. Install one version on all."
        )
    return work(common, task)


def _keep(common: Any) -> Any:
    return common
