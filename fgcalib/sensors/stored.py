"""A camera of a stored result, as a part of the graph again."""

from dataclasses import replace

import numpy as np

from fgcalib.common.statistics import isotropic
from fgcalib.data.recording import Camera, View
from fgcalib.data.result import CameraResult
from fgcalib.errors import InputError
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import NoiseGroup, depth_groups, sensor_groups
from fgcalib.graph.sensor import SensorModel
from fgcalib.graph.stored import Stored
from fgcalib.sensors.kinds import sensor_of
from fgcalib.sensors.poses import PoseSensor
from fgcalib.solve.noise import noise_floor


def restored_sensor(stored: Stored, given: Camera, index: int, found: CameraResult) -> SensorModel:
    """The camera that is `given` today, with what was `found` for it."""
    stored.add(Key.CAMERA(index), f"camera:{found.name}", found.parent_from_camera)
    if not stored.held_offsets:  # the other cameras follow the first
        stored.hold(Key.CAMERA(index), found.held_axes)
    if lens := found.lens:
        stored.add(Key.INTRINSICS(index), f"intrinsics:{found.name}", lens.parameters)
        group = NoiseGroup("pixel", index)
        stored.noise[group] = found.lens_noise or noise_floor(group)
        is_held = found.intrinsics_covariance is None
        given = replace(given, intrinsics=lens, intrinsics_mode="hold" if is_held else "prior")
    if depth := found.depth:
        stored.add(Key.DEPTH(index), f"depth:{found.name}", depth.parameters)
        levels = depth.noise, depth.view_noise or depth.noise
        stored.noise.update(zip(depth_groups(index), levels, strict=True))
    if found.parameters is not None:
        stored.add(Key.PARAMETERS(index), f"parameters:{found.name}", found.parameters)
    if found.scale:
        stored.add(Key.SCALE(index), f"scale:{found.name}", np.array([found.scale.value]))
    if found.reading_noise:
        stored.noise[NoiseGroup("reading", index)] = found.reading_noise
    elif found.rotation_noise:
        plain = isotropic(found.rotation_noise, found.translation_noise or 0.0)
        covariance = plain if found.noise_covariance is None else found.noise_covariance
        stored.add_pose_noise(sensor_groups(index), covariance)
    given = replace(given, unknown_scale=found.scale is not None)
    sensor = sensor_of(given, index, measures_poses=not found.lens)
    if isinstance(sensor, PoseSensor) and (stretch := found.depth_scale):
        stored.add(Key.STRETCH(index), f"stretch:{found.name}", np.array([stretch.value - 1.0]))
        return replace(sensor, has_depth_scale=True)
    return sensor


def check_same_kind(given: Camera, found: CameraResult, view: View) -> None:
    """Raises unless a new view is of the kind that the camera was calibrated from."""
    if (given.sensor is None) != (found.reading_noise is None):
        raise InputError(
            f"{found.name} is a sensor of your own in only one of the result and the new views."
        )
    earlier = "positions" if found.ray_noise else "pixels" if found.lens else "poses"
    now = "poses" if view.pixels is None else "pixels" if view.positions is None else "positions"
    if now != earlier and given.sensor is None and not view.problem:
        raise InputError(
            f"{found.name} was calibrated from {earlier}, so verify it with {earlier} too."
        )
