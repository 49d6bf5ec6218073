"""Finding a board's points in images."""

from importlib import import_module
from types import ModuleType

from fgcalib.detect.detection import Detection, detect_image, detect_images
from fgcalib.detect.suggest import suggest_target

__all__ = ["Detection", "detect_image", "detect_images", "suggest_target"]


def __getattr__(name: str) -> ModuleType:
    if name == "views":  # a released path, which `fgcalib._moved` resolves
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
