from dataclasses import replace
from xml.etree import ElementTree

import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgcalib.common.pose_formats import FORMATS, SYSTEMATIC_FORMATS, VENDOR_FORMATS
from fgcalib.errors import InputError, Notice
from fgcalib.read.poses import PoseConvention, read_poses
from fgcalib.write.exports import export
from support.by_hand import shift, turn, xyz_quaternion, xyz_rotation_vector, xyz_rpy
from support.exports import (
    COVARIANCE,
    FILE_READERS,
    POSE,
    file_storage,
    read_launch,
    read_literal,
    read_message,
    result_with,
)
from support.pose_files import saved
from support.runs import quickly
from support.two_arms import two_arms

NEARLY = (0.0, 1e-12, 1e-9, 3e-8, 1e-6, 1e-4)
AWKWARD = [
    POSE,
    np.eye(4),
    # The gimbal lock of each Euler order, and half turns.
    *(
        shift(-1.5, 1e-7, 2.0) @ turn(first, 0.8) @ turn("y", middle - gap) @ turn(last, -2.0)
        for first, last in ("zx", "xz", "zz")
        for middle in ((0, np.pi) if first == last else (np.pi / 2, -np.pi / 2))
        for gap in NEARLY
    ),
    *(
        xyz_rotation_vector(0.1, 0.2, 0.3, *np.multiply(axis, np.pi - gap))
        for axis in (*np.eye(3), (0.6, -0.8, 0), (2 / 3, -1 / 3, 2 / 3))
        for gap in NEARLY[::2]
    ),
]
DRIVER = (0.002, 0.015, -0.004, -1.56, 0.01, -1.58)


def errors(name, read, **options):
    texts = (export(result_with(parent_from_camera=pose), name, **options) for pose in AWKWARD)
    return np.abs([read(text) - pose for text, pose in zip(texts, AWKWARD, strict=True)])


@pytest.mark.parametrize("name", FILE_READERS)
def test_each_file_reads_back_as_the_same_transform(name):
    assert errors(name, lambda text: FILE_READERS[name](text)[2]).max() < 1e-12


def test_the_message_reads_back_as_the_same_transform():
    assert errors("pose-with-covariance", lambda text: read_message(text)[1]).max() < 1e-12


@pytest.mark.parametrize("vendor", VENDOR_FORMATS)
def test_each_literal_reads_back_as_the_same_transform(vendor):
    tolerance = 3e-6 if vendor == "yaskawa" else 3e-7  # its jobs have four decimals of a degree
    assert errors(vendor, lambda text: read_literal(text, vendor)).max() < tolerance


def by_its_name(name, numbers):
    if name.startswith("matrix"):
        return numbers.reshape(4, 4) if name == "matrix" else numbers.reshape(4, 4).T
    if name.startswith("xyz-"):
        kind, position, rest = name[4:], numbers[:3], numbers[3:]
    else:
        kind, position, rest = name[:-4], numbers[-3:], numbers[:-3]
    if kind in ("quat", "wxyz"):
        return xyz_quaternion(*position, *np.roll(rest, -(kind == "wxyz")))
    if kind in ("rotvec", "rpy"):
        return (xyz_rpy if kind == "rpy" else xyz_rotation_vector)(*position, *rest)
    pose = shift(*position)
    if kind.endswith("major"):
        pose[:3, :3] = rest.reshape(3, 3, order="C" if kind == "rowmajor" else "F")
        return pose
    turns = list(map(turn, kind[-3:], rest))
    return np.linalg.multi_dot([pose, *(turns if kind.startswith("intrinsic") else turns[::-1])])


@pytest.mark.parametrize("name", SYSTEMATIC_FORMATS)
def test_plain_numbers_mean_what_their_name_says(name):
    assert errors(name, lambda text: by_its_name(name, np.array(text.split(), float))).max() < 3e-7


def test_plain_numbers_take_units_and_robots():
    result = result_with(parent_from_camera=shift(0.1, 0, -0.25) @ turn("z", np.pi / 2))
    assert export(result, "kuka", plain=True) == "100 0 -250 90 0 0\n"
    assert export(result, "XYZ_RPY", length_unit="mm", angle_unit="deg") == "100 0 -250 0 0 90\n"
    assert export(result, "matrix") == "0 -1 0 0.1\n1 0 0 0\n0 0 1 -0.25\n0 0 0 1\n"
    assert all(export(result, name, plain=True) for name in FORMATS)


@pytest.mark.parametrize("name", ["ur", "kuka", "fanuc", "matrix", "xyz-quat"])
def test_our_own_reader_agrees(tmp_path, name):
    path = saved(tmp_path, export(result_with(), name))
    (reading,) = read_poses(path, PoseConvention(name, inverted=False))
    assert np.allclose(reading.poses[0], POSE, atol=1e-7)


@pytest.mark.parametrize("name", FILE_READERS)
def test_default_frames_say_what_they_are(name):
    def frames(result, **options):
        return FILE_READERS[name](export(result, name, **options))[:2]

    assert frames(result_with()) == ("tool0", "camera_optical_frame")
    assert frames(result_with("camera_link", parent="base")) == ("base", "camera_optical_frame")
    optical = result_with("d435_optical_frame")
    assert frames(optical) == ("tool0", "d435_optical_frame")
    assert frames(optical, mount_from_optical="rep103") == ("tool0", "d435_link")
    recorded = replace(result_with(), provenance={"inputs": {"tool_frame": "/flange"}})
    assert frames(recorded)[0] == "flange"


HOSTILE = ['a"b', "it's", "a\\", '"q"', "<x>&amp;", "a--> #: {a", "1e3", "no", "相机 é", "');1/0#"]


@pytest.mark.parametrize("name", FILE_READERS)
@given(
    st.sampled_from(HOSTILE)
    | st.text(st.characters(categories="LNPS"), min_size=1).filter(lambda t: t[0] not in "/-")
)
def test_names_stay_text(name, text):
    exported = export(result_with(text), name, parent_frame=text)
    assert FILE_READERS[name](exported)[:2] == (text, f"{text}_optical_frame")


def test_a_rep103_mount_looks_along_x_with_z_up():
    mount = read_launch(export(result_with(), "ros2-launch", mount_from_optical="REP-103"))[2]
    right, down, forward, position = POSE.T
    assert np.allclose(mount.T, [forward, -right, -down, position])


@pytest.mark.parametrize(
    "given_as",
    [
        DRIVER,
        " ".join(map(str, DRIVER)),
        xyz_rpy(*DRIVER),
        str(FORMATS["xyz-quat"].encode(xyz_rpy(*DRIVER)).tolist()),
    ],
)
def test_with_the_drivers_transform_the_mount_leads_to_the_camera(given_as):
    seen = []
    text = export(result_with(), "ros2-launch", mount_from_optical=given_as, on_warning=seen.append)
    assert np.allclose(read_launch(text)[2] @ xyz_rpy(*DRIVER), POSE, atol=1e-12)
    assert not seen


@pytest.mark.parametrize("mount", [None, xyz_rpy(0.3, -0.2, 0.1, -1.5, 0.1, -1.6)])
def test_the_covariances_match_sampled_poses(mount):
    tangents = np.random.default_rng(1).multivariate_normal(np.zeros(6), COVARIANCE, 10_000)
    samples = POSE @ np.array([gtsam.Pose3.Expmap(tangent).matrix() for tangent in tangents])
    samples = samples if mount is None else samples @ np.linalg.inv(mount)

    def assert_explains(covariance, deviations):
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), deviations.T)
        assert np.abs(whitened @ whitened.T / len(samples) - np.eye(6)).max() < 0.06

    text = export(result_with(), "pose-with-covariance", mount_from_optical=mount)
    _, pose, covariance = read_message(text)
    about_fixed_axes = [gtsam.Rot3.Logmap(gtsam.Rot3(s[:3, :3] @ pose[:3, :3].T)) for s in samples]
    assert_explains(covariance, np.hstack([samples[:, :3, 3] - pose[:3, 3], about_fixed_axes]))

    storage = file_storage(export(result_with(), "opencv", mount_from_optical=mount))
    on_the_right = [gtsam.Pose3.Logmap(gtsam.Pose3(s)) for s in np.linalg.inv(pose) @ samples]
    assert_explains(storage.getNode("pose_covariance").mat(), np.array(on_the_right))


@pytest.mark.parametrize("mount", [None, DRIVER])
@pytest.mark.parametrize(("sigma", "variance"), [(None, 100.0), (0.002, 4e-6)])
def test_an_unestimated_axis_is_not_certain(mount, sigma, variance):
    axis = np.array([0.0, 0.6, 0.8])
    name, options = "pose-with-covariance", {"mount_from_optical": mount}
    held = read_message(export(result_with(), name, **options))[2]
    text = export(result_with(unestimated_axis=axis), name, axis_sigma=sigma, **options)
    added = np.zeros((6, 6))
    added[:3, :3] = variance * np.outer(axis, axis)
    assert np.allclose(read_message(text)[2] - held, added, rtol=0, atol=1e-12)


def test_an_unestimated_axis_is_stated_in_files_and_warned_of_once():
    result = result_with(unestimated_axis=np.array([0.0, 0.0, 1.0]))
    old = [Notice("offset-not-estimated", "..."), Notice("high-robot-noise", "...")]
    for name, read in FILE_READERS.items():
        assert "NOT ESTIMATED" in (text := export(result, name))
        assert np.allclose(read(text)[2], POSE)
    ElementTree.fromstring(export(result, "urdf"))  # strict about dashes in comments
    seen = []
    export(replace(result, warnings=old), "kuka", on_warning=seen.append)
    assert [notice.code for notice in seen] == ["high-robot-noise", "offset-not-estimated"]
    assert "the tool's z axis" in seen[1].message


@pytest.mark.parametrize(
    ("mount", "cause"),
    [(np.linalg.inv(xyz_rpy(*DRIVER)), "inverted"), ("0 15 0 -1.57 0 -1.57", "in metres")],
)
def test_a_doubtful_mount_is_warned_of(mount, cause):
    seen = []
    export(result_with(), "urdf", mount_from_optical=mount, on_warning=seen.append)
    assert [(n.code, cause in n.message) for n in seen] == [("suspect-mount-pose", True)]


def test_a_frame_is_not_published_under_the_other_conventions_name():
    for options in (
        {"child_frame": "camera_link"},
        {"child_frame": "camera_optical_frame", "mount_from_optical": "rep103"},
    ):
        with pytest.raises(InputError) as refusal:
            export(result_with(), "ros2-launch", **options)
        assert refusal.value.code == "frame-mismatch"
    same = {"child_frame": "camera_link", "mount_from_optical": "0 0 0 0 0 0 1"}
    assert np.allclose(read_launch(export(result_with(), "ros2-launch", **same))[2], POSE)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("urfd", {}, "Did you mean urdf"),
        ("urdf", {"camera": "left"}, "no camera 'left'.*--camera"),
        ("urdf", {"length_unit": "mm"}, "own syntax and units"),
        ("ur", {"length_unit": "mm"}, "Add --plain"),
        ("matrix", {"length_unit": "feet"}, "Unknown length unit"),
        ("urdf", {"parent_frame": "a\nb"}, "cannot name a frame"),
        ("urdf", {"child_frame": ""}, "cannot name a frame"),
        ("ros2-launch", {"child_frame": "--ros-args"}, "cannot name a frame"),
        ("urdf", {"child_frame": "tool0"}, "Both frames"),
        ("urdf", {"axis_sigma": 0.001}, "Leave out --axis-sigma"),
        ("camera-info", {"mount_from_optical": "rep103"}, "holds no pose"),
        *(
            ("urdf", {"mount_from_optical": mount}, "not a pose")
            for mount in ("link", "", "0 0 0 0 0 0 2", "0 0 0 -90 0 -90", "nan 0 0 0 0 0", [1, [2]])
        ),
    ],
)
def test_refusals_name_the_cause(name, options, message):
    with pytest.raises(InputError, match=message):
        export(result_with(), name, **options)


def test_a_second_arms_camera_is_exported_under_the_name_of_its_chains_end():
    result = quickly(two_arms(0, sensor_on="tool2")[0])
    named = replace(result, frame_names={"tool2": "right_flange"})
    assert '<parent link="tool2"' in export(result, "urdf")
    assert '<parent link="right_flange"' in export(named, "urdf")
