"""What to do next, and which errors the covariance does not include."""

from collections.abc import Iterator

from fgcalib.assess.floor import is_at_floor
from fgcalib.common.messages import directions, millimetres
from fgcalib.common.statistics import worst_direction
from fgcalib.data.result import Result
from fgcalib.write.report.verdict import Verdict

_MAX_STEPS = 4
_EXPORT = "Write the pose in your software's format with `fgcalib export`."
_PAIRING = "Pair each image with its correct robot pose, and calibrate again."
_INTRINSICS = "Check that the intrinsics file belongs to this camera at this resolution."
_STEPS = {
    "bad-view": "Look at the views that were left out, and take them again.",
    "direction-guessed": "Confirm which way the poses point: it was guessed.",
    "few-views": "Record at least 15 views, and calibrate again.",
    "high-pixel-noise": "Check the focus, the lens model, and that the board is flat.",
    "high-robot-noise": "Check that nothing is loose and that the robot stops for each view.",
    "implausible-mount": "Check --mount and which way the poses point.",
    "intrinsics-mismatch": _INTRINSICS,
    "intrinsics-rescaled": _INTRINSICS,
    "moved-during-recording": "Fasten what moved, let the robot warm up, and record again.",
    "no-robot-pose": "Record the robot for as long as the camera.",
    "not-detected": "Keep the target in view, sharp and evenly lit.",
    "not-validated": "Add views, turned about different axes, so that some can be held out.",
    "offset-not-estimated": "Measure what was held, and give --axis-offset or --base-height.",
    "depth-mismatch": "Check the target's size, then correct the depth or calibrate it again.",
    "odometry-jump": "Drive slowly, on a floor on which the wheels do not slip.",
    "plane-only": "Locate only points on the calibrated plane, or give --intrinsics.",
    "possible-drift": "If the poses are wheel odometry, calibrate with --robot-odometry.",
    "tool-lost": "Keep each marker in the tracker's sight.",
    "out-of-step": _PAIRING,
    "pose-mismatch": "Find out why some views do not fit their robot poses.",
    "rig-not-rigid": "Stiffen the camera mounts, and take a station's images in one stop.",
    "robot-trusted": "Calibrate without --trust-robot, so that the ± includes the robot's error.",
    "scale-corrected": "Measure the target: its size differs from the declared one.",
    "stale-pose": "Read each pose after the robot has stopped.",
    "stray-points": "Look for glare, dirt or blur where points were left out.",
    "swapped-views": _PAIRING,
    "weak-intrinsics": "Add close views with the target tilted by 30°, or give --intrinsics.",
}


def next_steps(result: Result, verdict: Verdict) -> list[str]:
    """The most urgent first. Backticks mark commands."""
    return list(dict.fromkeys(_steps(result, verdict)))[:_MAX_STEPS]


def _steps(result: Result, verdict: Verdict) -> Iterator[str]:
    codes = [warning.code for warning in verdict.warnings]
    yield from (_STEPS[code] for code in codes if code in _STEPS)
    if set(codes) - {*_STEPS, "weak-motion", "out-of-tolerance"}:
        yield "Read the warnings below."
    validation = result.validation
    if validation is None and "not-validated" not in codes:
        yield "Run `fgcalib calibrate` without --quick, which tests it on held-out views."
    if "weak-motion" in codes or verdict.fails(
        "Camera position", "Camera orientation", "Your tolerance"
    ):
        yield _more_views(result, verdict)
    if verdict.grade == "good":
        yield _EXPORT
    if validation and validation.best.metres < validation.without_correction.metres:
        error = millimetres(validation.best.metres)
        yield f"Pass robot poses through `fgcalib correct`, for an error of {error}."
    if verdict.fails("Held-out error"):
        if any(camera.lens is None for camera in result.cameras):
            yield "Check the sensor's own accuracy, and that it and the target are fixed firmly."
        else:
            yield "Check that the camera and the target are fixed firmly, and the robot's payload."
    if verdict.grade in ("good", "caution"):
        yield _EXPORT
        yield "Run `fgcalib verify` on a few new views before production, and after a collision."


def _more_views(result: Result, verdict: Verdict) -> str:
    camera = max(result.cameras, key=lambda camera: worst_direction(camera.covariance[3:, 3:])[0])
    part = slice(0, 3) if verdict.fails("Camera orientation") else slice(3, 6)
    if is_at_floor(result, camera, part) and not any(
        n.code == "weak-motion" for n in verdict.warnings
    ):
        return (
            "More views like these cannot help: most of the ± is the robot's systematic error. "
            "Move the arm through more of its range, or calibrate the robot."
        )
    is_of_point = any(target.board == "point" for target in result.targets)
    if is_of_point or (len(camera.held_axes) == 3 and not result.orientation_only):
        return "Add views that are spread over more of the workspace, and at other distances."
    if len(camera.held_axes):
        return "Add views with the tool turned further, spread over more of the workspace."
    if verdict.fails("Camera orientation") and not verdict.fails("Camera position"):
        return "Add views from further apart, with the tool turned and tilted further."
    # Only turns about the other axes show the position along the weakest one.
    weakest = camera.parent_from_camera[:3, :3] @ worst_direction(camera.covariance[3:, 3:])[1]
    others = " and ".join("xyz".replace("xyz"[int(abs(weakest).argmax())], ""))
    return f"Add views with the tool turned further about the {camera.parent}'s {others} axes."


def blind_spots(result: Result) -> Iterator[tuple[str, str]]:
    """Errors that the stated uncertainty leaves out: a title and a sentence or two each."""
    for camera in result.cameras:
        if len(camera.held_axes):
            yield (
                f"The position of {camera.name} along "
                f"{directions(camera.held_axes, camera.parent)}",
                "This robot's motion cannot determine it. It was fixed, and is treated as exact.",
            )
        if camera.intrinsics and camera.intrinsics_covariance is None:
            yield (
                f"The intrinsics of {camera.name}",
                "They were not estimated. An error in them changes the pose, and the ± omits it.",
            )
    if any(link.odometry for link in result.links):
        yield (
            "The way between two stops",
            "The wheels' errors are fitted to the shortest way. Detours that no pose shows count "
            "as noise. Record the odometry along the way too.",
        )
    elif not result.noise.robot_rotation:
        yield "The robot's error", "Its poses were treated as exact, but no robot is exact."
    yield (
        "A shifted base or tool frame",
        "No view can show a constant offset of the controller's frames: it becomes part of the "
        "camera and target poses. They are right for this robot, but may differ from a drawing. "
        "The ± allows only for the offset that errors of the size seen here usually bring.",
    )
    yield (
        "Poses unlike the recorded ones",
        "The errors here are valid for this part of the workspace, this arm configuration and "
        "this payload. Elsewhere the robot's error is different.",
    )
    yield (
        "Changes since the recording",
        "Warming up, a collision, refocusing or remounting all move the camera.",
    )
    if any(camera.lens is None for camera in result.cameras):
        yield (
            "The sensor's own bias",
            "Its poses were taken as given. Wrong intrinsics or a wrong marker size in the "
            "tracker shift them all in the same way.",
        )
    if any(camera.intrinsics for camera in result.cameras):
        yield (
            "The lens outside the covered area",
            "Where no points were seen, and at other distances, the lens model is extrapolated.",
        )
    if any(target.board not in (None, "point") for target in result.targets):
        yield (
            "A slightly wrong board size",
            "A size error that is too small to detect with this robot shifts the camera along "
            "its line of sight. Measure the board.",
        )
    if any(cloud.frame in ("base", "tool") for cloud in result.landmarks):
        yield (
            "A scene that is not rigid",
            "Reflections, shadows and outlines can move in the same way in many views.",
        )
    if any(camera.clock_offset for camera in result.cameras):
        yield "A varying delay", "The clock offset may drift steadily, but may not jump."
