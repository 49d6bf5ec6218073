"""Dividing a scene into regions, whose landmarks may share errors."""

import numpy as np

from fgcalib.graph.keys import landmark_of
from fgcalib.solve.problem import Solution

_HALVINGS = 4  # into 16 regions
_MIN_REGION = 3  # landmarks


def scene_regions(solution: Solution) -> list[list[int]]:
    """The factors of each compact part of the scene, all with equally many landmarks."""
    posterior, targets = solution.posterior, solution.model.targets
    tracks = {
        number: label.subject
        for number, label in enumerate(solution.linear.system.graph.labels)
        if label.kind == "track"
        and label.subject not in posterior.shared
        and targets[landmark_of(label.subject)[0]].board is None
    }
    if len(tracks) < _MIN_REGION * 2**_HALVINGS:
        return []
    points = np.array([solution.state[key] for key in tracks.values()])
    regions = [np.arange(len(points))]
    for _ in range(_HALVINGS):
        widest = [
            np.subtract(*np.quantile(points[r], [0.9, 0.1], axis=0)).argmax() for r in regions
        ]
        regions = [
            half
            for rows, axis in zip(regions, widest, strict=True)
            for half in np.array_split(rows[np.argsort(points[rows, axis])], 2)
        ]
    return [np.array(list(tracks))[rows].tolist() for rows in regions]
