"""The warning about views without times that seem to have been taken on the move."""

import numpy as np

from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.geometry import pose_difference
from fgcalib.common.messages import degrees, millimetres
from fgcalib.data.recording import Recording
from fgcalib.errors import Notice
from fgcalib.graph.model import Model


def path_warnings(recording: Recording, model: Model) -> list[Notice]:
    """Along a steady path, a delay fits like another pose of the camera. No residual shows it."""
    stations = sorted({model.first_visit(station) for station in model.used_stations()})
    is_at_rest = "bag" in recording.inputs  # its pauses were seen
    if model.clock or is_at_rest or len(stations) < WARNINGS.min_path_stations:
        return []
    for link in model.moving_links:
        poses = link.reports(model, stations)
        steps = pose_difference(poses[:-1], poses[1:]).reshape(-1, 2, 3)
        goes_on = (np.sum(steps[:-1] * steps[1:], axis=2) > 1e-12).mean(axis=0)
        if goes_on.min() > WARNINGS.path_share:
            turn, shift = np.median(np.linalg.norm(steps, axis=2), axis=0) / 10.0
            message = (
                "The views lie along a path. If the robot did not stop for each, a late camera or "
                "a rolling shutter can look like another mounting, and the covariance does not "
                "allow for that. A delay of a tenth of the time between two views is about "
                f"{degrees(turn)} and {millimetres(shift)}. Give views and poses their times, or "
                "--pairing time if only the poses have them."
            )
            return [Notice("views-along-path", message)]
    return []
