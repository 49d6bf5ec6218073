"""A 3D camera's depth error in the result's terms, and the warning about it."""

from collections.abc import Iterator

import numpy as np

from fgcalib.common.messages import millimetres
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import chi_square_limit
from fgcalib.data.depth import MIN_PLANE_POINTS
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import DepthError, Quantity, Result
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import depth_groups
from fgcalib.sensors.thresholds import WARNINGS
from fgcalib.solve.problem import Problem


def depth_error(problem: Problem, posterior: Posterior[int], camera: int) -> DepthError | None:
    key, (single, shared) = Key.DEPTH(camera), depth_groups(camera)
    if key not in posterior:
        return None
    values, sigmas = problem.state[key] + (1.0, 0.0), np.sqrt(np.diag(posterior.marginal(key)))
    scale, offset = map(Quantity, values.tolist(), sigmas.tolist())
    has_planes = any(
        view.camera == camera and np.isfinite(view.depths).sum() >= MIN_PLANE_POINTS
        for view in problem.model.views.values()
        if view.depths is not None
    )
    return DepthError(
        scale=scale,
        offset=offset,
        noise=problem.noise[single],
        view_noise=problem.noise[shared] if has_planes else None,
    )


def depth_warnings(result: Result) -> Iterator[Notice]:
    distance = result.working_distance
    for camera in result.cameras:
        if (depth := camera.depth) is None:
            continue
        errors, covariance = depth.parameters, result.joint_covariance([f"depth:{camera.name}"])
        other = "the colour image" if camera.intrinsics else "the target's size and the motion"
        # The two errors may cancel at the working distance, and still show nearer and further.
        gaps = np.outer([0.75 * distance, distance, 1.25 * distance], errors[:1]) + errors[1]
        is_clear = errors @ np.linalg.solve(covariance, errors) > chi_square_limit(
            2, SIGNIFICANCE.depth_error
        )
        if is_clear and np.abs(gaps).max() > WARNINGS.depth_error_share * distance:
            gap, offset = float(gaps[1, 0]), depth.offset.value
            message = (
                f"{camera.name}: its depth disagrees with {other}. At {millimetres(distance)} it "
                f"is {millimetres(abs(gap))} too {'far' if gap > 0 else 'near'}, so a point cloud "
                "does not line up. The camera's pose is for the true depth, "
                f"(z {'-' if offset > 0 else '+'} {millimetres(abs(offset))}) / "
                f"{depth.scale.value:.4f}, as `fgcalib locate` applies it. If the "
                "target's size and the robot's distances are right, calibrate the depth again."
            )
            yield Notice("depth-mismatch", message)
        if (
            noise := (depth.view_noise or 0.0) * distance**2
        ) > WARNINGS.depth_noise_share * distance:
            message = (
                f"{camera.name}: beyond one scale and one offset, the depth of whole views differs "
                f"from {other} by about {millimetres(noise)}. Check that each depth image belongs "
                "to its view, is registered to the colour camera, and holds z and not the "
                "distance along the ray."
            )
            yield Notice("depth-inconsistent", message)
