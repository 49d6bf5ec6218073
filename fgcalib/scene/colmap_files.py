"""Finding a COLMAP model's files, and checking their lengths, which COLMAP does not do."""

import struct
from collections.abc import Callable
from pathlib import Path

from fgcalib.errors import InputError

_PARTS = ("cameras", "images", "points3D")


def _suffix(folder: Path) -> str | None:
    whole = (s for s in (".bin", ".txt") if all((folder / (p + s)).is_file() for p in _PARTS))
    return next(whole, None)


def model_folders(folder: Path) -> list[Path]:
    """The folder itself if it holds a model, else those below it that do, such as sparse/0."""
    try:
        for pattern in (None, "*", "sparse/*"):
            candidates = sorted(folder.glob(pattern)) if pattern else [folder]
            if found := [candidate for candidate in candidates if _suffix(candidate)]:
                return found
    except OSError:
        pass
    raise InputError(
        f"{folder}: holds no COLMAP model. Name the folder with cameras, images and points3D, "
        "as .bin or .txt.",
        code="bad-colmap-model",
    )


def check_binary_lengths(folder: Path) -> None:
    """Raise ValueError for a file that is cut short: COLMAP would read on past its end."""
    if _suffix(folder) != ".bin":
        return
    record_ends: tuple[Callable[[bytes, int], int], ...] = _camera_end, _image_end, _point_end
    for part, record_end in zip(_PARTS, record_ends, strict=True):
        data, end = (folder / f"{part}.bin").read_bytes(), 8
        try:
            for _ in range(_count(data, 0)):
                end = record_end(data, end)
        except (struct.error, ValueError, OverflowError):
            end = -1
        if end != len(data):
            raise ValueError(f"{part}.bin is not as long as it says")


def _count(data: bytes, at: int) -> int:
    return int(struct.unpack_from("<Q", data, at)[0])


def _camera_end(data: bytes, start: int) -> int:
    import pycolmap

    model = pycolmap.CameraModelId(struct.unpack_from("<i", data, start + 4)[0])
    return start + 24 + 8 * len(pycolmap.Camera.create_from_model_id(0, model, 1.0, 1, 1).params)


def _image_end(data: bytes, start: int) -> int:
    after_name = data.index(b"\0", start + 64) + 1
    return after_name + 8 + 24 * _count(data, after_name)


def _point_end(data: bytes, start: int) -> int:
    return start + 51 + 8 * _count(data, start + 43)
