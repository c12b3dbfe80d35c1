"""A recording that is counted in parts gives what one pass over it gives, whoever counts them."""

import os
import threading
from dataclasses import replace

import numpy as np
import pytest
from delay_lines import bus_model
from ledger import mishaps
from recordings import writers
from recordings.array_model import record

import mux_core as mux
from mux_core.recording import parts, source

pytestmark = pytest.mark.slow

CAMERA = mishaps.coffee(1e6, 300_000, side=8, dead=200e-9)  # 0.3 s
ROUNDING = 1e-12  # of the likelihood's sums, whose order follows the chunks


@pytest.fixture(scope="module")
def healthy():
    return CAMERA.run()


@pytest.fixture(autouse=True)
def surveys(monkeypatch, chunk):
    """Make the parts short, and list the number of them in each pass that was completed so."""
    monkeypatch.setattr(parts, "PART_TAGS", 50_000)
    monkeypatch.setattr(parts, "OPENING_TAGS", 1)
    monkeypatch.setattr(parts, "_STRETCHES_A_PART", 0)
    chunk(20_000)
    made, threads = [], mux.get_threads()

    def listing(reader, scan, cut, *others):
        found = parts.survey_in_parts(reader, scan, cut, *others)
        made.extend([len(cut)] * bool(found))
        return found

    monkeypatch.setattr(source, "survey_in_parts", listing)
    yield made
    mux.set_threads(threads)


def read(data, method="pairwise", *, whole=False, client=None, **settings):
    with pytest.MonkeyPatch.context() as patch:
        if whole:
            patch.setattr(parts, "PART_TAGS", 10**12)
        recording = mux.Recording(data, **CAMERA.map | settings)
        return recording.reconstruct(method, client=client), recording


def saved(folder, run, write=writers.npy):
    write(folder / "run", run.channels, run.times)
    return folder / "run"


def epochs(recording):
    return len(recording._source.surveyed().total.epochs)


def assert_same(image, other):
    np.testing.assert_array_equal(image.flux, other.flux)
    np.testing.assert_array_equal(image.std, other.std)
    assert (image.warnings, image.frame_seconds) == (other.warnings, other.frame_seconds)


@pytest.mark.parametrize(
    ("write", "method", "span"),
    [
        (writers.ptu_t2, "mle", {}),
        (writers.text, "pairwise", {}),
        (writers.photon_hdf5, "coincidence", {}),
        (writers.swabian, "pairwise", {"start": "50ms", "stop": "290ms"}),
    ],
)
def test_the_parts_add_up_to_one_pass(tmp_path, healthy, surveys, write, method, span):
    channels = np.where(np.arange(healthy.times.size) % 1000, healthy.channels, 20)  # not mapped
    path = saved(tmp_path, replace(healthy, channels=channels), write)
    (image, split), (expected, whole) = (read(path, method, whole=w, **span) for w in (0, 1))
    assert len(surveys) == 1 and surveys[0] >= 5 and epochs(split) == 1
    np.testing.assert_allclose(image.flux, expected.flux, rtol=ROUNDING)
    assert (image.frame_seconds, image.notes) == (expected.frame_seconds, expected.notes)
    if not span:
        found, once = split.diagnose(), whole.diagnose()
        assert image.warnings == expected.warnings
        assert found.channels == dict(zip(*np.unique(channels, return_counts=True), strict=True))
        assert (found.first_ps, found.last_ps) == (once.first_ps, once.last_ps)
        assert found.ledger == pytest.approx(once.ledger, abs=20)


def _on_diagonals():
    lines = mux.Layout((6, 6), wiring="diagonals").pixel_lines
    tags = record(np.full((6, 6), 3e4), 0.15, pixel_lines=lines, dead=1e-7)[:2]
    return tags, {"shape": 6, "wiring": "diagonals", "lines": f"1-{lines.max() + 1}"}


def _on_delay_lines():
    return bus_model.record(np.ones((6, 8)), 100_000, 5e5)[0], bus_model.ENDS


@pytest.mark.parametrize("camera", [_on_diagonals, _on_delay_lines])
def test_other_cameras_are_split_too(tmp_path, surveys, client, camera):
    tags, settings = camera()
    writers.npy(path := tmp_path / "run", *tags)
    settings = {"rows": None, "cols": None} | settings
    image, recording = read(path, "mle", client=client, **settings)
    expected = read(path, "mle", whole=True, **settings)[0]
    assert len(surveys) == epochs(recording) == 1 and image.notes == expected.notes
    assert (np.abs(image.flux - expected.flux) < 0.01 * expected.std).all()


FAULTS = {
    "moved": lambda run: mishaps.moved(run, [10], 7e-9, onset=0.55),
    "drifting": lambda run: mishaps.drifting(run, [9, 10], 5e-7),
    "ringing": lambda run: mishaps.echoing(run, 12e-9, 0.5, onset=0.8),
    "unplugged": lambda run: mishaps.unplugged(run, 4, 0.6),
    "wrong map": lambda run: mishaps.swapped(run, 2, 5),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_in_any_part_is_repaired_or_named(tmp_path, healthy, surveys, name):
    path = saved(tmp_path, run := FAULTS[name](healthy))
    mux.set_threads(1)
    image, recording = read(path)
    expected, whole = read(path, whole=True)
    found, once = recording.diagnose(), whole.diagnose()
    assert found.warnings and list(found.warnings) == list(once.warnings)
    assert sum(found.ledger.values()) == run.times.size
    assert found.ledger == pytest.approx(once.ledger, rel=0.1, abs=0.005 * run.times.size)
    if name in ("moved", "drifting", "ringing"):
        assert "the image is corrected" in image.warnings[0]
        assert image.flux.sum() == pytest.approx(expected.flux.sum(), rel=0.002)
    if name in ("moved", "ringing"):
        np.testing.assert_allclose(image.flux.sum(axis=0), run.fell.sum(axis=0), rtol=0.01)
    mux.set_threads(3)
    assert_same(read(path)[0], image)
    assert len(surveys) == 2


def test_light_that_changes_once_makes_two_epochs(tmp_path, healthy):
    dimmer = replace(CAMERA, rate=CAMERA.rate / 3).run(1)
    image, recording = read(saved(tmp_path, run := dimmer.after(healthy)))
    assert epochs(recording) in (2, 3)  # a part may begin just before the change
    assert image.flux.sum() == pytest.approx(run.fell.sum(), rel=0.005) and not image.warnings


def _repeated(path, channels, times):
    order = np.r_[:200_000, 199_000:400_000, 399_500 : times.size]
    writers.swabian(path, channels[order], times[order])


def _overflowing(path, channels, times):
    kinds = np.zeros(times.size, int)
    for begin in range(150_000, times.size - 50_000, 70_000):
        kinds[begin : begin + 30_000], kinds[begin], kinds[begin + 30_000] = 4, 2, 3
    writers.swabian(path, channels, times, kinds)


def _cut_short(path, channels, times):
    writers.ptu_t2(path, channels, times, stated=2 * times.size)


def _out_of_order(path, channels, times):
    order = np.r_[:300_000, times.size - 30_000 : times.size, 300_000 : times.size - 30_000]
    writers.npy(path, channels[order], times[order])


@pytest.mark.parametrize("write", [_repeated, _overflowing, _cut_short, _out_of_order])
def test_a_damaged_file_is_mended_and_described_as_in_one_pass(tmp_path, healthy, surveys, write):
    path = saved(tmp_path, healthy, write)
    image = read(path)[0]
    assert image.warnings and bool(surveys) == (write is not _out_of_order)
    assert_same(image, read(path, whole=True)[0])


def test_a_pass_in_parts_reports_progress_and_can_be_cancelled(tmp_path, healthy):
    recording, cancel = mux.Recording(saved(tmp_path, healthy), **CAMERA.map), threading.Event()
    with pytest.raises(mux.Cancelled):
        recording.reconstruct(
            "pairwise", cancel=cancel, progress=lambda x: x > 0.3 and cancel.set()
        )
    recording.reconstruct("pairwise", progress=(shares := []).append)
    assert shares == sorted(shares) and len(shares) > 5


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    from studies.test_dask import local_cluster

    with (
        local_cluster(tmp_path_factory.mktemp("dask"), 2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_command_counts_on_workers(tmp_path, healthy, client, cli, monkeypatch):
    expected = read(saved(tmp_path, FAULTS["moved"](healthy), writers.ptu_t2), "mle")[0]
    monkeypatch.chdir(tmp_path)  # which the workers do not
    options = "--rows", "1-8", "--cols", "9-16", "--scheduler", client.scheduler.address
    done = cli("reconstruct", "run", *options, "-o", "image.npy")
    assert done.code == 0 and "has moved" in done.err and "this machine" not in done.err
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 8
    np.testing.assert_allclose(np.load("image.npy"), expected.flux, rtol=ROUNDING)


def test_what_cannot_be_split_is_read_here(tmp_path, healthy, client):
    in_memory = {"channel": healthy.channels, "time_ps": healthy.times}
    for data, settings in (in_memory, {}), (saved(tmp_path, healthy), {"window": "100ns"}):
        image = read(data, client=client, **settings)[0]
        assert image.notes[-1] == parts.READ_HERE
        assert_same(image, read(data, **settings)[0])


def test_a_worker_that_is_killed_changes_nothing(tmp_path, healthy, client, monkeypatch):
    path, mark = saved(tmp_path, healthy), tmp_path / "killed"
    expected, open_reader = read(path)[0], source.open_reader

    def dying_once(*arguments):
        try:
            mark.touch(exist_ok=False)
        except FileExistsError:
            return open_reader(*arguments)
        os._exit(1)

    monkeypatch.setattr(source, "open_reader", dying_once)  # only the workers open through this
    image, recording = read(path, client=client)
    assert mark.exists() and epochs(recording) == 1 and image.notes == expected.notes
    assert_same(image, expected)
