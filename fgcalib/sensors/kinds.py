"""From a rig's declared cameras to the parts that stand for them in the graph."""

from collections.abc import Iterable, Sequence
from dataclasses import fields

from fgcalib.data.recording import Camera, View
from fgcalib.graph.sensor import SensorModel
from fgcalib.sensors.own import OwnSensor
from fgcalib.sensors.pixels import PixelSensor
from fgcalib.sensors.poses import PoseSensor


def sensors_of(cameras: Sequence[Camera], views: Iterable[View]) -> list[SensorModel]:
    """A camera measures poses if one of these views of it is a pose."""
    posed = {v.camera for v in views if v.pixels is None and v.camera_from_target is not None}
    return [sensor_of(camera, n, measures_poses=n in posed) for n, camera in enumerate(cameras)]


def sensor_of(camera: Camera, index: int, *, measures_poses: bool = False) -> SensorModel:
    declared = {entry.name: getattr(camera, entry.name) for entry in fields(Camera)}
    if camera.sensor is not None:
        return OwnSensor(**declared, index=index)
    return (PoseSensor if measures_poses else PixelSensor)(**declared, index=index)
