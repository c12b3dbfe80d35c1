"""The thread pool, the examples in docstrings, and the direction of imports."""

import doctest
import importlib
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import mux_core as mux
from mux_core.execution import parallel

PACKAGE = Path(mux.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


def test_nested_calls_return_their_answers_in_order():
    table = parallel.run(lambda i: parallel.run(lambda j: i * j, range(30)), range(30))
    assert table == [[i * j for j in range(30)] for i in range(30)]


@pytest.fixture
def two_threads():
    before = mux.get_threads()
    mux.set_threads(2)
    yield
    mux.set_threads(before)


def test_nested_calls_do_not_pile_up_behind_a_full_pool(two_threads):
    together = threading.Barrier(2)

    def outer(_):
        together.wait(60)
        for _ in range(100):
            parallel.run(abs, [-1, -2])
        queued = parallel._pool._work_queue.qsize()
        together.wait(60)
        return queued

    assert parallel.run(outer, range(2)) == [0, 0]


def test_a_nested_call_uses_a_free_thread(two_threads):
    together = threading.Barrier(2)
    [arrivals] = parallel.run(lambda _: parallel.run(lambda _: together.wait(60), range(2)), [0])
    assert sorted(arrivals) == [0, 1]


AT_EXIT = """
import threading, time
from mux_core.execution import parallel
parallel.set_threads(2)
started = threading.Barrier(3)
def step(k):
    if k < 2:
        started.wait()
    time.sleep(0.01)
    return sum(parallel.run(abs, [-1, -2]))
def call():
    print(sum(parallel.run(step, range({}))), end="")
threading.Thread(target=call, daemon={}).start()
started.wait()
"""


@pytest.mark.parametrize(("steps", "daemon", "printed"), [(10**5, True, ""), (20, False, "60")])
def test_at_exit_the_pool_neither_holds_python_up_nor_fails_a_call(steps, daemon, printed):
    command = [sys.executable, "-c", AT_EXIT.format(steps, daemon)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, printed, "")


def test_a_failure_reaches_the_caller_and_stops_the_rest():
    started = []

    def work(item):
        started.append(item)
        return 1 / 0

    with pytest.raises(ZeroDivisionError):
        parallel.run(work, range(1000))
    assert len(started) <= mux.get_threads()


def test_a_call_that_fills_the_pool_does_not_hold_up_another():
    release, running = threading.Event(), threading.Barrier(mux.get_threads() + 1)

    def block(_):
        running.wait(60)
        release.wait(60)

    long_call = threading.Thread(target=parallel.run, args=(block, range(mux.get_threads())))
    long_call.start()
    running.wait(60)
    answers, was_running = parallel.run(abs, [-1, -2, -3]), long_call.is_alive()
    release.set()
    long_call.join()
    assert answers == [1, 2, 3] and was_running


@pytest.mark.parametrize("count", [0, 1.5, "2"])
def test_a_bad_number_of_threads_is_refused(count):
    with pytest.raises(mux.MuxError, match="threads"):
        mux.set_threads(count)


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, p in SOURCES.items() if ">>>" in p.read_text("utf-8")])
def test_examples_in_docstrings(name):
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted and not outcome.failed


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, mux_core; print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", mux.__all__)
def test_every_public_name_loads_and_is_documented(name):
    value = getattr(mux, name)
    assert value.__doc__ if callable(value) else value


def test_the_example_in_the_method_page():
    page = Path(__file__).parents[2] / "docs" / "method.md"
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed
