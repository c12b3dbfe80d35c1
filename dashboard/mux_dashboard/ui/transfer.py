"""Take files from the browser."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import param
from panel.custom import JSComponent

from mux_dashboard import limits
from mux_dashboard.jobs import Job, Runner
from mux_dashboard.ui.component import static

_MOST_FILES = 500


class UploadedFile:
    """An upload, kept in a private temporary file for as long as this object lives.

    `name` is the user's text: show it escaped, and never use it as a path.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.size = 0
        folder = tempfile.mkdtemp(prefix="photon-mux-")
        self.path = Path(folder, "upload")
        self.path.touch()
        self.delete = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)

    def read_bytes(self) -> bytes:
        return self.path.read_bytes()


class Upload(JSComponent):
    """A button and drop target for files, whose size limit holds on the server.

    The server asks for one chunk at a time and writes it to disk, so a file past the limit is
    refused before any of it is sent, and a large one costs no memory. A new choice replaces an
    upload that is under way. Each choice has a number, its turn, which the answers repeat.
    """

    label = param.String("Upload")
    accept = param.String("", doc="Extensions that the file dialog offers; others still work.")
    description = param.String("", doc="The tooltip.")
    max_bytes = param.Integer(None, doc="A limit below the server's own.")
    advice = param.String(
        "Use the photon-mux command for larger files.", doc="Follows the refusal of a large file."
    )
    multiple = param.Boolean(False, doc="Take several files at once, which share the limit.")
    value = param.ClassSelector(class_=UploadedFile, doc="The last complete upload.")
    values = param.List([], doc="All the files that were chosen with it.")
    error = param.String("", doc="Why the last upload was refused.")

    _esm = static("upload.js")
    _stylesheets: ClassVar[list[str]] = [static("upload.css")]
    _rename: ClassVar[dict[str, str | None]] = dict.fromkeys(
        ("value", "values", "error", "max_bytes", "advice")
    )

    def __init__(self, **params: Any) -> None:
        super().__init__(**{"sizing_mode": "stretch_width", "margin": (6, 0), **params})
        self._incoming: UploadedFile | None = None
        self._expected = self._left = self._turn = 0
        self._arrived: list[UploadedFile] = []

    @property
    def limit(self) -> int:
        """The largest file accepted, in bytes."""
        most = limits.current().max_upload_bytes
        return min(most, self.max_bytes or most)

    def _handle_msg(self, message: Any) -> None:
        try:
            if "name" in message:
                self._turn = int(message.get("turn", 0))
                self._left = int(message.get("left", 0)) * self.multiple
                self._arrived = self._arrived if message.get("follows") else []
                self._begin(os.path.basename(str(message["name"]))[:200], int(message["size"]))
            elif "data" in message:
                self._append(bytes(message["data"]))
            elif "cancel" in message:
                self._incoming, self._arrived = None, []
            else:
                self._refuse("The browser could not read that file.")
        except OSError as error:
            self._refuse(f"The server could not keep the file: {error.strerror}.")

    def _begin(self, name: str, size: int) -> None:
        self.error = ""
        total = size + sum(file.size for file in self._arrived)
        if size <= 0:
            self._refuse(f"{name} is empty.")
        elif len(self._arrived) + self._left >= _MOST_FILES:
            self._refuse(f"At most {_MOST_FILES} files can be uploaded at once. {self.advice}")
        elif total > self.limit:
            name += ", with the files before it," * (total > size)
            self._refuse(
                f"{name} is {total / limits.MB:,.1f} MB, past the upload limit of "
                f"{self.limit / limits.MB:,g} MB. {self.advice}"
            )
        else:
            self._incoming, self._expected = UploadedFile(name), size
            self._ask(0)

    def _append(self, chunk: bytes) -> None:
        file = self._incoming
        if file is None:
            return
        if not chunk or file.size + len(chunk) > self._expected:
            self._refuse(f"{file.name} changed size while it was being sent. Try again.")
            return
        try:
            with file.path.open("ab") as stream:
                file.size += stream.write(chunk)
        except OSError as error:
            self._refuse(f"The server cannot store {file.name}: {error.strerror}.")
            return
        if file.size < self._expected:
            self._ask(file.size)
            return
        self._incoming = None
        self._arrived.append(file)
        self._ask(None, next=self._left > 0)
        if self._left <= 0:
            files, self._arrived = self._arrived, []
            self.param.update(value=file, values=files)

    def _refuse(self, why: str) -> None:
        self._incoming, self._arrived = None, []
        self._ask(None)
        self.error = why

    def _ask(self, offset: int | None, **more: Any) -> None:
        """Ask for the chunk at `offset`, or for no more of this file."""
        self._send_msg({"turn": self._turn, "offset": offset, **more})


def upload_button(
    read: Callable[[list[UploadedFile]], Any],
    use: Callable[[Any], None],
    fail: Callable[[str], None],
    **options: Any,
) -> Upload:
    """Return an `Upload` whose files are `read` on a thread, for `use`. `fail` gets any message.

    The files are deleted at once, unless what `read` returns holds on to them.
    """
    upload = Upload(**{"margin": (0, 0, 7, 0), **options})

    def on_news(job: Job) -> None:
        if job.error is not None:
            fail(str(job.error))
        elif job.result is not None:
            use(job.result)

    def on_files(_event: Any) -> None:
        files = list(upload.values)
        with param.discard_events(upload):
            upload.param.update(value=None, values=[])
        reader.start(lambda _job: read(files))

    reader = Runner(on_news)
    upload.param.watch(on_files, "values")
    upload.param.watch(lambda event: fail(event.new) if event.new else None, "error")
    return upload
