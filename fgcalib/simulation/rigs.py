"""The rigs that `fgcalib simulate --rig` writes, by name."""

from collections.abc import Mapping
from typing import TypeAlias

from fgcalib.simulation.cells import Cell, Gantry, Gimbal
from fgcalib.simulation.mobile import MobileBase, MobileManipulator
from fgcalib.simulation.moving import DrivingBase, WavedArm
from fgcalib.simulation.sights import Sight
from fgcalib.simulation.surgical import Endoscope, Laparoscope, Pointer

Rig: TypeAlias = (
    MobileBase
    | MobileManipulator
    | Laparoscope
    | Endoscope
    | Pointer
    | Gantry
    | Cell
    | Gimbal
    | WavedArm
    | DrivingBase
)

RIGS: Mapping[str, Rig] = {
    "mobile-base": MobileBase(),
    "mobile-manipulator": MobileManipulator(),
    "laparoscope": Laparoscope(),
    "stereo-laparoscope": Laparoscope(baseline=0.005),
    "endoscope": Endoscope(),
    "pointer": Pointer(),
    "gantry": Gantry(),
    "nine-points": Gantry(views=9, height=0.0),
    "3d-camera": Cell(sight=Sight(sensor="positions", depth_scale=1.01, depth_offset=-0.002)),
    "gimbal": Gimbal(),
    "waved-arm": WavedArm(),
    "driving-base": DrivingBase(),
}
