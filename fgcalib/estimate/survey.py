"""Checking the user's own measurements of poses and points against the views."""

import numpy as np

from fgcalib.common.geometry import transform
from fgcalib.data.recording import Camera, Target
from fgcalib.errors import InputError
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.problem import Problem


def check_surveys(problem: Problem) -> None:
    """Refuse a prior or a surveyed point that the views contradict, before it bends the fit."""
    model, state = problem.model, problem.state
    frames: dict[int, Camera | Target] = {
        Key.CAMERA(n): camera for n, camera in enumerate(model.cameras)
    }
    frames |= {Key.TARGET(n): target for n, target in enumerate(model.targets)}
    if not any(frame.prior or getattr(frame, "surveyed_points", ()) for frame in frames.values()):
        return
    graph, names = build_graph(model, state, problem.noise), {}
    for number, label in enumerate(graph.labels):
        factor = graph.factors.at(number)
        key = factor.keys()[0]
        frame = frames.get(key)
        if isinstance(frame, Target) and label.kind == "survey":
            point = frame.surveyed_points[label.subject]
            names[number] = f"{frame.name}: its surveyed_points[{label.subject}]"
            gap = transform(state[key], point.in_target[None])[0] - point.in_parent
        elif frame and frame.prior and label.kind == "prior" and factor.dim() == 6:
            names[number] = f"{frame.name}: its prior"
            gap = state[key][:3, 3] - frame.prior.pose[:3, 3]
        else:
            continue
        if np.linalg.norm(gap) > DETERMINED.survey_distance:
            raise _contradicted(names[number], f"{np.linalg.norm(gap):.0f} m")
    linear = estimate_noise(LinearSystem(graph), problem.held_noise, left_out=names)[1]
    for number, name in names.items():
        if (
            sigmas := float(np.sqrt(linear.innovations([number]).chi_squares[0]))
        ) > DETERMINED.survey_sigmas:
            raise _contradicted(name, f"{sigmas:.0f} σ")


def _contradicted(name: str, distance: str) -> InputError:
    return InputError(
        f"{name} is {distance} from where the views put it. Check that it is in metres and in "
        "the parent frame, the point's id, and its uncertainty.",
        code="survey-mismatch",
    )
