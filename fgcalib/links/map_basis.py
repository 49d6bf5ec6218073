"""From a learned kernel to the weights that stand for it in the graph."""

import numpy as np

from fgcalib.common.geometry import Array, adjoint, make_pose
from fgcalib.common.statistics import isotropic, root_of
from fgcalib.graph.noise import noise_root
from fgcalib.links.learn_map import LearnedMap
from fgcalib.links.reported import ReportedLink
from fgcalib.robot.error_map import ErrorMap, Kernel, kernel_parts, rigid_fit_gains, rigid_offsets
from fgcalib.solve.linear import LinearSolution

# These bound the cost, however many views there are.
_MIN_WEIGHTS, _MAX_WEIGHTS = 120, 360
_WEIGHTS_TIMES_STATIONS = 24_000
_NEGLIGIBLE = 0.05  # of the noise variance, for an eigenfunction
# The map's amplitude is about one link's error, mostly the wrist's. The base, the shoulder and the
# elbow have such errors too, but move so little that theirs look like an offset of the base frame.
_BASE_LINKS = 3.0
_PIVOTS = (1.0, 0.5)  # where those links turn, as shares of the way from the tool to the base
_PIVOT_SCATTER = 0.25  # of that way, since an arm is not straight
_MAX_REACH = 1.0  # metres; a base frame further away is no arm's foot
_TOOL_SHARE = 0.4  # of a link's error, for the flange
# A variance whose σ is known to about 45% is on average this much above its likeliest value.
_CAUTION = 1.5


def map_of(
    learned: LearnedMap, link: ReportedLink, fit: LinearSolution, expected_stations: int = 0
) -> ErrorMap:
    """The map that leaves the cameras and targets where `fit`, without a map, puts them.

    Its rigid part over the stations goes to weights that no view can change. Twelve of them stand
    for what other poses in the same region would not share, and the last twelve for the rest.
    """
    kernel, anchors, model = learned.kernel, learned.anchors, fit.system.graph.model
    stations = link.distinct_stations(model)
    poses = link.reports(model, stations)
    basis = _eigenfunctions(learned, max(len(poses), expected_stations))
    varying = (kernel.covariance(poses, anchors) @ basis).reshape(len(poses), 6, -1)
    gains = rigid_fit_gains(poses, _station_information(fit, link, stations))
    rigid = (gains @ varying).sum(axis=0)
    sampling = np.hstack(list(gains @ (varying - rigid_offsets(poses) @ rigid)))
    rotation, translation = (float(np.linalg.norm(kernel.amplitudes[n::2])) for n in (0, 1))
    constant = _constant_offsets(isotropic(rotation, translation), poses)
    if kernel.centre:
        constant = _joint_offsets(kernel, poses)
    constant[6:, 6:] *= learned.base_share
    roots = [root_of(sampling @ sampling.T), root_of(_CAUTION * rigid @ rigid.T + constant)]
    padded = np.hstack([basis, np.zeros((len(basis), 12))])
    return ErrorMap(kernel, anchors, padded, rotation, translation, np.hstack([-rigid, *roots]))


def _constant_offsets(link: Array, poses: Array) -> Array:
    """The 12×12 covariance of the offsets that an arm with this error in each link has."""
    centre = poses[:, :3, 3].mean(axis=0)
    to_base = -centre * _MAX_REACH / max(float(np.linalg.norm(centre)), _MAX_REACH)
    pivots = adjoint(make_pose(np.eye(3), centre + np.outer(_PIVOTS, to_base)))
    covariance = np.zeros((12, 12))
    covariance[:6, :6] = _TOOL_SHARE**2 * link
    bent = link + isotropic(
        0.0, _PIVOT_SCATTER * float(np.linalg.norm(to_base)) * link[0, 0] ** 0.5
    )
    covariance[6:, 6:] = _BASE_LINKS * (pivots @ bent @ pivots.swapaxes(1, 2)).mean(axis=0)
    return covariance


def _joint_offsets(kernel: Kernel, poses: Array) -> Array:
    """Likewise, for an arm with a remote centre: the offsets of its roll and of its insertion."""
    parts = kernel_parts(poses[:1], kernel.centre)[2:4, 0, :, 0] * kernel.amplitudes[2:4, None]
    return np.pad(_TOOL_SHARE**2 * parts.T @ parts, (0, 6))


def _station_information(fit: LinearSolution, link: ReportedLink, stations: list[int]) -> Array:
    """(N, 6, 6): the weight of each station's error in the fit, with the noise of its views."""
    labels = fit.system.graph.labels
    factors = {labels[number].subject: number for number in fit.system.pose_factors[link.groups]}
    whitening = np.linalg.inv(noise_root(link.groups, fit.noise, fit.system.shapes))
    kept = np.eye(6) - fit.local_hat_blocks([factors[station] for station in stations])
    whitening = whitening @ link.to_noise_frame(link.reports(fit.system.graph.model, stations))
    information: Array = whitening.swapaxes(1, 2) @ kept @ whitening
    return information


def _eigenfunctions(learned: LearnedMap, stations: int) -> Array:
    """The basis of those that stand out from the noise."""
    anchors = learned.anchors
    units = np.tile(np.repeat(list(learned.noise.values()), 3), len(anchors))
    covariance = learned.kernel.covariance(anchors, anchors)
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    visible = int(np.count_nonzero(variances * stations / len(anchors) > _NEGLIGIBLE))
    affordable = np.clip(_WEIGHTS_TIMES_STATIONS // stations, _MIN_WEIGHTS, _MAX_WEIGHTS)
    count = min(max(min(visible, int(affordable)), 12), int((variances > 1e-12).sum()))
    basis: Array = axes[:, -count:] / np.sqrt(variances[-count:]) / units[:, None]
    return basis
