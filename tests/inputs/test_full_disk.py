"""A write that fails for lack of room gives one line with the path, and harms no file."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from formats.reading import saved

# A limit on the size of files stands in for a full disk. It would hit pytest's own files too.
SCRIPT = """
import resource, signal
import numpy as np
import mux_core as mux

flux = np.random.default_rng(0).random((24, 24)) / 200
frames = mux.simulate(flux, 20_000, rng=0)
image = mux.reconstruct(frames, "naive")
writers = dict.fromkeys(["a.tif", "a.npy", "a.png", "a.csv"], lambda p: mux.write_result(p, image))
writers["a.h5"] = lambda path: mux.write_frames(path, frames)
writers["a.toml"] = mux.Setup(rows=range(1, 600, 2), cols=range(2, 601, 2)).save
for path, write in writers.items():
    write(path)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (400, 400))
for path, write in writers.items():
    before = open(path, "rb").read()
    try:
        write(path)
    except mux.MuxError as error:
        print(error, isinstance(error, OSError), open(path, "rb").read() == before)
try:
    mux.Recording("stack.gz")
except mux.MuxError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of files")
def test_every_writer_names_the_path(tmp_path):
    (tmp_path / "stack.gz").write_bytes(gzip.compress(saved(np.save, np.zeros((999, 4, 4)))))
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    *said, unpacking = done.stdout.splitlines()
    names = [f"a.{kind}" for kind in ("tif", "npy", "png", "csv", "h5", "toml")]
    full = "the disk is full, or a quota is used up."
    assert said == [f"Cannot write {name}: {full} True True" for name in names]
    assert unpacking.endswith(f"to unpack stack.gz: {full}")
    assert {path.name for path in tmp_path.iterdir()} == {*names, "stack.gz"}
