"""A check of a MAT file's structure, since a damaged one makes scipy crash the process."""

import math
import struct
import zlib
from collections.abc import Iterator

from fgcalib.read.formats.text import FilePath
from fgcalib.read.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_NESTING, check_limit

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800


def check_matlab(content: bytes, path: FilePath) -> None:
    """Raise unless this is a valid version 5 to 7 file of numbers, text, cells and structs."""
    if content[124:_HEADER_BYTES] == b"\x00\x02IM":
        raise ValueError("version 7.3 is not read")
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[124:_HEADER_BYTES])
    if order is None:
        raise ValueError("its header is damaged")
    unpacked = 0
    for kind, body in _elements(memoryview(content)[_HEADER_BYTES:], order):
        variables = [(kind, body)]
        if kind == _COMPRESSED:
            data = zlib.decompressobj().decompress(body, MAX_FILE_BYTES - unpacked + 1)
            unpacked += len(data)
            check_limit(unpacked, MAX_FILE_BYTES, "bytes once unpacked", path)
            variables = list(_elements(memoryview(data), order))
        for variable in variables:
            _check_array(*variable, order, path, 1)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes, packed with their tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]
        position = end


def _check_array(kind: int, body: memoryview, order: str, path: FilePath, depth: int) -> None:
    check_limit(depth, MAX_NESTING, "levels of nesting", path)
    if kind != _MATRIX:
        raise ValueError("it is damaged")
    if not body:
        return
    (_, flags), (_, dimensions), _, *parts = _elements(body, order)
    bits, _ = struct.unpack(f"{order}II", flags)
    shape = struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)
    check_limit(math.prod(max(length, 1) for length in shape), MAX_CELLS, "numbers", path)
    count, array_class = math.prod(shape), bits & 0xFF
    if array_class == _STRUCT:
        (_, name_length), (_, names), *parts = parts
        count *= len(names) // struct.unpack(f"{order}I", name_length)[0]
    if array_class in (_CELL, _STRUCT):
        is_valid = len(parts) == count
        for part in parts:
            _check_array(*part, order, path, depth + 1)
    elif (array_class in _NUMERIC or array_class == _TEXT) and not bits & _COMPLEX_FLAG:
        is_valid = len(parts) == 1 and parts[0][0] in _DATA_TYPES
    else:
        raise ValueError("it holds objects, or sparse or complex arrays")
    if not is_valid or len(shape) < 2:
        raise ValueError("it is damaged")
