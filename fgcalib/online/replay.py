"""A recording as the views that a robot program would have handed over."""

from contextlib import suppress
from typing import Any

from fgcalib.common.messages import listing
from fgcalib.common.progress import Progress, silent
from fgcalib.data.options import Options
from fgcalib.data.recording import MOUNT_OF, Recording
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.start import initialise
from fgcalib.online.calibrator import OnlineCalibrator


def prepared(
    recording: Recording, name: str | None = None, progress: Progress = silent, **tolerances: Any
) -> tuple[OnlineCalibrator, list[dict[str, Any]]]:
    """A calibrator for one of the recording's cameras, and the arguments of each `add`."""
    names = [camera.name for camera in recording.cameras]
    if name not in names and (name is not None or len(names) > 1):
        raise InputError(f"A stream has one camera. Name it with --camera: {listing(names)}.")
    index = names.index(name) if name else 0
    if recording.cameras[index].drifts or recording.cameras[index].unknown_scale:
        raise InputError("A stream takes neither odometry nor unknown scale. Use `calibrate`.")
    recording = detect_targets(recording, progress)
    unsettled = [recording.robot_pose_file, *recording.target_pose_files.values()]
    is_timed = any(view.station is None for view in recording.views)
    camera, skipped = recording.cameras[index], set()
    if is_timed or any(file and len(file.readings) > 1 for file in unsettled):
        # A stream takes matrices that are paired with the views, so that is settled beforehand.
        with suppress(UndeterminedError):
            start = initialise(recording, Options())
            recording, reasons = start.recording, start.problem.rejected
            skipped = {n for n, why in reasons.items() if why.code in ("thinned", "no-robot-pose")}
    views = [v for n, v in enumerate(recording.views) if v.camera == index and n not in skipped]
    moving = [view for view in views if recording.targets[view.target].parent != camera.parent]
    if not moving:
        raise InputError(f"{camera.name} sees no target that the robot moves relative to it.")
    views = [view for view in moving if view.target == moving[0].target]
    sees_points = views[0].pixels is not None
    online = OnlineCalibrator(
        recording.targets[views[0].target].board or "none" if sees_points else None,
        mount=MOUNT_OF[camera.parent],
        image_size=camera.image_size,
        intrinsics=camera.intrinsics,
        intrinsics_mode=camera.intrinsics_mode,
        lens=camera.lens,
        robot_type=recording.robot_type,
        axis_offset=recording.axis_offset,
        **tolerances,
    )
    return online, [
        {"base_from_tool": recording.stations[view.station].base_from_tool}
        | (
            {"points": view.point_ids, "pixels": view.pixels}
            if sees_points
            else {"camera_from_target": view.camera_from_target, "covariance": view.covariance}
        )
        for view in views
        if view.station is not None
    ]
