from dataclasses import replace

import cv2
import numpy as np
import pytest
import yourdfpy

import fgcalib
from benchmarks.plan import compared
from fgcalib.common.geometry import exp_pose, invert, rotation_angle
from fgcalib.common.pose_formats import FORMATS, VENDOR_FORMATS, PoseConvention
from fgcalib.detect import detect_image
from fgcalib.planning.choice import short_order
from fgcalib.read.poses import read_poses
from fgcalib.robot.kinematics import from_dh
from fgcalib.simulation.arms import ARMS
from fgcalib.simulation.render import render_view
from fgcalib.write.exports.pose_list import pose_list
from fgcalib.write.robot_model import write_robot_model
from support.codes import refusal, simulated
from support.live_runs import LENS, TARGET
from support.runs import codes, quickly, run, solved


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mount", "measured", "gain"),
    [("eye-in-hand", True, 0.7), ("eye-to-hand", True, 0.7), ("eye-in-hand", False, 0.8)],
)
def test_planned_poses_beat_random_ones_as_predicted(mount, measured, gain):
    """Where the board was not measured, some poses must go to checking its size."""
    runs = (compared("independent", mount, seed, measured=measured) for seed in (100, 101, 102))
    sizes, nees = zip(*runs, strict=True)
    predicted, planned, allowed, usual = np.array(sizes).swapaxes(0, 1)
    assert np.median(planned[:, 0] / np.minimum(allowed, usual)[:, 0]) < gain
    # Twelve rough views tell the robot's noise only to about 15%, so one rig cannot show this.
    assert np.abs(np.median(planned / predicted, axis=0) - 1.0)[:2].max() < 0.2
    assert np.median(nees) < 12.6


def detected_share(truth, mount, poses):
    robot = invert(poses) if mount == "eye-in-hand" else poses
    seen = invert(truth.parent_from_cameras[0]) @ robot @ truth.parent_from_target
    board, rng = fgcalib.parse_target(TARGET), np.random.default_rng(0)
    images = (render_view(board, LENS, pose, rng) for pose in seen)
    return np.mean([len(detect_image(image, board).pixels) == 42 for image in images])


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields", [{}, {"robot": "scara"}, {"mount": "eye-to-hand", "robot": "planar"}], ids=str
)
def test_from_a_rough_result_the_board_is_found_at_every_pose(fields):
    simulation, rough = solved(views=6, target=TARGET, intrinsics=LENS, **fields)
    planned = fgcalib.plan(replace(rough, correction=None), 15)
    assert (
        detected_share(simulation.truth, simulation.scenario.mount, planned.base_from_tool) == 1.0
    )
    assert {"collisions-unchecked", "reach-unchecked"} <= codes(planned)
    if "robot" in fields:
        poses = np.array([*planned.base_from_tool, simulation.truth.base_from_tool[0]])
        assert np.ptp(poses[:, 2, :3], axis=0).max() < 0.01
        assert (np.ptp(poses[:-1, 2, 3]) < 0.005) == (fields["robot"] == "planar")


@pytest.mark.slow
@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_from_one_image_without_knowing_the_camera(mount, tmp_path):
    board, pose = fgcalib.parse_target(TARGET), exp_pose([2.8, 0.3, 0, 0.4, 0.3, 0])
    centred = exp_pose([0, 0, 0, *-board.points.mean(axis=0)])
    seen = exp_pose([0, 0, 0, 0.01, 0, 0.75]) @ exp_pose([0.1, -0.15, 0.3, 0, 0, 0]) @ centred
    mounted = exp_pose([0, 0, 0, 0.03, -0.02, 0.1]) @ exp_pose([0.03, 0.04, 2.0, 0, 0, 0])
    truth = simulated().truth
    if mount == "eye-in-hand":
        truth = replace(
            truth, parent_from_cameras=[mounted], parent_from_target=pose @ mounted @ seen
        )
    else:
        on_tool = mounted @ exp_pose([1.5, 0, 0, 0, 0, 0]) @ centred
        truth = replace(
            truth, parent_from_cameras=[pose @ on_tool @ invert(seen)], parent_from_target=on_tool
        )
    cv2.imwrite(str(tmp_path / "one.png"), render_view(board, LENS, seen, np.random.default_rng(0)))
    np.savetxt(tmp_path / "one.txt", FORMATS["ur"].encode(pose[None]))
    flags = "--images", tmp_path / "one.png", "--poses", tmp_path / "one.txt", "--target", TARGET
    assert "--pose-format" in run("plan", *flags, status=2).output
    output = run(
        "plan", *flags, "--pose-format", "ur", "--mount", mount, "-o", tmp_path / "plan.txt"
    ).output
    assert "[plan-assumed]" in output and "--mounted-at" in output
    poses = FORMATS["xyz-quat"].decode(np.loadtxt(tmp_path / "plan.txt"))
    assert len(poses) == 20 and detected_share(truth, mount, poses) >= 0.9
    assert np.median(rotation_angle(invert(pose) @ poses)) > np.radians(30.0)


@pytest.mark.slow
def test_with_a_robot_model_every_pose_is_within_its_limits(tmp_path):
    simulation = simulated(robot="ur5e")
    rough = quickly(replace(simulation.recording, kinematics=None))
    write_robot_model(from_dh(ARMS["ur5e"].table), tmp_path / "arm.urdf")
    robot, home = yourdfpy.URDF.load(str(tmp_path / "arm.urdf")), np.array(ARMS["ur5e"].home)
    free = fgcalib.plan(rough, 15, robot_model=tmp_path / "arm.urdf", joints=home)
    assert np.abs(free.joints - home)[:, 4].max() > 0.35
    for joint, middle, travel in zip(
        robot.actuated_joints, home, [2, 2, 2, 2, 0.3, 3], strict=True
    ):
        joint.type, joint.limit = "revolute", yourdfpy.Limit(1, 1, middle - travel, middle + travel)
    robot.write_xml_file(str(tmp_path / "narrow.urdf"))
    planned = fgcalib.plan(rough, 15, robot_model=tmp_path / "narrow.urdf")
    assert np.abs(planned.joints - home)[:, 4].max() < 0.3
    for joints, pose in zip(planned.joints, planned.base_from_tool, strict=True):
        robot.update_cfg(joints)
        assert np.allclose(robot.get_transform(robot.robot.joints[-1].child), pose, atol=1e-6)
    far = replace(
        rough,
        views=[
            replace(v, reported_base_from_tool=v.base_from_tool @ exp_pose([0, 0, 0, 3, 0, 0]))
            for v in rough.views
        ],
    )
    refusal("model-mismatch", 2, fgcalib.plan, far, robot_model=tmp_path / "narrow.urdf")


@pytest.mark.parametrize("name", [*VENDOR_FORMATS, "matrix", "xyz-rpy"])
def test_a_plan_is_read_back_in_each_language(name, tmp_path):
    poses = simulated().truth.base_from_tool
    text = pose_list(poses, name, ["12 poses. Check for collisions."], plain=False)
    (tmp_path / "plan.txt").write_text(text)
    assert np.allclose(
        read_poses(tmp_path / "plan.txt", PoseConvention(name))[0].poses, poses, atol=1e-5
    )


def test_the_order_is_short():
    circle = np.exp(1j * np.random.default_rng(0).permutation(20) * 0.25)
    order = short_order(np.column_stack([circle.real, circle.imag]), np.array([1.0, 0.0]))
    assert np.allclose(circle[order], np.exp(0.25j * np.arange(20)))


@pytest.mark.slow
def test_a_pose_sensor_is_planned_for_and_other_rigs_or_narrow_limits_are_refused():
    notice = fgcalib.plan(solved(views=12, sensor="poses")[1], 15).warnings[0]
    assert notice.code == "plan-assumed" and "field of view" in notice.message
    assert "does not move relative" in refusal(
        "cannot-plan", 2, fgcalib.plan, solved(views=12, sensor="odometry")[1]
    )
    refusal("cannot-plan", 3, fgcalib.plan, solved(views=12)[1], 60, max_tilt=0.1, max_turn=0.0)
    assert "--max-tilt is 0.7°" in refusal(
        "bad-input", 2, fgcalib.plan, solved(views=12)[1], max_tilt=np.radians(0.7)
    )
