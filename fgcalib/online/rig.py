"""Checking how a caller describes the rig."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fgcalib.data.checks import checked_recording
from fgcalib.data.image_size import sized_camera
from fgcalib.data.recording import Recording
from fgcalib.errors import InputError, Notice
from fgcalib.read.arrays import board_of
from fgcalib.read.journal import RigSettings
from fgcalib.targets import Board
from fgcalib.write.json import plain


def target_settings(target: "str | Board | ArrayLike | None") -> dict[str, Any]:
    if target is None or isinstance(target, str):
        return {"target": target}
    board = board_of(target)
    assert board is not None
    return {"points": board.points} if type(board) is Board else {"target": board.spec}


def checked_rig(settings: RigSettings) -> Recording:
    rig = checked_recording(settings.rig())
    camera, given = rig.cameras[0], settings.intrinsics
    if settings.intrinsics_mode == "hold" and given is None:
        raise InputError("There are no intrinsics to hold. Give them with --intrinsics.")
    notices: list[Notice] = []
    if settings.sees_points and (camera.image_size or (given and given.width)):
        camera = sized_camera(camera, notices)
    return replace(rig, cameras=[camera], warnings=notices)


def check_same_rig(given: RigSettings, recorded: RigSettings, path: Path) -> None:
    """What the caller says of the rig must be what the journal says."""
    defaults, theirs = plain(RigSettings()), plain(recorded)
    for key, value in plain(given).items():
        if value != defaults[key] and value != theirs[key]:
            raise InputError(
                f"{path} was recorded with another {key.replace('_', ' ')}. Leave that out to "
                "resume it, or choose a new journal.",
                code="journal-mismatch",
            )
