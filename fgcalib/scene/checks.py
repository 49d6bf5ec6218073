"""Checks of a calibration whose landmarks are variables."""

from collections import Counter

import numpy as np

from fgcalib.common.messages import counted, listing, millimetres
from fgcalib.data.recording import Recording, ScaleBar
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key, landmark_key
from fgcalib.initialise.refusals import no_scale
from fgcalib.scene.landmarks import keeps_all_tracks
from fgcalib.scene.scale_risk import scale_risks
from fgcalib.scene.thresholds import SCENE
from fgcalib.solve.problem import Solution


def check_scene(recording: Recording, solution: Solution) -> list[Notice]:
    """The warnings about it. Refuses a scene without a scale."""
    notices = _scale_notices(solution)
    for index, target in enumerate(solution.model.targets):
        notices += _dropped_markers(recording, solution, index)
        notices += [n for bar in target.scale_bars if (n := _bar_notice(solution, index, bar))]
    return notices


def _scale_notices(solution: Solution) -> list[Notice]:
    notices = []
    for risk in scale_risks(solution):
        if risk.share < SCENE.weak_scale_risk:
            continue
        target = solution.model.targets[risk.target]
        parts = solution.linear.posterior.slices
        cameras = {v.camera for v in solution.model.views.values() if v.target == risk.target}
        moved = max(float(np.linalg.norm(risk.shift[parts[Key.CAMERA(c)]][3:])) for c in cameras)
        cause = (
            f"{target.name}: only the robot's motion gives its size, and that motion is mostly a "
            "turn about one point, which fits any size."
        )
        fix = (
            "Add views that move the tool by a third of the working distance without turning it, "
            f"or a scale bar{', or leave out --point-sigma' if target.board else ''}."
        )
        if risk.share > SCENE.max_scale_risk:
            raise no_scale(target.name)
        message = (
            f"{cause} The robot's systematic errors could change the size by {risk.share:.1%} and "
            f"move the camera by {millimetres(moved)}; the covariance allows for them. {fix}"
        )
        notices.append(Notice("weak-scale", message))
    return notices


def _dropped_markers(recording: Recording, solution: Solution, target: int) -> list[Notice]:
    """A user's own markers are few enough to name those that were left out."""
    model = solution.model
    views = [recording.views[index] for index in model.views]
    views = [view for view in views if view.target == target and model.is_scene(view)]
    seen = Counter(
        i for view in views if view.point_ids is not None for i in view.point_ids.tolist()
    )
    if not keeps_all_tracks(views, len(seen)):
        return []
    dropped = sorted(
        point_id
        for point_id, count in seen.items()
        if count > 2 and landmark_key(target, point_id) not in solution.posterior
    )
    if not dropped:
        return []
    message = (
        f"{model.targets[target].name}: {counted(len(dropped), 'track')} left out "
        f"({listing(dropped)}). Such a point moved, is fixed to the camera, shares its id with "
        "another, or was seen from one place only."
    )
    return [Notice("tracks-dropped", message)]


def _bar_notice(solution: Solution, target: int, bar: ScaleBar) -> Notice | None:
    name = f"The scale bar from point {bar.first} to point {bar.second}"
    ends = [landmark_key(target, bar.first), landmark_key(target, bar.second)]
    if not all(end in solution.posterior for end in ends):
        message = f"{name} is unused, because an end was left out. Show both ends in more views."
        return Notice("scale-bar-unused", message)
    if bar.check_only:
        span = solution.state[ends[1]] - solution.state[ends[0]]
        length = float(np.linalg.norm(span))
        slope = np.concatenate([-span, span]) / length
        variance = slope @ solution.posterior.joint(ends) @ slope + bar.sigma**2
        sigmas = abs(length - bar.length) / np.sqrt(variance)
    else:
        graph = solution.linear.system.graph
        factor = next(
            number
            for number, label in enumerate(graph.labels)
            if label.kind == "survey" and list(graph.factors.at(number).keys()) == ends
        )
        sigmas = np.sqrt(solution.linear.innovations([factor]).chi_squares[0])
    if sigmas < SCENE.scale_bar_sigmas:
        return None
    effect = "It is only a check" if bar.check_only else "The result relies on it"
    return Notice(
        "scale-bar-mismatch",
        f"{name}, {millimetres(bar.length)} long, is {sigmas:.0f} σ from what the robot's motion "
        f"and any other bars give. {effect}. Check its length and its ids; if they are right, "
        "the robot's lengths are off.",
    )
