"""Users' mistakes end in the right answer, or in a refusal that names the cause."""

from dataclasses import replace

import pytest

import fgcalib
from benchmarks import mistakes
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import invert, make_pose
from support.public_data import public_recording
from support.runs import codes, quickly, reported, solved, with_poses


@pytest.mark.parametrize("label", mistakes.MISTAKES)
@pytest.mark.parametrize("name", ["eye-to-hand", "kuka_2"])
def test_mistake(name, label):
    if name in mistakes.REAL:
        public_recording(name)
    assert mistakes.outcome(mistakes.clean_case(name), mistakes.MISTAKES[label]) in (
        "right",
        "refused",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("kuka_3", "an image missing half-way"),
        ("kuka_static_camera", "an image missing half-way"),
        ("ur3e_88_views", "poses one behind"),
        ("ur3e_88_views", "radians for degrees"),
    ],
)
def test_mistake_is_named_despite_a_good_half_or_a_rough_lens(name, label):
    public_recording(name)
    assert mistakes.outcome(mistakes.clean_case(name), mistakes.MISTAKES[label]) == "refused"


def test_three_views_are_not_contradicted_by_a_chance_fit():
    simulation = fgcalib.simulate(fgcalib.Scenario(views=3), 49)
    assert camera_nees(quickly(simulation.recording), simulation) < 22.5


@pytest.mark.slow
def test_clean_recordings_raise_no_alarm():
    assert mistakes.false_alarms(10) == 0


def test_arrays_in_millimetres_are_refused():
    recording = solved(views=12)[0].recording
    poses = reported(recording)
    with pytest.raises(fgcalib.InputError, match="in millimetres rather than metres"):
        quickly(with_poses(recording, make_pose(poses[:, :3, :3], poses[:, :3, 3] * 1e3)))


def test_unrelated_poses_are_refused():
    other = reported(solved(1, views=12)[0].recording)
    with pytest.raises(fgcalib.InputError) as caught:
        quickly(with_poses(solved(views=12)[0].recording, other))
    assert caught.value.code == "inconsistent-poses"


def inverted_views(recording):
    return replace(
        recording,
        views=[
            replace(v, camera_from_target=invert(v.camera_from_target)) for v in recording.views
        ],
    )


def test_inverted_target_poses_are_never_guessed_because_the_other_mounting_fits_too():
    with pytest.raises(fgcalib.InputError) as caught:
        quickly(inverted_views(solved(views=12, sensor="poses")[0].recording))
    assert "--mount eye-to-hand" in str(caught.value)
    assert "The target poses the other way round" in str(caught.value)


def test_both_sides_inverted_fit_perfectly_and_earn_a_warning():
    recording = solved(views=12, sensor="poses")[0].recording
    result = quickly(with_poses(inverted_views(recording), invert(reported(recording))))
    assert "implausible-mount" in codes(result)


def test_a_boards_sides_given_the_wrong_way_round():
    recording = solved(views=12)[0].recording
    target = replace(recording.targets[0], board=fgcalib.parse_target("chessboard:5x8:120mm"))
    with pytest.raises(fgcalib.CalibrationError, match="target") as caught:
        quickly(replace(recording, targets=[target]))
    assert caught.value.code == "points-do-not-fit"


def test_a_scaled_print_is_measured():
    recording = solved(views=20)[0].recording
    target = replace(recording.targets[0], board=fgcalib.parse_target("chessboard:8x5:122.4mm"))
    scale = quickly(replace(recording, targets=[target])).targets[0].shape.scale
    assert scale.value == pytest.approx(1 / 1.02, abs=4 * scale.sigma) and scale.sigma < 1e-3
    options = fgcalib.Options(quick=True, trust_scale=True)
    assert fgcalib.calibrate(replace(recording, targets=[target]), options).targets[0].shape is None
