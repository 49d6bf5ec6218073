"""Pixel noise that differs from view to view, as that of a slanted or a blurred board does."""

import numpy as np

from fgcalib.solve.linear import LinearSolution
from fgcalib.solve.thresholds import OUTLIERS

_POSE_ROWS = 6  # of a board view's factor. The others are what no pose of the board explains.


def noisier_views(solution: LinearSolution) -> dict[int, float]:
    """By view, its pixel noise over its camera's usual one, where that is above 1.

    Only the scatter about a view's own best pose counts, so a wrong pose cannot excuse itself.
    Each ratio is shrunk towards 1 by as much as chance explains the differences between views.
    """
    system, model = solution.system, solution.system.graph.model
    by_camera: dict[int, list[tuple[int, float, float]]] = {}
    for number, label in enumerate(system.graph.labels):
        freedom = (label.observations or 0) - _POSE_ROWS
        view = model.views[label.subject] if label.kind == "view" else None
        if view and freedom >= OUTLIERS.min_scatter_freedom:
            rest = solution.residuals[system.rows_of(number)[_POSE_ROWS:]]
            variance = max(float(rest @ rest) / freedom, 1e-12)
            by_camera.setdefault(view.camera, []).append((label.subject, variance, freedom))
    ratios: dict[int, float] = {}
    for rows in by_camera.values():
        views, variances, freedoms = np.array(rows).T
        logs, by_chance = np.log(variances / np.median(variances)), 2.0 / freedoms
        real = max(float(logs.var() - by_chance.mean()), 0.0)
        shrunk = np.exp(logs * real / (real + by_chance) / 2.0)
        ratios |= {int(v): float(r) for v, r in zip(views, shrunk, strict=True) if r > 1.0}
    return ratios
