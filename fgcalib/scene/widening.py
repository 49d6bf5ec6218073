"""Two errors that a scene's independent noise leaves out of the covariance.

Neighbouring landmarks have similar errors: they share an edge or a highlight. And the scale
comes from the robot, whose systematic errors do not average out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from fgcalib.common.geometry import Array
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.graph.keys import Key, kind_of, landmark_of
from fgcalib.graph.model import ROBOT_TRANSLATION
from fgcalib.scene.thresholds import SCENE
from fgcalib.solve.jackknife import jackknife
from fgcalib.solve.problem import Solution

_HALVINGS = 4  # into 16 regions
_MIN_REGION = 3  # landmarks
_WORST_CASE_SIGMAS = 2.0


class ScaleRisk(NamedTuple):
    """What the robot's errors would do to a target's size if they all pulled the same way."""

    target: int
    share: float
    shift: Array
    """Of the shared variables."""


def widen_scene(solution: Solution) -> Solution:
    """The solution with both errors added."""
    covariance = solution.posterior.shared_covariance + _regional_excess(solution)
    for risk in scale_risks(solution):
        if risk.share > SCENE.negligible_scale_risk:
            onset = 1.0 - (SCENE.negligible_scale_risk / risk.share) ** 2
            covariance = (
                covariance + onset * np.outer(risk.shift, risk.shift) / _WORST_CASE_SIGMAS**2
            )
    return replace(solution, posterior=replace(solution.posterior, shared_covariance=covariance))


def scale_risks(solution: Solution) -> list[ScaleRisk]:
    """For each target whose points are variables."""
    posterior = solution.linear.posterior
    stations = [part for key, part in posterior.slices.items() if kind_of(key) is Key.STATION]
    landmarks = [key for key in posterior.local if kind_of(key) is Key.LANDMARK]
    if not stations or not landmarks:
        return []
    columns = np.concatenate([np.arange(part.start + 3, part.stop) for part in stations])
    # How everything follows one standard deviation of each reported coordinate.
    follows = posterior.shared_covariance[:, columns] / solution.problem.noise[ROBOT_TRANSLATION]
    targets, risks = np.array([landmark_of(key)[0] for key in landmarks]), []
    points = np.array([solution.state[key] for key in landmarks])
    for target in np.unique(targets).tolist():
        is_member = targets == target
        weights = 1.0 / np.trace(posterior.local_covariance[is_member], axis1=1, axis2=2)
        arms = points[is_member] - np.average(points[is_member], axis=0, weights=weights)
        growth = np.einsum("n,ni,nij->j", weights, arms, posterior.gain[is_member])
        pulls = growth @ follows / (weights @ (arms**2).sum(axis=1))
        size = max(float(np.linalg.norm(pulls)), 1e-30)
        worst = pulls / size * np.sqrt(len(columns))
        risks.append(ScaleRisk(target, float(pulls @ worst), follows @ worst))
    return risks


def _regional_excess(solution: Solution) -> Array | float:
    """The pixels' part of the covariance, times how much more than it the regions disagree."""
    linear, regions = solution.linear, _regions(solution)
    resampled = jackknife(linear, regions) if regions else None
    if resampled is None:
        return 0.0
    from_images = any(view.image is not None for view in solution.model.views.values())
    ratio = 1.0
    for key, part in linear.posterior.slices.items():
        if kind_of(key) in (Key.CAMERA, Key.INTRINSICS):
            observed, freedom, _ = resampled.scatter(part, resampled.predicted(part).sum(axis=0))
            if from_images:
                # Image patches always share errors, so they get the upper confidence limit.
                ratio = max(
                    ratio,
                    observed * freedom / float(special.chdtri(freedom, 1 - SIGNIFICANCE.widening)),
                )
            elif observed * freedom > special.chdtri(freedom, SIGNIFICANCE.widening):
                ratio = max(ratio, observed)
    if ratio == 1.0:
        return 0.0
    step = 0.1
    noisier = {
        group: level * np.sqrt(1.0 + step) if group.kind == "pixel" else level
        for group, level in linear.noise.items()
    }
    from_pixels = (linear.system.solve(noisier).shared_covariance - linear.shared_covariance) / step
    excess: Array = (ratio - 1.0) * from_pixels
    return excess


def _regions(solution: Solution) -> list[list[int]]:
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
