"""A new view against the prediction, before the belief changes."""

from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.errors import Notice
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, State, retracted
from fgcalib.online.belief import Belief, local_state
from fgcalib.online.keyframes import Keyframe
from fgcalib.solve.innovation import Innovation

_RELINEARISE_ANGLE = np.radians(0.3)  # a station that turns further than this is linearised again
_GROSS_CHI_SQUARE = 1e4
_NO_EFFECT = 1e-7  # of the largest: a direction of its pose that a view does not measure


@dataclass(frozen=True, eq=False)
class Arrival:
    keyframe: Keyframe
    """Located, and with its board turned the right way."""
    chi_square: float
    """Of its pose against the belief, with six degrees of freedom."""
    misfit: float
    """The pixels' chi-square that no change of the view's pose removes."""
    rows: Array
    """Whitened: what the view says about the shared variables."""
    robot_residual: Array
    """Whitened, once the view is in the estimate."""
    local: State
    """The best estimate of the view's own variables."""
    graph: Graph
    """The factors of the view, then those of its station."""


def locate_and_compare(belief: Belief, keyframe: Keyframe) -> Arrival | Notice:
    """A view's innovation, or why it cannot be used."""
    try:
        found = belief.sighted(keyframe)
        return found if isinstance(found, Notice) else _innovation_of(belief, found)
    except np.linalg.LinAlgError:
        return Notice("bad-view", "it does not tell where the target is")


def _innovation_of(belief: Belief, keyframe: Keyframe) -> Arrival:
    local: State = new_variables(belief, keyframe)
    innovation = first = linearised(belief, keyframe, local)
    # A small marker tells its tilt poorly, and the robot then moves it well away from `seen`.
    for _ in range(3 if belief.model.cameras[keyframe.view.camera].sees_points and local else 0):
        turned = max(rotation_angle(invert(local[key]) @ innovation.local[key]) for key in local)
        if innovation.chi_square > _GROSS_CHI_SQUARE or turned < _RELINEARISE_ANGLE:
            break
        local = innovation.local
        innovation = linearised(belief, keyframe, local)
        excess = max(innovation.misfit - first.misfit, 0.0)
        innovation = replace(innovation, chi_square=innovation.chi_square + excess)
    return innovation


def new_variables(belief: Belief, keyframe: Keyframe) -> dict[int, Array]:
    """First values for those that a located view brings. A base that stands still brings none."""
    values = local_state(belief.model, belief.state, keyframe)
    return {key: pose for key, pose in values.items() if key not in belief.posterior}


def linearised(belief: Belief, keyframe: Keyframe, local: State) -> Arrival:
    model, shared = belief.model_of([keyframe]), belief.posterior
    links = [link.extrapolated(model, belief.noise) for link in model.links]
    model = replace(model, links=links, first_visits={})
    graph = Graph(model, {**belief.state, **local}, belief.noise, robust=False)
    graph.add_views([keyframe.number])

    for link in reversed(model.links):
        link.add_next(graph, shared)
    slopes, b = graph.linearised()
    by_local = np.hstack([np.empty((len(b), 0)), *(slopes.pop(key) for key in local)])
    by_shared = np.zeros((len(b), len(shared.shared_covariance)))
    for key, slope in slopes.items():
        by_shared[:, shared.slices[key]] = slope
    whole = Innovation(b, np.eye(len(b)) + by_shared @ shared.shared_covariance @ by_shared.T)
    fitted = whole.explained_by(by_local)
    # The view alone fits any pose, so what it leaves is no fault of the robot's.
    sizes = [graph.factors.at(number).dim() for number in range(len(graph.labels))]
    own = np.flatnonzero(np.repeat([label.is_measurement for label in graph.labels], sizes))
    camera = shared.slices[model.frame_at(Key.CAMERA(keyframe.view.camera), keyframe.station)]
    axes, effects, _ = np.linalg.svd(by_shared[own, camera], full_matrices=False)
    by_pose = axes[:, effects > _NO_EFFECT * effects.max(initial=0.0)]
    alone = whole.part(own)
    misfit = alone.left_by(alone.explained_by(by_pose))
    beside_local = np.linalg.qr(by_local, mode="complete")[0][:, by_local.shape[1] :]
    steps = dict(zip(local, fitted.step.reshape(-1, 6), strict=True))
    return Arrival(
        keyframe,
        max(whole.left_by(fitted) - misfit, 0.0),
        misfit,
        beside_local.T @ by_shared,
        np.concatenate([np.zeros(6), fitted.residuals])[-6:],
        retracted(local, steps),
        graph,
    )
