"""Whether the motion shows a camera's clock offset. A steady one makes it look like a pose."""

import numpy as np

from fgcalib.data.posterior import Posterior
from fgcalib.errors import UndeterminedError
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.links.reported import reported_link
from fgcalib.solve.problem import Solution

_ADVICE = "Vary the speed, and turn back often."


def hidden_delay(model: Model, posterior: Posterior[int], camera: int) -> str | None:
    """What to say if the clock offset makes most of the uncertainty of the camera's pose."""
    if not model.clock or camera not in model.clock.coarse_offsets:
        return None
    joint = posterior.joint([Key.CAMERA(camera), Key.CLOCK(0)])
    variance, with_pose = joint[6 + camera, 6 + camera], joint[:6, 6 + camera]
    shares = [
        with_pose[part] @ with_pose[part] / variance / np.trace(joint[part, part])
        for part in (slice(3), slice(3, 6))
    ]
    if max(shares) < DETERMINED.hidden_delay_share:
        return None
    return (
        f"The motion is so steady that it shows the clock offset to {1e3 * variance**0.5:.2g} ms "
        f"only, and that makes most of the pose's uncertainty. {_ADVICE}"
    )


def check_delays(solution: Solution) -> None:
    """Raises if a hidden delay seems known only because the reports' noise looks like motion."""
    model, posterior = solution.model, solution.posterior
    for camera in model.clock.coarse_offsets if model.clock else ():
        if Key.CAMERA(camera) in posterior and hidden_delay(model, posterior, camera):
            variance = posterior.marginal(Key.CLOCK(0))[camera, camera]
            if _false_information(solution, camera) * variance > DETERMINED.max_false_information:
                raise UndeterminedError(
                    f"{model.cameras[camera].name}: the motion is so steady that a late clock "
                    f"looks exactly like another pose of the camera. {_ADVICE}",
                    code="too-uncertain",
                )


def _false_information(solution: Solution, camera: int) -> float:
    """What the noise of the links' velocities adds to the inverse variance of the clock offset."""
    model, graph, total = solution.model, solution.linear.system.graph, 0.0
    assert model.clock is not None
    stations = {model.views[index].station for index in model.views_of(camera)}
    for number in model.tree.numbers("reported"):
        link = reported_link(model, number)
        factors = {
            place: model.stations[label.subject]
            for place, label in enumerate(graph.labels)
            if label.kind == "report" and label.groups == link.groups and label.subject in stations
        }
        if factors:
            times = model.clock.times([*factors.values()], graph.state[Key.CLOCK(0)])
            # A slightly narrower window has about as much noise again.
            wide, narrow = (
                model.clock.trajectories[link.child].twists(times, n) for n in (1.0, 1.4)
            )
            noise = (narrow - wide) @ graph.whitening(link.groups).T
            unexplained = np.eye(6) - solution.linear.hat_blocks(list(factors))
            scales = [graph.noise[group] / solution.linear.noise[group] for group in link.groups]
            noise *= np.repeat(scales, 3)
            total += float(np.einsum("ni,nij,nj->", noise, unexplained, noise))
    return total
