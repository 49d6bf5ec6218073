"""A calibration as a prior in the user's own GTSAM graph."""

from collections.abc import Mapping

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import listing
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.graph.build import whitening_of
from fgcalib.graph.keys import dimension, to_values


def gtsam_prior(
    result: Result, keys: Mapping[str, int]
) -> tuple[gtsam.Values, gtsam.NonlinearFactor]:
    """Values for some of a result's variables, and one prior factor with their joint covariance.

    Args:
        keys: your key for each variable, as in ``{"camera:camera": X(0), "target:target": L(0)}``.
            Cameras, targets and stations are `gtsam.Pose3`. Intrinsics are the vector
            ``[fx, fy, cx, cy, *distortion]`` that `fgcalib.factors` takes, and landmarks points.
    """
    means = _means(result)
    if unknown := [name for name in keys if name not in means or name not in result.posterior]:
        usable = [name for name in means if name in result.posterior]
        raise InputError(f"There is no variable {unknown[0]!r}. Use some of: {listing(usable, 6)}.")
    if len(set(keys.values())) < len(keys):
        raise InputError("Each variable needs a key of its own.")
    whitening = whitening_of(result.joint_covariance(list(keys)))
    state = {int(key): means[name] for name, key in keys.items()}
    sizes = [dimension(mean) for mean in state.values()]
    blocks = np.split(whitening, np.cumsum(sizes)[:-1], axis=1)
    values = to_values(state, state)

    def error(_: gtsam.CustomFactor, __: gtsam.Values, jacobians: list[Array] | None) -> Array:
        if jacobians is not None:
            for slot, block in enumerate(blocks):
                jacobians[slot] = block
        return np.zeros(len(whitening))

    # Python can build a linear factor of more than three variables only by linearising.
    noise_model = gtsam.noiseModel.Unit.Create(len(whitening))
    linear = gtsam.CustomFactor(noise_model, list(state), error).linearize(values)
    linear.setModel(False, np.ones(len(whitening)))  # without one, GTSAM's dim() crashes
    return values, gtsam.LinearContainerFactor(linear, values)


def _means(result: Result) -> dict[str, Array]:
    means = {f"camera:{camera.name}": camera.parent_from_camera for camera in result.cameras}
    means |= {f"target:{target.name}": target.parent_from_target for target in result.targets}
    means |= {
        f"intrinsics:{camera.name}": camera.intrinsics.parameters
        for camera in result.cameras
        if camera.intrinsics
    }
    means |= {f"station:{view.station}": view.base_from_tool for view in result.views}
    for cloud in result.landmarks:
        points = zip(cloud.ids, cloud.points, strict=True)
        means |= {f"landmark:{cloud.target}:{number}": point for number, point in points}
    return means
