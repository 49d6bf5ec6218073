"""The factor for the observations of a landmark."""

from collections.abc import Sequence

import gtsam
import numpy as np
from numpy.typing import NDArray

from .arrays import Array
from .chain import Chain
from .custom import Jacobians, key_or_vector, vector_at, vector_keys, whitened_factor
from .lenses import Lens
from .robust import DEFAULT_ROBUST_THRESHOLD, padded, robust_loss

# A point times this is, row by row, how it moves with a small turn of its frame.
_TURNS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)


def track_factor(
    landmark: int,
    cameras_from_frame: Sequence[Chain],
    lens: Lens,
    intrinsics: "int | Array",
    pixels: Array,
    sigma: float,
    *,
    robust_threshold: float | None = DEFAULT_ROBUST_THRESHOLD,
    readout: tuple[int, Array] | None = None,
) -> gtsam.CustomFactor:
    """One factor for N observations of one landmark by one camera.

    Args:
        landmark: the key of a 3-vector variable, the point in some frame.
        cameras_from_frame: for each observation, the chain from that frame to the camera.
        pixels: (N, 2). The other arguments are those of `view_factor`.
    """
    intrinsics, observed = key_or_vector(intrinsics), np.asarray(pixels, float).T
    count = len(cameras_from_frame)
    if observed.shape != (2, count):
        raise ValueError(f"expected pixels ({count}, 2), got {observed.T.shape}")
    rows = 2 * count + 1
    chain_keys = list(dict.fromkeys(key for chain in cameras_from_frame for key in chain.keys))
    constants, stages = _stages(cameras_from_frame, chain_keys)
    observations = np.arange(count)
    timing = [int(readout[0])] if readout else []
    skew = np.asarray(readout[1], float).T if readout else np.empty(0)

    def residual(values: gtsam.Values, jacobians: Jacobians | None) -> Array:
        poses = np.array([values.atPose3(key).matrix() for key in chain_keys] + constants)
        points = np.tile(values.atVector(landmark), (count, 1))
        passed = []
        for slots, inverted in stages:
            rotations, shifts = poses[slots, :3, :3], poses[slots, :3, 3]
            if inverted:
                points = local = ((points - shifts)[:, None] @ rotations)[:, 0]
            else:
                points, local = (rotations @ points[..., None])[..., 0] + shifts, points
            passed.append((rotations, local))
        parameters = vector_at(values, intrinsics)
        seen = observed - values.atVector(timing[0])[0] * skew if timing else observed
        if jacobians is None:
            residuals = (lens.project(points, parameters).T - seen) / sigma
            return padded(rows, np.empty(0), robust_loss(residuals, robust_threshold)[0])

        projection = lens.project_with_jacobians(points, parameters)
        residuals = (projection.pixels - seen) / sigma
        loss, root_weights = robust_loss(residuals, robust_threshold)
        weights = np.ones(count) if root_weights is None else root_weights
        by_point = (projection.d_point * (weights / sigma)).T
        # One spare observation holds the row that pads the residual.
        by_poses = np.zeros((len(poses), count + 1, 2, 6))
        for (slots, inverted), (rotations, local) in zip(stages[::-1], passed[::-1], strict=True):
            by_local = -by_point if inverted else by_point @ rotations
            by_point = by_point @ rotations.swapaxes(1, 2) if inverted else by_local
            by_turn = by_local @ (local @ _TURNS).reshape(count, 3, 3)
            by_poses[slots, observations] += np.concatenate([by_turn, by_local], axis=2)
        jacobians.extend(zip(chain_keys, by_poses.reshape(len(poses), -1, 6)[:, :-1], strict=False))
        jacobians.append((landmark, _with_padding_row(by_point)))
        if isinstance(intrinsics, int):
            by_lens = (projection.d_parameters * (weights / sigma)).T
            jacobians.append((intrinsics, _with_padding_row(by_lens)))
        if timing:
            jacobians.append(
                (timing[0], _with_padding_row((skew * (weights / sigma)).T[..., None]))
            )
        return padded(rows, (residuals * weights).T.ravel(), loss)

    return whitened_factor(
        [landmark, *chain_keys, *vector_keys(intrinsics), *timing], rows, residual
    )


def _stages(
    chains: Sequence[Chain], keys: list[int]
) -> tuple[list[Array], list[tuple[NDArray[np.intp], bool]]]:
    """The chains' links from the right, side by side, so that all observations move at once.

    Returns the constant poses, and for each stage every chain's index into the variables followed
    by those constants, and whether it is inverted. A chain that sits a stage out gets the identity.
    """
    slots, constants = {key: slot for slot, key in enumerate(keys)}, [np.eye(4)]
    stages: dict[tuple[int, bool], list[int]] = {}
    for observation, chain in enumerate(chains):
        for depth, (pose, inverted) in enumerate(reversed(chain.links)):
            stage = stages.setdefault((depth, inverted), [len(keys)] * len(chains))
            if isinstance(pose, int):
                stage[observation] = slots[pose]
            else:
                stage[observation] = len(keys) + len(constants)
                constants.append(pose.matrix())
    return constants, [(np.array(stages[place]), place[1]) for place in sorted(stages)]


def _with_padding_row(blocks: Array) -> Array:
    padded_blocks = np.zeros((2 * len(blocks) + 1, blocks.shape[2]))
    padded_blocks[:-1] = blocks.reshape(-1, blocks.shape[2])
    return padded_blocks
