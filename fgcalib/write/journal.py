"""Appending to a journal so that a line, once written, survives a crash."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from fgcalib.common.files import write_atomically
from fgcalib.errors import InputError
from fgcalib.read.journal import FORMAT, VERSION, Entry, RigSettings
from fgcalib.write.json import plain

_BLOCK = 2**16


def _line(fields: dict[str, Any]) -> bytes:
    given = {
        key: value
        for key, value in fields.items()
        if value is not None and value is not False and value != {}
    }
    return json.dumps(given, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def header_line(settings: RigSettings) -> bytes:
    return _line({"format": FORMAT, "version": VERSION, **plain(settings)})


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # not every system can
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class JournalWriter:
    """The one writer of a journal. It begins the journal with `settings` if that is empty."""

    def __init__(self, path: Path, settings: RigSettings) -> None:
        self.path = path
        self._open()
        try:
            if not (start := self._file.read(4)):
                # The empty file stays locked until its successor is, so only one writer begins.
                with self._file:
                    write_atomically(path, header_line(settings))
                    _sync_folder(path.parent)
                    self._open()
            if b"\0" in start:
                raise InputError(f"{path} was saved as UTF-16. Save it as UTF-8 to go on with it.")
        except InputError:
            self.close()
            raise

    def _open(self) -> None:
        """Lock the file that has the name now, which another writer may just have replaced."""
        while True:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = os.fdopen(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", 0)
            except OSError as error:
                raise self._unwritable(error) from None
            try:
                self._lock()
            except InputError:
                self.close()
                raise
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self._file.fileno()), self.path.stat()):
                    return
            self.close()

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{self.path} is being written by another calibrator. Close that one, or "
                "choose another journal.",
                code="journal-in-use",
            ) from None
        except OSError:  # a file system without locks
            return

    def mend(self) -> None:
        """Remove a last line that a crash cut short. Its view was never answered."""
        start, line = self._last_line(self._file.seek(0, os.SEEK_END))
        try:
            json.loads(line)
        except (ValueError, RecursionError):
            self._file.truncate(start)
        else:
            self._write(b"\n")

    def remove_last(self) -> None:
        """Remove the last view's line, and any blank ones after it."""
        start, line = self._last_line(self._file.seek(0, os.SEEK_END))
        while start and not line.strip():
            start, line = self._last_line(start - 1)
        try:
            self._file.truncate(start)
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._unwritable(error) from None

    def _last_line(self, end: int) -> tuple[int, bytes]:
        """What follows the last line break before `end`, and where that starts."""
        start, tail = end, b""
        while start and b"\n" not in tail and b"\r" not in tail:
            size = min(_BLOCK, start)
            start = self._file.seek(start - size)
            tail = self._file.read(size) + tail
        whole = max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1
        return start + whole, tail[whole:]

    @property
    def size(self) -> int:
        return self._file.seek(0, os.SEEK_END)

    def append(self, entry: Entry, *, syncs: bool = True) -> None:
        """Unless it `syncs`, the line survives a crash of the program, but not of the computer."""
        self._write(_line(plain(entry)), syncs)

    def replace_start(self, header: bytes, end: int) -> None:
        """Put this line in place of all that comes before the byte `end`."""
        with self._file:  # it stays locked until its successor is
            self._file.seek(end)
            write_atomically(self.path, header + self._file.read())
            self._open()

    def _write(self, content: bytes, syncs: bool = True) -> None:
        try:
            self._file.seek(0, os.SEEK_END)
            while content:
                content = content[self._file.write(content) :]
            if syncs:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"{self.path}: cannot be written ({error.strerror}). Fix that and start again "
            "with the same journal: it holds every view that was answered.",
            code="cannot-write",
        )

    def close(self) -> None:
        self._file.close()
