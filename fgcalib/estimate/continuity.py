"""Whether a recording's views follow each other so closely that they share their errors."""

import numpy as np

from fgcalib.common.geometry import invert, rotation_angle
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.model import Model


def is_continuous(model: Model) -> bool:
    """A trajectory is, and so are a sensor's poses at stations that lie densely along a path."""
    if model.clock:
        return True
    if any(view.pixels is not None for view in model.views.values()):
        return False
    paths: dict[tuple[int, int], list[int]] = {}
    for view in model.views.values():
        paths.setdefault((view.camera, view.target), []).append(view.station or 0)
    longest: list[int] = max(paths.values(), key=len)
    stations = sorted(set(map(model.first_visit, longest)))
    if len(stations) < MODEL_CHOICE.min_continuous_stations:
        return False
    poses = np.array([model.stations[station].base_from_tool for station in stations])
    step, far = (
        np.median(rotation_angle(invert(poses) @ np.roll(poses, shift, axis=0)))
        for shift in (1, len(poses) // 3)
    )
    return bool(step < MODEL_CHOICE.continuous_step_share * far)
