"""A solution's robot model in the result's terms."""

import numpy as np

from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import Correction, KinematicCalibration, Quantity
from fgcalib.graph.keys import Key
from fgcalib.robot.error_map import ErrorMap
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.solve.problem import Problem

_IDENTIFIED = 0.25  # of the prior variance: the views have at least halved the σ
_LISTED_WEIGHT = 0.15


def correction_of(problem: Problem, posterior: Posterior[int]) -> Correction | None:
    robot = problem.model.robot
    if not isinstance(robot, ErrorMap | LinkErrors):
        return None
    noise = problem.model.robot_noise(problem.noise)
    rotation, translation = per_axis_sigmas(noise)
    return Correction(
        error_map=robot if isinstance(robot, ErrorMap) else None,
        kinematics=_kinematics(problem, posterior, robot)
        if isinstance(robot, LinkErrors)
        else None,
        parameters=problem.state[Key.ROBOT(0)],
        rotation_noise=rotation,
        translation_noise=translation,
        noise_covariance=noise,
    )


def _kinematics(
    problem: Problem, posterior: Posterior[int], robot: LinkErrors
) -> KinematicCalibration:
    errors, covariance = problem.state[Key.ROBOT(0)], posterior.marginal(Key.ROBOT(0))
    names = [parameter.name for parameter in robot.parameters]
    shares, combinations = np.linalg.eigh(covariance / np.outer(robot.sigmas, robot.sigmas))
    stations = [problem.model.stations[index] for index in problem.model.used_stations()]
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
