"""COLMAP's features and matches, kept in a work folder.

Images are named by a hash of their pixels and mask, so a changed image never gets old features.
"""

import hashlib
import os
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from fgcalib.common.files import check_writable
from fgcalib.common.geometry import Array, Indices
from fgcalib.common.progress import Progress
from fgcalib.data.image import Image
from fgcalib.errors import InputError
from fgcalib.scene.colmap_model import PIXEL_SHIFT, quiet_colmap

# Change the name with the settings below, so that old features are not reused.
_DATABASE = "features-1.db"
_MAX_FEATURES = 4096
_CONTRAST = 0.002  # a third of the usual limit, since workshops are dim and machines are plain
_MAX_SIZE = 1280  # pixels; the tracks are refined in the full image later
_DOUBLED_BELOW = 900  # pixels; doubling an image finds finer features at four times the cost
_THREADS = min(os.cpu_count() or 1, 4)  # each takes a few hundred megabytes
_PAIRS_AT_ONCE = 60


class Workspace:
    """Takes images one by one, then matches pairs of them."""

    def __init__(self, pycolmap: Any, database: Path, scratch: Path) -> None:
        self._pycolmap, self._path, self._scratch = pycolmap, database, scratch
        self._waiting: dict[str, int] = {}
        with pycolmap.Database.open(database) as opened:
            self._known = {
                image.name
                for image in opened.read_all_images()
                if opened.exists_descriptors(image.image_id)
            }

    def add(self, image: Image, mask: Image | None) -> str:
        """Queue an image for feature extraction outside the mask's zeros. Returns its name."""
        digest = hashlib.sha256(repr(image.shape).encode() + image.tobytes())
        digest.update(b"" if mask is None else mask.tobytes())
        name = f"{digest.hexdigest()[:32]}.pgm"
        if name not in self._known:
            self._known.add(name)
            if set(self._waiting.values()) - {max(image.shape)}:
                self._extract()
            self._waiting[name] = max(image.shape)
            allowed = np.full_like(image, 255) if mask is None else mask
            (self._scratch / name).write_bytes(cv2.imencode(".pgm", image)[1].tobytes())
            (self._scratch / f"{name}.png").write_bytes(cv2.imencode(".png", allowed)[1].tobytes())
        if len(self._waiting) >= 2 * _THREADS:
            self._extract()
        return name

    def _extract(self) -> None:
        if not self._waiting:
            return
        options = self._pycolmap.FeatureExtractionOptions()
        options.num_threads, options.max_image_size = _THREADS, _MAX_SIZE
        options.sift.max_num_features, options.sift.max_num_orientations = _MAX_FEATURES, 1
        options.sift.peak_threshold = _CONTRAST
        options.sift.first_octave = -1 if max(self._waiting.values()) < _DOUBLED_BELOW else 0
        self._pycolmap.extract_features(
            self._path,
            self._scratch,
            list(self._waiting),
            camera_mode=self._pycolmap.CameraMode.PER_IMAGE,
            reader_options=self._pycolmap.ImageReaderOptions(mask_path=self._scratch),
            extraction_options=options,
            device=self._pycolmap.Device.cpu,
        )
        for name in self._waiting:
            (self._scratch / name).unlink()
            (self._scratch / f"{name}.png").unlink()
        self._waiting.clear()

    def features(self, names: Sequence[str]) -> list[Array]:
        """Each image's pixels (N, 2)."""
        self._extract()
        with self._pycolmap.Database.open(self._path) as opened:
            found = [opened.read_keypoints(opened.read_image_with_name(n).image_id) for n in names]
        return [
            np.array(keypoints[:, :2], float).reshape(-1, 2) - PIXEL_SHIFT for keypoints in found
        ]

    def match(self, pairs: Sequence[tuple[str, str]], progress: Progress) -> list[Indices]:
        """Each pair's matches (M, 2) that fit one relative pose."""
        pycolmap, listed = self._pycolmap, self._scratch / "pairs.txt"
        verification = pycolmap.TwoViewGeometryOptions()
        # Otherwise a gripper in view could give more matches than the scene.
        verification.filter_stationary_matches = True
        verification.ransac.random_seed, verification.ransac.max_num_trials = 0, 2000
        for start in range(0, len(pairs), _PAIRS_AT_ONCE):
            progress("Matching", start, len(pairs))
            listed.write_text("".join(f"{a} {b}\n" for a, b in pairs[start:][:_PAIRS_AT_ONCE]))
            pycolmap.match_image_pairs(
                self._path,
                pairing_options=pycolmap.ImportedPairingOptions(match_list_path=listed),
                verification_options=verification,
                device=pycolmap.Device.cpu,
            )
        progress("Matching", len(pairs), len(pairs))
        with pycolmap.Database.open(self._path) as opened:
            ids = {image.name: image.image_id for image in opened.read_all_images()}
            found = [opened.read_two_view_geometry(ids[a], ids[b]) for a, b in pairs]
        return [np.array(geometry.inlier_matches, np.intp).reshape(-1, 2) for geometry in found]


@contextmanager
def open_workspace(folder: str | None) -> Iterator[Workspace]:
    """Without a folder, nothing is kept."""
    with tempfile.TemporaryDirectory(prefix="fgcalib-") as scratch, quiet_colmap() as pycolmap:
        database = Path(folder or scratch) / _DATABASE
        check_writable(database.parent)
        database.parent.mkdir(parents=True, exist_ok=True)
        _check_database(database)
        yield Workspace(pycolmap, database, Path(scratch))


def _check_database(path: Path) -> None:
    """COLMAP's worker threads end the process on a database that they cannot use."""
    try:
        with closing(sqlite3.connect(path)) as connection:
            verdict = connection.execute("PRAGMA quick_check").fetchone()[0]
            connection.execute("BEGIN IMMEDIATE")
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise InputError(
            f"{path}: cannot be used ({verdict}). Delete it, or choose another --work-folder.",
            code="bad-work-folder",
        )
