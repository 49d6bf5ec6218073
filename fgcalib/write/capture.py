"""A folder that gains an image with each view, and is a recording at all times.

The journal decides which views exist. An image is written first, under a hidden name, and gets its
own name once the journal has its view. So `mend` can repair the folder after any crash.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from fgcalib.common.files import write_atomically
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.image import Image
from fgcalib.data.recording import Recording
from fgcalib.errors import InputError
from fgcalib.robot.station import Station
from fgcalib.write.folder import JOURNAL
from fgcalib.write.json import json_document
from fgcalib.write.recording import KEY_PREFIXES, write_description, write_rows

_OWN_NAMES = (
    *(f"{prefix}poses.csv" for prefix in KEY_PREFIXES.values()),
    *("images", "joints.csv", "intrinsics.json", "recording.yaml"),
)


class CaptureFolder:
    def __init__(self, path: Path, model_keys: Mapping[str, Any]) -> None:
        """`model_keys` are the keys of recording.yaml that name a robot model, if there is one."""
        self.path, self.journal, self._model_keys = path, path / JOURNAL, model_keys
        self.stations: dict[int, Station] = {}
        """Of the views that have an image, by number."""
        taken = [name for name in _OWN_NAMES if os.path.lexists(path / name)]
        if taken and not self.has_journal:
            raise InputError(
                f"{path / taken[0]} is not of a live run, and would be overwritten. Choose an "
                "empty output folder.",
                code="cannot-write",
            )

    @property
    def has_journal(self) -> bool:
        return self.journal.is_file() and self.journal.stat().st_size > 0

    def image(self, view: int) -> Path:
        return self.path / "images" / f"{view:06}.png"

    def _hidden(self, view: int) -> Path:
        return self.image(view).with_name(f".{self.image(view).name}")

    def prepare(self, view: int, image: Image) -> None:
        write_atomically(self._hidden(view), cv2.imencode(".png", image)[1].tobytes())

    def keep(self, view: int, station: Station, rig: Recording) -> None:
        """Once the journal has the view."""
        _rename(self._hidden(view), self.image(view))
        self.stations[view] = station
        self._describe(rig)

    def mend(self, stations: Mapping[int, Station], rig: Recording) -> None:
        """Agree with the journal, whose views are `stations`. Other images go to `undone`."""
        for path in sorted((self.path / "images").glob("*.png")):
            if name := re.fullmatch(r"\.?([0-9]{6,12})", path.stem):
                is_known = int(name[1]) in stations
                _rename(path, self.image(int(name[1])) if is_known else self._free_name(name[1]))
        self.stations = {view: stations[view] for view in stations if self.image(view).is_file()}
        self._describe(rig)

    def _free_name(self, stem: str) -> Path:
        folder = self.path / "undone"
        names = (folder / f"{stem}_{copy}.png" for copy in range(1, 10**6))
        return next(name for name in names if not name.exists())

    def _describe(self, rig: Recording) -> None:
        camera, board, stations = rig.cameras[0], rig.targets[0].board, self.stations.values()
        keys: dict[str, Any] = {"images": "images", "target": board and board.spec}
        keys["mount"] = FrameTree.of(rig).mount(camera.parent)
        for child in (link.child for link in FrameTree.of(rig).links if link.kind != "fixed"):
            prefix = KEY_PREFIXES[child]
            keys[f"{prefix}poses"], keys[f"{prefix}pose_format"] = f"{prefix}poses.csv", "matrix"
            keys[f"{prefix}length_unit"], keys[f"invert_{prefix}poses"] = "m", False
            write_rows(
                self.path / f"{prefix}poses.csv", (s.report(child).ravel() for s in stations)
            )
        if self._model_keys and rig.kinematics:
            keys |= {"joints": "joints.csv", "angle_unit": "rad", **self._model_keys}
            write_rows(self.path / "joints.csv", (np.asarray(s.joints) for s in stations))
        if camera.intrinsics:
            keys |= {"intrinsics": "intrinsics.json", "intrinsics_mode": camera.intrinsics_mode}
            write_atomically(self.path / "intrinsics.json", json_document(camera.intrinsics))
        keys |= {"lens": camera.lens, "axis_offset": rig.axis_offset}
        keys |= {"robot_type": rig.robot_type, "robot_odometry": rig.robot_odometry or None}
        given = {key: value for key, value in keys.items() if value is not None}
        write_description(given, self.path / "recording.yaml")


def _rename(path: Path, new: Path) -> None:
    try:
        new.parent.mkdir(exist_ok=True)
        path.replace(new)
    except OSError as error:
        message = f"{path}: cannot be renamed ({error.strerror}). Fix that, and start again."
        raise InputError(message, code="cannot-write") from error
