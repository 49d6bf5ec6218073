"""The noise levels before the solve: those that are held, those with a prior, and the rest."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, pose_difference
from fgcalib.common.sampling import spread_subset
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.options import Options
from fgcalib.estimate.thresholds import TYPICAL_NOISE
from fgcalib.graph.keys import Key, State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    ROBOT_ROTATION,
    ROBOT_TRANSLATION,
    NoiseGroup,
    depth_groups,
    floor_groups,
    link_groups,
    odometry_groups,
    sensor_groups,
)
from fgcalib.graph.predict import measured_pose, pixel_residuals, predicted_pose
from fgcalib.solve.noise import noise_floor
from fgcalib.solve.point_outliers import median_pixel_noise

_NOISE_SAMPLES = 12


def with_noise_priors(model: Model) -> Model:
    """With a prior on each level that the views may hardly show, and the declared levels."""
    typical: dict[NoiseGroup, float] = {}
    declared: dict[NoiseGroup, float] = {}
    reported = model.tree.numbers("reported")
    for link in reported:
        child, groups = model.tree.links[link].child, link_groups(link)
        stations = (model.stations[number] for number in model.used_stations())
        if given := [s.covariances[child] for s in stations if child in s.covariances]:
            declared.update(zip(groups, per_axis_sigmas(np.mean(given, axis=0)), strict=True))
        elif len(reported) > 1 or model.odometry or not model.sees_whole_poses:
            typical.update(zip(groups, TYPICAL_NOISE.pose, strict=True))
    for link in model.odometry:
        typical.update(zip(odometry_groups(link), TYPICAL_NOISE.odometry, strict=True))
        typical.update(zip(floor_groups(link), TYPICAL_NOISE.floor, strict=True))
    for camera in {view.camera for view in model.views.values() if view.depths is not None}:
        typical |= dict.fromkeys(depth_groups(camera), TYPICAL_NOISE.depth)
    return replace(model, typical_noise=typical | declared, declared_noise=declared)


def held_noise(model: Model, options: Options) -> dict[NoiseGroup, float]:
    levels = {
        NoiseGroup("pixel", index): options.pixel_noise for index in range(len(model.cameras))
    }
    levels[ROBOT_ROTATION] = options.robot_rotation_noise
    levels[ROBOT_TRANSLATION] = options.robot_translation_noise
    return {group: level for group, level in levels.items() if level is not None}


def first_noise(model: Model, state: State) -> dict[NoiseGroup, float]:
    """Noise levels of the size of the start's residuals."""
    gaps: dict[tuple[NoiseGroup, NoiseGroup], list[Array]] = defaultdict(list)
    distances: dict[NoiseGroup, list[Array]] = defaultdict(list)
    robot, as_reported = (
        (ROBOT_ROTATION, ROBOT_TRANSLATION),
        replace(model, robot_poses="held", flexible=False),
    )
    for camera in range(len(model.cameras)):
        indices = [index for index, view in model.views.items() if view.camera == camera]
        for index in (indices[number] for number in spread_subset(len(indices), _NOISE_SAMPLES)):
            view = model.views[index]
            if view.pixels is None or model.flexible:
                seen = (
                    measured_pose(model, state, index)
                    if view.pixels is None
                    else state[Key.VIEW(index)]
                )
                gap = pose_difference(seen, predicted_pose(as_reported, state, index))
                gaps[sensor_groups(camera)].append(gap / 2.0)
                gaps[robot].append(gap / 2.0)
            if view.pixels is not None:
                distances[NoiseGroup("pixel", camera)].append(
                    np.hypot(*pixel_residuals(model, state, index).T)
                )
    stations = model.used_stations()
    if distances and stations and 0 not in model.odometry:
        reported = np.array([model.stations[index].base_from_tool for index in stations])
        gaps[robot].extend(
            pose_difference(reported, np.array([state[Key.STATION(index)] for index in stations]))
        )
    noise = dict.fromkeys(robot, 0.0)
    for groups, differences in gaps.items():
        sizes = 1.5 * np.median(np.abs(differences).reshape(-1, 2, 3), axis=(0, 2))
        noise.update(zip(groups, sizes.tolist(), strict=True))
    noise |= {group: median_pixel_noise(by_view) for group, by_view in distances.items()}
    noise |= {**model.typical_noise, **model.unmeasured_noise}
    return {group: max(level, 10.0 * noise_floor(group)) for group, level in noise.items()}
