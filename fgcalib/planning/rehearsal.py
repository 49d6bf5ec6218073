"""What a recording at given poses would tell: by the graph's information, and by simulating it."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, exp_pose, transform
from fgcalib.common.statistics import root_of
from fgcalib.data.frame_tree import ARM
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording, View
from fgcalib.errors import CalibrationError, UndeterminedError
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.model import HeldOffset, Model
from fgcalib.graph.noise import ROBOT_GROUPS, NoiseGroup, levels_and_shape, sensor_groups
from fgcalib.links.kinds import links_of
from fgcalib.pipeline import calibrate
from fgcalib.planning.cell import Cell
from fgcalib.robot.station import Station
from fgcalib.sensors.kinds import sensors_of
from fgcalib.solve.linear import LinearSystem
from fgcalib.targets.kinds import targets_of, with_print_error
from fgcalib.targets.visibility import in_image

_REHEARSALS = 7


def _exact_views(cell: Cell, poses: Array) -> list[View]:
    seen = cell.seen_from(poses)
    if cell.sensor_noise is not None:
        return [View(f"pose {n}", n, camera_from_target=pose) for n, pose in enumerate(seen)]
    pixels, inside = in_image(cell.geometry.lens, transform(seen, cell.points), 0.0)
    return [
        View(f"pose {n}", n, point_ids=np.flatnonzero(mask), pixels=pixels[n, mask])
        for n, mask in enumerate(inside)
    ]


def information_of(cell: Cell, poses: Array) -> tuple[Array, Array, slice]:
    """On the shared variables: of each pose, and of the priors. And where the camera's pose is."""
    camera, target, lens = cell.geometry
    noise, shapes = {NoiseGroup("pixel", 0): cell.pixel_noise}, {}
    for groups, covariance in (
        (ROBOT_GROUPS, cell.whole_robot_noise),
        (sensor_groups(0), cell.sensor_noise),
    ):
        if covariance is not None:
            levels, shapes[groups] = levels_and_shape(groups, covariance)
            noise |= levels
    held = (
        []
        if cell.axis is None
        else [HeldOffset(Key.CAMERA(0), cell.axis, float(cell.axis @ camera[:3, 3]))]
    )
    stations, views = (
        dict(enumerate(map(Station, poses))),
        dict(enumerate(_exact_views(cell, poses))),
    )
    model = Model(
        sensors_of(cell.rig.cameras, views.values()),
        list(map(with_print_error, targets_of(cell.rig.targets))),
        stations,
        views,
        links_of(ARM),
        held_offsets=held,
        noise_shapes=shapes,
    )
    state = {Key.CAMERA(0): camera, Key.TARGET(0): target, Key.INTRINSICS(0): lens.parameters}
    state |= model.targets[0].first_values(model)
    system = LinearSystem(
        build_graph(model, state | {Key.REPORT.at(0, n): p for n, p in enumerate(poses)}, noise)
    )
    solution = system.solve(noise)
    information = np.zeros((len(poses) + 1, *solution.shared_covariance.shape))
    for number, label in enumerate(system.graph.labels):
        rows = solution.reduced_rows(system.rows_of(number))
        information[label.subject if label.is_of_view or label.is_of_station else -1] += (
            rows.T @ rows
        )
    return information[:-1], information[-1], solution.posterior.slices[Key.CAMERA(0)]


def rehearsed(cell: Cell, poses: Array, rng: np.random.Generator) -> Recording:
    """A recording at these poses, with new errors of the cell's size."""
    errors = rng.normal(size=(len(poses), 6)) @ root_of(cell.robot_noise).T
    if cell.kernel:
        systematic = root_of(cell.kernel.covariance(poses, poses)) @ rng.normal(size=errors.size)
        errors += systematic.reshape(-1, 6)
    views = _exact_views(cell, poses @ exp_pose(errors))
    for number, view in enumerate(views):
        if cell.sensor_noise is not None and view.camera_from_target is not None:
            error = exp_pose(root_of(cell.sensor_noise) @ rng.normal(size=6))
            views[number] = replace(view, camera_from_target=view.camera_from_target @ error)
        elif view.pixels is not None:
            views[number] = replace(view, pixels=rng.normal(view.pixels, cell.pixel_noise))
    return replace(cell.rig, stations=list(map(Station, poses)), views=views)


def predicted_covariance(cell: Cell, poses: Array, rng: np.random.Generator) -> Array:
    """What `calibrate` would report, so with all that its choice of model adds to the graph's."""
    covariances, refusals = [], []
    for _ in range(_REHEARSALS):
        try:
            result = calibrate(rehearsed(cell, poses, rng), Options(quick=True))
            covariances.append(result.camera.covariance)
        except CalibrationError as error:
            refusals.append(error)
    if len(refusals) > len(covariances):
        raise UndeterminedError(
            f"The best poses within these limits would give no calibration. {refusals[0]}",
            code="cannot-plan",
        )
    # The model that is chosen varies, so this is the mean's shape at the median's size.
    stack = np.array(covariances)
    sizes = (
        np.trace(stack[:, 3:, 3:], axis1=1, axis2=2),
        np.trace(stack[:, :3, :3], axis1=1, axis2=2),
    )
    scales = np.repeat([np.sqrt(np.median(size) / size.mean()) for size in sizes[::-1]], 3)
    return np.asarray(stack.mean(axis=0) * np.outer(scales, scales))
