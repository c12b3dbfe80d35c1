"""Work off the event loop: replacing, cancelling, failing, and the server's cap."""

import asyncio
import threading

import pytest
from serving import wait_until

from mux_core import MuxError
from mux_dashboard import App, Reconstruct
from mux_dashboard.jobs import Runner


def until_cancelled(job):
    job.say("working")
    job.cancel.wait(60)
    job.check()


@pytest.fixture
def start():
    runners = []

    def start_job(work=until_cancelled, **options):
        runners.append(Runner(lambda job: None))
        runners[-1].start(work, **options)
        return runners[-1].job

    yield start_job
    for runner in runners:
        runner.drop()


def test_work_leaves_the_loop_and_its_result_returns_to_it():
    async def main():
        heard = asyncio.Queue()
        runner = Runner(lambda job: heard.put_nowait((job.result, threading.get_ident())))
        runner.start(lambda job: threading.get_ident())
        while (news := await asyncio.wait_for(heard.get(), 60))[0] is None:
            pass
        return news

    worked_on, heard_on = asyncio.run(main())
    assert worked_on != heard_on == threading.get_ident()


def test_a_newer_job_replaces_an_older_one():
    heard = []
    runner = Runner(heard.append)
    runner.start(until_cancelled)
    older = runner.job
    runner.start(lambda job: "newer")
    runner.wait(60)
    assert older.finished.wait(30)
    assert older not in heard
    assert heard[-1].result == "newer"


def test_an_unexpected_failure_tells_the_user_nothing_of_the_server(start, caplog):
    job = start(lambda job: open("/no/such/secret"))  # noqa: SIM115
    assert job.finished.wait(60)
    assert isinstance(job.error, MuxError)
    assert "secret" not in str(job.error)
    assert "secret" in caplog.text


def test_long_jobs_queue_and_leave_room_for_short_ones(start, monkeypatch):
    monkeypatch.setenv("PHOTON_MUX_MAX_JOBS", "2")

    def says(job, word):
        return wait_until(lambda: job.text.startswith(word), word)

    says(first := start(long=True), "working")
    says(second := start(long=True), "Waiting")
    says(short := start(), "working")
    says(third := start(), "Waiting")
    short.cancel.set()
    says(third, "working")
    assert second.text.startswith("Waiting")
    first.cancel.set()
    says(second, "working")


def test_a_cancelled_view_keeps_its_result_and_can_go_on():
    view = Reconstruct(rows=4, cols=4, n_frames=100).wait()
    view.seed = 1
    view.run()
    view.cancel()
    assert (view.busy, view.complete, view.status) == (False, False, "Cancelled")
    assert view.result.setup.seed == 0
    assert view.wait().result.setup.seed == 1


def test_a_tab_runs_one_long_job_at_a_time():
    app = App(rows=4, cols=4, n_frames=100)
    app["sweep"].run()
    app["bias"].run()
    assert (app["sweep"].busy, app["bias"].busy) == (False, True)
    app["bias"].cancel()
