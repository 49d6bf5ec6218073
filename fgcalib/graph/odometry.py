"""The builder's factors for a link that drifts."""

from collections.abc import Iterator

import numpy as np

from fgcalib.common.geometry import Array, adjoint, exp_pose, invert
from fgcalib.factors import Chain, PoseModel, floor_factor, pose_factor
from fgcalib.graph.keys import Key, State
from fgcalib.graph.labels import FactorLabel, LabelledFactor
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, NoiseLevels, floor_groups, odometry_groups
from fgcalib.robot.odometry import ON_FLOOR

_ANCHOR_SIGMA = 1e-6
_SLIP_SIGMA = 10.0  # radians and metres


def stop_factors(
    model: Model,
    state: State,
    noise: NoiseLevels,
    link: int,
    stop: int,
    earlier: int | None,
    floor_weight: float,
) -> Iterator[LabelledFactor]:
    """What is known of a stop: the step from the `earlier` one, and that it is on the floor.

    The first stop is held at its report, which defines the frame that the odometry counts in.
    """
    odometry, key = model.odometry[link], model.link_key(link, stop)
    rows = np.eye(6)[ON_FLOOR] if odometry.on_floor else np.eye(6)
    if earlier is not None:
        yield _step_factor(model, state, noise, link, (earlier, stop), rows)
    elif odometry.is_anchored:
        anchor = pose_factor(Chain(key), odometry.reports[stop], rows / _ANCHOR_SIGMA)
        yield anchor, FactorLabel("prior", key)
    if odometry.on_floor and (earlier is not None or odometry.is_anchored):
        tilt, height = floor_groups(link)
        sigmas = np.array([noise[tilt], noise[tilt], noise[height]]) / np.sqrt(floor_weight)
        factor = floor_factor(Chain(key), odometry.reports[stop][2, 3], sigmas)
        yield factor, FactorLabel("floor", key, (tilt, tilt, height), weight=floor_weight)


def _step_factor(
    model: Model, state: State, noise: NoiseLevels, link: int, ends: tuple[int, int], rows: Array
) -> LabelledFactor:
    odometry, near = model.odometry[link], state[Key.WHEELS(link)]
    step, (rotation, translation) = odometry.step(*ends, near), odometry_groups(link)
    covariance = rows @ step.covariance(noise[rotation], noise[translation]) @ rows.T
    # Heading first, so that each row's noise is mostly that of one group.
    whitening = np.linalg.solve(np.linalg.cholesky(covariance), rows)
    groups: tuple[NoiseGroup, ...] = (rotation, translation) + (translation,) * odometry.on_floor
    if ends[1] in odometry.slips:
        whitening, groups = rows / _SLIP_SIGMA, ()

    def predict(wheels: Array) -> tuple[Array, Array]:
        return step.motion @ exp_pose(step.by_wheels @ (wheels - near)), step.by_wheels

    earlier, later = (model.link_key(link, stop) for stop in ends)
    factor = pose_factor(
        Chain(earlier).inverse() @ Chain(later),
        PoseModel(Key.WHEELS(link), predict),
        np.asarray(whitening),
        correction=_delay(model, state, ends, step.motion),
    )
    return factor, FactorLabel("odometry", later, groups)


def _delay(model: Model, state: State, ends: tuple[int, int], motion: Array) -> PoseModel | None:
    """How a step changes when the clock offset moves both its ends along the trajectory."""
    if model.clock is None:
        return None
    stations = [model.stations[stop] for stop in ends]
    start, end = model.clock.predictors(stations, state[Key.CLOCK(0)])

    def predict(offsets: Array) -> tuple[Array, Array]:
        (before, by_before), (after, by_after) = start(offsets), end(offsets)
        moved = invert(before) @ motion @ after
        return invert(motion) @ moved, by_after - adjoint(invert(moved)) @ by_before

    return PoseModel(Key.CLOCK(0), predict)
