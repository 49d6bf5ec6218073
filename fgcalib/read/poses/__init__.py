"""Pose files in every layout that people have, and the readings that their numbers allow."""

from fgcalib.common.pose_formats import PoseConvention
from fgcalib.read.poses.readings import PoseReading, read_poses
from fgcalib.read.poses.sources import PoseSource, holds_target_poses

__all__ = ["PoseConvention", "PoseReading", "PoseSource", "holds_target_poses", "read_poses"]
