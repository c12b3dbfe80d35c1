"""The one bounded thread pool, with progress and cancellation."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from mux_core.errors import Cancelled, MuxError

Progress = Callable[[float], None]
_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_MAX_THREADS = 256


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MAX_THREADS)


_threads = _usable_cores()
_pool: ThreadPoolExecutor | None = None
_pool_lock = threading.Lock()
_engaged: set[Future[None]] = set()  # helpers that are working or waiting to
_thread = threading.local()
# Python waits for the pool before it exits, and before the ordinary `atexit` functions. This
# private hook, which `concurrent.futures` itself uses, is the only one that runs earlier.
_exiting = threading.Event()
threading._register_atexit(_exiting.set)  # type: ignore[attr-defined]  # noqa: SLF001


def _forget_pool() -> None:
    """A forked child has none of its parent's threads."""
    global _pool, _pool_lock
    _pool, _pool_lock = None, threading.Lock()
    _engaged.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def get_threads() -> int:
    """Return how many threads one call uses: at first, one for each usable core."""
    return _threads


def set_threads(count: int) -> None:
    """Set how many threads one call uses. Results do not depend on it."""
    global _threads, _pool
    if not hasattr(count, "__index__") or not 1 <= count <= _MAX_THREADS:
        raise MuxError(f"threads must be a whole number from 1 to {_MAX_THREADS}, not {count!r}")
    with _pool_lock:
        if _pool is not None:
            _pool.shutdown(wait=False)
        _threads, _pool = int(count), None


def _recruit(work: Callable[[], None], wanted: int, *, nested: bool) -> list[Future[None]]:
    global _pool
    if _exiting.is_set():
        return []
    with _pool_lock:
        if _pool is None and _threads > 1:
            _pool = ThreadPoolExecutor(_threads - 1, thread_name_prefix="photon-mux")
        # Nested calls are many. If they queued behind a long outer one, the queue would only grow.
        count = min(wanted, _threads - 1 - (len(_engaged) if nested else 0))
        helpers = [_pool.submit(work) for _ in range(count)] if _pool else []
        for helper in helpers:
            _engaged.add(helper)
            helper.add_done_callback(_engaged.discard)
        return helpers


def check_cancel(cancel: threading.Event | None) -> None:
    """Raise `Cancelled` if `cancel` is set."""
    if cancel is not None and cancel.is_set():
        raise Cancelled


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """Return a callback that reports a step's own 0 to 1 as `start` to `stop` of the whole."""
    if progress is None:
        return None
    return lambda fraction: progress(start + (stop - start) * fraction)


def run(
    function: Callable[[_Item], _Answer],
    items: Iterable[_Item],
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> list[_Answer]:
    """Apply `function` to every item on the shared pool and return the answers in order.

    The calling thread takes items too and never waits for a pool thread that has not started.
    So calls may nest, and a long call cannot starve another.
    """
    todo = [partial(function, item) for item in items]
    answers: list[Any] = [None] * len(todo)
    positions = iter(range(len(todo)))
    failures: list[BaseException] = []
    lock = threading.Lock()
    done, caller = 0, threading.get_ident()

    def work() -> None:
        nonlocal done
        was_working, _thread.working = getattr(_thread, "working", False), True
        try:
            while not failures and (not _exiting.is_set() or threading.get_ident() == caller):
                with lock:
                    position = next(positions, None)
                if position is None:
                    return
                check_cancel(cancel)
                answers[position] = todo[position]()
                if progress is not None:
                    with lock:
                        done += 1
                        progress(done / len(todo))
        except BaseException as failure:
            failures.append(failure)
        finally:
            _thread.working = was_working

    nested = getattr(_thread, "working", False)
    helpers = _recruit(work, len(todo) - 1, nested=nested) if len(todo) > 1 else []
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    # A cancelled helper stays in the pool's queue, so let go of all that it can reach.
    finished, answers, todo = answers, [], []
    if failures:
        del failures[1:]
        raise failures.pop()
    return finished
