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


@pytest.mark.parametrize("text", ["nan nan nan nan\n" * 4, "MISSING\r\n", "None"])
def test_a_lost_pose_in_a_file_of_its_own(text, tmp_path):
    poses = reported(simulated().recording)
    for number, pose in enumerate(poses):
        np.savetxt(tmp_path / f"{number:02}.txt", pose)
    (tmp_path / "04.txt").write_text(text)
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


POSES = reported(simulated(sensor="poses").recording)


def ndi_export(tools):
    """Each tool's pose is followed by its markers, under the same titles."""
    titles = "Port,Frame,State,Q0,Qx,Qy,Qz,Tx,Ty,Tz,Error" + ",State,Tx,Ty,Tz" * 3
    rows = [
        ",".join(
            f"tool,{n},OK,{','.join(map(str, np.roll(row, -3)))},0.2" + ",OK,1.5,2.5,3.5" * 3
            for row in FORMATS["abb"].encode(np.array([pose, invert(pose)][:tools]))
        )
        for n, pose in enumerate(POSES)
    ]
    return "\n".join([",".join([titles] * tools), *rows])


@pytest.mark.parametrize("columns", [None, "Q0,Qx,Qy,Qz,Tx,Ty,Tz"])
def test_a_tools_pose_is_told_from_its_markers(columns, tmp_path):
    (path := tmp_path / "ndi.csv").write_text(ndi_export(1))
    assert read_poses(path, PoseConvention(columns=columns))[0].poses == pytest.approx(POSES)
    path.write_text(ndi_export(2))
    refusal("bad-input", 2, read_poses, path, PoseConvention(columns=columns))
    assert "4-10 or 27-33" in refusal("bad-input", 2, read_poses, path)
    assert read_poses(path, PoseConvention(columns="27-33"))[0].poses == pytest.approx(
        invert(POSES)
    )


@pytest.mark.parametrize("markers", [0, 3])
def test_titles_that_repeat_are_told_apart_by_the_row_above(markers, tmp_path):
    """As OptiTrack's Motive exports a rigid body."""
    head = [
        "Format Version,1.23,Take Name,Cell,Capture Frame Rate,120.000000\n",
        ",Name" + ",Tool" * 8 + ",Tool:Marker" * 3 * markers,
        ",ID" + ",1" * (8 + 3 * markers),
        "," + ",Rotation" * 4 + ",Position" * 3 + ",Mean Marker Error" + ",Position" * 3 * markers,
        "Frame,Time (Seconds),X,Y,Z,W,X,Y,Z," + ",X,Y,Z" * markers,
    ]
    rows = [
        f"{n},{n / 8},{','.join(map(str, np.roll(row, -3)))},0.0002" + ",0.1,0.2,0.3" * markers
        for n, row in enumerate(FORMATS["xyz-quat"].encode(POSES))
    ]
    (path := tmp_path / "take.csv").write_text("\n".join(head + rows))
    reading = read_poses(path)[0]
    assert reading.poses == pytest.approx(POSES)
    assert reading.times == pytest.approx(np.arange(len(POSES)) / 8)


def test_of_two_bodies_side_by_side_only_whole_ones_are_offered(tmp_path):
    head = "Objects\n100\n,,Global Angle A:A,,,,,,Global Angle B:B,,,,,\nFrame,Sub Frame"
    head += ",RX,RY,RZ,TX,TY,TZ" * 2 + "\n," + ",rad,rad,rad,m,m,m" * 2 + "\n"
    both = np.hstack([FORMATS["rotvec-xyz"].encode(poses) for poses in (invert(POSES), POSES)])
    (path := tmp_path / "take.csv").write_text(lines("{m},0" + ",{}" * 12, both, head))
    assert "as in 3-8 or 9-14." in refusal("bad-input", 2, read_poses, path)
    assert read_poses(path, PoseConvention(columns="9-14"))[0].poses == pytest.approx(POSES)


@pytest.mark.parametrize("tremor", [1e-5, 0.05])
def test_a_file_of_several_samples_is_one_station_if_they_are_at_rest(tremor, tmp_path):
    rng, views = np.random.default_rng(0), simulated(sensor="poses").recording.views
    head = "Segments\n100\n,,Rig,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n,,rad,rad,rad,m,m,m\n"
    for n, row in enumerate(FORMATS["rotvec-xyz"].encode(POSES)):
        text = lines("{m},0" + ",{}" * 6, rng.normal(row, tremor, (4, 6)), head)
        (tmp_path / f"take{n}.csv").write_text(text)
    seen = FORMATS["xyz-quat"].encode(np.array([view.camera_from_target for view in views]))
    np.savetxt(tmp_path / "marker.txt", seen)
    keys = {"poses": tmp_path / "take*.csv", "target_poses": tmp_path / "marker.txt"}
    if tremor > 0.01:
        refusal("count-mismatch", 2, fgcalib.read_recording, **keys)
        return
    recording = fgcalib.read_recording(**keys, pose_format="xyz-rotvec")
    paired = reported(recording)[[view.station for view in recording.views]]
    assert paired == pytest.approx(POSES, abs=1e-4)


def test_rotations_alone_are_named_and_the_advised_form_is_read(tmp_path):
    parts = {"rotations": POSES[:, :3, :3].tolist(), "positions": POSES[:, :3, 3].tolist()}
    (path := tmp_path / "poses.json").write_text(json.dumps({"values": parts["rotations"]}))
    assert "positions are missing" in refusal("bad-input", 2, read_poses, path)
    path.write_text(json.dumps(parts))
    assert read_poses(path)[0].poses == pytest.approx(POSES)


def yaskawa_job(head="///TOOL 1\n///POSTYPE ROBOT\n///RECTAN\n///RCONF 0,0,0,0\n", between=""):
    rows = lines("C{n:05}=" + ",".join(["{:.6f}"] * 6), FORMATS["yaskawa"].encode(POSES[:3]))
    first, rest = rows.split("\n", 1)
    moves = "MOVJ C00002 VJ=25.00\nTIMER T=1.00\nMOVL C00000 V=100.0\nMOVL C00001 V=100.0\n"
    listed = f"///NPOS 3,0,0,0,0,0\n{head}{first}\n{between}{rest}"
    return f"/JOB\n//NAME CAL\n//POS\n{listed}//INST\n///GROUP1 RB1\nNOP\n{moves}END\n"


def test_a_yaskawa_job_is_read_in_the_order_of_its_moves(tmp_path):
    (path := tmp_path / "CAL.JBI").write_text(yaskawa_job(), newline="\r\n")
    (reading,) = read_poses(path)
    assert reading.poses == pytest.approx(POSES[[2, 0, 1]], abs=1e-6)
    for text, code, words in (
        (yaskawa_job(between="///TOOL 2\n"), "mixed-frames", "TOOL 2"),
        (yaskawa_job("///POSTYPE PULSE\n///PULSE\n"), "bad-input", "joint values"),
        (yaskawa_job().replace("MOVL C00001", "MOVL P005"), "bad-input", "P5"),
        (yaskawa_job()[:200], "bad-input", "ends before"),
        (yaskawa_job().partition("MOVL C00001")[0], "bad-input", "ends before"),
        (yaskawa_job().replace("TIMER T=1.00", "SFTON P000 BF"), "bad-input", "line 16: 'SFTON"),
        (yaskawa_job().replace("MOVL C00001", "IMOV P000"), "bad-input", "IMOV"),
        (yaskawa_job().replace("MOVL C00001", "MOVL P[B000]"), "bad-input", "P[B000]"),
    ):
        path.write_text(text)
        assert words in refusal(code, 2, read_poses, path)
