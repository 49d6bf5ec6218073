"""Units, and lengths and sizes as people type them."""

import re
from math import isfinite

import numpy as np

from fgcalib.common.geometry import Array

METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "in": 0.0254, "um": 1e-6}
RADIANS = {"rad": 1.0, "deg": np.pi / 180.0}
_UNIT_SPELLINGS = {
    "m": ("meter", "meters", "metre", "metres", "米", "メートル"),
    "mm": ("millimeter", "millimeters", "millimetre", "millimetres", "毫米", "ミリ"),
    "cm": ("centimeter", "centimeters", "centimetre", "centimetres", "厘米"),
    "um": ("µm", "μm", "micron", "microns", "micrometer", "micrometre"),
    "in": ("inch", "inches"),
    "rad": ("radian", "radians", "弧度", "ラジアン"),
    "deg": ("degree", "degrees", "°", "grad", "度"),
}


_UNITS = METRES | {"µm": 1e-6, "μm": 1e-6}
_LENGTH = re.compile(rf"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*({'|'.join(_UNITS)})\s*", re.IGNORECASE)
_DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(m?s)?\s*", re.IGNORECASE)


def parse_length(value: object) -> float:
    """Metres, from a number of metres or a text such as ``12.5mm``."""
    if isinstance(value, str) and (match := _LENGTH.fullmatch(value)):
        value = float(match[1]) * _UNITS[match[2].lower()]
    if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
        raise ValueError("expected a length with its unit, such as 12.5mm")
    return float(value)


def parse_size(value: object) -> float:
    """A positive length."""
    if (length := parse_length(value)) <= 0:
        raise ValueError("expected a positive length")
    return length


def parse_seconds(value: object) -> float:
    """From a number of seconds, or a text such as ``0.35``, ``0.35s`` or ``350ms``."""
    if isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        value = float(match[1]) / (1e3 if (match[2] or "").lower() == "ms" else 1.0)
    if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
        raise ValueError("expected seconds, such as 0.35 or 350ms")
    return float(value)


def parse_image_size(value: object) -> tuple[int, int]:
    """From ``1280x1024`` or a pair of numbers."""
    parts = re.split(r"\s*[x×X,]\s*", value.strip()) if isinstance(value, str) else value
    if isinstance(parts, list | tuple) and len(parts) == 2:
        texts = [str(part) for part in parts]
        if all(re.fullmatch(r"[1-9][0-9]{0,5}", text) for text in texts):
            return int(texts[0]), int(texts[1])
    raise ValueError("expected width and height in pixels, such as 1280x1024")


def unit_named(spelling: str) -> str | None:
    """The key of `METRES` or `RADIANS` that a word stands for."""
    word = spelling.strip().lower()
    return next((u for u, others in _UNIT_SPELLINGS.items() if word == u or word in others), None)


def parse_position(value: object) -> Array:
    """From three lengths, as a list or as a text such as ``0mm,0mm,120mm``."""
    parts = (
        re.split(r"\s*[,;]\s*|\s+(?=[-+.\d])", value.strip()) if isinstance(value, str) else value
    )
    if not isinstance(parts, list | tuple | np.ndarray) or len(parts) != 3:
        raise ValueError("expected x, y and z with their units, such as 0mm,0mm,120mm")
    return np.array([0.0 if part == "0" else parse_length(part) for part in parts])
