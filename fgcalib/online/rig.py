"""Checking how a caller describes the rig."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fgcalib.data.extension import Extension
from fgcalib.data.recording import Camera, Recording, Target
from fgcalib.errors import InputError, Notice
from fgcalib.graph.names import is_passing
from fgcalib.graph.own_factors import own_parts
from fgcalib.read.arrays import board_of
from fgcalib.read.checks import checked_recording
from fgcalib.read.journal import CameraSettings, RigSettings, TargetSettings
from fgcalib.sensors.image_size import sized_camera
from fgcalib.targets import Board
from fgcalib.targets.marker_map import check_unplaced
from fgcalib.targets.markers import MarkerField
from fgcalib.write.json import plain

_BATCH_ONLY = ("scale_bars", "point_sigma", "drifts", "unknown_scale")


def target_settings(target: "str | Board | ArrayLike | None") -> dict[str, Any]:
    board = board_of(target)
    if isinstance(target, str) or board is None:
        return {"target": target}
    is_listed = type(board) is Board and board.spec != "point"
    return {"points": board.points} if is_listed else {"target": board.spec}


def with_rig(settings: RigSettings, rig: Recording) -> RigSettings:
    """The settings with a recording's cameras, targets and robot."""
    if given := [
        key
        for key, value in plain(settings).items()
        if value != plain(RigSettings())[key] and key != "trust_scale"
    ]:
        raise InputError(f"The rig already gives the {given[0].replace('_', ' ')}. Leave that out.")
    frames: list[Camera | Target] = [*rig.cameras, *rig.targets]
    for frame in frames:
        keys = [key for key in _BATCH_ONLY if getattr(frame, key, None)]
        if keys or getattr(frame, "intrinsics_covariance", None) is not None:
            key = keys[0] if keys else "intrinsics_covariance"
            raise InputError(
                f"{frame.name}: a stream takes no {key}. Leave it out, or use `calibrate`."
            )

    return replace(
        settings,
        cameras=list(map(CameraSettings.of, rig.cameras)),
        targets=[
            TargetSettings(
                name=target.name,
                parent=target.parent,
                prior=target.prior,
                surveyed_points=target.surveyed_points,
                trust_scale=target.trust_scale,
                **target_settings(target.board),
            )
            for target in rig.targets
        ],
        robot_type=rig.robot_type,
        axis_offset=rig.axis_offset,
        kinematics=rig.kinematics,
        links=rig.links,
        robot_odometry=rig.robot_odometry,
        orientation_only=rig.orientation_only,
        depth_unit=rig.depth_unit,
    )


def checked_rig(settings: RigSettings, given: Recording | None) -> Recording:
    """The `given` rig has what settings cannot hold: the user's own sensors and factors."""
    if settings.point_position is not None and settings.target != "point":
        raise InputError("--point-position is for --target point.")
    rig, notices = checked_recording(_with_own_parts(settings, given)), list[Notice]()
    for target in (target for target in rig.targets if isinstance(target.board, MarkerField)):
        check_unplaced(target)
    cameras = list(rig.cameras)
    for index, camera in enumerate(cameras):
        lens = camera.intrinsics
        if camera.intrinsics_mode == "hold" and lens is None:
            raise InputError("There are no intrinsics to hold. Give them with --intrinsics.")
        sees_points = any(target.sees_points for target in settings.listed().targets)
        if sees_points and (camera.image_size or (lens and lens.width)):
            cameras[index] = sized_camera(camera, notices)
    return replace(rig, cameras=cameras, warnings=notices)


def _with_own_parts(settings: RigSettings, given: Recording | None) -> Recording:
    rig, sensors = settings.rig(), {c.name: c.sensor for c in (given.cameras if given else ())}
    for camera in settings.cameras:
        if camera.has_own_sensor and sensors.get(camera.name) is None:
            raise InputError(
                f"{camera.name} is a sensor of your own, which a journal cannot hold. Resume it "
                "from Python, and give the `rig` again.",
                code="journal-mismatch",
            )
    cameras = [replace(camera, sensor=sensors.get(camera.name)) for camera in rig.cameras]
    return with_stream_extensions(replace(rig, cameras=cameras), given.extensions if given else ())


def with_stream_extensions(rig: Recording, extensions: Sequence[Extension]) -> Recording:
    rig = replace(rig, extensions=[*rig.extensions, *extensions])
    for name in (name for factor in own_parts(rig)[0] for name in factor.names.values()):
        if is_passing(name):
            raise InputError(
                f"A stream folds {name!r} into its prior after a while, so it takes no factor on "
                "it. Use `calibrate`, or add a `Sensor`."
            )
    return rig


def check_same_rig(given: RigSettings, recorded: RigSettings, path: Path) -> None:
    """What the caller says of the rig must be what the journal says."""
    defaults, theirs = plain(RigSettings()), plain(recorded)
    for key, value in plain(given).items():
        if value != defaults[key] and value != theirs[key]:
            recorded_as = f", {theirs[key]}" if isinstance(theirs[key], str) else ""
            raise InputError(
                f"{path} was recorded with another {key.replace('_', ' ')}{recorded_as}. Leave "
                "that out to resume it, or start again in another place. Its views are not lost: "
                "`fgcalib calibrate` reads them.",
                code="journal-mismatch",
            )
