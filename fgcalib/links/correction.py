"""The model of a link's errors, in the result's terms."""

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import Correction, KinematicCalibration, Quantity
from fgcalib.graph.keys import Key
from fgcalib.graph.link import LinkModel
from fgcalib.robot.error_map import ErrorMap
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.solve.problem import Problem

_IDENTIFIED = 0.25  # of the prior variance: the views have at least halved the σ
_LISTED_WEIGHT = 0.15


def correction_of(
    problem: Problem, posterior: Posterior[int], link: LinkModel, noise: Array
) -> Correction | None:
    """`noise` is the covariance of what the model leaves."""
    errors = link.errors
    if not isinstance(errors, ErrorMap | LinkErrors):
        return None
    rotation, translation = per_axis_sigmas(noise)
    return Correction(
        error_map=errors if isinstance(errors, ErrorMap) else None,
        kinematics=_kinematics(problem, posterior, link, errors)
        if isinstance(errors, LinkErrors)
        else None,
        parameters=problem.state[Key.ROBOT(link.number)],
        rotation_noise=rotation,
        translation_noise=translation,
        noise_covariance=noise,
    )


def _kinematics(
    problem: Problem, posterior: Posterior[int], link: LinkModel, robot: LinkErrors
) -> KinematicCalibration:
    key, model = Key.ROBOT(link.number), problem.model
    errors, covariance = problem.state[key], posterior.marginal(key)
    names = [parameter.name for parameter in robot.parameters]
    shares, combinations = np.linalg.eigh(covariance / np.outer(robot.sigmas, robot.sigmas))
    stations = [model.stations[index].of_link(link.child) for index in link.stations(model)]
    return KinematicCalibration(
        nominal=robot.nominal,
        corrected=robot.corrected(errors),
        errors={
            name: Quantity(float(error), float(np.sqrt(variance)))
            for name, error, variance in zip(names, errors, np.diag(covariance), strict=True)
        },
        identified=[
            {
                names[index]: round(float(weights[index]), 3)
                for index in np.argsort(-np.abs(weights))
                if abs(weights[index]) > _LISTED_WEIGHT
            }
            for weights in combinations.T[shares < _IDENTIFIED]
        ],
        joint_values=np.array([station.joints for station in stations]),
    )
