"""Several cameras and targets, held offsets and surveyed points."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks import rigs
from benchmarks.truth import camera_nees, nees
from fgcalib.common.geometry import exp_pose, invert, transform
from fgcalib.data.recording import PosePrior
from fgcalib.errors import NOTE_CODES
from support.runs import codes, quickly, reported, solved, with_poses


def test_a_measured_offset_makes_a_planar_robots_pose_whole():
    simulation, at_zero = solved(views=20, robot="planar")
    true_pose = simulation.truth.parent_from_cameras[0]
    result = quickly(replace(simulation.recording, axis_offset=true_pose[2, 3]))
    assert at_zero.camera.parent_from_camera[2, 3] == pytest.approx(0, abs=1e-4)
    np.testing.assert_allclose(result.camera.unestimated_axis, [0, 0, 1], atol=2e-3)
    np.testing.assert_allclose(result.camera.parent_from_camera, true_pose, atol=3e-3)
    assert "offset-not-estimated" in codes(result) and "NOT ESTIMATED" in str(result)


def test_a_surveyed_point_settles_the_offset_and_the_boards_turn():
    simulation = rigs.surveyed_scara(0)
    recording = simulation.recording
    turn = recording.targets[0].board.symmetries()[1].true_ids
    turned = [replace(view, point_ids=turn[view.point_ids]) for view in recording.views]
    result = quickly(replace(recording, views=turned))
    assert result.camera.unestimated_axis is None and not result.warnings
    assert camera_nees(result, simulation) < 17
    assert {view.turn for view in result.views} == {1}


def test_cameras_need_not_share_a_station():
    simulation, _ = solved(views=24, cameras=2)
    views = [
        view for view in simulation.recording.views if (view.station < 21) == (view.camera == 0)
    ]
    result = quickly(replace(simulation.recording, views=views))
    [pair], (first, second) = result.camera_pairs, simulation.truth.parent_from_cameras
    assert nees(pair.first_from_second, pair.covariance, invert(first) @ second) < 22


def test_a_fixed_camera_is_placed_through_a_board_that_the_tool_camera_places():
    simulation, _ = solved(views=15, target="charuco:9x6:120mm:90mm:DICT_4X4_50")
    recording, truth = simulation.recording, simulation.truth
    fixed = truth.base_from_tool[0] @ truth.parent_from_cameras[0]
    pixels = truth.intrinsics.project(
        transform(invert(fixed) @ truth.parent_from_target, truth.points)
    )
    ids = recording.views[0].point_ids
    camera = fgcalib.Camera("ceiling", "base", intrinsics=truth.intrinsics, intrinsics_mode="hold")
    view = fgcalib.View("ceiling", 0, 1, point_ids=ids, pixels=pixels[ids])
    result = quickly(
        replace(recording, cameras=[*recording.cameras, camera], views=[*recording.views, view])
    )
    assert result.mount == "mixed"
    assert nees(result.cameras[1].parent_from_camera, result.cameras[1].covariance, fixed) < 22


def test_a_camera_that_is_cut_off_is_named():
    recording = rigs.mixed(0).recording
    lonely = replace(recording, targets=[recording.targets[0], fgcalib.Target("marker", "base")])
    with pytest.raises(fgcalib.UndeterminedError, match=r"tracker is cut off.*sees only marker"):
        quickly(lonely)
    with pytest.raises(fgcalib.UndeterminedError, match=r"tracker is cut off.*none of its views"):
        quickly(replace(recording, views=recording.views[:18]))


def test_a_prior_on_the_target_narrows_the_camera():
    simulation, plain = solved(views=12)
    prior = PosePrior(simulation.truth.parent_from_target, np.eye(6) * 1e-10)
    targets = [replace(simulation.recording.targets[0], prior=prior)]
    result = quickly(replace(simulation.recording, targets=targets))
    assert np.trace(result.camera.covariance) < 0.5 * np.trace(plain.camera.covariance)
    assert camera_nees(result, simulation) < 17


def test_a_shaking_camera_is_named_and_does_not_bend_the_other():
    simulation, steady = solved(views=24, cameras=2)
    assert "rig-not-rigid" not in codes(steady)
    truth, rng, views = simulation.truth, np.random.default_rng(0), list(simulation.recording.views)
    for index, view in enumerate(views):
        if view.camera == 1:
            seen = (
                invert(truth.base_from_tool[view.station] @ truth.parent_from_cameras[1])
                @ truth.parent_from_target
            )
            seen = seen @ exp_pose(rng.normal(size=6) * 0.002)
            pixels = truth.intrinsics.project(transform(seen, truth.points[view.point_ids]))
            views[index] = replace(view, pixels=pixels + rng.normal(0, 0.1, pixels.shape))
    result = quickly(replace(simulation.recording, views=views))
    assert "rig-not-rigid" in codes(result)
    assert result.cameras[1].translation_noise == pytest.approx(0.002, rel=0.3)
    assert result.noise.pixel == pytest.approx(0.1, rel=0.1)
    assert max(camera_nees(result, simulation, index) for index in (0, 1)) < 22


def test_inseparable_noise_is_said_only_where_it_is():
    assert not codes(solved(views=20, sensor="poses")[1]) - NOTE_CODES
    noisy = solved(views=20, sensor="poses", sensor_translation_noise=0.006)[1]
    assert "noise-not-separable" in codes(noisy)
    assert not quickly(rigs.known_covariances(0).recording).warnings


def test_the_unknown_scale_is_reported():
    scale = quickly(rigs.unknown_scale(0).recording).camera.scale
    assert scale.value == pytest.approx(1 / 3.7, abs=4 * scale.sigma) and scale.sigma < 1e-3


def test_a_jump_in_the_odometry_costs_one_motion():
    simulation, _ = solved(views=20, sensor="odometry")
    jump, views = exp_pose([0, 0, 0.5, 0.4, 0, 0]), list(simulation.recording.views)
    views[8:] = [
        replace(view, camera_from_target=view.camera_from_target @ jump) for view in views[8:]
    ]
    result = quickly(replace(simulation.recording, views=views))
    assert [view.name for view in result.views if not view.used] == ["view 8"]
    assert not result.targets and camera_nees(result, simulation) < 17


@pytest.mark.parametrize(
    "mistake", [lambda p: p * 1e3, lambda p: p + np.array([0.12, 0, 0])], ids=["mm", "wrong corner"]
)
def test_a_surveyed_point_that_the_views_contradict_is_refused(mistake):
    recording = rigs.surveyed_scara(0).recording
    [point] = recording.targets[0].surveyed_points
    wrong = replace(
        recording.targets[0], surveyed_points=[replace(point, in_parent=mistake(point.in_parent))]
    )
    with pytest.raises(
        fgcalib.InputError, match=r"target: its surveyed_points\[0\] is \d+ (σ|m) from"
    ):
        quickly(replace(recording, targets=[wrong]))


def test_three_surveyed_points_place_a_camera_without_any_rotation():
    simulation, _ = solved(views=12, sensor="poses")
    truth, recording = simulation.truth, simulation.recording
    corners = truth.points[[0, 7, 39]]
    points = [
        fgcalib.SurveyedPoint(*positions, 1e-4)
        for positions in zip(corners, transform(truth.parent_from_target, corners), strict=True)
    ]
    target = replace(recording.targets[0], surveyed_points=points)
    result = quickly(replace(recording, targets=[target], views=recording.views[:2]))
    assert camera_nees(result, simulation) < 17 and "few-views" in codes(result)


def test_the_second_cameras_mistakes_are_named_too():
    recording = solved(views=24, cameras=2)[0].recording
    late = [replace(v, station=(v.station + 1) % 24) if v.camera else v for v in recording.views]
    with pytest.raises(fgcalib.InputError, match=r"out of step.*camera2/view"):
        quickly(replace(recording, views=late))
    recording = rigs.mixed(0).recording
    cameras = [recording.cameras[0], fgcalib.Camera("tracker", "tool")]
    targets = [recording.targets[0], fgcalib.Target("marker", "base")]
    with pytest.raises(fgcalib.InputError, match="tracker do not fit an eye-in-hand mounting"):
        quickly(replace(recording, cameras=cameras, targets=targets))


def test_a_measured_offset_is_the_first_cameras_even_if_it_has_fewer_views():
    recording = solved(views=15, robot="planar", cameras=2)[0].recording
    result = quickly(replace(recording, views=recording.views[2:], axis_offset=0.085))
    assert result.camera.parent_from_camera[
        :3, 3
    ] @ result.camera.unestimated_axis == pytest.approx(0.085)


def test_a_prior_on_a_planar_robots_camera_supplies_the_offset():
    simulation, _ = solved(views=20, robot="planar")
    prior = PosePrior(simulation.truth.parent_from_cameras[0], np.eye(6) * 1e-6)
    cameras = [replace(simulation.recording.cameras[0], prior=prior)]
    result = quickly(replace(simulation.recording, cameras=cameras))
    assert result.camera.unestimated_axis is None and camera_nees(result, simulation) < 17


def test_odometry_beside_two_cameras():
    simulation, odometry = (
        solved(views=15, cameras=2)[0],
        solved(views=15, sensor="odometry")[0].recording,
    )
    recording = simulation.recording
    result = quickly(
        replace(
            recording,
            cameras=[*recording.cameras, *odometry.cameras],
            targets=[*recording.targets, fgcalib.Target("start")],
            views=[
                *recording.views,
                *(replace(view, camera=2, target=1) for view in odometry.views),
            ],
        )
    )
    np.testing.assert_allclose(
        result.cameras[2].parent_from_camera, simulation.truth.parent_from_cameras[0], atol=0.005
    )


def test_a_mobile_base_far_from_its_origin():
    simulation, near = solved(views=20, robot="planar")
    poses = exp_pose([0, 0, 1.0, 150, -80, 0]) @ reported(simulation.recording)
    assert fgcalib.diff(near, quickly(with_poses(simulation.recording, poses)))[0].chi_square < 0.01
