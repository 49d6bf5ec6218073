"""Keeping the smoother's window short, and its linearisation and weights fresh."""

from collections.abc import Sequence

import numpy as np

from fgcalib.common.geometry import invert
from fgcalib.common.statistics import worst_direction
from fgcalib.data.recording import Recording
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.predict import working_distance
from fgcalib.initialise.motion import rotation_spread
from fgcalib.online.belief import CAMERA, LENS, Keyframe
from fgcalib.online.smoother import Smoother
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.visited import most_redundant

FEW_VIEWS = 10
# Nothing is marginalised before this many views have determined the noise levels to 4%.
WINDOW = 100
SCENE_WINDOW = 30  # a view of landmarks costs far more
_STALE_NOISE = 0.03
_STALE_ESTIMATE = 0.003  # radians, metres, or a share of the focal length


def is_stale(smoother: Smoother) -> bool:
    """Whether the noise levels or the estimate have moved since the smoother was built."""
    now, then = smoother.belief, smoother.first_belief
    levels = [now.noise.levels[group] / then.noise.levels[group] for group in now.noise.sums]
    focal = now.state[LENS][0] / then.state[LENS][0] if LENS in now.state else 1.0
    return bool(
        np.abs(np.log(levels)).max() > _STALE_NOISE
        or abs(focal - 1.0) > _STALE_ESTIMATE
        or np.abs(now.state[CAMERA] - then.state[CAMERA]).max() > _STALE_ESTIMATE
    )


def least_spread(rig: Recording, keyframes: Sequence[Keyframe]) -> float:
    """How far the robot swings the direction that it swings least, of those that it can."""
    poses = np.array([keyframe.reported for keyframe in keyframes])
    spreads = rotation_spread(poses if rig.cameras[0].parent == "tool" else invert(poses))[0]
    return float(spreads[0 if rig.robot_type == "articulated" else 1])


def is_too_uncertain(rig: Recording, smoother: Smoother) -> bool:
    """Whether the estimate is too uncertain to serve as a permanent linearisation point."""
    belief, keyframes = smoother.belief, list(smoother.keyframes.values())
    posterior = belief.posterior
    if belief.count < FEW_VIEWS or not keyframes:
        return True
    if LENS in posterior:
        focal_share = np.sqrt(posterior.marginal(LENS)[0, 0]) / belief.state[LENS][0]
        if focal_share > TRACKING.max_focal_share:
            return True
    if least_spread(rig, keyframes) > DETERMINED.weak_spread:
        return False
    distance = working_distance(belief.model_of(keyframes), smoother.state())
    return (
        worst_direction(posterior.marginal(CAMERA)[3:, 3:])[0]
        > TRACKING.max_position_share * distance
    )


def thinned(keyframes: Sequence[Keyframe], count: int) -> list[Keyframe]:
    """The most varied of the views."""
    kept = list(keyframes)
    while len(kept) > count:
        del kept[most_redundant(np.array([keyframe.reported for keyframe in kept]))]
    return kept
