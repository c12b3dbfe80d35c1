"""Lists of photons in files, and the command that writes them."""

import csv
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from recordings.array_model import record

import mux_core as mux
from mux_core.io import photons_file
from mux_core.sums import photons
from mux_dashboard import MyData

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parent / "fixtures"
SUFFIXES = ["parquet", "csv", "h5"]
MAP = {"rows": "1-3", "cols": "4-8"}


@pytest.fixture(scope="module")
def tags():
    return record(np.full((3, 5), 1e6), 1e-3, dead=40e-9)[:2]


@pytest.fixture
def recording(tags, monkeypatch):
    monkeypatch.setattr(photons, "PORTION_TAGS", 6000)
    return mux.Recording(tags, **MAP, unit="ps", name='a,=1+1;@b,"-é')


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_holds_the_table(recording, suffix, tmp_path):
    table, path = recording.photons(), tmp_path / f"photons.{suffix}"
    assert recording.write_photons(path) == len(table)
    read = mux.read_photons(path)
    pd.testing.assert_frame_equal(read, table, rtol=1e-6, check_exact=suffix != "csv")
    assert read.time_ps.equals(table.time_ps)
    assert read.attrs["shape"] == [3, 5] and read.attrs["settings"]["file"] == recording.name
    assert read.attrs["seconds"] == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_portions_are_joined(suffix, tmp_path):
    table = mux.read_photons(FIXTURES / "photons-v1.h5")
    parts = [{k: table[k].to_numpy()[cut] for k in table} for cut in np.s_[:0, :2, 2:2, 2:]]
    photons_file.write_photons(tmp_path / f"a.{suffix}", parts, {"shape": (2, 3), "seconds": 1.0})
    pd.testing.assert_frame_equal(mux.read_photons(tmp_path / f"a.{suffix}"), table)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_1_opens(suffix):
    table = mux.read_photons(FIXTURES / f"photons-v1.{suffix}")
    assert table.to_dict("list") == {
        "row": [0, 1, 1],
        "col": [2, 0, 1],
        "time_ps": [5, 2**60 + 1, 2**60 + 1],
        "probability": [1, 0.75, 0.25],
        "weight": [1.125, 0.875, 0.375],
    }
    assert (table.attrs["version"], table.attrs["shape"]) == (1, [2, 3])


def test_a_newer_file_and_another_kind_are_named(tmp_path):
    text, path = (FIXTURES / "photons-v1.csv").read_text(), tmp_path / "a.csv"
    path.write_text(text.replace("\n", "\r\n"), "utf-8-sig", newline="")
    assert len(mux.read_photons(path)) == 3
    path.write_text(text.replace('"version": 1', '"version": 2'))
    with pytest.raises(mux.MuxError, match="Update photon-mux"):
        mux.read_photons(path)
    first, _, rest = text.partition("\n")
    for changed in (rest, text[:-8], f"{first}\n{rest.replace(',', ';')}"):
        path.write_text(changed)
        with pytest.raises(mux.MuxError, match="not a list of photons"):
            mux.read_photons(path)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_list_is_not_imaged_as_if_each_entry_were_a_photon(suffix):
    with pytest.raises(mux.MuxError, match="read_photons"):
        mux.Recording(FIXTURES / f"photons-v1.{suffix}")


def test_a_spreadsheet_finds_no_formula_in_a_name(recording, tmp_path):
    recording.write_photons(path := tmp_path / "a.csv")
    for delimiter in ",;":
        cells = next(csv.reader(path.read_text().splitlines(), delimiter=delimiter))
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert list(pd.read_csv(path, comment="#"))[:3] == ["row", "col", "time_ps"]


def test_other_programs_see_only_the_likely_photons(recording, tmp_path):
    recording.write_photons(path := tmp_path / "a.h5")
    table = recording.photons()
    likely = table[table.probability > 0.5]
    assert len(likely) < len(table)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["photon_data/timestamps"], likely.time_ps)
        x, y = file["setup/detectors/position"][:][file["photon_data/detectors"][:]].T
        assert x.tolist() == likely.col.tolist() and y.tolist() == likely.row.tolist()
        assert file["setup/detectors/counts"][:].sum() == len(likely)
    assert sum(mux.Recording(path).diagnose().channels.values()) == len(likely)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_old_file_outlives_a_cancelled_write(suffix, tmp_path):
    (path := tmp_path / f"a.{suffix}").write_text("old")

    def parts():
        table = mux.read_photons(FIXTURES / "photons-v1.h5")
        yield {name: table[name].to_numpy() for name in table}
        raise mux.Cancelled

    with pytest.raises(mux.Cancelled):
        photons_file.write_photons(path, parts(), {"shape": (2, 3), "seconds": 1.0})
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_gives_one_line(tmp_path):
    script = f"""
import resource, signal, numpy as np, pandas, pyarrow.parquet, h5py, mux_core as mux
from mux_core.io.photons_file import write_photons
n = 200_000
part = dict(row=np.zeros(n, int), col=np.zeros(n, int), time_ps=np.arange(n))
part["probability"] = np.random.default_rng(0).random(n)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
for suffix in {SUFFIXES}:
    try:
        write_photons({str(tmp_path)!r} + "/a." + suffix, [part] * 3, dict(shape=(1, 1), seconds=1))
    except mux.MuxError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("the disk is full")) == (0, "", 3)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_the_list_and_says_what_is_wrong(cli, tags, tmp_path):
    source, out = tmp_path / "run.csv", tmp_path / "photons.parquet"
    pd.DataFrame({"channel": tags[0], "time_ps": tags[1]}).to_csv(source, index=False)
    done = cli("photons", str(source), "--rows=1-3", "--cols=4-7", "-o", str(out))
    table = mux.read_photons(out)
    assert done.code == 0 and f"{len(table):,} entries" in done.err
    assert "outside the channel map" in done.err
    assert "outside the channel map" in " ".join(table.attrs["warnings"])
    for name, said in (("run.csv", "is an input"), ("a.tif", ".parquet")):
        done = cli("photons", str(source), "--rows=1-3", "--cols=4-8", "-o", str(tmp_path / name))
        assert done.code == 1 and said in done.err
    with pytest.raises(mux.MuxError, match="the recording itself"):
        mux.Recording(source, **MAP).write_photons(source)


def test_my_data_offers_the_list_of_tags_that_have_one(recording, tags, tmp_path):
    offered = {entry.filename: entry for entry in MyData(recording=recording).wait().downloads()}
    for suffix in SUFFIXES:
        (path := tmp_path / f"photons.{suffix}").write_bytes(offered[path.name].make())
        pd.testing.assert_frame_equal(mux.read_photons(path), recording.photons(), rtol=1e-6)
    framed = MyData(recording=mux.Recording(tags, **MAP, unit="ps", window="100ns")).wait()
    assert not any("Photons" in entry.label for entry in framed.downloads())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pulsed_light_keeps_its_phases(tmp_path):
    pulsed = record(np.full((3, 5), 3e5), 1e-3, period=1e-7, pulse=2e-9, dead=40e-9)[:2]
    recording = mux.Recording(pulsed, **MAP, unit="ps", sync=0)
    recording.write_photons(tmp_path / "a.h5")
    table = mux.read_photons(tmp_path / "a.h5")
    assert "phase_ps" in table
    pd.testing.assert_frame_equal(table, recording.photons())
