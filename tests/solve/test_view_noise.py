"""Views whose pixels are noisier than the others'."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import exp_pose
from support.runs import quickly, reported, with_poses

PERFECT_ROBOT = fgcalib.Scenario(
    views=40, robot_rotation_noise=0.0, robot_translation_noise=0.0, pixel_noise=0.015
)


def with_noisy_views(seed):
    """Every tenth view has four times the noise, and its points share a part of it."""
    simulation, rng = fgcalib.simulate(PERFECT_ROBOT, seed), np.random.default_rng(seed)
    views = list(simulation.recording.views)
    for index in range(0, len(views), 10):
        noise = rng.normal(0.0, 0.06, views[index].pixels.shape) + rng.normal(0.0, 0.015, 2)
        views[index] = replace(views[index], pixels=views[index].pixels + noise)
    return simulation, replace(simulation.recording, views=views)


def dropped(result):
    return [n for n, v in enumerate(result.views) if not v.used]


@pytest.mark.slow
def test_noisier_pixels_alone_drop_no_view_and_the_covariance_holds(monkeypatch):
    pairs = [with_noisy_views(seed) for seed in range(8)]
    results = [quickly(recording) for _, recording in pairs]
    assert not any(map(dropped, results))
    assert np.mean([camera_nees(r, s) for r, (s, _) in zip(results, pairs, strict=True)]) < 10.0
    monkeypatch.setattr("fgcalib.solve.batch.noisier_views", lambda _: {})
    assert sum(len(dropped(quickly(recording))) for _, recording in pairs) > 8


def test_a_noisy_view_with_a_wrong_robot_pose_is_still_dropped():
    recording = with_noisy_views(0)[1]
    poses = reported(recording)
    poses[10] = poses[10] @ exp_pose([0, 0, 0, 0.01, 0, 0])
    assert dropped(quickly(with_poses(recording, poses))) == [10]
