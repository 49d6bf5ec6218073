import json
from dataclasses import replace

import numpy as np
import pytest

from fgcalib.common.geometry import transform
from fgcalib.simulation.cells import Cell
from fgcalib.simulation.sights import LENS
from support.rigs import EVERY_RIG, calibrated, frames_at, part, simulated
from support.runs import quickly, run

EXACT = Cell(noise=(0.0, 0.0))


def located(result, tmp_path, *flags, status=0):
    result.save(tmp_path / "result.json")
    return run("locate", tmp_path / "result.json", *flags, status=status)


def numbers(values):
    return ",".join(map(str, np.ravel(values)))


@pytest.mark.parametrize("way", ["height", "plane", "depth", "point"])
def test_each_way_finds_a_corner_of_the_board(way, tmp_path):
    rig = simulated("colour and depth")
    view, pose = rig.recording.views[3], rig.recording.stations[3].base_from_tool
    corner = rig.recording.targets[0].board.points[view.point_ids[:1]]
    pixel = "--pixel", numbers(view.pixels[0])
    flags = {
        "height": (*pixel, "--height", "0mm"),
        "plane": (*pixel, "--plane", "0,0,1,0", "--plane-frame", "target"),
        "depth": (*pixel, "--depth", view.depths[0]),
        "point": ("--point", numbers(LENS.unproject(view.pixels[:1]) * view.depths[0])),
    }[way]
    flags = (*flags, "--pose", numbers(pose))
    answer = json.loads(located(calibrated("colour and depth"), tmp_path, *flags, "--json").stdout)
    error = answer["point"] - transform(rig.truth["target"], corner)[0]
    assert np.linalg.norm(error) < 0.004
    assert error @ np.linalg.pinv(answer["covariance"], 1e-9) @ error < 16.3
    assert "±" in located(calibrated("colour and depth"), tmp_path, *flags).stdout


def test_it_names_the_pose_that_it_lacks(tmp_path):
    flags = "--pixel", "600,500", "--depth", "0.1", "--pose"
    result = calibrated("laparoscope")
    assert "lost" in located(result, tmp_path, *flags, numbers(np.eye(4)), status=2).stderr
    flags += (numbers(result.views[0].reported_base_from_tool),)
    assert (
        "--reference-pose"
        in located(result, tmp_path, *flags, "--frame", "target", status=2).stderr
    )
    assert "[depth-taken-as-exact]" in located(result, tmp_path, *flags).stderr
    assert "exact" not in located(result, tmp_path, *flags, "--depth-sigma", "1mm").stderr


@pytest.mark.parametrize(
    "flags",
    [
        ("--pixel", "1,2"),
        ("--pixel", "1,2,3", "--depth", "1"),
        ("--pixel", "9000,2", "--depth", "1"),
        ("--pixel", "1,2", "--depth", "-1"),
        ("--pixel", "1,2", "--height", "5"),
        ("--pixel", "1,2", "--plane", "0,0,0,1"),
        ("--point", "nan,0,1"),
        ("--point", "20,10,700"),
        ("--point", "0,0,1", "--frame", "nowhere"),
    ],
    ids=" ".join,
)
def test_bad_input(flags, tmp_path):
    located(calibrated("gantry"), tmp_path, *flags, status=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["3d-camera", "3D camera and a ball"])
def test_the_covariance_of_a_measured_point_holds_over_repeated_noise(name):
    values = []
    for seed in range(12):
        rig = simulated(replace(EVERY_RIG[name], views=30), seed)
        result = quickly(part(rig.recording, range(24)))
        for view in rig.recording.views[24:]:
            frames = frames_at(result, rig.recording.stations[view.station])
            found = frames.measured_point(view.positions[0])
            corner = rig.recording.targets[0].board.points[view.point_ids[:1]]
            error = found.point - transform(rig.truth["target"], corner)[0]
            values.append(error @ np.linalg.solve(found.covariance, error))
    assert np.mean(np.less(values, 7.81)) > 0.86
    assert np.mean(values) > 1.5
