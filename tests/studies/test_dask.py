import contextlib
import dataclasses
import itertools
import os
import socket
import threading

import numpy as np
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal

import mux_core as mux
from mux_core import studies
from mux_core.studies import cluster

distributed = pytest.importorskip("distributed")

SPEC = studies.Wires(
    scene=np.arange(1.0, 49).reshape(6, 8),
    shape=(6, 8),
    tiles=[8, 3, 1],
    n_frames=2000,
    trials=12,
    methods=["naive", "random", "multiphoton", "mle", "full"],
)


@pytest.fixture(scope="module")
def local():
    return studies.run(SPEC)


@contextlib.contextmanager
def local_cluster(folder, n_workers):
    cluster = distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
    )
    try:
        yield cluster
    finally:
        # Dask kills a worker that a busy computer leaves five seconds without ending, and raises.
        with contextlib.suppress(TimeoutError):
            cluster.close()


@pytest.fixture(scope="module")
def client(local, tmp_path_factory):
    with (
        local_cluster(tmp_path_factory.mktemp("dask"), 2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def after_a_trial(act):
    """A listener to progress. Bounds may come first, so it lets as many reports pass."""
    reports = itertools.count()
    return lambda _: next(reports) == len(SPEC.points) and act()


@pytest.fixture
def one_unit_a_task(monkeypatch):
    monkeypatch.setattr(cluster, "_BATCH_SECONDS", 0)


@pytest.mark.slow
def test_a_cluster_gives_the_numbers_of_local_threads(client, local, monkeypatch):
    monkeypatch.setattr(mux, "simulate", None)  # nothing may be computed in this process
    partials = []
    result = studies.run(SPEC, client=client, partial=partials.append)
    assert_frame_equal(result.trials, local.trials, check_exact=True)
    assert_frame_equal(result.table, local.table, check_exact=True)
    assert not partials[0].complete


def test_cancelling_keeps_what_is_done_for_a_local_run(client, local, one_unit_a_task, tmp_path):
    cancel, path = threading.Event(), tmp_path / "kept.npz"
    with pytest.raises(mux.Cancelled):
        studies.run(
            SPEC, client=client, cancel=cancel, checkpoint=path, progress=after_a_trial(cancel.set)
        )
    assert 0 < studies.StudyResult.load(path).trials_done[0] < 36
    assert_frame_equal(studies.run(SPEC, checkpoint=path).table, local.table, check_exact=True)


@pytest.mark.slow
def test_a_refusal_on_a_worker_reaches_the_caller(client):
    too_large = studies.PPFSweep(shape=4096, ppfs=1e3, n_frames=1e12, trials=1, methods="naive")
    with pytest.raises(mux.MuxError, match=r"At 4096×4096.*the limit is"):
        studies.run(too_large, client=client)


def test_workers_of_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(mux, "__version__", "0.0.1")
    with pytest.raises(mux.MuxError, match=r"this machine 0\.0\.1"):
        studies.run(SPEC, client=client)


def test_an_address_with_no_scheduler_is_named(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("mux_core.execution.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*silent.getsockname())
        done = cli("study", "sweep", "--scheduler", address, "-o", tmp_path)
    assert done.code == 1
    assert f"No Dask scheduler answers at '{address}'" in done.err


def test_the_command_runs_on_a_scheduler(client, local, cli, tmp_path):
    SPEC.save(tmp_path / "spec.json")
    address = client.scheduler.address
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    done = cli("study", tmp_path / "spec.json", "--scheduler", address, "-o", tmp_path)
    assert done.code == 0, done.err
    after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(after.values()) > sum(before.values())
    table = pd.read_csv(tmp_path / "wires.csv", converters={"mse": float})
    assert table["mse"].tolist() == local.table["mse"].tolist()


@pytest.mark.slow
def test_a_worker_that_dies_changes_no_number(client, one_unit_a_task):
    spec = dataclasses.replace(SPEC, trials=30)
    victim = psutil.Process(next(iter(client.run(os.getpid).values())))
    killed_at = []

    def kill_once(share):
        if share > 0.1 and not killed_at:
            victim.kill()
            killed_at.append(share)

    result = studies.run(spec, client=client, progress=kill_once)
    assert killed_at[0] < 0.5
    assert not victim.is_running() or victim.status() == psutil.STATUS_ZOMBIE
    assert_frame_equal(result.table, studies.run(spec).table, check_exact=True)


@pytest.mark.slow
def test_a_cluster_that_stops_ends_the_run_and_loses_no_trial(local, one_unit_a_task, tmp_path):
    path = tmp_path / "kept.npz"
    with (
        local_cluster(tmp_path, 1) as cluster,
        distributed.Client(cluster, set_as_default=False, timeout=5) as client,
        pytest.raises(mux.MuxError, match="The cluster stopped"),
    ):
        studies.run(SPEC, client=client, checkpoint=path, progress=after_a_trial(cluster.close))
    assert 0 < studies.StudyResult.load(path).trials_done[0] < 36
    assert_frame_equal(studies.run(SPEC, checkpoint=path).table, local.table, check_exact=True)
