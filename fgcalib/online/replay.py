"""A recording as the views that a robot program would have handed over."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fgcalib.common.messages import listing
from fgcalib.common.progress import Progress, silent
from fgcalib.data.frame_tree import FrameTree, is_plain_arm
from fgcalib.data.options import Options
from fgcalib.data.recording import Camera, Recording, View
from fgcalib.detect.boards import detect_boards
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.estimate.fit import fit
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.start import initialise
from fgcalib.online.calibrator import OnlineCalibrator, calibrator_for
from fgcalib.online.rig import with_rig
from fgcalib.read.checks import checked_recording
from fgcalib.read.journal import RigSettings
from fgcalib.read.keyframes import with_keyframes
from fgcalib.robot.clock import SampledStation
from fgcalib.robot.station import Station

# Views that merely disagree are the stream's to judge: it may find a bump among them.
_MISREAD = ("format-contradicted", "inverted-poses", "wrong-mount", "wrong-scale")


def prepared(
    recording: Recording,
    name: str | None = None,
    progress: Progress = silent,
    notices: list[Notice] | None = None,
    **options: Any,
) -> tuple[OnlineCalibrator, list[dict[str, Any]]]:
    """A calibrator for the recording or for one of its cameras, and the arguments of each `add`.

    `notices` gets what was said or assumed in reading it, which a stream cannot know.
    """
    notices = [] if notices is None else notices
    names = [camera.name for camera in recording.cameras]
    if name is not None and name not in names:
        raise InputError(f"There is no camera {name!r}. The recording has: {listing(names)}.")
    chosen = range(len(names)) if name is None else [names.index(name)]
    if any(recording.cameras[n].drifts or recording.cameras[n].unknown_scale for n in chosen):
        raise InputError("A stream takes neither odometry nor unknown scale. Use `calibrate`.")
    if any(view.station is None and view.camera_from_target is None for view in recording.views):
        return _on_the_move(recording, chosen, progress, notices, options)
    recording, views = _paired(detect_targets(recording, progress))
    notices += recording.warnings
    views = [view for view in views if view.camera in chosen]
    if len(chosen) == 1 and is_plain_arm(recording):
        views = _of_moving_target(recording, views, recording.cameras[chosen[0]])
    targets = [recording.targets[index] for index in sorted({view.target for view in views})]
    cameras = [replace(recording.cameras[n], intrinsics_covariance=None) for n in chosen]
    if not any(map(recording.is_scene, views)):
        plain_targets = [replace(target, point_sigma=None, scale_bars=()) for target in targets]
        online = OnlineCalibrator(
            rig=replace(recording, cameras=cameras, targets=plain_targets), **options
        )
    elif len(cameras) == 1:
        keys = {
            key: getattr(cameras[0], key)
            for key in ("image_size", "intrinsics", "intrinsics_mode", "lens")
        }
        keys |= {"robot_type": recording.robot_type, "axis_offset": recording.axis_offset}
        keys |= {"robot_odometry": recording.robot_odometry}
        mount = FrameTree.of(recording).mount(cameras[0].parent)
        online = OnlineCalibrator("none", mount=mount, **keys, **options)
    else:
        raise InputError(
            f"A stream of a scene has one camera. Name it with --camera: {listing(names)}."
        )
    return online, [_arguments(recording, view) for view in views]


def _on_the_move(
    recording: Recording,
    chosen: Sequence[int],
    progress: Progress,
    notices: list[Notice],
    options: dict[str, Any],
) -> tuple[OnlineCalibrator, list[dict[str, Any]]]:
    """Reports and timed views, in the order of the robot's clock."""
    recording = checked_recording(recording)
    if any(view.station is not None for view in recording.views):
        raise InputError("A stream takes views with times, or views at rest. Use `calibrate`.")
    if any(v.pixels is None and not recording.is_scene(v) for v in recording.views):
        recording = detect_boards(with_keyframes(recording), progress)
    recording, offsets = _settled(recording, progress)
    notices += recording.warnings
    cameras = [
        replace(recording.cameras[n], intrinsics_covariance=None, clock_offset=None) for n in chosen
    ]
    targets = [replace(target, point_sigma=None, scale_bars=()) for target in recording.targets]
    scenes = {view.target for view in recording.views if recording.is_scene(view)}
    settings = with_rig(RigSettings(), replace(recording, cameras=cameras, targets=targets))
    declared = [
        replace(t, target="none") if n in scenes else t for n, t in enumerate(settings.targets)
    ]
    trusted = options.pop("trust_scale", False)
    online = calibrator_for(
        replace(settings, targets=declared, trust_scale=trusted), Options(**options), wait=True
    )
    lines = [(s.time or 0.0, _report(s)) for s in recording.stations if not s.lost]
    for view in (view for view in recording.views if view.camera in chosen):
        stamp = (view.time or 0.0) + (view.jitter or 0.0)
        seen = {"time": stamp, **_seen(recording, view)}
        lines.append((stamp + offsets.get(view.camera, 0.0), seen))
    return online, [line for _, line in sorted(lines, key=lambda timed: timed[0])]


def _settled(recording: Recording, progress: Progress) -> tuple[Recording, Mapping[int, float]]:
    """With its pose files read as they fit, and the clock offsets, if a batch run can tell them."""
    if any(view.pixels is None and recording.is_scene(view) for view in recording.views):
        return recording, {}
    with suppress(UndeterminedError):
        start = initialise(detect_targets(recording, progress), Options())
        model, recording = (
            start.problem.model,
            replace(recording, warnings=start.recording.warnings),
        )
        paths = next(
            s for s in model.stations.values() if isinstance(s, SampledStation)
        ).trajectories
        stations = [recording.stations[number] for number in paths["tool"].samples]
        for child, path in paths.items():
            stations = [
                s.reporting(child, pose) for s, pose in zip(stations, path.poses, strict=True)
            ]
        assert model.clock is not None
        return replace(recording, stations=stations), model.clock.coarse_offsets
    return recording, {}


def _paired(recording: Recording) -> tuple[Recording, list[View]]:
    """A stream takes matrices that are paired with the views, so that is settled beforehand."""
    unsettled = [recording.robot_pose_file, *recording.target_pose_files.values()]
    unsettled += recording.link_pose_files.values()
    is_timed, skipped = any(view.station is None for view in recording.views), set()
    if is_timed or any(file and len(file.readings) > 1 for file in unsettled):
        with suppress(UndeterminedError):
            start = initialise(recording, Options())
            recording, reasons = start.recording, start.problem.rejected
            skipped = {n for n, why in reasons.items() if why.code in ("thinned", "no-robot-pose")}
    elif any(unsettled):
        _refuse_misread_files(recording)
    views = [v for n, v in enumerate(recording.views) if n not in skipped and v.station is not None]
    views = [v for v in views if not recording.stations[v.station or 0].lost]
    views = [v for v in views if v.pixels is not None or not v.problem]
    return recording, sorted(views, key=lambda view: view.station or 0)


def _refuse_misread_files(recording: Recording) -> None:
    """A stream would find the same mistake, but knows no file and no flag to name."""
    try:
        with suppress(UndeterminedError):
            try:
                initialise(recording, Options())
            except InputError:
                fit(recording, Options())  # other intrinsics may explain it
    except InputError as error:
        if error.code in _MISREAD:
            raise error from None


def _of_moving_target(recording: Recording, views: list[View], camera: Camera) -> list[View]:
    moving = [view for view in views if recording.targets[view.target].parent != camera.parent]
    if not moving:
        raise InputError(f"{camera.name} sees no target that the robot moves relative to it.")
    return [view for view in moving if view.target == moving[0].target]


def _arguments(recording: Recording, view: View) -> dict[str, Any]:
    return _report(recording.stations[view.station or 0]) | _seen(recording, view) | {"time": None}


def _report(station: Station) -> dict[str, Any]:
    return {
        "time": station.time,
        "base_from_tool": station.base_from_tool,
        "joints": station.joints,
        "links": station.links,
        "pose_covariances": station.covariances,
        "link_joints": station.link_joints,
    }


def _seen(recording: Recording, view: View) -> dict[str, Any]:
    arguments: dict[str, Any] = {
        "camera": recording.cameras[view.camera].name,
        "target": recording.targets[view.target].name,
    }
    if view.measurement is not None:
        return arguments | {"measurement": view.measurement}
    if view.positions is not None:
        return arguments | {"points": view.point_ids, "positions": view.positions}
    if view.pixels is not None:
        return arguments | {"points": view.point_ids, "pixels": view.pixels, "depths": view.depths}
    if view.image is not None:
        return arguments | {"image": view.image}
    return arguments | {
        "camera_from_target": view.camera_from_target,
        "covariance": view.covariance,
    }
