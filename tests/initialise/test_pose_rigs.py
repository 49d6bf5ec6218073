"""Any rig, length, origin and undeclared format ends in a covering result, or a useful question."""

import numpy as np
import pytest

import fgcalib
from benchmarks.pose_rigs import outcome, pose_rig
from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix
from support.codes import refusal, warning
from support.pose_inputs import ON_TOOL, calibrated, covers, keys_in, orbit, rig_of, with_positions


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2000, 2048))
def test_the_result_covers_the_truth_or_the_refusal_names_the_flag_that_leads_to_one(seed):
    assert outcome(seed).verdict in ("right", "asked"), outcome(seed)


@pytest.mark.slow
def test_quaternions_and_matrices_seldom_need_a_question():
    rigs = {seed: pose_rig(seed) for seed in range(2000, 2120)}
    unique = ("matrix", "xyz-quat", "xyz-wxyz")
    plain = [seed for seed, rig in rigs.items() if all(c[0] in unique for c in rig.conventions)]
    verdicts = [outcome(seed).verdict for seed in plain]
    assert len(verdicts) > 20 and verdicts.count("right") >= 0.85 * len(verdicts)


def pan_tilt(seed=0):
    angles = np.random.default_rng(seed).uniform(-0.5, 0.5, (14, 2))
    turns = rotation_matrix(angles[:, :1] * [0, 0, 1]) @ rotation_matrix(angles[:, 1:] * [1, 0, 0])
    tools = make_pose(turns, [0.0, 0.0, 0.05])
    standing = tools[0] @ ON_TOOL @ make_pose(np.eye(3), [0, 0, 0.9])
    return rig_of(invert(standing) @ tools @ ON_TOOL, seed)._replace(robot=tools)


def test_a_pan_tilt_head_keeps_its_metres_and_gives_no_scale(tmp_path):
    result = calibrated(pan_tilt(), tmp_path)
    assert covers(result) and result.camera.scale is None
    assert "does not check" in warning(
        "size-unchecked", result, calibrated(rig_of(orbit()), tmp_path)
    )
    message = refusal("no-scale", 3, calibrated, pan_tilt(), tmp_path, unknown_scale=True)
    assert "leave out --unknown-scale" in message


@pytest.mark.parametrize("factor", [0.5, 1.25, 4.0])
def test_a_wrong_scale_is_named_and_its_advice_works(factor, tmp_path):
    rig = rig_of(orbit())
    rig = rig._replace(seen=with_positions(rig.seen, 1 / factor))
    message = refusal("wrong-scale", 2, calibrated, rig, tmp_path)
    assert float(message.split()[3]) == pytest.approx(factor, rel=0.01)
    result = calibrated(rig, tmp_path, **keys_in(message))
    assert covers(result) and result.camera.scale.value == pytest.approx(factor, rel=0.01)


def test_a_marker_size_that_is_a_little_off_is_corrected_or_said_to_be_unchecked(tmp_path):
    def result(distances):
        rig = rig_of(orbit(distances=distances))
        return calibrated(rig._replace(seen=with_positions(rig.seen, 1.04)), tmp_path)

    varied, constant = result((0.35, 0.75)), result((0.5, 0.5))
    assert covers(varied) and "0.96" in warning("scale-corrected", varied, constant)
    assert "5.2 mm" in warning("size-unchecked", constant, varied)


def test_noise_that_is_large_beside_the_travel_does_not_shrink_an_unknown_scale(tmp_path):
    rig = rig_of(orbit(count=90, distances=(0.4, 0.7)), shift=0.008, unknown_scale=True)
    scale = calibrated(rig._replace(seen=with_positions(rig.seen, 0.1)), tmp_path).camera.scale
    assert scale.value == pytest.approx(10.0, abs=3 * scale.sigma) and scale.sigma < 0.25


def test_sizes_that_conflict_get_a_question_with_both_answers(tmp_path):
    """In millimetres the camera is half a millimetre from the tool; in metres the arm is huge."""
    rig = rig_of(orbit(distances=(350.0, 750.0)), turn=1e-5)
    message = refusal("format-ambiguous", 2, calibrated, rig, tmp_path)
    options = [keys_in(line) for line in message.splitlines()[1:]]
    assert sorted(keys["length_unit"] for keys in options) == ["m", "mm"]
    assert covers(calibrated(rig, tmp_path, **next(k for k in options if k["length_unit"] == "m")))


def test_a_declared_unit_that_is_wrong_is_contradicted_and_the_advice_works(tmp_path):
    rig = rig_of(orbit())._replace(conventions=(("kuka", "mm", "deg"), ("ur", "m", "rad")))
    message = refusal(
        "format-contradicted", 2, calibrated, rig, tmp_path, length_unit="m", target_length_unit="m"
    )
    assert covers(calibrated(rig, tmp_path, **keys_in(message.splitlines()[1])))


def test_six_columns_of_a_tool_that_only_translates_are_not_read_as_angles(tmp_path):
    places = np.random.default_rng(0).uniform(-0.15, 0.15, (14, 3)) - [0, 0, 0.5]
    rig = rig_of(make_pose(np.eye(3), places))._replace(conventions=(("xyz-rpy", "m", "rad"),) * 2)
    refusal("no-rotation", 3, calibrated, rig, tmp_path)


@pytest.mark.parametrize(("side", "factor"), [("seen", 100.0), ("robot", 1 / 0.0254)])
def test_centimetres_and_inches_in_one_file_are_named(side, factor, tmp_path):
    rig = rig_of(orbit())
    rig = rig._replace(**{side: with_positions(getattr(rig, side), factor)})
    message = refusal("wrong-scale", 2, calibrated, rig, tmp_path)
    assert "--unknown-scale" not in message
    assert covers(calibrated(rig, tmp_path, **keys_in(message)))


@pytest.mark.parametrize("distance", [30.0, 3000.0])
def test_a_map_whose_origin_is_far_away(distance, tmp_path):
    noise = np.random.default_rng(0).normal(0, [0.002] * 3 + [0.001] * 3, (16, 6))
    cameras = make_pose(np.eye(3), [distance, -distance, 3.0]) @ orbit() @ exp_pose(noise)
    rig = rig_of(orbit())._replace(seen=cameras)
    result = calibrated(rig, tmp_path, invert_target_poses=True)
    assert covers(result) and not result.changes
    with pytest.raises(fgcalib.InputError) as caught:
        calibrated(rig, tmp_path)
    advice = next(line for line in str(caught.value).splitlines() if "are inverted" in line)
    assert covers(calibrated(rig, tmp_path, **keys_in(advice)))


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("odometry", [False, True])
def test_too_few_poses(count, odometry, tmp_path):
    refusal("too-few-views", 3, calibrated, rig_of(orbit(count=count)), tmp_path, odometry=odometry)
