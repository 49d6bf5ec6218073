"""Refusing solutions that the data do not determine, and flagging weak ones."""

from collections.abc import Iterator

import numpy as np

from fgcalib.common.messages import degrees, direction, millimetres
from fgcalib.common.statistics import worst_direction
from fgcalib.data.posterior import Posterior
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.estimate.delay import check_delays, hidden_delay
from fgcalib.estimate.start import Start
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.keys import Key, State, kind_of
from fgcalib.graph.model import Model
from fgcalib.graph.noise import ROBOT_ROTATION
from fgcalib.graph.predict import working_distance
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.observability import stops_advice
from fgcalib.initialise.pairs import motion_problem, reports_of
from fgcalib.sensors.pixel_result import is_plane_only
from fgcalib.sensors.thresholds import LENS_FIT
from fgcalib.solve.problem import Solution


def check_determined(start: Start, solution: Solution) -> list[Notice]:
    """Raises `UndeterminedError`, or returns the warnings about weak data."""
    model, recording = solution.model, start.recording
    notices = []
    noise = solution.problem.noise.get(ROBOT_ROTATION, 0.0)
    for root in start.roots:
        kept = [n for n, i in enumerate(root.views) if i in model.views or (root.motions and not n)]
        loop = root.subset(kept).loop(reports_of(recording))
        places = {model.first_visit(root.stations[number]) for number in kept}
        # From few views the noise level is too high on purpose, and the covariance tells.
        if problem := motion_problem(
            recording,
            root,
            loop,
            min(noise, DETERMINED.max_rotation_noise)
            if len(places) >= DETERMINED.few_views
            else 0.0,
        ):
            raise problem
        camera = recording.cameras[root.camera]
        spreads, axes = rotation_spread(loop.robot, root.motions)
        weakest = 0 if recording.robot_type == "articulated" else 1
        if spreads[weakest] < DETERMINED.weak_spread and not root.motions:
            message = (
                f"{camera.name}: the robot swings {direction(axes[weakest], camera.parent)} by "
                f"only {degrees(spreads[weakest])}, so the position along it is weak. Add views "
                "with the tool turned by 20° or more about an axis across it."
            )
            notices.append(Notice("weak-motion", message))
    check_delays(solution)
    _check_agreement(solution)
    distance = working_distance(model, solution.state)
    notices += weak_links(model, solution.state, solution.posterior)
    for index, camera in enumerate(model.cameras):
        notices += check_camera(model, solution.state, solution.posterior, index, distance)
        count = len(
            {
                model.first_visit(view.station or 0)
                for view in model.views.values()
                if view.camera == index
            }
        )
        if count < DETERMINED.few_views:
            message = (
                f"{camera.name} has usable views at only {count} poses: the noise is rough, the "
                "covariance is widened to match, and a bad view could go unnoticed. Take 15."
            )
            notices.append(Notice("few-views", message))
    return notices


def _check_agreement(solution: Solution) -> None:
    contradicting = [
        reason
        for reason in solution.problem.rejected.values()
        if reason.code not in ("not-detected", "thinned", "no-robot-pose", "tool-lost")
    ]
    if len(solution.model.views) < DETERMINED.min_used_share * (
        len(solution.model.views) + len(contradicting)
    ):
        raise UndeterminedError(
            f"Only {len(solution.model.views)} views agree, and {len(contradicting)} "
            f"do not (for example: {contradicting[0].message}). Check the target's description and "
            "the pairing of images and poses, and that nothing moved in its mount.",
            code="inconsistent-poses",
        )
    if not solution.converged and solution.linear.step_length > 3.0:
        raise UndeterminedError(
            "The solution does not settle, so the views fit no single calibration. Supply the "
            "intrinsics or the right --lens, and add views with the target tilted differently.",
            code="not-converged",
        )


def check_cameras(solution: Solution) -> None:
    distance = working_distance(solution.model, solution.state)
    for index in range(len(solution.model.cameras)):
        check_camera(solution.model, solution.state, solution.posterior, index, distance)


def check_camera(
    model: Model, state: State, posterior: Posterior[int], index: int, distance: float
) -> list[Notice]:
    """Raises `UndeterminedError` if the camera's pose or intrinsics are too uncertain."""
    camera, key, lens_key = model.cameras[index], Key.CAMERA(index), Key.INTRINSICS(index)
    if key not in posterior:
        raise UndeterminedError(f"{camera.name}: none of its views can be used.", code="cut-off")
    notices = []
    if is_plane_only(model, state, posterior, index):
        message = (
            f"{camera.name}: these points do not tell its focal length, so its distance from them "
            "is not estimated, and its tilt only roughly. Use the result only to locate pixels on "
            "the plane of these points. For the whole pose, give --intrinsics, or add points at "
            "other distances."
        )
        return [Notice("plane-only", message)]
    if lens_key in posterior:
        share = np.sqrt(posterior.marginal(lens_key)[0, 0]) / state[lens_key][0]
        message = (
            f"{camera.name}: the views determine the focal length to {abs(share):.0%} only. "
            "Add views with the target close and tilted by 30° or more, or give --intrinsics."
        )
        if not 0 < share < LENS_FIT.max_focal_share:
            raise UndeterminedError(message, code="weak-intrinsics")
        if share > DETERMINED.weak_focal_share:
            notices.append(Notice("weak-intrinsics", message))
    delay = hidden_delay(model, posterior, index)
    if weakness := _weakness(model, state, posterior, key, distance):
        advice = delay or (
            "Add views with the tool turned by 20° or more about axes across that direction, and "
            "moved further."
        )
        raise UndeterminedError(
            f"{weakness}, which is no calibration. {advice}", code="too-uncertain"
        )
    return notices + ([Notice("hidden-delay", f"{camera.name}: {delay}")] if delay else [])


def _weakness(
    model: Model, state: State, posterior: Posterior[int], key: int, distance: float
) -> str | None:
    """The direction in which a frame's pose is too uncertain to use, if there is one."""
    (name, parent), covariance = model.frame_of(key), posterior.marginal(key)
    furthest = DETERMINED.max_translation_share * max(distance, 0.5)
    limits = (
        ("rotation about", covariance[:3, :3], DETERMINED.max_rotation_sigma, degrees),
        ("translation along", covariance[3:, 3:], furthest, millimetres),
    )
    for what, block, limit, unit in limits:
        sigma, axis = worst_direction(block)
        if not sigma < limit:
            along = direction(state[key][:3, :3] @ axis, parent)
            return f"{name}: its {what} {along} is uncertain by {unit(sigma)}"
    return None


def weak_links(model: Model, state: State, posterior: Posterior[int]) -> Iterator[Notice]:
    """A fixed link that the motion leaves open says nothing against the cameras."""
    keys = [key for key in posterior.shared if kind_of(key) is Key.LINK]
    distance = working_distance(model, state) if keys else 0.0
    for key in keys:
        if weakness := _weakness(model, state, posterior, key, distance):
            name, parent = model.frame_of(key)
            message = (
                f"{weakness}, so {parent}_from_{name} is not calibrated, nor is a pose that is "
                f"reached through it. The cameras' poses do not depend on it. "
                + _link_advice(model, parent)
            )
            yield Notice("undetermined-link", message)


def _link_advice(model: Model, parent: str) -> str:
    if parent in model.frames_on_floor:
        return stops_advice(parent)
    return (
        "Add views in which the frames on both of its sides turn by 20° or more about two axes, or "
        "give the link a prior."
    )
