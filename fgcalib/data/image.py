"""The forms in which an image is held."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Image: TypeAlias = NDArray[np.uint8]
ImageSource: TypeAlias = Path | NDArray[Any] | Callable[[], NDArray[Any]]
"""A file, an array (grey, or colour in OpenCV's order), or a function that returns an array."""
