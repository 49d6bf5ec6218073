"""What a stream shares with a batch run: several cameras, joint values, the map, and creep."""

import numpy as np
import pytest

import fgcalib
from benchmarks.changes import CREEP, figures, moving_rig
from benchmarks.coverage import part, simulated
from benchmarks.kinematics import position_errors
from benchmarks.truth import camera_nees
from fgcalib.online.replay import prepared
from fgcalib.write.json import json_line
from support.runs import quickly, with_bent_board
from support.streams import assert_agree, codes

REAL_ARM = ("systematic", "eye-in-hand")


def streamed(recording):
    online, views = prepared(recording)
    updates = [online.add(**view) for view in views]
    assert "rejected" not in {update.status for update in updates}
    return online


def test_two_cameras_share_their_stations():
    recording = fgcalib.simulate(fgcalib.Scenario(cameras=2, views=16)).recording
    result, batch = streamed(recording).result(), quickly(recording)
    assert len({view.station for view in result.views}) == 16
    for camera, reference in zip(result.cameras, batch.cameras, strict=True):
        assert_agree(camera, reference, spread=0.25)


def test_a_view_of_several_cameras_must_name_its_own():
    recording = fgcalib.simulate(fgcalib.Scenario(cameras=2, views=3)).recording
    online, views = prepared(recording)
    for name in (None, "camera3"):
        update = online.add(**views[0] | {"camera": name})
        assert update.status == "rejected" and "camera2" in update.warnings[0].message


@pytest.mark.slow
def test_joint_values_calibrate_the_links_and_resume_from_a_journal(tmp_path):
    simulation = fgcalib.simulate(fgcalib.Scenario(robot="ur5e", views=34))
    recording = part(simulation.recording, 0, 24)
    with fgcalib.OnlineCalibrator(rig=recording, journal=tmp_path / "journal") as online:
        for view, station in zip(recording.views, recording.stations, strict=True):
            online.add(joints=station.joints, points=view.point_ids, pixels=view.pixels)
    result = online.result()
    assert result.correction.kinematics and camera_nees(result, simulation) < 22
    errors = [position_errors(simulation, result, 24, corrected=way) for way in (True, False)]
    assert errors[0] < 0.5 * errors[1]
    with fgcalib.OnlineCalibrator(journal=tmp_path / "journal") as again:
        assert json_line(again.current) == json_line(online.current)
    assert quickly(fgcalib.read_recording(tmp_path / "journal")).correction.kinematics


@pytest.mark.slow
@pytest.mark.usefixtures("short_window")
def test_the_error_map_outlives_the_views_that_taught_it():
    simulation = simulated(REAL_ARM, 85, 0)
    result = streamed(part(simulation.recording, 0, 70)).result()
    assert "views-folded" in codes(result)
    errors = [position_errors(simulation, result, 70, corrected=way) for way in (True, False)]
    assert errors[0] < 0.5 * errors[1]


def test_a_prior_brings_its_error_map_and_its_floor():
    simulation = simulated(REAL_ARM, 50, 1)
    prior, recording = quickly(part(simulation.recording, 0, 25)), simulation.recording
    online = fgcalib.OnlineCalibrator(recording.targets[0].board, prior=prior)
    for view in recording.views[25:]:
        pose = recording.stations[view.station].base_from_tool
        update = online.add(pose, points=view.point_ids, pixels=view.pixels)
        assert update.status == "tracking"
    result = online.result()
    floors = [
        np.trace((r.camera.covariance - r.camera.repeatability)[3:, 3:]) for r in (prior, result)
    ]
    assert result.correction.error_map and 0.95 < floors[1] / floors[0] < 3.0
    assert np.linalg.eigvalsh(result.camera.repeatability)[0] > 0


def test_a_bent_board_is_measured():
    simulation, flatness = with_bent_board()
    result = streamed(simulation.recording).result()
    assert result.targets[0].shape.flatness == pytest.approx(flatness, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1], ids=["camera", "target"])
def test_creep_is_followed_after_the_first_views_are_marginalised(seed):
    simulation = moving_rig(("independent", "eye-in-hand"), 260, seed, CREEP)
    is_reported, millimetres, nees = figures(streamed(simulation.recording).result(), simulation)
    assert is_reported and millimetres < 1.0 and nees < 22
