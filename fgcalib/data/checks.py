"""Checking a recording once, at the boundary, so that later stages can rely on it."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from fgcalib.common.geometry import Array, make_pose, nearest_rotation, pose_difference
from fgcalib.common.schema import Shaped, is_rigid
from fgcalib.data.depth import as_rays, measuring_points
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Camera, Link, PosePrior, Recording, RobotType, Target, View
from fgcalib.data.sensor import Sensor
from fgcalib.errors import InputError
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.station import Station

MAX_POINT_ID = 2**40 - 1
_SAME_MODEL = 0.02  # radians and metres: far more than a controller's own calibration changes


def checked_array(value: object, shape: tuple[int | None, ...], what: str) -> Array:
    try:
        return Shaped(shape).check(value)
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from None


def checked_pose(value: object, what: str) -> Array:
    """The pose with its rounding removed."""
    pose = checked_array(value, (4, 4), what)
    rotation = pose[:3, :3]
    exact = np.abs(pose).max() < 1e9 and np.abs(rotation @ rotation.T - np.eye(3)).max() < 1e-12
    cleaned = make_pose(rotation if exact else nearest_rotation(rotation), pose[:3, 3])
    if np.abs(cleaned - pose).max() > 0.01 or not (
        np.linalg.det(rotation) > 0 if exact else is_rigid(cleaned)
    ):
        raise InputError(
            f"{what}: expected a rigid transform, with a rotation at the upper left, the "
            "translation in the last column and 0 0 0 1 in the last row. Is it transposed?"
        )
    return cleaned


def checked_covariance(value: object, size: int, what: str) -> Array:
    covariance = checked_array(value, (size, size), what)
    variances = np.diag(covariance)
    if (variances > 1e-40).all() and np.abs(covariance).max() < 1e40:
        correlation = covariance / np.sqrt(np.outer(variances, variances))
        if (
            np.allclose(correlation, correlation.T, atol=1e-4)
            and np.linalg.eigvalsh(correlation)[0] > 1e-14
        ):
            return (covariance + covariance.T) / 2.0
    raise InputError(f"{what}: a covariance must be symmetric and positive definite.")


def checked_recording(recording: Recording) -> Recording:
    """The recording with its arrays converted. Raises `InputError` for what cannot be used."""
    tree = FrameTree.of(recording)
    _check_frames(recording, tree)
    if recording.robot_type not in get_args(RobotType):
        raise InputError(f"Unknown robot type {recording.robot_type!r}.")
    if recording.axis_offset is not None and not (
        recording.robot_type in ("scara", "planar") or recording.robot_odometry
    ):
        raise InputError(
            "--axis-offset is for --robot-type scara or planar, or for --robot-odometry if the "
            "poses come from wheels. Add that, or drop it."
        )
    checked_array([recording.axis_offset or 0.0], (1,), "axis_offset")
    if recording.robot_odometry and recording.kinematics:
        raise InputError("--robot-odometry is for poses, not joints. For an arm, use --base-poses.")
    stations = [
        checked_station(tree, station, f"robot pose {index}")
        for index, station in enumerate(recording.stations)
    ]
    if recording.kinematics:
        shape = (len(recording.kinematics.joints),)
        stations = [
            replace(station, joints=checked_array(station.joints, shape, f"joint values {index}"))
            for index, station in enumerate(stations)
        ]
    views = [checked_view(recording, view) for view in recording.views]
    cameras = list(recording.cameras)
    for index, camera in enumerate(cameras):
        camera_views = [view for view in views if view.camera == index]
        if camera.measures_points or any(view.positions is not None for view in camera_views):
            if any(view.positions is None for view in camera_views):
                raise InputError(f"{camera.name}: only some of its views have x, y and z.")
            cameras[index] = measuring_points(camera)
        poses = [view.pixels is None and view.image is None for view in camera_views]
        if any(poses) != all(poses) and camera_views:
            raise InputError(f"{camera.name}: its views mix poses with images or pixels.")
        if camera.drifts and not all(poses):
            raise InputError(f"{camera.name}: --odometry needs --target-poses.")
        if camera.unknown_scale and any(map(recording.is_scene, camera_views)):
            raise InputError(
                f"{camera.name}: a scene's scale is always estimated. Leave out --unknown-scale."
            )
        if camera.unknown_scale and any(
            recording.targets[v.target].point_sigma for v in camera_views
        ):
            raise InputError(f"{camera.name}: give --unknown-scale or --point-sigma, not both.")
        if camera.clock_offset is not None:
            checked_array([camera.clock_offset], (1,), f"the clock offset of {camera.name}")
            if any(view.station is not None for view in camera_views):
                raise InputError(
                    f"{camera.name}: --clock-offset needs --target-poses with timestamps."
                )
        if camera.drifts and tree.mount(camera.parent) != "eye-in-hand":
            raise InputError(f"{camera.name}: odometry must ride on the tool (eye-in-hand).")
    return replace(
        recording,
        cameras=[_checked_camera(camera) for camera in cameras],
        links=[_checked_link(link) for link in recording.links],
        targets=[_checked_target(target) for target in recording.targets],
        stations=stations,
        views=views,
    )


def _check_frames(recording: Recording, tree: FrameTree) -> None:
    for kind, frames in (("camera", recording.cameras), ("target", recording.targets)):
        if not frames or any(frame.parent not in tree.frames for frame in frames):
            parents = " or ".join(f'"{name}"' for name in ("tool", "base", *tree.frames[2:]))
            raise InputError(f"Expected one {kind} or more, each with the parent {parents}.")
    names = Counter([*tree.frames, *(camera.name for camera in recording.cameras)])
    names.update(target.name for target in recording.targets)
    if (repeated := names.most_common(1)[0])[1] > 1:
        raise InputError(
            f"The name {repeated[0]!r} is taken twice. Cameras and targets need names of their "
            f"own, other than {' and '.join(tree.frames)}."
        )
    tree.check()
    for target in (target for target in recording.targets if target.is_point):
        if tree.numbers("odometry") or recording.orientation_only or target.point_sigma:
            raise InputError(
                f"{target.name} is a single point, which cannot serve with odometry, "
                "--orientation-only or --point-sigma. Use a board or a marker."
            )
    if recording.orientation_only and recording.robot_type == "cartesian":
        raise InputError("A cartesian robot never turns. Leave out --orientation-only.")


def checked_station(tree: FrameTree, station: Station, what: str) -> Station:
    """The station with a pose for each reported link."""
    children = [tree.links[number].child for number in tree.numbers("reported", "odometry")]
    unknown = {*station.links, *station.covariances, *station.lost} - set(children)
    if unknown or "tool" in station.links:
        raise InputError(f"{what}: the rig has no reported link to {min(unknown or ['tool'])!r}.")
    station = _with_forward_kinematics(tree, station, what)
    if missing := set(children[1:]) - set(station.links) - set(station.lost):
        raise InputError(f"{what}: the pose of {min(missing)!r} is missing from its links.")
    return replace(
        station,
        base_from_tool=checked_pose(station.base_from_tool, what),
        links={
            child: checked_pose(station.links.get(child, np.eye(4)), f"{what}, {child}")
            for child in children[1:]
        },
        covariances={
            child: checked_covariance(covariance, 6, f"{what}, {child}")
            for child, covariance in station.covariances.items()
        },
    )


def _with_forward_kinematics(tree: FrameTree, station: Station, what: str) -> Station:
    """With the pose of each further link that has a robot model, from its joint values."""
    models = {link.child: link.kinematics for link in tree.links[1:] if link.kinematics}
    if differing := station.link_joints.keys() ^ models.keys():
        raise InputError(
            f"{what}: the link to {min(differing)!r} needs both a robot model and joint values, or "
            "neither."
        )
    for child, model in models.items():
        place = f"{what}, joints of {child}"
        values = checked_array(station.link_joints[child], (len(model.joints),), place)
        given = station.links.get(child)
        station = replace(
            station.reporting(child, pose_of_joints(model, values, given, f"{what}, {child}")),
            link_joints={**station.link_joints, child: values},
        )
    return station


def pose_of_joints(model: Kinematics, values: Array, given: object, what: str) -> Array:
    """The model's pose. Raises if a pose is `given` too, and is not that one."""
    pose = model.forward(values)
    gap = 0.0 if given is None else pose_difference(pose, checked_pose(given, what))
    if np.abs(gap).max() > _SAME_MODEL:
        raise InputError(
            f"{what} is not where the robot model puts the tool for these joints. Give "
            "the joints in radians and metres, in the model's order, and check its tool frame."
        )
    return pose


def _checked_link(link: Link) -> Link:
    checked_array([link.axis_offset or 0.0], (1,), f"the axis_offset of {link.child}")
    return replace(link, prior=_checked_prior(link.prior, link.child))


def _checked_prior(prior: PosePrior | None, name: str) -> PosePrior | None:
    if prior is None:
        return None
    what = f"the prior of {name}"
    return PosePrior(checked_pose(prior.pose, what), checked_covariance(prior.covariance, 6, what))


def _checked_camera(camera: Camera) -> Camera:
    camera = replace(camera, prior=_checked_prior(camera.prior, camera.name))
    if camera.sensor is not None:
        _check_sensor(camera, camera.sensor)
    if camera.intrinsics_mode not in ("prior", "hold", "estimate"):
        raise InputError(f"{camera.name}: unknown intrinsics mode {camera.intrinsics_mode!r}.")
    if camera.image_size is not None:
        size = checked_array(camera.image_size, (2,), f"the image size of {camera.name}")
        if size.min() < 1:
            raise InputError(f"{camera.name}: the image size must be a width and a height.")
        camera = replace(camera, image_size=(int(size[0]), int(size[1])))
    if camera.intrinsics is None or camera.intrinsics_mode == "estimate":
        return replace(camera, intrinsics_covariance=None)
    if camera.intrinsics_covariance is not None:
        what, count = f"the intrinsics of {camera.name}", camera.intrinsics.lens.size
        covariance = checked_covariance(camera.intrinsics_covariance, count, what)
        camera = replace(camera, intrinsics_covariance=covariance)
    return camera


def _checked_target(target: Target) -> Target:
    sigmas = [point.sigma for point in target.surveyed_points] + [
        bar.sigma for bar in target.scale_bars
    ]
    if not all(
        sigma > 0 for sigma in (*sigmas, 1.0 if target.point_sigma is None else target.point_sigma)
    ):
        raise InputError(f"{target.name}: every sigma must be a positive length.")
    if target.scale_bars and target.board and not target.point_sigma:
        raise InputError(f"{target.name}: scale bars need free points: a scene, or --point-sigma.")
    points = [
        replace(
            point,
            in_target=checked_array(point.in_target, (3,), f"a surveyed point of {target.name}"),
            in_parent=checked_array(point.in_parent, (3,), f"a surveyed point of {target.name}"),
            covariance=None
            if point.covariance is None
            else checked_covariance(point.covariance, 3, f"a surveyed point of {target.name}"),
        )
        for point in target.surveyed_points
    ]
    return replace(target, prior=_checked_prior(target.prior, target.name), surveyed_points=points)


def checked_view(recording: Recording, view: View) -> View:
    places = (
        ("camera", view.camera, recording.cameras),
        ("target", view.target, recording.targets),
        ("station", view.station or 0, recording.stations),
    )
    for kind, index, known in places:
        if index not in range(len(known)):
            raise InputError(f"{view.name}: its {kind} is {index}, but there are {len(known)}.")
    if view.station is None and (view.time is None or not np.isfinite(view.time)):
        raise InputError(f"{view.name}: a view needs a station or a time.")
    target, camera = recording.targets[view.target], recording.cameras[view.camera]
    if camera.sensor is not None or view.measurement is not None:
        return _checked_measurement(camera, view)
    if view.positions is not None:
        view = as_rays(view, checked_array(view.positions, (None, 3), f"{view.name}: positions"))
    changes: dict[str, Any] = {}
    if view.camera_from_target is not None:
        changes["camera_from_target"] = checked_pose(view.camera_from_target, view.name)
    if view.covariance is not None:
        changes["covariance"] = checked_covariance(view.covariance, 6, view.name)
    if view.pixels is not None:
        changes["pixels"] = checked_array(view.pixels, (None, 2), f"{view.name}: pixels")
        changes["point_ids"] = _checked_ids(view, len(changes["pixels"]), target)
    elif view.image is None and view.camera_from_target is None:
        raise InputError(f"{view.name}: a view needs an image, pixels or camera_from_target.")
    if view.pixels is None and target.is_point:
        raise InputError(
            f"{view.name}: a single point is not detected in images, and has no pose. Give its "
            "pixel or its x, y and z with --observations."
        )
    view = replace(view, **changes)
    if view.depths is None and view.depth_image is None:
        return view
    if target.board is None or target.point_sigma:
        raise InputError(
            f"{view.name}: depths need a target whose points are known. Give --target or --points, "
            "without --point-sigma."
        )
    return view if view.depths is None else replace(view, depths=_checked_depths(view))


def _checked_measurement(camera: Camera, view: View) -> View:
    if camera.sensor is None:
        raise InputError(
            f"{view.name} has a measurement, so {camera.name} needs a `sensor` to read it."
        )
    others = view.image, view.pixels, view.positions, view.camera_from_target
    if (
        view.measurement is None
        or view.station is None
        or any(given is not None for given in others)
    ):
        raise InputError(
            f"{view.name}: {camera.name} is a sensor of your own, so its views need a station "
            "and a measurement, and nothing else."
        )
    with suppress(InputError):
        return replace(view, measurement=checked_array(view.measurement, (None,), view.name))
    return replace(
        view, measurement=checked_array(view.measurement, (None, None), f"{view.name}: measurement")
    )


def _check_sensor(camera: Camera, sensor: Sensor) -> None:
    if not callable(getattr(sensor, "residuals", None)):
        raise InputError(
            f"{camera.name}: its sensor needs a method `residuals`. See docs/extending.md."
        )
    if camera.prior is None:
        raise InputError(
            f"{camera.name} is a sensor of your own, so it needs a `prior` to start from. A rough "
            "pose with a wide covariance will do."
        )
    mean = checked_array(
        getattr(sensor, "parameters", ()), (None,), f"the parameters of {camera.name}"
    )
    what = f"the parameter_sigmas of {camera.name}"
    if not (checked_array(getattr(sensor, "parameter_sigmas", ()), mean.shape, what) > 0).all():
        raise InputError(f"{what} must be positive.")
    if camera.drifts or camera.unknown_scale or camera.intrinsics:
        raise InputError(
            f"{camera.name} is a sensor of your own, so it takes no intrinsics, drift or unknown "
            "scale. Make those its parameters."
        )


def _checked_depths(view: View) -> Array:
    """A camera writes zero where it has no depth."""
    count = 0 if view.pixels is None else len(view.pixels)
    try:
        depths = np.nan_to_num(np.array(view.depths, float), posinf=0.0, neginf=0.0)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{view.name}: depths: expected a number for each pixel.") from None
    depths = checked_array(depths, (count,), f"{view.name}: depths")
    return np.where(depths > 0.0, depths, np.nan)


def _checked_ids(view: View, count: int, target: Target) -> Any:
    limit = len(target.board.points) if target.board else MAX_POINT_ID + 1
    if view.point_ids is None:
        if count not in (0, limit):
            raise InputError(
                f"{view.name}: it has {count} pixels, not one for each of the target's points. "
                "Give their point ids."
            )
        return np.arange(count)
    ids = checked_array(view.point_ids, (count,), f"{view.name}: point ids")
    if (ids % 1).any() or ((ids < 0) | (ids >= limit)).any() or len(np.unique(ids)) < count:
        raise InputError(
            f"{view.name}: point ids must be whole numbers from 0 to {limit - 1}, each used once."
        )
    return ids.astype(np.intp)
