"""Positions, headings and single points, as people and controllers write them."""

import json

import numpy as np
import pytest
import yaml

import fgcalib
from fgcalib.common.geometry import invert
from fgcalib.common.pose_formats import FORMATS
from fgcalib.read.observations import read_observations
from fgcalib.read.poses import PoseConvention, read_poses
from support.codes import refusal, simulated
from support.runs import reported

XYZ = np.array([[41.5, -55.25, -68.0], [-145.0, 75.5, 61.0], [32.0, 55.0, 6.5], [7.0, 8.0, 99.0]])
UV = np.array([[613, 622], [273, 328], [622, 423], [777, 426]])
HEADED = np.array([[0.6, -0.3, 0.2], [1.0, -1.3, 0.4], [0.8, 1.0, -0.5], [0.1, 0.2, 2.5]])


def lines(pattern, rows, header=""):
    return header + "".join(pattern.format(*row, n=n, m=n + 1) + "\n" for n, row in enumerate(rows))


@pytest.mark.parametrize(
    "text",
    [
        lines("G1 X{} Y{} Z{} F3000", XYZ),
        lines("X:{} Y:{} Z:{} E:0.00", XYZ),
        lines("<Idle|MPos:{},{},{}|FS:0,0>", XYZ),
        lines("{:.0f},{:.0f},{:.0f}", 1e3 * XYZ, "x [um],y [um],z [um]\n"),
        json.dumps([dict(zip("xyz", row, strict=True)) for row in XYZ]),
    ],
)
def test_a_gantrys_positions(text, tmp_path):
    (tmp_path / "poses.txt").write_text(text)
    poses = read_poses(tmp_path / "poses.txt", freedom="cartesian")[0].poses
    assert poses[:, :3, 3] == pytest.approx(XYZ / 1e3)


def test_row_numbers_are_no_position(tmp_path):
    (tmp_path / "poses.csv").write_text(lines("{m},{},{}", XYZ))
    poses = read_poses(tmp_path / "poses.csv", freedom="cartesian")[0].poses
    assert poses[:, :3, 3] == pytest.approx(XYZ * [1e-3, 1e-3, 0.0])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", json.dumps([{"x": x, "y": y, "theta": t} for x, y, t in HEADED])),
        ("a.yaml", lines("x: {}\ny: {}\ntheta: {}\n---", HEADED)),
        (
            "a.csv",
            lines(
                "{},{},{},{}",
                [(x, y, np.sin(t / 2), np.cos(t / 2)) for x, y, t in HEADED],
                "x,y,qz,qw\n",
            ),
        ),
    ],
)
def test_a_bases_poses(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    poses = read_poses(tmp_path / name, freedom="planar")[0].poses
    assert np.c_[poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])] == pytest.approx(
        HEADED
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", lines("{},{}", UV, "u,v\n")),
        ("a.csv", lines("u={} v={}", UV)),
        ("a.csv", lines("{m},{},{}", UV, "id,x,y\n")),
        ("a.csv", lines("{n},{},{}", UV, "point,u,v\n")),
        ("a.csv", lines("{m},{},{}", UV)),
        ("a.json", json.dumps(UV.tolist())),
    ],
)
def test_a_single_points_pixels(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    by_view = read_observations(tmp_path / name, one_point=True, stations=4).by_view
    assert list(by_view) == [0, 1, 2, 3] and not any(ids.any() for ids, _ in by_view.values())
    assert np.concatenate([pixels for _, pixels in by_view.values()]) == pytest.approx(UV)


@pytest.mark.parametrize(("stations", "views"), [(4, [0, 2, 3]), (3, [0, 1, 2])])
def test_an_empty_row_is_a_view_only_if_the_count_says_so(stations, views, tmp_path):
    (tmp_path / "a.csv").write_text("u,v\n1.5,2.5\n,\n3.5,4.5\n5.5,6.5\n")
    assert (
        list(read_observations(tmp_path / "a.csv", one_point=True, stations=stations).by_view)
        == views
    )


def test_a_file_for_each_view_is_told_the_layout(tmp_path):
    assert "view,point,u,v" in refusal("bad-input", 2, read_observations, tmp_path / "*.json")


def test_a_lost_pose_in_a_file_of_its_own(tmp_path):
    poses = reported(simulated().recording)
    for number, pose in enumerate(poses):
        np.savetxt(tmp_path / f"{number:02}.txt", pose * (np.nan if number == 4 else 1.0))
    reading = read_poses(tmp_path, may_be_lost=True)[0]
    assert reading.lost == [4] and reading.poses[5:] == pytest.approx(poses[5:])


def test_a_side_of_a_list_of_pairs_is_chosen_by_its_number(tmp_path):
    poses = reported(simulated().recording)
    (tmp_path / "a.json").write_text(
        json.dumps({"samples": np.stack([poses, invert(poses)], 1).tolist()})
    )
    for side, expected in enumerate((poses, invert(poses))):
        found = read_poses(tmp_path / "a.json", PoseConvention(columns=f"samples.{side}"))[0]
        assert found.poses == pytest.approx(expected)


def test_degrees_are_not_taken_for_a_declared_formats_radians(tmp_path):
    (tmp_path / "a.csv").write_text("0.5,0.1,0.8,166.3,-21.5,70.2\n")
    declared = PoseConvention("xyz-rpy")
    assert "--angle-unit deg" in refusal(
        "format-contradicted", 2, read_poses, tmp_path / "a.csv", declared
    )


@pytest.mark.parametrize("kind", ["", "eye_on_base"])
def test_easy_handeye2s_mounting_is_read_or_asked_for(kind, tmp_path):
    recording = simulated(sensor="poses", mount="eye-to-hand").recording

    def message(pose):
        numbers = FORMATS["xyz-quat"].encode(pose).tolist()
        parts = zip(("translation", "rotation"), (numbers[:3], numbers[3:]), strict=True)
        return {name: dict(zip("xyzw", part, strict=False)) for name, part in parts}

    samples = [
        {"robot": message(invert(pose)), "tracking": message(view.camera_from_target)}
        for pose, view in zip(reported(recording), recording.views, strict=True)
    ]
    path = tmp_path / "cell.samples"
    path.write_text(yaml.safe_dump({"parameters": {"calibration_type": kind}, "samples": samples}))
    if kind:
        read = fgcalib.read_recording(poses=path)
        assert read.cameras[0].parent == "base" and reported(read) == pytest.approx(
            reported(recording)
        )
    else:
        assert "--mount" in refusal("format-ambiguous", 2, fgcalib.read_recording, poses=path)
        assert fgcalib.read_recording(poses=path, mount="eye-to-hand").cameras[0].parent == "base"
