"""Running a scenario."""

from functools import partial
from itertools import islice

import numpy as np

from fgcalib.common.geometry import Array, Indices, exp_pose, invert
from fgcalib.data.recording import CAMERA_PARENT, OTHER_PARENT, Camera, Recording, Target, View
from fgcalib.errors import InputError
from fgcalib.robot.kinematics import from_dh
from fgcalib.robot.station import Station
from fgcalib.simulation.arms import ARMS, reached_poses
from fgcalib.simulation.scenario import Scenario, Simulation, Truth
from fgcalib.simulation.stage import Stage
from fgcalib.targets import Board, parse_target

_SCENE_POINTS = 150
_ROBOT_RATE, _CAMERA_RATE = 50.0, 30.0  # hertz
_ERROR_PERSISTENCE = 0.5  # seconds over which a trajectory's errors are correlated


def simulate(scenario: Scenario | None = None, seed: int = 0) -> Simulation:
    """A random recording with its truth. The same seed gives the same one."""
    scenario, rng = scenario or Scenario(), np.random.default_rng(seed)
    arm = ARMS.get(scenario.robot)
    board = parse_target(scenario.target or f"chessboard:8x5:{40 if arm else 120}mm")
    points = board.points
    if scenario.sensor == "scene":
        size = np.linalg.norm(np.ptp(points, axis=0))
        points = rng.uniform(-1.0, 1.0, (_SCENE_POINTS, 3)) * (0.5, 0.4, 0.25) * size
    nominal = from_dh(arm.table) if arm else None
    stage = Stage(
        scenario, points, nominal.forward(np.array(arm.home)) if nominal and arm else None, rng
    )
    if scenario.sensor == "trajectory":
        true_poses, stations, views = _trajectory(stage)
        nominal = None
    else:
        true_poses, stations = _stations(stage)
        stage.disturb()
        views = [
            view
            for camera in range(scenario.cameras)
            for view in _views(stage, board, true_poses, camera)
        ]
    parent, lens = CAMERA_PARENT[scenario.mount], scenario.intrinsics
    sees_points = scenario.sensor in ("pixels", "images", "scene")
    cameras = [
        Camera(
            _camera_name(scenario, index),
            parent,
            image_size=(lens.width, lens.height) if sees_points else None,
            lens=lens.model if sees_points else None,
            drifts=scenario.sensor == "odometry",
        )
        for index in range(scenario.cameras)
    ]
    on_board = scenario.sensor in ("pixels", "images")
    recording = Recording(
        cameras,
        [Target(parent=OTHER_PARENT[parent], board=board if on_board else None)],
        stations,
        views,
        robot_type="scara"
        if scenario.robot == "scara"
        else "planar"
        if stage.planar
        else "articulated",
        kinematics=nominal,
    )
    truth = Truth(stage.parent_from_cameras, stage.parent_from_target, lens, true_poses, points)
    return Simulation(scenario, recording, truth)


def _camera_name(scenario: Scenario, index: int) -> str:
    return "camera" if scenario.cameras == 1 else f"camera{index + 1}"


def _robot_sigmas(scenario: Scenario) -> Array:
    given = scenario.robot_rotation_noise, scenario.robot_translation_noise
    defaults = (0.0, 0.0) if scenario.robot in ARMS else (np.radians(0.1), 0.001)
    return np.repeat([d if g is None else g for g, d in zip(given, defaults, strict=True)], 3)


def _sensor_sigmas(scenario: Scenario) -> Array:
    return np.repeat([scenario.sensor_rotation_noise, scenario.sensor_translation_noise], 3)


def _stations(stage: Stage) -> tuple[Array, list[Station]]:
    """Where the robot really is, and what it reports."""
    scenario, rng = stage.scenario, stage.rng
    errors = exp_pose(rng.normal(size=(scenario.views, 6)) * _robot_sigmas(scenario))
    if scenario.robot not in ARMS:
        true_poses = np.array(list(islice(stage.poses(), scenario.views)))
        return true_poses, [Station(pose) for pose in true_poses @ invert(errors)]
    table, home = ARMS[scenario.robot]
    nominal = from_dh(table)
    reached = (nominal.reach(pose, np.array(home)) for pose in stage.poses())
    # Staying near home keeps the arm in one configuration, as a real calibration does.
    near = (
        values for values in reached if values is not None and np.abs(values - home).max() < 2.0
    )
    joints = np.array(list(islice(near, scenario.views)))
    true_poses = reached_poses(scenario, nominal, joints, rng) @ errors
    return true_poses, [Station(nominal.forward(values), values) for values in joints]


def _view_name(scenario: Scenario, camera: int, station: int) -> str:
    prefix = "" if scenario.cameras == 1 else f"{_camera_name(scenario, camera)}/"
    return f"{prefix}view {station}"


def _views(stage: Stage, board: Board, true_poses: Array, camera: int) -> list[View]:
    scenario, rng = stage.scenario, stage.rng
    seen = stage.seen_at_stations(true_poses, camera)
    view = [
        partial(View, _view_name(scenario, camera, station), station, camera)
        for station in range(len(seen))
    ]
    if scenario.sensor == "images":
        seeds = rng.integers(2**32, size=len(seen))
        images = [
            partial(_render, stage, board, pose, seed)
            for pose, seed in zip(seen, seeds, strict=True)
        ]
        return [make(image=image) for make, image in zip(view, images, strict=True)]
    if scenario.sensor in ("pixels", "scene"):
        points = [_observe(stage, pose) for pose in seen]
        return [make(point_ids=i, pixels=p) for make, (i, p) in zip(view, points, strict=True)]
    errors = exp_pose(rng.normal(size=(len(seen), 6)) * _sensor_sigmas(scenario))
    measured = seen @ errors
    if scenario.sensor == "odometry":
        for index in range(1, len(seen)):
            motion = seen[index] @ invert(seen[index - 1])
            measured[index] = motion @ errors[index] @ measured[index - 1]
    return [make(camera_from_target=pose) for make, pose in zip(view, measured, strict=True)]


def _render(stage: Stage, board: Board, camera_from_target: Array, seed: int) -> Array:
    from fgcalib.simulation.render import render_view

    rng = np.random.default_rng(seed)
    return np.asarray(render_view(board, stage.scenario.intrinsics, camera_from_target, rng))


def _observe(stage: Stage, camera_from_target: Array) -> tuple[Indices, Array]:
    scenario, rng = stage.scenario, stage.rng
    pixels, visible = stage.project(camera_from_target)
    pixels = pixels[visible] + rng.normal(size=(visible.sum(), 2)) * scenario.pixel_noise
    outliers = rng.random(len(pixels)) < scenario.stray_share
    size = scenario.intrinsics.width - 1, scenario.intrinsics.height - 1
    pixels[outliers] = rng.random((outliers.sum(), 2)) * size
    return np.flatnonzero(visible), pixels


def _trajectory(stage: Stage) -> tuple[Array, list[Station], list[View]]:
    scenario, rng = stage.scenario, stage.rng
    if scenario.robot != "free":
        raise InputError('A trajectory can be simulated only for the robot "free".')
    phases = rng.uniform(0.0, 2.0 * np.pi, (2, 6))
    times = np.arange(0.0, scenario.views, 1.0 / _ROBOT_RATE)
    true_poses = stage.sweep(times, phases)
    reported = true_poses @ exp_pose(_persistent_noise(times, rng) * _robot_sigmas(scenario))
    stations = [
        Station(pose, time=time) for pose, time in zip(reported, times.tolist(), strict=True)
    ]
    views = []
    for camera in range(scenario.cameras):
        moments = np.arange(0.3, scenario.views - 0.3, 1.0 / _CAMERA_RATE)
        errors = exp_pose(_persistent_noise(moments, rng) * _sensor_sigmas(scenario))
        seen = stage.camera_from_target(stage.sweep(moments, phases), camera) @ errors
        stamps = (moments - scenario.clock_offset).tolist()
        views += [
            View(
                _view_name(scenario, camera, row), None, camera, camera_from_target=pose, time=time
            )
            for row, (pose, time) in enumerate(zip(seen, stamps, strict=True))
        ]
    return true_poses, stations, views


def _persistent_noise(times: Array, rng: np.random.Generator) -> Array:
    """Unit Gaussian noise (N, 6) that changes gradually, as real errors along a path do."""
    noise = rng.normal(size=(len(times), 6))
    for index, correlation in enumerate(np.exp(-np.diff(times) / _ERROR_PERSISTENCE), start=1):
        noise[index] = correlation * noise[index - 1] + np.sqrt(1.0 - correlation**2) * noise[index]
    return noise
