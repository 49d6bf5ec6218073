"""Intrinsics from the files of ROS, Kalibr, OpenCV, ViSP and fgcalib itself."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.errors import InputError, Notice
from fgcalib.read.distortion import Fields, read_distortion
from fgcalib.read.formats.binary import is_array_file, load_arrays, refuse_unreadable_kinds
from fgcalib.read.formats.documents import parse_documents
from fgcalib.read.formats.numbers import are_covariances, as_array, as_number
from fgcalib.read.formats.tables import parse_table
from fgcalib.read.formats.text import FilePath, decode_text, quoted, read_bytes

# A suffix tells the cameras of a stereo file apart, as in M1 and M2.
_MATRIX = re.compile(
    r"(?:(?:camera|cam|intrinsics?|calibration|k)(?:matrix|mat|mtx|k)|matrix3x3|intrinsics?|mtx|k|m)"
    r"(\d?|left|right|l|r)"
)
_SCALARS = (("fx", "px", "fu"), ("fy", "py", "fv"), ("cx", "u0", "ppx"), ("cy", "v0", "ppy"))
_SIZES = ("resolution", "imagesize", "imagesizewh", "imgsize", "cameraresolution", "size", "dim")


@dataclass(frozen=True)
class IntrinsicsFile:
    intrinsics: Intrinsics
    """Width and height are 0 if the file does not say."""
    covariance: Array | None = None
    """Of `Intrinsics.parameters`."""
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class _Camera:
    names: list[str]
    """The names that can select it: the keys that lead to it, and its name fields."""
    scopes: list[Fields]
    """The mapping that holds its focal length, then those around that."""
    matrix: Array
    suffix: str = ""


def read_intrinsics(path: FilePath, camera: str | None = None) -> IntrinsicsFile:
    """`camera` picks one by name where the file holds several."""
    content = read_bytes(path)
    refuse_unreadable_kinds(content, path)
    if is_array_file(content):
        return intrinsics_from_document(load_arrays(content, path), path, camera)
    text = decode_text(content, path)
    if re.search(r"(?m)^[^#\n]*(?:\w[\"']?\s*:|<\w)", text[:20_000]) or text.lstrip()[:1] == "{":
        # A topic dump repeats one message.
        document = next(iter(parse_documents(text, path)), None)
    else:
        table = parse_table(text, path)
        cells = [cell for row in range(len(table.values)) for cell in table.cells(row) if cell]
        document = [as_number(cell) for cell in cells]
        if table.header and len(table.values) == 1 and table.find("fx") is not None:
            document = dict(zip(table.header, table.cells(0), strict=False))
    return intrinsics_from_document(document, path, camera)


def intrinsics_from_document(
    document: object, where: FilePath, camera: str | None = None
) -> IntrinsicsFile:
    if isinstance(document, list) and (numbers := as_array(document)) is not None:
        numbers = numbers.ravel()
        document = {"k": numbers[:9].tolist(), "d": numbers[9:].tolist()}
    chosen = _choose(list(_find_cameras(document, [], [])), camera, where)
    fx, fy, cx, cy, notices = _pinhole(chosen.matrix, where)
    model, distortion, lens_notices = read_distortion(chosen.scopes, chosen.suffix, where)
    width, height = _image_size(chosen.scopes, cx, where)
    try:
        intrinsics = Intrinsics(model, width, height, fx, fy, cx, cy, distortion)
    except InputError as error:
        raise InputError(f"{where}: {error} Calibrate the camera, or leave the file out.") from None
    covariance = _covariance(chosen.scopes[0], len(intrinsics.parameters), where)
    return IntrinsicsFile(intrinsics, covariance, notices + lens_notices)


def _find_cameras(node: object, names: list[str], around: list[Fields]) -> Iterator[_Camera]:
    if isinstance(node, list):
        items = [item for item in node if isinstance(item, dict)]
        # ViSP lists one camera under several models; prefer the one with distortion.
        with_distortion = [i for i in items if "perspectiveprojwithoutdistortion" not in _type(i)]
        for index, item in enumerate(with_distortion or items):
            yield from _find_cameras(item, [*names, str(index)], around)
    if not isinstance(node, dict):
        return
    fields = Fields(node)
    labels = (fields.get("name"), fields.get("cameraname"), fields.get("cameraid"))
    names = [*names, *(str(label) for label in labels if isinstance(label, str | int))]
    scopes = [fields, *around]
    found: dict[str, _Camera] = {}
    for key, value in fields.items():
        match, matrix = _MATRIX.fullmatch(key), as_array(value)
        if match and matrix is not None and matrix.size >= (4 if "intrinsic" in key else 9):
            found.setdefault(match[1], _Camera([*names, match[1]], scopes, matrix, match[1]))
    scalars = [fields.first(*keys) for keys in _SCALARS]
    if not found and all(value is not None for value in scalars):
        found[""] = _Camera(names, scopes, np.array([as_number(v) for v in scalars], float))
    yield from found.values()
    if not found:
        for key, value in node.items():
            yield from _find_cameras(value, [*names, key], scopes)


def _type(node: dict[str, Any]) -> str:
    return str(node.get("type")).lower()


def _choose(cameras: list[_Camera], name: str | None, where: FilePath) -> _Camera:
    if not cameras:
        raise InputError(
            f"{where} holds no camera matrix. Give it a camera_matrix (or K) of 9 numbers with "
            "decimal points, or the keys fx, fy, cx and cy."
        )
    named = [c for c in cameras if name and name.lower() in map(str.lower, c.names)]
    if len(cameras) == 1 or len(named) == 1:
        return (named or cameras)[0]
    labels = [
        next((n for n in reversed(c.names) if sum(n in o.names for o in cameras[:20]) == 1), "?")
        for c in cameras[:20]
    ]
    asked = f", and {name!r} does not pick one" if name else ""
    raise InputError(
        f"{where} holds {len(cameras)} cameras ({', '.join(labels)}){asked}. "
        "Give your camera one of these names, or keep only its part of the file."
    )


def _pinhole(numbers: Array, where: FilePath) -> tuple[float, float, float, float, list[Notice]]:
    if numbers.size == 4:
        fx, fy, cx, cy = numbers.ravel().tolist()
        return fx, fy, cx, cy, []
    if numbers.size == 9:
        # MATLAB and Open3D store the transpose.
        for matrix in (numbers.reshape(3, 3), numbers.reshape(3, 3).T):
            (fx, skew, cx), (zero, fy, cy), last = matrix.tolist()
            if zero == 0 and last == [0, 0, 1]:
                message = (
                    f"{where}: the camera matrix has a skew of {skew:g}, which no lens model here "
                    "has, so it is left out. Let the intrinsics be refined rather than held."
                )
                return fx, fy, cx, cy, [Notice("intrinsics-skew", message)] if skew else []
    raise InputError(
        f"{where}: {quoted(numbers.ravel().tolist())} is not a pinhole camera's fx 0 cx 0 fy cy "
        "0 0 1. Give the intrinsics of a calibrated camera, or leave the file out to estimate them."
    )


def _image_size(scopes: list[Fields], cx: float, where: FilePath) -> tuple[int, int]:
    for fields in scopes:
        size = fields.first(*_SIZES)
        if isinstance(size, dict) and as_array(size) is None:
            fields = Fields(size)
        pair = [
            fields.first("imagewidth", "imgwidth", "width", "w"),
            fields.first("imageheight", "imgheight", "height", "h"),
        ]
        if pair == [None, None] and (numbers := as_array(size)) is not None:
            pair = numbers.ravel().tolist()
        elif pair == [None, None] and isinstance(size, str):
            pair = [*re.findall(r"\d+", size)]
        if len(pair) != 2 or None in pair:
            continue
        width, height = (as_number(value) for value in pair)
        if width and height and max(width, height) < 0.2 * cx:
            continue  # the size of the board
        if (
            width is None
            or height is None
            or not all(0 <= value < 1e6 and value % 1 == 0 for value in (width, height))
        ):
            raise InputError(f"{where}: the image size {quoted(pair)} must be in whole pixels.")
        return int(width), int(height)
    return 0, 0


def _covariance(fields: Fields, size: int, where: FilePath) -> Array | None:
    if fields.get("covariance") is None:
        return None
    matrix = as_array(fields["covariance"])
    if matrix is None or matrix.shape != (size, size) or not are_covariances(matrix):
        raise InputError(
            f"{where}: the covariance of the intrinsics must be a symmetric {size}×{size} matrix "
            "without negative variances. Correct it, or remove it."
        )
    return matrix
