"""A time-lapse goes to its file a step at a time."""

import gzip
import tracemalloc

import numpy as np
import pytest
import tifffile
from formats.reading import light
from recordings import writers

import mux_core as mux
from mux_core.io import results

pytestmark = pytest.mark.slow

CHANNELS, TIMES = light(40_000, gap=2.5e7)  # a second
TAGS = {"channel": CHANNELS, "time_ps": TIMES}
MAP = {"rows": "1-4", "cols": "5-8"}


@pytest.mark.parametrize("suffix", ["tif", "npy", "csv"])
@pytest.mark.parametrize("options", [{}, {"prior": "tv"}])
def test_the_file_is_that_of_the_list_of_steps(tmp_path, suffix, options):
    recording = mux.Recording(TAGS, stop="0.905s", **MAP)
    held, streamed = (tmp_path / f"{name}.{suffix}" for name in ("held", "streamed"))
    mux.write_result(held, recording.time_lapse("0.3s", "pairwise", **options))
    with pytest.warns(UserWarning, match="too few for a step"):
        assert recording.write_time_lapse(streamed, "0.3s", "pairwise", **options) == 3
    assert streamed.read_bytes() == held.read_bytes()
    assert {*tmp_path.iterdir()} == {held, streamed}


def test_a_stack_too_long_for_a_tiffs_offsets_is_still_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_LONGEST_TIFF", 100)
    mux.write_result(tmp_path / "film.tif", list(film := np.arange(60.0).reshape(5, 3, 4)))
    with tifffile.TiffFile(tmp_path / "film.tif") as file:
        assert len(file.pages) == 1
        np.testing.assert_array_equal(file.asarray(), film)


def test_the_commands_memory_does_not_grow_with_the_steps(tmp_path, cli):
    writers.npy(tmp_path / "run", np.where(CHANNELS > 4, CHANNELS + 60, CHANNELS), TIMES)
    options = "--rows", "1-64", "--cols", "65-128", "--method", "pairwise", "--no-find-dead"

    def peak(every):
        outputs = "-o", tmp_path / "film.tif", "--std", tmp_path / "std.npy"
        tracemalloc.start()
        try:
            assert (
                cli("reconstruct", tmp_path / "run", *options, "--every", every, *outputs).code == 0
            )
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert cli("reconstruct", tmp_path / "run", *options, "-o", tmp_path / "one.tif").code == 0
    few, many = peak("50ms"), peak("4ms")
    assert len(std := np.load(tmp_path / "std.npy")) >= 245
    assert many - few < std.nbytes / 2


@pytest.mark.parametrize("packed", [False, True])
def test_too_many_steps_are_refused_before_the_file_is_read(tmp_path, chunk, packed):
    writers.swabian(path := tmp_path / "run", CHANNELS, TIMES)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
    chunk(2000)
    recording, shares = mux.Recording(path, window="1us", **MAP), []
    with pytest.raises(mux.MuxError, match="more than 10,000 images"):
        recording.write_time_lapse(tmp_path / "film.tif", "2us", progress=shares.append)
    assert len(shares) < (5 if packed else 1) and list(tmp_path.iterdir()) == [path]
