from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgcalib
from fgcalib.common.geometry import exp_pose, invert, make_pose, transform
from fgcalib.data.recording import ScaleBar
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.start import initialise
from fgcalib.initialise.loop import Loop
from fgcalib.initialise.seeds import fit_loop
from fgcalib.scene import landmarks
from fgcalib.scene.scale import better_scale, screw_scale
from fgcalib.scene.triangulation import Rays, triangulate
from fgcalib.targets.support import supported_observations
from support.scenes import QUICK, cameras_from_target, nees, tracked_scene


@given(st.integers(0, 1000))
def test_triangulation_ignores_false_rays(seed):
    rng = np.random.default_rng(seed)
    points, tracks = rng.normal(size=(5, 3)) + np.array([0, 0, 6]), np.tile(np.arange(5), 9)
    origins = rng.normal(size=(45, 3))
    directions = points[tracks] - origins
    directions[:10] += rng.normal(size=(10, 3)) * 3.0
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    found = triangulate(Rays(tracks, origins, directions, np.full(45, 1000.0)))
    np.testing.assert_allclose(found, points, atol=1e-4)


def test_a_landmark_seen_from_one_place_is_not_supported():
    views, tracks = np.repeat(np.arange(3), 6), np.tile(np.arange(6), 3)
    angles = np.array([0.0, 0.0, 0.1])[views]
    directions = np.column_stack([np.sin(angles), 0.0 * angles, np.cos(angles)])
    kept = supported_observations(views, tracks, directions, (views < 2) | (tracks > 0), 0.01)
    np.testing.assert_array_equal(kept, tracks > 0)


def scaled_loop(scale, seed):
    rng = np.random.default_rng(seed)
    x, z, *robot = exp_pose(rng.normal(size=(14, 6)) * 0.5)
    seen = invert(np.array(robot) @ x) @ z
    seen[0] = exp_pose(rng.normal(size=6))
    return Loop(np.array(robot), make_pose(seen[:, :3, :3], seen[:, :3, 3] / scale)[:, None], True)


@given(st.floats(1e-3, 1e3), st.integers(0, 1000))
def test_screws_give_the_scale_despite_a_wrong_view(scale, seed):
    assert screw_scale(scaled_loop(scale, seed)) == pytest.approx(scale)


def test_the_scale_that_fits_better_is_the_start():
    loop = scaled_loop(2.0, 0)
    fit = fit_loop(loop)
    assert better_scale(loop, replace(fit, scale=3.0, misfit=0.1)).scale == pytest.approx(2.0)
    perfect = replace(fit, misfit=0.0)
    assert better_scale(loop, perfect) is perfect


def test_tracks_that_the_motion_contradicts_are_dropped_and_named():
    recording, truth = tracked_scene()
    views = []
    for n, (view, pose) in enumerate(zip(recording.views, cameras_from_target(truth), strict=True)):
        moving, repeated = [0.01 * n, 0.0, 0.0], [0.1 * (n % 3), 0.1, 0.0]
        false = [*truth.intrinsics.project(transform(pose, np.array([moving, repeated]))), [90, 70]]
        ids = np.r_[view.point_ids, 100, 101, 102]
        views.append(replace(view, point_ids=ids, pixels=np.r_[view.pixels, false]))
    result = fgcalib.calibrate(replace(recording, views=views), QUICK)
    cloud = result.landmarks[0]
    assert cloud.frame == "base" and list(cloud.ids) == list(range(40))
    assert any(w.code == "tracks-dropped" and "100, 101, 102" in w.message for w in result.warnings)
    assert nees(result, truth) < 22.5
    errors = cloud.points - transform(truth.parent_from_target, truth.points[:40])
    for point_id, error in zip(cloud.ids, errors, strict=True):
        covariance = result.joint_covariance([f"landmark:target:{point_id}"])
        assert error @ np.linalg.solve(covariance, error) < 20.0 and np.trace(covariance) < 5e-3**2


def test_thinning_spreads_the_tracks_and_keeps_the_ends_of_bars(monkeypatch):
    monkeypatch.setattr(landmarks, "_MAX_MARKERS", 0)
    monkeypatch.setattr(landmarks, "_OBSERVATIONS", 0)
    recording, _ = tracked_scene(points=150)
    bars = [ScaleBar(n, n + 1, 1.0, 1.0, check_only=True) for n in (0, 2, 4)]
    recording = detect_targets(
        replace(recording, targets=[replace(recording.targets[0], scale_bars=bars)])
    )
    kept = initialise(recording, QUICK).problem.model.views
    assert set(range(6)) < {i for view in kept.values() for i in view.point_ids}
    for index, view in kept.items():
        everything = recording.views[index].pixels
        assert 30 < len(view.pixels) < 0.45 * len(everything)
        assert (view.pixels.std(axis=0) > 0.9 * everything.std(axis=0)).all()
