"""The ways in which fgcalib writes files."""

import os
import threading
import uuid
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from fgcalib.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write `content` (text as UTF-8) to `path`, making its folder if need be.

    A crash leaves either the old content or the new.
    """
    path = Path(path)
    scratch = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            # A file name that is not valid UTF-8 reaches the text as lone surrogates.
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another output path.",
            code="cannot-write",
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


class Spool:
    """A nameless temporary file, for bytes that are too many to keep in memory."""

    def __init__(self) -> None:
        import tempfile

        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def add(self, content: bytes) -> Callable[[], bytes]:
        """Store `content`, and return a function that reads it back."""
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            size = self._file.write(content)

        def read_back() -> bytes:
            with self._lock:
                self._file.seek(start)
                return self._file.read(size)

        return read_back


def check_writable(folder: Path) -> None:
    """Fail before a long run rather than after it, and leave nothing behind."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
    )
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        cause = "is not writable" if existing.is_dir() else "is not a folder"
        raise InputError(f"{existing} {cause}. Choose another output folder.", code="cannot-write")
