"""Intrinsics from the files of ROS, Kalibr, OpenCV, ViSP and fgcalib itself."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.errors import InputError, Notice
from fgcalib.read.distortion import Fields, read_distortion
from fgcalib.read.formats.binary import is_array_file, load_arrays, refuse_unreadable_kinds
from fgcalib.read.formats.documents import parse_documents
from fgcalib.read.formats.numbers import are_covariances, as_array, as_number
from fgcalib.read.formats.printed import printed_entries, records_of, without_terminal_lines
from fgcalib.read.formats.tables import parse_table
from fgcalib.read.formats.text import FilePath, decode_text, quoted, read_bytes

# A suffix tells the cameras of a stereo file apart, as in M1 and M2.
_MATRIX = re.compile(
    r"(?:(?:camera|cam|intrinsics?|calibration|k)(?:matrix|mat|mtx|k)|matrix3x3|intrinsics?|mtx|k|m)"
    r"(\d?|left|right|l|r)"
)
_MODEL = re.compile(r"(?im)^\W*(?:(?:\w+[ _])?model|distortion)\W*[:=]\W*([a-z][\w .-]*?)\W*$")
# As pyrealsense2 prints them.
_REALSENSE = re.compile(
    r"\[ *(\d+)x(\d+) +p\[(\S+) (\S+)\] +f\[(\S+) (\S+)\] +([\w ]+?) (\[.*?\]) *\]"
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
    try:
        document = _written_document(text, path)
    except InputError:
        if (document := _printed_document(text, path)) is None:
            raise
    if not any(_find_cameras(document, [], [])):
        document = _printed_document(text, path) or document
    return intrinsics_from_document(document, path, camera)


def _written_document(text: str, path: FilePath) -> object:
    if re.search(r"(?m)^[^#\n]*(?:\w[\"']?\s*:|<\w)", text[:20_000]) or text.lstrip()[:1] == "{":
        is_dump = re.search(r"(?m)^distortion_model:", text) and re.search(r"(?m)^header:", text)
        # A topic dump repeats one message.
        documents = parse_documents(without_terminal_lines(text) if is_dump else text, path)
        document = next(iter(documents), None)
        # YAML reads numpy's ``[1 2]`` as a text.
        is_print = re.search(r"[\[:] *[-+.\deE]+ +[-+.\d]", text)
        printed = _printed_document(text, path) if is_print else None
        return printed or document
    if printed := _printed_document(text, path):
        return printed
    table = parse_table(text, path)
    if table.header and len(table.values) == 1 and table.find("fx") is not None:
        return dict(zip(table.header, table.cells(0), strict=False))
    return [as_number(c) for row in range(len(table.values)) for c in table.cells(row) if c]


def _printed_document(text: str, path: FilePath) -> list[dict[str, object]] | None:
    """Labelled numbers, as in prints, ost.txt and INI files. None if they are no camera."""
    if Path(path).suffix.lower() in (".json", ".yaml", ".yml", ".xml"):
        return None
    text = _REALSENSE.sub(r"width \1 height \2 cx \3 cy \4 fx \5 fy \6\nmodel: \7\ncoeffs \8", text)
    try:
        records = records_of(printed_entries(text, path))
    except InputError:
        return None
    # A model's name is a word and no number, so it would be missed.
    if model := _MODEL.search(text):
        records = [record | {"distortion_model": model[1]} for record in records]
    return records if any(_find_cameras(records, [], [])) else None


def intrinsics_from_document(
    document: object, where: FilePath, camera: str | None = None
) -> IntrinsicsFile:
    if isinstance(document, list) and (numbers := as_array(document)) is not None:
        numbers = numbers.ravel()
        document = {"k": numbers[:9].tolist(), "d": numbers[9:].tolist()}
    chosen = _choose(list(_find_cameras(document, [], [])), camera, where)
    fx, fy, cx, cy, notices = _pinhole(chosen.matrix, where)
    model, distortion, lens_notices = read_distortion(chosen.scopes, chosen.suffix, where)
    width, height = _image_size(chosen, cx, where)
    if "radialdistortion" in chosen.scopes[0]:
        message = (
            f"{where}: MATLAB counts pixels from 1, and fgcalib from 0. Unless you have converted "
            "it, the principal point is one pixel too large. Do not hold these intrinsics."
        )
        notices.append(Notice("intrinsics-origin", message))
    try:
        intrinsics = Intrinsics(model, width, height, fx, fy, cx, cy, distortion)
    except InputError as error:
        raise InputError(f"{where}: {error} Calibrate the camera, or leave the file out.") from None
    covariance = _covariance(chosen.scopes[0], len(intrinsics.parameters), where)
    return IntrinsicsFile(
        _as_read_out(intrinsics, chosen.scopes[0]), covariance, notices + lens_notices
    )


def _as_read_out(full: Intrinsics, fields: Fields) -> Intrinsics:
    """A camera_info is of the whole sensor. Its images are a region of that, binned (REP 104)."""
    region = Fields(fields["roi"]) if isinstance(fields.get("roi"), dict) else Fields({})
    x, y, width, height = (
        as_number(region.get(k)) or 0.0 for k in ("xoffset", "yoffset", "width", "height")
    )
    across, down = (max(as_number(fields.get(f"binning{axis}")) or 1.0, 1.0) for axis in "xy")
    if (x, y, width, height, across, down) == (0, 0, 0, 0, 1, 1) or not np.isfinite(
        x + y + width + height + across + down
    ):
        return full
    return replace(
        full,
        width=int(max(width or full.width, 0) // across),
        height=int(max(height or full.height, 0) // down),
        fx=full.fx / across,
        fy=full.fy / down,
        cx=(full.cx - x + 0.5) / across - 0.5,
        cy=(full.cy - y + 0.5) / down - 0.5,
    )


def _without_dots(node: dict[str, Any]) -> dict[str, Any]:
    """ORB-SLAM's ``Camera1.fx`` as a nested key. ``Camera.width`` is of all its cameras."""
    nested: dict[str, Any] = {}
    for key, value in node.items():
        group, _, name = key.rpartition(".")
        if group.lower() in ("", "camera"):
            nested[name] = value
        elif isinstance(inner := nested.setdefault(group, {}), dict):
            nested[group] = {**inner, name: value}
    return nested


def _find_cameras(node: object, names: list[str], around: list[Fields]) -> Iterator[_Camera]:
    if isinstance(node, list):
        items = [item for item in node if isinstance(item, dict)]
        # ViSP lists one camera under several models; prefer the one with distortion.
        with_distortion = [i for i in items if "perspectiveprojwithoutdistortion" not in _type(i)]
        for index, item in enumerate(with_distortion or items):
            yield from _find_cameras(item, [*names, str(index)], around)
    if not isinstance(node, dict):
        return
    groups = {key.rpartition(".")[0] for key in node} - {""}
    own = ["Camera"] * ("Camera.fx" in node)
    node = _without_dots(node)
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
    pairs = [as_array(fields.get(key)) for key in ("focallength", "principalpoint")]  # MATLAB
    if not found and all(pair is not None and pair.size == 2 for pair in pairs):
        scalars = [number for pair in pairs for number in np.ravel(np.asarray(pair)).tolist()]
    if not found and all(value is not None for value in scalars):
        found[""] = _Camera(
            [*names, *own], scopes, np.array([as_number(v) for v in scalars], float)
        )
    yield from found.values()
    for key, value in node.items():
        if not found or key in groups:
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


def _image_size(camera: _Camera, cx: float, where: FilePath) -> tuple[int, int]:
    index = next((int(name) for name in reversed(camera.names) if name.isdecimal()), 0)
    for fields in camera.scopes:
        size = fields.first(*_SIZES)
        if isinstance(size, dict) and as_array(size) is None:
            fields = Fields(size)
        pair = [
            fields.first("imagewidth", "imgwidth", "width", "w"),
            fields.first("imageheight", "imgheight", "height", "h"),
        ]
        if pair == [None, None] and (numbers := as_array(size)) is not None:
            has_each = numbers.ndim == 2 and numbers.shape[1] == 2 and index < len(numbers)
            pair = (numbers[index] if has_each else numbers).ravel().tolist()
            pair = pair[::-1] if "radialdistortion" in fields else pair  # MATLAB's rows and columns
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
