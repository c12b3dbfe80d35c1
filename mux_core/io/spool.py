"""The steps of a time-lapse, kept on disk until all of them are known."""

import os
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

from mux_core.data.result import Result
from mux_core.files.atomic import check_output, needing_room


class Spool(Sequence[Result]):
    """A sequence of results or maps, none in memory. They keep what `write_result` saves."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._starts = file, list[int]()

    def append(self, step: Any) -> None:
        self._starts.append(self._file.seek(0, os.SEEK_END))
        pickle.dump(_bare(step), self._file, pickle.HIGHEST_PROTOCOL)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, number: Any) -> Any:
        self._file.seek(self._starts[number])
        return pickle.load(self._file)


@contextmanager
def spool_beside(path: str | os.PathLike[str]) -> Iterator[Spool]:
    """Yield an empty spool on the disk of an output, as the temporary folder may be in memory."""
    folder = check_output(path).resolve().parent
    with needing_room(path), tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file)


def _bare(step: Any) -> Any:
    if not isinstance(step, Result):
        return step
    plain = _bare(step.without_prior)
    return replace(
        step, without_prior=plain, evidence=None, unbiased=None, layout=None, derived=None
    )
