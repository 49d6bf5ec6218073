"""A recording of one camera from arrays in memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.data.checks import checked_array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import (
    CAMERA_PARENT,
    OTHER_PARENT,
    Camera,
    Mount,
    Recording,
    Target,
    View,
)
from fgcalib.errors import InputError
from fgcalib.robot.station import Station
from fgcalib.targets import Board, parse_target


def board_of(target: "str | Board | ArrayLike | None") -> Board | None:
    """From a description, a board or points (N, 3). None and "none" are no board."""
    if target is None or isinstance(target, Board):
        return target
    if isinstance(target, str):
        return None if target.strip().lower() == "none" else parse_target(target)
    return Board("points", checked_array(target, (None, 3), "target"))


def rig_of(
    target: "str | Board | ArrayLike | None",
    mount: Mount,
    image_size: tuple[int, int] | None,
    intrinsics: Intrinsics | None,
) -> tuple[Camera, Target]:
    if mount not in CAMERA_PARENT:
        raise InputError(f"mount must be eye-in-hand or eye-to-hand, not {mount!r}.")
    parent = CAMERA_PARENT[mount]
    camera = Camera(parent=parent, image_size=image_size, intrinsics=intrinsics)
    return camera, Target(parent=OTHER_PARENT[parent], board=board_of(target))


def recording_from_arrays(
    base_from_tool: ArrayLike,
    *,
    images: Sequence[Any] | None = None,
    pixels: Sequence[ArrayLike | None] | None = None,
    point_ids: Sequence[ArrayLike | None] | None = None,
    camera_from_target: ArrayLike | None = None,
    target: "str | Board | ArrayLike | None" = None,
    image_size: tuple[int, int] | None = None,
    intrinsics: Intrinsics | None = None,
    mount: Mount = "eye-in-hand",
) -> Recording:
    """A recording of one camera. Give one of `images`, `pixels` and `camera_from_target`.

    Args:
        base_from_tool: (N, 4, 4), the reported robot poses in metres.
        images: N arrays or paths.
        pixels: N arrays (M, 2), or None where the target was not seen. Needs `image_size`.
        point_ids: N arrays (M,). Without them, each view has all the target's points in order.
        camera_from_target: (N, 4, 4).
        target: as `--target` takes it, or the target's points (M, 3).
        image_size: width and height.
    """
    poses = checked_array(base_from_tool, (None, 4, 4), "base_from_tool")
    given = {"images": images, "pixels": pixels, "camera_from_target": camera_from_target}
    kinds = [name for name, value in given.items() if value is not None]
    if len(kinds) != 1:
        raise InputError("Give exactly one of images, pixels and camera_from_target.")
    if camera_from_target is None and target is None:
        raise InputError('Give the target, such as "chessboard:9x6:25mm", or "none" for a scene.')
    entries: list[dict[str, Any]]
    if images is not None:
        entries = [{"image": image} for image in images]
    elif pixels is not None:
        ids = [None] * len(pixels) if point_ids is None else point_ids
        if len(ids) != len(pixels):
            raise InputError(f"pixels has {len(pixels)} views, but point_ids has {len(ids)}.")
        entries = [
            _points(view_pixels, view_ids, index)
            for index, (view_pixels, view_ids) in enumerate(zip(pixels, ids, strict=True))
        ]
    else:
        seen = checked_array(camera_from_target, (None, 4, 4), "camera_from_target")
        entries = [{"camera_from_target": pose} for pose in seen]
    if len(entries) != len(poses):
        raise InputError(
            f"base_from_tool has {len(poses)} poses, but {kinds[0]} has {len(entries)} entries. "
            "They must pair one to one.",
            code="count-mismatch",
        )
    camera, seen_target = rig_of(target, mount, image_size, intrinsics)
    views = [View(f"view {index}", index, **entry) for index, entry in enumerate(entries)]
    return Recording([camera], [seen_target], [Station(pose) for pose in poses], views)


def _points(pixels: Any, ids: Any, index: int) -> dict[str, Any]:
    if isinstance(pixels, np.ndarray) and pixels.shape[1:] == (1, 2):  # as OpenCV returns them
        pixels = pixels[:, 0]
    checked = checked_array([] if pixels is None else pixels, (None, 2), f"pixels[{index}]")
    return {"pixels": checked, "point_ids": None if ids is None else np.ravel(ids)}
