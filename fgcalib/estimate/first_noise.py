"""The noise levels before the solve: those that are held, those with a prior, and the rest."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, pose_difference
from fgcalib.common.sampling import spread_subset
from fgcalib.data.options import Options
from fgcalib.graph.keys import Key, State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    ROBOT_ROTATION,
    ROBOT_TRANSLATION,
    NoiseGroup,
    depth_groups,
    sensor_groups,
)
from fgcalib.graph.predict import measured_pose, pixel_residuals, predicted_pose
from fgcalib.links.reported import measured_links, reported_links
from fgcalib.links.thresholds import TYPICAL_NOISE
from fgcalib.solve.noise import noise_floor
from fgcalib.solve.point_outliers import median_pixel_noise

_NOISE_SAMPLES = 12


def with_noise_priors(model: Model) -> Model:
    """With a prior on each level that the views may hardly show, and the declared levels."""
    typical: dict[NoiseGroup, float] = {}
    declared: dict[NoiseGroup, float] = {}
    for link in model.links:
        typical |= link.noise_priors(model)
        declared |= link.declared_noise(model)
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
    links, as_reported = reported_links(model), model.as_reported()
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
                for groups in (sensor_groups(camera), *(link.groups for link in links)):
                    gaps[groups].append(gap / 2.0)
            if view.pixels is not None:
                distances[NoiseGroup("pixel", camera)].append(
                    np.hypot(*pixel_residuals(model, state, index).T)
                )
    for link in measured_links(model) if distances else ():
        stations = link.stations(model)
        fitted = np.array([state[link.key(station)] for station in stations])
        gaps[link.groups].extend(pose_difference(link.reports(model, stations), fitted))
    noise = {group: 0.0 for link in links for group in link.groups}
    for groups, differences in gaps.items():
        sizes = 1.5 * np.median(np.abs(differences).reshape(-1, 2, 3), axis=(0, 2))
        noise.update(zip(groups, sizes.tolist(), strict=True))
    noise |= {group: median_pixel_noise(by_view) for group, by_view in distances.items()}
    noise |= {**model.typical_noise, **model.unmeasured_noise}
    return {group: max(level, 10.0 * noise_floor(group)) for group, level in noise.items()}
