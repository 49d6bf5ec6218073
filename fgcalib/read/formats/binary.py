"""NumPy, MATLAB and Excel files, as the plain values that the other readers work on."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fgcalib.errors import InputError
from fgcalib.read.formats.matlab import check_matlab
from fgcalib.read.formats.text import FilePath, parsing
from fgcalib.read.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_FILE_BYTES,
    MAX_NESTING,
    MAX_POSES,
    check_limit,
)

_ZIP = b"PK\x03\x04"
_NPY = b"\x93NUMPY"


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP) and b"xl/workbook" in content


def is_array_file(content: bytes) -> bool:
    return content.startswith((_NPY, _ZIP, b"MATLAB ")) and not is_workbook(content)


def refuse_unreadable_kinds(content: bytes, path: FilePath) -> None:
    if content.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument.spreadsheet" in content[:100]:
        raise InputError(f"{path} is an .xls, .ods or locked workbook. Save it as .xlsx or CSV.")
    if content.startswith(b"\x80") and Path(path).suffix.lower() in (".pkl", ".pickle", ".p"):
        raise InputError(f"{path} is a pickle, which is not safe to load. Use numpy.save.")


def load_arrays(content: bytes, path: FilePath) -> object:
    """The content of a .npy, .npz or .mat file as nested lists and dicts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if content.startswith(b"MATLAB "):
            return _load_matlab(content, path)
        with parsing(path, "a NumPy file", "Save plain arrays of numbers with numpy.save."):
            if content.startswith(_NPY):
                return _load_npy(content, path)
            with _open_archive(content, path) as archive:
                return {
                    name.removesuffix(".npy"): _load_npy(archive.read(name), path)
                    for name in archive.namelist()
                }


def _open_archive(content: bytes, path: FilePath) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    check_limit(size, MAX_FILE_BYTES, "bytes once unpacked", path)
    return archive


def load_array(content: bytes, path: FilePath) -> NDArray[Any]:
    """The array of a .npy file."""
    with parsing(path, "a NumPy file", "Save a plain array of numbers with numpy.save."):
        return _npy_array(content, path)


def _load_npy(content: bytes, path: FilePath) -> object:
    array = _npy_array(content, path)
    check_limit(max(array.shape, default=0) * (array.ndim > 1), MAX_POSES, "poses", path)
    return _plain(array, path)


def _npy_array(content: bytes, path: FilePath) -> NDArray[Any]:
    stream, npy = io.BytesIO(content), np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, kind = read_header(stream)
    if kind.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which are not safe to load. "
            "Save plain arrays: numpy.save(path, numpy.array(values, float))."
        )
    check_limit(math.prod(max(n, 1) for n in shape), MAX_CELLS, "numbers", path)
    check_limit(math.prod(shape) * kind.itemsize, MAX_FILE_BYTES, "bytes", path)
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def _load_matlab(content: bytes, path: FilePath) -> object:
    from scipy.io import loadmat

    with parsing(path, "a MATLAB file", "Save numeric arrays with save(name, '-v7')."):
        check_matlab(content, path)
        stream: Any = io.BytesIO(content)
        variables = loadmat(stream, simplify_cells=True)
        return _plain({k: v for k, v in variables.items() if not k.startswith("__")}, path)


def _plain(value: Any, path: FilePath, depth: int = 0) -> object:
    check_limit(depth, MAX_NESTING, "levels of nesting", path)
    if isinstance(value, np.ndarray | np.generic):
        if names := value.dtype.names:
            rows = [dict(zip(names, row, strict=True)) for row in np.ravel(value).tolist()]
            return _plain(rows, path, depth + 1)
        if value.dtype.kind in "fiu":
            return value.astype(float).tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item, path, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, path, depth + 1) for item in value]
    return value if isinstance(value, int | float) else str(value)


def workbook_rows(content: bytes, path: FilePath) -> list[list[str]]:
    """The cells of the one visible sheet that holds a table of numbers."""
    import openpyxl

    sheets: dict[str, list[list[str]]] = {}
    with parsing(path, "an Excel workbook", "Save it again, or as CSV."), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _open_archive(content, path).close()
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            if sheet.sheet_state != "visible":
                continue
            # Some programs store a wrong extent, which would cut the table short.
            sheet.reset_dimensions()
            rows, cells = [], 0
            for row in sheet.iter_rows(values_only=True):
                cells += len(row) + 1
                check_limit(cells, MAX_CELLS, "cells", path)
                rows.append(["" if cell is None else str(cell).strip() for cell in row])
                check_limit(sum(map(bool, rows[-1])), MAX_COLUMNS, "columns", path)
            if sum(cell[-1:].isdigit() for row in rows[:100] for cell in row) >= 6:
                sheets[sheet.title] = rows
    if len(sheets) > 1:
        raise InputError(
            f"{path} has numbers on several sheets ({', '.join(sheets)}). "
            "Hide the others, or save the right one as a file of its own."
        )
    return next(iter(sheets.values()), [])
