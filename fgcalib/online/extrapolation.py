"""How much less an error map knows at poses beyond those that it was learned on."""

from collections.abc import Mapping

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.model import Extrapolation, Model
from fgcalib.graph.noise import NoiseLevels
from fgcalib.robot.error_map import ErrorMap

# The noise level already has what the map's weights leave out at its anchors.
_USUAL_EXCESS = 0.5


def extrapolations(
    model: Model, noise: NoiseLevels, poses: Mapping[int, Array]
) -> dict[int, Extrapolation]:
    """For these reported poses by station, where the map leaves more than the usual noise."""
    if not isinstance(model.robot, ErrorMap) or not poses:
        return {}
    unexplained = model.robot.unexplained_jointly(np.array(list(poses.values())))
    weights = np.linalg.inv(model.robot_noise(noise))
    shared = (
        np.einsum("nimj,ij->nm", unexplained.reshape(len(poses), 6, len(poses), 6), weights) / 6.0
    )
    alone = 1.0 + np.maximum(np.diag(shared) - _USUAL_EXCESS, 0.0)
    together = np.maximum(1.0 + shared @ (alone > 1.0) - _USUAL_EXCESS, alone)
    return {
        station: Extrapolation(float(ratio), float(ratio / total))
        for station, ratio, total in zip(poses, alone, together, strict=True)
        if ratio > 1.0
    }
