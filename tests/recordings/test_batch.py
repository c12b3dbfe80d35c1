import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import tifffile

import mux_core as mux

FLUX = np.array([[0.1, 0.4], [0.3, 0.2]])


def write(path, level=1):
    path.parent.mkdir(exist_ok=True)
    mux.write_frames(path, mux.simulate(FLUX * level, 2000, rng=level))
    return path


@pytest.fixture
def runs(tmp_path):
    return [write(tmp_path / "data" / f"run{k}.h5", k) for k in (1, 2, 3)]


def statuses(*arguments, **options):
    return mux.reconstruct_batch(*arguments, **options)["status"].tolist()


def test_a_bad_file_is_reported_and_the_rest_go_on(cli, runs, tmp_path):
    runs[1].write_bytes(runs[1].read_bytes()[:100])
    done = cli("batch", *runs, tmp_path / "none.h5", "--window", "1us", "-o", tmp_path / "out")
    assert done.code == 1 and "2 done, 0 skipped, 2 failed" in done.out
    assert "Error: run2.h5" in done.err and "Error: none.h5" in done.err
    table = pd.read_csv(tmp_path / "out" / "batch.csv", index_col="file")
    assert table["error"].notna().sum() == 2 and table["image"].notna().sum() == 2
    image, row = mux.Recording(runs[2], window="1us").reconstruct(), table.loc["../data/run3.h5"]
    np.testing.assert_allclose(
        tifffile.imread(tmp_path / "out" / row["image"])[0], image.flux, 1e-6
    )
    assert abs(row["rate"] - 3e6) < 4 * row["rate_std"] and row["seconds"] == pytest.approx(2e-3)


def test_only_what_has_changed_is_done_again(runs, tmp_path):
    out = tmp_path / "out"
    assert statuses(runs[:2], out) == ["done", "done"]
    assert statuses(tmp_path / "data", out) == ["skipped", "skipped", "done"]
    write(runs[0], 4), os.utime(runs[0], (1, 1)), (out / "run3.tif").unlink()
    assert statuses(runs, out) == ["done", "skipped", "done"]
    assert statuses(runs[0], out, method="pairwise") == ["done"]
    dead_rows = mux.Setup(dead_rows=[0])
    assert statuses(runs[1], out, dead_rows) == ["done"]
    darks = [mux.full_readout(FLUX / 10, 100, rng=k) for k in (0, 0, 1)]
    found = [statuses(runs[1], out, dead_rows, dark=dark)[0] for dark in darks]
    assert found == ["done", "skipped", "done"] and len(pd.read_csv(out / "batch.csv")) == 3


def test_an_interrupted_run_goes_on_even_after_a_move(runs, tmp_path):
    cancel = threading.Event()
    with pytest.raises(mux.Cancelled):
        mux.reconstruct_batch(runs, tmp_path / "data", cancel=cancel, each=lambda _: cancel.set())
    assert len(pd.read_csv(tmp_path / "data" / "batch.csv")) == 1
    with (tmp_path / "data" / "batch.log").open("a") as log:
        log.write('\n{"version": 1, "ste')
    moved = (tmp_path / "data").rename(tmp_path / "moved")
    assert statuses(moved, moved) == ["skipped", "done", "done"]
    assert statuses(moved, moved) == ["skipped"] * 3


def test_no_image_replaces_another_or_an_input_and_names_stay_text(tmp_path):
    files = [write(tmp_path / name) for name in ("a/run.h5", "b/RUN.h5", "=1+1.h5", "batch.h5")]
    np.save(stack := tmp_path / "stack.npy", np.random.default_rng(0).random((500, 2, 2)) < FLUX)
    before = stack.read_bytes()
    table = mux.reconstruct_batch([*files, stack], tmp_path, suffix="npy")
    assert table["image"].str.lower().nunique() == 5 and stack.read_bytes() == before
    assert "'=1+1.h5" in pd.read_csv(tmp_path / "batch.csv")["file"].tolist()


def test_bad_settings_are_refused_before_any_file(runs, tmp_path):
    for options in ({"method": "best"}, {"suffix": ".jpg"}, {"start": "soon"}, {"prior": "x"}):
        with pytest.raises(mux.MuxError):
            mux.reconstruct_batch(runs, tmp_path / "out", **options)
    assert not list(tmp_path.glob("out/*"))


def test_a_log_of_version_1_keeps_its_rows(runs, tmp_path):
    shutil.copy(Path(__file__).parent / "fixtures" / "batch-v1.log", tmp_path / "batch.log")
    mux.reconstruct_batch(runs[0], tmp_path)
    table = pd.read_csv(tmp_path / "batch.csv", index_col="file")
    assert table["image"].to_dict() == {"data/run1.h5": "data-run1.tif", "old/run1.h5": "run1.tif"}


@pytest.mark.slow
def test_workers_read_the_files_and_one_that_is_killed_changes_nothing(cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    from studies.test_dask import local_cluster

    files = [write(tmp_path / "data" / f"{k}.h5", 1 + k % 3) for k in range(12)]
    files[5].write_bytes(b"notes")
    local = mux.reconstruct_batch(files, tmp_path / "local", method="pairwise")
    with (
        local_cluster(tmp_path, 2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        victims = [victim := psutil.Process(next(iter(client.run(os.getpid).values())))]
        options = {"client": client, "each": lambda _: victims and victims.pop().kill()}
        table = mux.reconstruct_batch(files, tmp_path / "far", method="pairwise", **options)
        assert not victim.is_running() or victim.status() == psutil.STATUS_ZOMBIE
        (tmp_path / "far" / "0.tif").unlink()
        flags = "--method", "pairwise", "--scheduler", client.scheduler.address
        assert "1 done, 10 skipped" in cli("batch", *files, "-o", tmp_path / "far", *flags).out
    pd.testing.assert_frame_equal(table, local)
    for name in ("batch.csv", *local["image"].dropna()):
        assert (tmp_path / "far" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()
