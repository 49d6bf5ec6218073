import numpy as np
import pytest

from fgcalib.common.geometry import exp_pose, invert, pose_difference
from fgcalib.common.pose_formats import FORMATS
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseConvention, read_poses
from support.pose_files import FANUC, KUKA, POSES, UR, XYZ_QUAT, are_the_poses, filled, lines, saved


@pytest.mark.parametrize("name", list(FORMATS)[::3])
def test_the_true_reading_is_offered_once_and_its_convention_pins_it(tmp_path, name):
    path = saved(tmp_path, lines(FORMATS[name].encode(invert(POSES), "mm", "deg")))
    (reading,) = [reading for reading in read_poses(path) if are_the_poses(reading)]
    (pinned,) = read_poses(path, reading.convention)
    assert are_the_poses(pinned)
    assert pinned.flags == reading.flags
    assert reading.flags.endswith("--invert-poses")


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        (POSES.reshape(-1, 16), "--pose-format matrix --length-unit m"),
        (XYZ_QUAT, "--pose-format xyz-quat --length-unit m"),
        (UR, "--pose-format ur --length-unit m --angle-unit rad"),
        (FANUC, "--pose-format fanuc --length-unit mm --angle-unit deg"),
    ],
)
def test_the_most_usual_reading_comes_first(tmp_path, rows, flags):
    first = read_poses(saved(tmp_path, lines(rows)))[0]
    assert first.flags == flags
    assert are_the_poses(first)


def test_numbers_and_declarations_rule_readings_out(tmp_path):
    matrices = saved(tmp_path, lines(POSES.reshape(-1, 16)))
    assert len(read_poses(matrices)) == 4
    (reading,) = read_poses(matrices, PoseConvention(None, "mm", None, True), role="target")
    assert reading.flags == (
        "--target-pose-format matrix --target-length-unit mm --invert-target-poses"
    )
    assert {r.convention.angle_unit for r in read_poses(saved(tmp_path, lines(KUKA)))} == {"deg"}


def test_readings_that_give_the_same_poses_are_merged(tmp_path):
    scara = KUKA * [1, 1, 1, 0, 0, 1]
    readings = read_poses(saved(tmp_path, lines(scara)))
    assert len({(r.poses.round(8) + 0.0).tobytes() for r in readings}) == len(readings)


def test_rounded_rotations_are_made_orthonormal(tmp_path):
    poses = read_poses(saved(tmp_path, lines(POSES.reshape(-1, 16).round(3))))[0].poses
    np.testing.assert_allclose(poses @ invert(poses), np.tile(np.eye(4), (5, 1, 1)), atol=1e-12)
    np.testing.assert_allclose(poses, POSES, atol=2e-3)


@pytest.mark.parametrize(
    ("content", "declared", "message"),
    [
        (lines(XYZ_QUAT), PoseConvention("kuka"), "could be xyz-quat, xyz-wxyz, abb"),
        (
            lines(XYZ_QUAT[np.argsort(XYZ_QUAT[:, 0])] + np.eye(7)[0] * 2),
            PoseConvention("ur"),
            "xyz-quat",
        ),
        (lines(POSES.swapaxes(1, 2).reshape(-1, 16)), PoseConvention("matrix"), "franka"),
        (lines(KUKA), PoseConvention("xyz-quat"), "kuka"),
        (filled("p[{0}, {1}, {2}, {3}, {4}, {5}]", UR), PoseConvention("kuka"), "ur"),
        ("x_mm y_mm z_mm a b c\n" + lines(KUKA), PoseConvention(length_unit="m"), "own unit is mm"),
    ],
    ids=range(6),
)
def test_a_contradicted_declaration_names_what_fits(tmp_path, content, declared, message):
    with pytest.raises(InputError, match=message) as raised:
        read_poses(saved(tmp_path, content), declared)
    assert raised.value.code == "pose-format"


@pytest.mark.parametrize(
    ("rows", "column", "value", "message"),
    [
        (XYZ_QUAT, 1, np.nan, "line 3: column 2 is 'nan'"),
        (XYZ_QUAT, 6, 3.0, "line 3.*the quaternion has length 3"),
        (POSES.reshape(-1, 16), 0, 3.0, "line 3.*from orthonormal"),
        (POSES.reshape(-1, 16), 15, 0.0, "line 3.*last row"),
    ],
)
def test_one_bad_pose_is_named(tmp_path, rows, column, value, message):
    rows = rows.copy()
    rows[2, column] = value
    with pytest.raises(InputError, match=message):
        read_poses(saved(tmp_path, lines(rows)))


@pytest.mark.parametrize("rows", [XYZ_QUAT, UR])
@pytest.mark.parametrize(
    ("column", "times"),
    [
        (np.arange(5), None),
        (np.array([1, 2, 4, 5, 9]), None),
        (np.arange(5) / 10, np.arange(5) / 10),
        (1.5e9 + np.array([0, 1, 1, 0.5, 2]), 1.5e9 + np.array([0, 1, 1, 0.5, 2])),
        (1.5e18 + 1e8 * np.arange(5), 1.5e9 + np.arange(5) / 10),
        (1.5e12 + 100 * np.arange(5), 1.5e9 + np.arange(5) / 10),
        (2e12 + 1e8 * np.arange(5), 2e3 + np.arange(5) / 10),
    ],
)
def test_a_leading_column_is_an_index_or_a_time(tmp_path, rows, column, times):
    first = read_poses(saved(tmp_path, lines(np.c_[column, rows], ", ")))[0]
    assert are_the_poses(first)
    if times is None:
        assert first.times is None
    else:
        np.testing.assert_allclose(first.times, times, rtol=0, atol=1e-6)


@pytest.mark.parametrize("entries", [np.triu_indices(6), tuple(np.indices((6, 6)).reshape(2, -1))])
def test_covariances_follow_an_inversion(tmp_path, entries):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) * 1e-3
    covariance = root @ root.T
    path = tmp_path / "poses.txt"
    np.savetxt(path, np.c_[XYZ_QUAT, np.tile(covariance[entries], (5, 1))])
    np.testing.assert_allclose(read_poses(path)[0].covariances[3], covariance)
    (inverted,) = read_poses(path, PoseConvention("xyz-quat", inverted=True))
    noisy = POSES[0] @ exp_pose(rng.normal(size=(20_000, 6)) @ root.T)
    scatter = np.cov(pose_difference(inverted.poses[0], invert(noisy)).T)
    np.testing.assert_allclose(inverted.covariances[0], scatter, atol=0.03 * scatter.max())
    np.savetxt(path, np.c_[XYZ_QUAT, np.tile(-covariance[entries], (5, 1))])
    with pytest.raises(InputError, match=r"line 1.*not a covariance"):
        read_poses(path)
