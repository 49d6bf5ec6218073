"""The noise levels before the solve: those that are held, those with a prior, and the rest."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, pose_difference
from fgcalib.common.sampling import spread_subset
from fgcalib.data.options import Options
from fgcalib.graph.keys import State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    ROBOT_ROTATION,
    ROBOT_TRANSLATION,
    NoiseGroup,
    sensor_groups,
)
from fgcalib.graph.predict import predicted_pose
from fgcalib.links.reported import measured_links, reported_links
from fgcalib.solve.noise import noise_floor

_NOISE_SAMPLES = 12


def with_noise_priors(model: Model) -> Model:
    """With a prior on each level that the views may hardly show, and the declared levels."""
    typical = {g: level for part in model.parts for g, level in part.noise_priors(model).items()}
    declared = {g: level for k in model.links for g, level in k.declared_noise(model).items()}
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
    of_points: dict[NoiseGroup, float] = {}
    links, as_reported = reported_links(model), model.as_reported()
    for sensor in model.cameras:
        indices = model.views_of(sensor.index)
        indices = [indices[number] for number in spread_subset(len(indices), _NOISE_SAMPLES)]
        of_points |= sensor.first_noise(model, state, indices) if indices else {}
        for index in indices:
            if (seen := sensor.own_pose(model, state, index)) is not None:
                gap = pose_difference(seen, predicted_pose(as_reported, state, index))
                for groups in (sensor_groups(sensor.index), *(link.groups for link in links)):
                    gaps[groups].append(gap / 2.0)
    for link in measured_links(model) if of_points else ():
        stations = link.stations(model)
        fitted = np.array([state[link.key(station)] for station in stations])
        gaps[link.groups].extend(pose_difference(link.reports(model, stations), fitted))
    noise = {group: 0.0 for link in links for group in link.groups}
    for groups, differences in gaps.items():
        sizes = 1.5 * np.median(np.abs(differences).reshape(-1, 2, 3), axis=(0, 2))
        noise.update(zip(groups, sizes.tolist(), strict=True))
    noise |= {**of_points, **model.typical_noise, **model.unmeasured_noise}
    return {group: max(level, 10.0 * noise_floor(group)) for group, level in noise.items()}
