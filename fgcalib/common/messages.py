"""Pieces of messages."""

from collections.abc import Iterable

import numpy as np

from fgcalib.common.geometry import Array


def listing(names: Iterable[object], limit: int = 10) -> str:
    """``a, b, c and 4 more``."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def millimetres(metres: float) -> str:
    return f"{_three_digits(metres * 1e3)} mm"


def degrees(radians: float) -> str:
    return f"{_three_digits(float(np.degrees(radians)))}°"


def _three_digits(value: float) -> str:
    if abs(value) >= 100:
        return f"{value:.0f}"
    return f"{round(value, 6):f}".rstrip("0").rstrip(".") if abs(value) < 1e-3 else f"{value:.3g}"


def direction(vector: Array, frame: str) -> str:
    """``the tool's z axis``, or the unit vector where it is near no axis."""
    largest = int(np.argmax(np.abs(vector)))
    unit = vector / np.linalg.norm(vector) * np.sign(vector[largest])
    if unit[largest] > 0.995:
        return f"the {frame}'s {'xyz'[largest]} axis"
    return f"the direction ({unit[0]:.2f}, {unit[1]:.2f}, {unit[2]:.2f}) of the {frame} frame"


def directions(axes: Array, frame: str) -> str:
    """Of orthogonal rows (K, 3)."""
    if len(axes) == 3:
        return f"all axes of the {frame}"
    return " and ".join(direction(axis, frame) for axis in axes)
