"""What the motion shows of the cameras' clocks: whether they drift, and their offsets at all."""

from dataclasses import replace

import numpy as np

from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import chi_square_limit
from fgcalib.data.posterior import Posterior
from fgcalib.errors import UndeterminedError
from fgcalib.estimate.thresholds import DETERMINED, MODEL_CHOICE
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.links.reported import reported_link
from fgcalib.solve.batch import solve_again
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.problem import Solution

_ADVICE = "Vary the speed, and turn back often."


def with_needed_drift(solution: Solution) -> Solution:
    """The solution in which the clocks drift apart, if a long recording shows that."""
    clock, key = solution.model.clock, Key.CLOCK(0)
    if clock is None or 2.0 * clock.half_duration < MODEL_CHOICE.min_drifting_seconds:
        return solution
    clock, parameters = clock.with_drift(solution.state[key])
    model, state = replace(solution.model, clock=clock), {**solution.state, key: parameters}
    trial = replace(solution.problem, model=model, state=state)
    linear = LinearSystem(build_graph(model, state, trial.noise)).solve(trial.noise)
    squares = linear.steps()[key] ** 2 / np.diag(linear.posterior.marginal(key))
    entries = [clock.drift_entry(camera) or 0 for camera in clock.coarse_offsets]
    is_shown = squares[entries].max() > chi_square_limit(1, SIGNIFICANCE.clock_drift)
    return solve_again(trial) if is_shown else solution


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
            sampled, parameters = [*factors.values()], graph.state[Key.CLOCK(0)]
            # A slightly narrower window has about as much noise again.
            wide, narrow = (
                model.clock.twists(link.child, sampled, parameters, n) for n in (1.0, 1.4)
            )
            noise = (narrow - wide) @ graph.whitening(link.groups).T
            unexplained = np.eye(6) - solution.linear.hat_blocks(list(factors))
            scales = [graph.noise[group] / solution.linear.noise[group] for group in link.groups]
            noise *= np.repeat(scales, 3)
            total += float(np.einsum("ni,nij,nj->", noise, unexplained, noise))
    return total
