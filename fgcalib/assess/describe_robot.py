"""A solution's robot model in the result's terms."""

import numpy as np

from fgcalib.data.result import Correction, KinematicCalibration, Quantity
from fgcalib.graph.keys import Key
from fgcalib.graph.model import ROBOT_ROTATION, ROBOT_TRANSLATION
from fgcalib.robot.error_map import ErrorMap
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.solve.problem import Solution

_IDENTIFIED = 0.25  # of the prior variance: the views have at least halved the σ
_LISTED_WEIGHT = 0.15


def correction_of(solution: Solution) -> Correction:
    robot, noise = solution.model.robot, solution.problem.noise
    return Correction(
        error_map=robot if isinstance(robot, ErrorMap) else None,
        kinematics=_kinematics(solution, robot) if isinstance(robot, LinkErrors) else None,
        parameters=solution.state[Key.ROBOT(0)],
        rotation_noise=noise[ROBOT_ROTATION],
        translation_noise=noise[ROBOT_TRANSLATION],
    )


def _kinematics(solution: Solution, robot: LinkErrors) -> KinematicCalibration:
    errors, covariance = solution.state[Key.ROBOT(0)], solution.posterior.marginal(Key.ROBOT(0))
    names = [parameter.name for parameter in robot.parameters]
    shares, combinations = np.linalg.eigh(covariance / np.outer(robot.sigmas, robot.sigmas))
    stations = [solution.model.stations[index] for index in solution.model.used_stations()]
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
