import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib import InputError, Options, calibrate
from fgcalib.baselines import compare
from fgcalib.baselines.settle import settle
from fgcalib.estimate.prepare import detect_targets
from fgcalib.simulation import Scenario, simulate

SMALL = Scenario(views=10, target="chessboard:6x4:150mm")


def simulated(**changes):
    return simulate(replace(SMALL, **changes), seed=0)


def test_fgcalib_s_rows_agree_with_its_own_validation():
    simulation, steps = simulated(mount="eye-to-hand"), []
    comparison = compare(
        simulation.recording,
        ["ulrich/GMF", "fgcalib"],
        truth=simulation.truth.parent_from_cameras[0],
        progress=lambda *step: steps.append(step),
    )
    result, row = calibrate(simulation.recording), comparison["fgcalib"]
    assert [row.method for row in comparison.methods][1:] == ["fgcalib", "fgcalib/corrected"]
    assert row.parent_from_camera == pytest.approx(result.camera.parent_from_camera, abs=2e-5)
    expected = calibrate(simulation.recording, Options(trust_scale=True)).validation.plain_model
    assert comparison["ulrich/GMF"].held_out.pixels == pytest.approx(expected.pixels, rel=0.01)
    assert comparison["ulrich/GMF"].held_out.metres == pytest.approx(expected.metres, rel=0.01)
    assert row.in_sample.reprojection_rms == pytest.approx(
        result.reprojection_rms.reported_poses, rel=0.01
    )
    assert 0 < row.absolute.translation < 0.01 and steps[-1] == ("Comparing", 2, 2)


def test_turned_boards_and_wrong_views_are_settled_for_every_method():
    simulation = simulated(views=12)
    views = list(simulation.recording.views)
    turn = simulation.recording.targets[0].board.symmetries()[1]
    views[1] = replace(views[1], point_ids=turn.true_ids[views[1].point_ids])
    views[4] = replace(views[7], name="stale", station=4)
    recording = replace(simulation.recording, views=views)
    comparison = compare(recording, ["opencv/Park"], truth=simulation.truth.parent_from_cameras[0])
    assert comparison.views == 11 and "stale" in str(comparison)
    assert comparison["opencv/Park"].absolute.translation < 0.005


def test_held_out_pixels_do_not_reach_the_camera_calibration():
    recording = simulated().recording
    rng = np.random.default_rng(0)
    views = [
        replace(view, pixels=rng.normal(view.pixels, 0.1)) if view.station % 5 == 0 else view
        for view in recording.views
    ]
    both = [
        settle(detect_targets(variant)) for variant in (recording, replace(recording, views=views))
    ]
    with_fold = [settled.sample.intrinsics.parameters[:4] for settled in both]
    without = [settled.split(settled.folds[0])[0].intrinsics.parameters[:4] for settled in both]
    assert both[0].folds[0] == [0, 5]
    assert np.abs(np.diff(with_fold, axis=0)).max() > 0.05
    assert np.abs(np.diff(without, axis=0)).max() < 0.002


def test_poses_alone_serve_the_methods_that_need_no_pixels():
    comparison = compare(simulated(sensor="poses").recording, ["ali"])
    assert "needs pixels" in comparison["ali/RZ"].problem
    assert comparison["ali/Xc1"].held_out.pixels is None
    assert comparison["ali/Xc1"].held_out.metres < 0.02


def test_a_robot_with_one_axis_is_left_to_the_graph():
    comparison = compare(simulated(robot="planar", sensor="poses").recording, ["li", "ulrich/GM"])
    assert "two axes" in comparison["li/Shah"].problem
    assert "offset-not-estimated" in [warning.code for warning in comparison.warnings]
    assert comparison["ulrich/GM"].held_out.metres < 0.02


def test_a_scene_serves_the_methods_that_need_no_scale():
    simulation = simulated(sensor="scene", views=8, robot_rotation_noise=1e-4)
    views = [
        replace(view, point_ids=view.point_ids[kept], pixels=view.pixels[kept])
        for view in simulation.recording.views
        for kept in [view.point_ids < 50]
    ]
    camera = replace(simulation.recording.cameras[0], intrinsics=simulation.truth.intrinsics)
    comparison = compare(
        replace(simulation.recording, cameras=[camera], views=views),
        ["opencv/Park", "li/Shah", "li/BA"],
        truth=simulation.truth.parent_from_cameras[0],
    )
    assert "no scale" in comparison["opencv/Park"].problem
    for row in (comparison["li/Shah"], comparison["li/BA"]):
        assert row.absolute.translation < 0.02 and row.held_out.pixels < 4.0
        assert row.parent_from_target is None and row.in_sample.reconstruction is None


def test_a_rig_is_compared_one_camera_at_a_time():
    simulation = simulated(cameras=2, sensor="poses")
    truth = simulation.truth.parent_from_cameras[1]
    comparison = compare(simulation.recording, ["opencv/Park"], camera="camera2", truth=truth)
    assert comparison.views == 10 and comparison["opencv/Park"].absolute.translation < 0.02
    assert "part-of-rig" in [warning.code for warning in comparison.warnings]
    with pytest.raises(InputError, match="camera1, camera2"):
        compare(simulation.recording, camera="left")


def test_odometry_is_refused_with_the_reason():
    with pytest.raises(InputError, match="one fixed frame"):
        compare(simulated(sensor="odometry").recording)


def test_too_few_views_to_hold_out_keep_the_pose():
    comparison = compare(simulated(views=3, sensor="poses").recording, ["opencv/Park"])
    assert comparison["opencv/Park"].parent_from_camera is not None
    assert "No held-out error for opencv/Park" in str(comparison)


def test_the_main_path_does_not_import_the_baselines():
    code = "import sys, fgcalib.pipeline, fgcalib.opencv; exit('fgcalib.baselines' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_views_from_before_a_slip_are_predicted_with_the_poses_of_their_time():
    robot = {"robot_rotation_noise": 2e-4, "robot_translation_noise": 2e-4}
    recording = fgcalib.simulate(
        fgcalib.Scenario(views=25, slip_translation=0.005, **robot)
    ).recording
    ours, theirs = (
        fgcalib.compare(recording, [name]).methods[0].held_out.pixels
        for name in ("fgcalib", "ulrich/GMF")
    )
    assert ours < 0.6 * theirs
