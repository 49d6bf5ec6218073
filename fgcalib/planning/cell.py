"""What a plan knows of a robot cell: from a rough result, or from one view."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, exp_pose, invert, make_pose, rotation_matrix
from fgcalib.common.statistics import isotropic, root_of
from fgcalib.data.frame_tree import is_plain_arm
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import OTHER_PARENT, Camera, Recording, RobotType, Target
from fgcalib.data.result import Result
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.estimate.prepare import detect_targets
from fgcalib.robot.error_map import Kernel
from fgcalib.sensors.pnp import locate, why_unlocatable
from fgcalib.targets import Board, parse_target

_DRAWS = 30
_USUAL_ROBOT = isotropic(np.radians(0.03), 0.0003)
_USUAL_PIXEL_NOISE = 0.15
_USUAL_FOCAL, _FOCAL_DOUBT = 0.9, 0.15  # in image widths, and as a share of that
_DRAWING_DOUBT = np.repeat([np.radians(2.0), 0.01], 3)
_GUESS_DOUBT = np.repeat([np.radians(3.0), 0.03], 3)
_GUESSED_OFFSET = 0.08  # metres along the tool's z axis
_NO_LENS = Intrinsics("pinhole", 1280, 960, 1150.0, 1150.0, 639.5, 479.5)
_LEAST_LIFT = 0.005


class Geometry(NamedTuple):
    parent_from_camera: Array
    parent_from_target: Array
    lens: Intrinsics


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    rig: Recording
    """One camera and one target, without views."""
    geometry: Geometry
    others: Sequence[Geometry]
    """Draws from what the geometry may really be."""
    visited: Array
    """(N, 4, 4): robot poses that saw the target."""
    robot_noise: Array
    """6×6, without what the `kernel` stands for."""
    kernel: Kernel | None = None
    whole_robot_noise: Array
    pixel_noise: float = _USUAL_PIXEL_NOISE
    sensor_noise: Array | None = None
    """6×6, for a sensor that measures poses."""
    axis: Array | None = None
    """In the camera's parent frame: the only one that the robot turns about."""
    warnings: Sequence[Notice] = ()

    @property
    def is_on_tool(self) -> bool:
        return self.rig.cameras[0].parent == "tool"

    @property
    def points(self) -> Array:
        """A pose sensor's target counts as a small flat marker."""
        board = self.rig.targets[0].board
        return (
            board.points
            if board
            else 0.02 * np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
        )

    def seen_from(self, base_from_tool: Array, geometry: Geometry | None = None) -> Array:
        """camera_from_target."""
        camera, target, _ = geometry or self.geometry
        return (
            invert(camera)
            @ (invert(base_from_tool) if self.is_on_tool else base_from_tool)
            @ target
        )

    def poses_for(self, camera_from_target: Array) -> Array:
        camera, target, _ = self.geometry
        poses = camera @ camera_from_target @ invert(target)
        return invert(poses) if self.is_on_tool else poses


def _unsupported(what: str) -> InputError:
    return InputError(
        f"Poses cannot be planned for {what}. `fgcalib live` and `fgcalib stream` suggest one "
        "pose at a time, for more kinds of rig.",
        code="cannot-plan",
    )


_NO_BOARD = "a target that is not a board of --target"
_LINKS = "a rig with odometry or further links, such as a tracked reference or a platform"


def cell_of_result(result: Result, name: str | None, rng: np.random.Generator) -> Cell:
    camera = result.camera_named(name)
    views = [view for view in result.views if view.used and view.camera == camera.name]
    seen = {view.target for view in views}
    target = next((t for t in result.targets if t.name in seen and t.parent != camera.parent), None)
    if result.links:
        raise _unsupported(_LINKS)
    if target is None:
        raise _unsupported("a camera that does not move relative to its target")
    if result.orientation_only or len(camera.held_axes) > 1:
        raise _unsupported("a robot that only turns, or only shifts")
    if camera.ray_noise or target.board == "point":
        raise _unsupported("a sensor of single points")
    if camera.is_body_frame:
        raise _unsupported("target poses in a body frame (x forward), whose view is not known")
    try:
        board = parse_target(target.board or "") if camera.intrinsics else None
    except InputError:
        raise _unsupported(_NO_BOARD) from None
    visited = np.array([v.reported_base_from_tool for v in views if v.target == target.name])
    axis, lens = next(iter(camera.held_axes), None), camera.intrinsics
    robot_type: RobotType = "articulated"
    if axis is not None:
        heights = (invert(visited) if camera.parent == "tool" else visited)[:, :3, 3] @ axis
        robot_type = "scara" if np.ptp(heights) > _LEAST_LIFT else "planar"
    names = [f"camera:{camera.name}", f"target:{target.name}"]
    is_held = camera.intrinsics_covariance is None
    root = root_of(result.joint_covariance(names + [f"intrinsics:{camera.name}"] * (not is_held)))
    geometry = Geometry(camera.parent_from_camera, target.parent_from_target, lens or _NO_LENS)
    others = [
        Geometry(
            camera.parent_from_camera @ exp_pose(draw[:6]),
            target.parent_from_target @ exp_pose(draw[6:12]),
            geometry.lens
            if is_held
            else geometry.lens.with_parameters(geometry.lens.parameters + draw[12:]),
        )
        for draw in rng.normal(size=(_DRAWS, len(root))) @ root.T
    ]
    # A map that is not applied may be chance.
    model = result.correction if result.correction and result.correction.error_map else None
    sensor = camera.noise_covariance
    if sensor is None and camera.rotation_noise:
        sensor = isotropic(camera.rotation_noise, camera.translation_noise or 0.0)
    whole = result.moving_links["tool"].whole_noise if result.noise.robot_rotation else _USUAL_ROBOT
    assumed = (
        "The robot errs systematically. Poses hardly reduce that part of the σ, and it may prove "
        "up to twice as large over the wider region."
        if model
        else "The prediction takes the robot's errors as independent. Most arms also err "
        "systematically, and the σ is then two or three times as large."
    )
    rig = _rig(camera.parent, lens, board, robot_type, is_held=is_held)
    is_measured = not (target.shape and target.shape.scale)
    guess = "The sensor's field of view is not known, and was taken as 58° by 45°."
    return Cell(
        rig=replace(rig, targets=[replace(rig.targets[0], trust_scale=is_measured)]),
        geometry=geometry,
        others=others,
        visited=visited,
        robot_noise=result.moving_links["tool"].remaining_noise if model else whole,
        kernel=model.error_map.kernel if model and model.error_map else None,
        whole_robot_noise=whole,
        pixel_noise=camera.pixel_noise or _USUAL_PIXEL_NOISE,
        sensor_noise=None if lens else _USUAL_ROBOT if sensor is None else sensor,
        axis=axis,
        warnings=[Notice("plan-assumed", assumed if lens else f"{assumed} {guess}")],
    )


def _rig(
    parent: str,
    lens: Intrinsics | None,
    board: Board | None,
    robot_type: RobotType,
    *,
    is_held: bool,
) -> Recording:
    camera = Camera(parent=parent)
    if lens:
        camera = replace(camera, image_size=(lens.width, lens.height), lens=lens.model)
        camera = replace(camera, intrinsics=lens, intrinsics_mode="hold" if is_held else "estimate")
    return Recording(
        [camera], [Target(parent=OTHER_PARENT[parent], board=board)], [], [], robot_type
    )


def cell_of_view(recording: Recording, mounted_at: Array | None, rng: np.random.Generator) -> Cell:
    """`mounted_at` is a rough pose in the tool frame, of the camera or of the board's centre."""
    recording = detect_targets(recording)
    view = next((v for v in recording.views if v.pixels is not None and len(v.pixels)), None)
    if not is_plain_arm(recording):
        raise _unsupported(f"a gantry, a single point, or {_LINKS}")
    if view is None or view.station is None:
        raise _unsupported("a recording without an image of the target at a robot pose")
    camera, board = recording.cameras[view.camera], recording.targets[view.target].board
    if board is None or view.point_ids is None or view.pixels is None or camera.image_size is None:
        raise _unsupported(_NO_BOARD)
    width, height = camera.image_size
    focal = camera.focal_length or _USUAL_FOCAL * max(width, height)
    lens = camera.intrinsics or Intrinsics(
        "opencv5", width, height, focal, focal, width / 2, height / 2, (0.0,) * 5
    )
    is_on_tool, pose = camera.parent == "tool", recording.stations[view.station].base_from_tool
    points, pixels = board.points[view.point_ids], view.pixels

    def geometry(mounted: Array, lens: Intrinsics) -> Geometry:
        located = None if why_unlocatable(points) else locate(points, pixels, lens)
        if located is None:
            raise UndeterminedError(
                f"{view.label} does not tell where the target is.", code="bad-view"
            )
        if is_on_tool:
            return Geometry(mounted, pose @ mounted @ located.poses[0], lens)
        target = mounted @ make_pose(np.eye(3), -board.points.mean(axis=0))
        return Geometry(pose @ target @ invert(located.poses[0]), target, lens)

    guess = make_pose(np.eye(3) if is_on_tool else np.diag([1.0, -1, -1]), [0, 0, _GUESSED_OFFSET])
    others = []
    for _ in range(_DRAWS):
        if mounted_at is not None:
            mounted = mounted_at @ exp_pose(rng.normal(size=6) * _DRAWING_DOUBT)
        else:  # a camera may have any roll, and a board may face any way
            turn = rng.uniform(-np.pi, np.pi, 3) * ((0, 0, 1) if is_on_tool else (1, 1, 1))
            mounted = guess @ exp_pose(rng.normal(size=6) * _GUESS_DOUBT)
            mounted = mounted @ make_pose(rotation_matrix(turn), np.zeros(3))
        zoom = np.exp(
            rng.normal() * _FOCAL_DOUBT * (not (camera.intrinsics or camera.focal_length))
        )
        others.append(geometry(mounted, replace(lens, fx=zoom * lens.fx, fy=zoom * lens.fy)))
    vertical = pose[2, :3] if is_on_tool else np.eye(3)[2]
    return Cell(
        rig=_rig(
            camera.parent,
            lens,
            board,
            recording.robot_type,
            is_held=camera.intrinsics_mode == "hold",
        ),
        geometry=geometry(guess if mounted_at is None else mounted_at, lens),
        others=others,
        visited=pose[None],
        robot_noise=_USUAL_ROBOT,
        whole_robot_noise=_USUAL_ROBOT,
        axis=None if recording.robot_type == "articulated" else vertical,
        warnings=[*recording.warnings, _assumptions(camera, has_mount=mounted_at is not None)],
    )


def _assumptions(camera: Camera, *, has_mount: bool) -> Notice:
    parts = [
        "One view tells no noise: the prediction is for independent errors of 0.3 mm and 0.03° "
        "on the robot, and 0.15 px."
    ]
    if not has_mount:
        what = (
            "camera looks along the tool's z axis, and"
            if camera.parent == "tool"
            else "board's centre"
        )
        parts.append(
            f"The plan assumes that the {what} is near the point 80 mm along "
            f"{'it' if camera.parent == 'tool' else 'the z axis of the tool'}. If not, the target "
            "will leave the image: give --mounted-at."
        )
    if not (camera.intrinsics or camera.focal_length):
        parts.append("It assumes a field of view of about 58°. For another, give --intrinsics.")
    return Notice("plan-assumed", " ".join(parts))
