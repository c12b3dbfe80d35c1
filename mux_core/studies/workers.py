"""Run the trials of a long study in worker processes, each with an interpreter of its own.

A third of a trial is Python, which threads cannot share out. The workers are plain child processes,
since those of `multiprocessing` would run the user's script again on Windows, could not stop in
the middle of a trial, and would outlive a parent that is killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from mux_core.arguments import free_memory
from mux_core.errors import MuxError
from mux_core.execution import parallel
from mux_core.priors.own import Loaded
from mux_core.studies._units import Parcel, Unit, Unshareable, batches, compute
from mux_core.studies.spec import Study

#: A study gets a worker for each such stretch of work, which is about what one takes to start.
_START_SECONDS = 1.0
_BATCH_SECONDS = 0.1
_POLL_SECONDS = 0.05
_IDLE_SECONDS = 600
_BYTES_A_WORKER = 1e9
_PROGRAM = "from mux_core.studies._worker import main; main()"
#: Comes first, because the imports take a second or two.
_GIVE_WAY = "import os; os.nice(15); "


class _Worker:
    """One child process, and the thread that waits for its answers."""

    def __init__(self, pool: "_Pool") -> None:
        # In a group of its own it is spared Ctrl+C, which the parent turns into a cancel.
        apart: dict[str, Any] = {"process_group": 0}
        program = _GIVE_WAY * (pool.gives_way and hasattr(os, "nice")) + _PROGRAM
        if sys.platform == "win32":
            low = subprocess.BELOW_NORMAL_PRIORITY_CLASS * pool.gives_way
            apart = {"creationflags": subprocess.CREATE_NO_WINDOW | low}
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            **apart,
        )
        self.ready = False
        self.answer: Future[Any] = Future()
        threading.Thread(target=self._listen, args=[pool], daemon=True).start()

    def send(self, order: Any) -> None:
        with contextlib.suppress(OSError, ValueError):  # `_listen` reports a worker that is gone
            self.process.stdin.write(pickle.dumps(order))
            self.process.stdin.flush()

    def _listen(self, pool: "_Pool") -> None:
        with contextlib.suppress(Exception), self.process:
            while True:
                answer = pickle.load(self.process.stdout)
                with pool.changed:
                    waiting, self.answer, self.ready = self.answer, Future(), True
                    waiting.set_result(answer)
                    pool.idle.append(self)
                    pool.changed.notify_all()
        pool.forget(self)
        self.answer.set_result(MuxError("A worker process ended unexpectedly: out of memory?"))


class _Pool:
    """The workers of this process, which all its studies share."""

    def __init__(self) -> None:
        self.gives_way = False
        self.changed = threading.Condition()
        self.workers: list[_Worker] = []
        self.idle: list[_Worker] = []
        self._timer: threading.Timer | None = None

    def grow(self, count: int) -> None:
        """Start workers until there are `count`, and retire them after a quiet spell."""
        with self.changed:
            count = min(count, len(self.workers) + int(free_memory() / _BYTES_A_WORKER))
            with contextlib.suppress(OSError):  # where none can start, threads do the work
                while len(self.workers) < count:
                    self.workers.append(_Worker(self))
            self.retire_later()

    def retire_later(self) -> None:
        with self.changed:
            if self._timer is not None:
                self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self.retire)
            self._timer.daemon = True
            self._timer.start()

    def retire(self) -> None:
        """End the idle workers."""
        with self.changed:
            for worker in self.idle[:]:
                self.forget(worker)
                worker.process.stdin.close()

    def forget(self, worker: _Worker) -> None:
        with self.changed:
            for listed in (self.workers, self.idle):
                listed[:] = [other for other in listed if other is not worker]
            self.changed.notify_all()

    def compute(self, packed: bytes, batch: list[Unit], cancel: threading.Event | None) -> Any:
        """Return a worker's values for `batch`, or None if the caller should compute them."""
        with self.changed:
            while not self.idle:
                if not (self.gives_way and any(worker.ready for worker in self.workers)):
                    return None
                self.changed.wait(_POLL_SECONDS)
                parallel.check_cancel(cancel)
            worker = self.idle.pop()
            answer = worker.answer
        try:
            worker.send((packed, batch))
            while not wait([answer], _POLL_SECONDS).done:
                parallel.check_cancel(cancel)
        finally:
            with self.changed:
                if not answer.done():
                    worker.send(None)
        if isinstance(values := answer.result(), Exception):
            raise values
        return values


_pool = _Pool()


def _forget_pool() -> None:
    """A forked child must neither use its parent's workers nor hold their pipes open."""
    global _pool
    for worker in _pool.workers:
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), worker.process.stdin.fileno())
    _pool = _Pool()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def give_way() -> None:
    """Leave long studies wholly to workers of low priority, so that a server stays responsive."""
    _pool.gives_way = True


def run_here(
    spec: Study,
    units: list[Unit],
    cost: Callable[[Unit], float],
    add: Callable[[Unit, Any], None],
    cancel: threading.Event | None,
) -> None:
    """Compute `units` on this machine and hand each to `add`.

    Each thread passes its batch to an idle worker, or computes it if there is none. So a study
    starts at once, and one that cannot be sent to a worker still runs.
    """
    pool = _pool
    # Unless it gives way, this process is one of the workers.
    room = min(parallel.get_threads(), len(units)) - (not pool.gives_way)
    wanted = min(room, int(sum(map(cost, units)) / _START_SECONDS))
    packed, parcel = None, Parcel(spec)
    # Any other denoiser may depend on what the user has set in this process.
    if wanted > 0 and all(isinstance(denoiser, Loaded) for denoiser in parcel.priors.values()):
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            packed = pickle.dumps(parcel)
            pool.grow(wanted)

    def work(batch: list[Unit]) -> None:
        nonlocal packed
        try:
            values = packed and pool.compute(packed, batch, cancel)
        except Unshareable:
            values = packed = None
        for k, unit in enumerate(batch):
            parallel.check_cancel(cancel)
            add(unit, values[k] if values else compute(spec, unit, cancel))

    parallel.run(work, batches(units, cost, _BATCH_SECONDS if packed else 0), cancel=cancel)
    if packed:
        pool.retire_later()
