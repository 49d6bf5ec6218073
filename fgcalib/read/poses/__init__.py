"""Pose files in many layouts. A reading is one way to interpret their numbers as poses."""

from fgcalib.common.pose_formats import PoseConvention
from fgcalib.read.poses.readings import PoseReading, read_poses
from fgcalib.read.poses.sources import PoseSource, holds_target_poses

__all__ = ["PoseConvention", "PoseReading", "PoseSource", "holds_target_poses", "read_poses"]
