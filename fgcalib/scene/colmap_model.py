"""COLMAP reconstructions as plain arrays, with pixel centres at integers."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, make_pose
from fgcalib.errors import InputError
from fgcalib.scene.colmap_files import check_binary_lengths, model_folders

PIXEL_SHIFT = 0.5
"""COLMAP's pixel coordinates are larger than ours by this much."""


class Registered(NamedTuple):
    """An image that a reconstruction has placed."""

    camera_from_scene: Array
    point_ids: Indices
    pixels: Array
    rays: Array
    """(N, 2): the undistorted directions of the pixels, at z = 1."""
    image_size: tuple[int, int]


@contextmanager
def quiet_colmap() -> Iterator[Any]:
    """pycolmap, with its log silenced."""
    try:
        import pycolmap
    except ImportError as error:
        raise InputError(
            f"--target none needs pycolmap, which does not load here ({error}). It has no "
            "wheel for Linux on ARM or for Intel Macs. Calibrate on an x86-64 Linux computer or an "
            "Apple silicon Mac, build pycolmap from COLMAP's source, or use a board.",
            code="missing-extra",
        ) from None

    level = pycolmap.logging.minloglevel
    pycolmap.logging.minloglevel = int(pycolmap.logging.FATAL)
    try:
        yield pycolmap
    finally:
        pycolmap.logging.minloglevel = level


def registered_images(reconstruction: Any) -> dict[str, Registered]:
    """By image name."""
    images = {}
    for number in reconstruction.reg_image_ids():
        image = reconstruction.image(number)
        points = image.get_observation_points2D()
        if not all(reconstruction.exists_point3D(point.point3D_id) for point in points):
            raise ValueError(f"{image.name} shows points that it does not list")
        ids = np.array([point.point3D_id for point in points], np.intp)
        # A landmark that one image shows twice is a false match in at least one place.
        ids, rows, counts = np.unique(ids, return_index=True, return_counts=True)
        pixels = np.array([point.xy for point in points]).reshape(-1, 2)[rows]
        rays = image.camera.cam_from_img(pixels) if len(pixels) else pixels
        kept = (counts == 1) & np.isfinite(rays).all(axis=1)
        pose = image.cam_from_world().matrix()
        images[image.name] = Registered(
            make_pose(pose[:, :3], pose[:, 3]),
            ids[kept],
            pixels[kept] - PIXEL_SHIFT,
            rays[kept],
            (image.camera.width, image.camera.height),
        )
    return images


def read_colmap_model(folder: str | os.PathLike[str]) -> dict[str, Registered]:
    """The model in a folder, binary or text; of several in its subfolders, the largest."""
    models = []
    with quiet_colmap() as pycolmap:
        for model_folder in model_folders(Path(folder)):
            try:
                check_binary_lengths(model_folder)
                models.append(registered_images(pycolmap.Reconstruction(model_folder)))
            except (ValueError, RuntimeError, IndexError, OverflowError, OSError) as error:
                raise InputError(
                    f"{model_folder}: the model is damaged ({error}). Export it from COLMAP again.",
                    code="bad-colmap-model",
                ) from error
    best = max(models, key=len)
    if not any(len(image.point_ids) for image in best.values()):
        raise InputError(
            f"{folder}: the model has no points. Run COLMAP's mapper or triangulator on it.",
            code="bad-colmap-model",
        )
    return best


def names_in_model(wanted: str | os.PathLike[str], names: Sequence[str]) -> list[str]:
    """The names that share the longest ending with a file's path, whatever its suffix."""

    def backwards(path: str | os.PathLike[str]) -> list[str]:
        folded = PurePosixPath(os.fspath(path).replace("\\", "/").casefold())
        return [folded.stem, *reversed(folded.parent.parts)]

    goal = backwards(wanted)
    shared = {name: sum(takewhile(bool, map(eq, goal, backwards(name)))) for name in names}
    longest = max(shared.values(), default=0)
    return [name for name in names if shared[name] == longest > 0]
