"""`fgcalib stream` with the flags and keys of each rig, and no recording.yaml."""

import json

import pytest
from click.testing import CliRunner

import fgcalib
from fgcalib.cli import main
from support.rigs import assert_true, simulated

FLAGS = {
    "mobile-base": "--robot-odometry --image-size 1280x1024",
    "mobile-manipulator": "--image-size 1280x1024",
    "laparoscope": "--image-size 1280x1024",
    "gantry": "--robot-type cartesian --mount eye-to-hand --image-size 1280x1024",
    "3d-camera": "",
    "gimbal": "--orientation-only",
}
LINK_KEYS = {"reference": "base_from_reference", "platform": "world_from_base"}


def line_of(recording, view):
    station = recording.stations[view.station]
    keys = {key: vars(view)[key] for key in ("pixels", "positions", "camera_from_target")}
    keys |= {LINK_KEYS[child]: pose for child, pose in station.links.items()}
    keys |= {"base_from_tool": station.base_from_tool, "points": view.point_ids}
    return {key: value.tolist() for key, value in keys.items() if value is not None}


@pytest.mark.parametrize("name", FLAGS)
def test_a_stream_of_each_rig(name, tmp_path):
    rig = simulated(name)
    lines = [line_of(rig.recording, view) for view in rig.recording.views[:16]]
    lines.insert(
        14, {k: v for k, v in lines[14].items() if k not in (*LINK_KEYS.values(), "base_from_tool")}
    )
    board = rig.recording.targets[0].board
    flags = [
        *FLAGS[name].split(),
        *(["--target", board.spec] if board else []),
        "-o",
        str(tmp_path),
    ]
    outcome = CliRunner().invoke(
        main, ["stream", *flags], "\n".join(map(json.dumps, lines)), catch_exceptions=False
    )
    assert outcome.exit_code == 0, outcome.output
    statuses = [json.loads(line)["status"] for line in outcome.stdout.splitlines()]
    assert statuses[14:] == ["rejected", "tracking", "tracking"]
    assert_true(fgcalib.load_result(tmp_path), rig.truth)
