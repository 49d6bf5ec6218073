"""Calibrating one view at a time, at a constant cost per view. See docs/online.md."""

from fgcalib.online.calibrator import OnlineCalibrator
from fgcalib.online.guidance import Suggestion
from fgcalib.online.update import Update

__all__ = ["OnlineCalibrator", "Suggestion", "Update"]
