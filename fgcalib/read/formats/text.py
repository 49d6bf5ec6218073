"""Bytes and text of a user's file, however it was saved."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fgcalib.errors import InputError
from fgcalib.read.limits import MAX_CELLS, MAX_FILE_BYTES, check_limit

FilePath: TypeAlias = str | PathLike[str]

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = re.compile("[\x00-\x08\x0e-\x1a]")
_EAST_ASIAN = re.compile("[\u3000-\u30ff\uff01-\uff5e°度毫米角位置点姿序号时间]")
_CHUNK = 2**22


def read_bytes(path: FilePath) -> bytes:
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        check_limit(status.st_size, MAX_FILE_BYTES, "bytes", path)
        with Path(path).open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            content = file.read(-1 if status.st_size else MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    check_limit(len(content), MAX_FILE_BYTES, "bytes", path)
    return content


def read_text(path: FilePath) -> str:
    """The file's text, with ``\\n`` line ends and without byte-order marks."""
    return decode_text(read_bytes(path), path)


def decode_text(content: bytes, path: FilePath) -> str:
    _check_cells(content, path)
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"{path} starts as {encoding.upper()} text, but is cut short or is not text. "
                "Save it again as UTF-8."
            ) from None
        text = content.decode(guessed_code_page(content) or "utf-8", errors="replace")
    # Joined files have marks in the middle; DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith("```"):  # copied from a page with its code fence
        text = re.sub(r"(?m)^```.*", "", text)
    if binary := _BINARY.search(text):
        raise InputError(
            f"{path}, line {line_at(text, binary.start())}: this is binary data, not text. "
            "Check that this is the right file, or save it as UTF-8 text."
        )
    return text


def guessed_code_page(content: bytes) -> str | None:
    """None for Unicode. Numbers and keys are ASCII in each, so a wrong guess only garbles names.

    General detectors need prose. A table shows its code page by its punctuation and its units.
    """
    with suppress(UnicodeDecodeError):
        content.decode(_wide_encoding(content) or "utf-8")
        return None
    signs = {"cp1252": 0}
    for page in ("gbk", "cp932"):
        with suppress(UnicodeDecodeError):
            signs[page] = len(_EAST_ASIAN.findall(content.decode(page)[:100_000]))
    return max(signs, key=signs.__getitem__)


def _check_cells(content: bytes, path: FilePath) -> None:
    """From the bytes alone, because parsing so many would take a gigabyte."""
    if len(content) < 2 * MAX_CELLS:
        return
    is_gap, count = np.isin(np.arange(256), list(b",;\t \r\n")), 0
    for start in range(0, len(content), _CHUNK):
        gaps = is_gap[np.frombuffer(content[start : start + _CHUNK + 1], np.uint8)]
        count += int(np.count_nonzero(gaps[:-1] < gaps[1:]))
    check_limit(count, MAX_CELLS, "cells", path)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of mostly ASCII text show the encoding.
    head = content[:4096]
    zeros = "".join("0" if head[i::4].count(0) * 8 > len(head) else "x" for i in range(4))
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(
        zeros
    )


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def quoted(value: object) -> str:
    """A piece of a user's file, short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextmanager
def parsing(path: FilePath, kind: str, fix: str) -> Iterator[None]:
    """Turn any error of another library's parser into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as {kind} ({error}). {fix}") from error
