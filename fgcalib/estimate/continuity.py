"""Whether a recording's views follow each other so closely that they share their errors."""

import numpy as np

from fgcalib.common.geometry import invert, rotation_angle
from fgcalib.data.recording import View
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.model import Model


def is_continuous(model: Model) -> bool:
    """A trajectory is, and so are a sensor's poses at stations that lie densely along a path."""
    if model.clock:
        return True
    if not model.views or any(sensor.sees_points for sensor in model.cameras):
        return False
    paths: dict[tuple[int, int], list[View]] = {}
    for view in model.views.values():
        paths.setdefault((view.camera, view.target), []).append(view)
    longest: list[View] = max(paths.values(), key=len)
    stations = sorted({model.first_visit(view.station or 0) for view in longest})
    if len(stations) < MODEL_CHOICE.min_continuous_stations:
        return False
    reports = [link.reports(model, stations) for link in model.moving_links]
    step, far = (
        np.median(
            sum(rotation_angle(invert(poses) @ np.roll(poses, shift, 0)) for poses in reports)
        )
        for shift in (1, len(stations) // 3)
    )
    return bool(step < MODEL_CHOICE.continuous_step_share * far)
