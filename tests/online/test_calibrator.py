from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, invert, make_pose, pose_difference, rotation_matrix
from fgcalib.online import OnlineCalibrator
from fgcalib.online.schedule import FIRST_WINDOW, LATER_WINDOW
from fgcalib.simulation import Scenario, simulate
from fgcalib.simulation.render import render_view
from fgcalib.targets import parse_target
from support.streams import SIZE, TARGET, SimulatedCell, assert_agree, codes, nees, sigmas


def batch(cell, views):
    columns = {key: [view[key] for view in views] for key in views[0]}
    columns["point_ids"] = columns.pop("points", None)
    recording = fgcalib.recording_from_arrays(
        **columns, target=cell.target, image_size=SIZE, mount=cell.mount
    )
    recording = replace(recording, cameras=[replace(recording.cameras[0], lens="division")])
    return fgcalib.calibrate(recording, fgcalib.Options(quick=True))


@pytest.mark.slow
@pytest.mark.parametrize(("mount", "target"), [("eye-to-hand", TARGET), ("eye-in-hand", None)])
def test_marginalised_views_keep_their_information(mount, target):
    cell, count = SimulatedCell(2, mount, target), FIRST_WINDOW + LATER_WINDOW
    online, views = cell.calibrator(), [cell.view() for _ in range(count)]
    updates = [online.add(**view) for view in views]
    assert [update.status for update in updates] == ["waiting"] * 4 + ["tracking"] * (count - 4)
    result = online.result()
    assert LATER_WINDOW // 3 <= len(result.views) <= LATER_WINDOW
    assert_agree(updates[-1].cameras[0], batch(cell, views).camera)
    assert_agree(result.camera, updates[-1].cameras[0], 1e-9, 0.1)
    assert cell.nees(result) < 20


@pytest.mark.slow
def test_the_solver_stays_bounded_and_follows_the_noise(short_window):
    cell = SimulatedCell(2)
    online = cell.calibrator()
    before = cell.run(online, 40)[-1]
    cell.noise = 1.6
    updates = cell.run(online, 160)
    isam = online._runner.estimator._tracker.tracked[1]._isam
    assert isam.getLinearizationPoint().size() <= 21
    assert isam.getFactorsUnsafe().size() < 60
    assert before.noise.robot_rotation == pytest.approx(np.radians(0.02), rel=0.2)
    assert updates[-1].noise.robot_rotation == pytest.approx(np.radians(0.032), rel=0.12)
    assert not [code for code in codes(*updates) if code.endswith(("moved", "changed"))]
    assert cell.nees(updates[-1]) < 20


def turning_about_one_axis(cell, tilt):
    seen = cell.stage.camera_from_target(cell.stage.home)
    about = make_pose(np.eye(3), cell.stage.centre)
    turn = [*cell.rng.normal(size=2) * tilt, cell.rng.uniform(-1.5, 1.5)]
    motion = make_pose(rotation_matrix(turn), cell.rng.uniform(-0.06, 0.06, 3) - [0, 0, -0.3])
    return cell.view(cell.stage.base_from_tool(seen @ about @ motion @ invert(about)))


def test_it_waits_and_says_what_is_missing():
    cell = SimulatedCell(3)
    online = cell.calibrator()
    updates = [online.add(**turning_about_one_axis(cell, 0.0)) for _ in range(60)]
    assert {update.status for update in updates} == {"waiting"}
    assert codes(updates[0], updates[-1]) == ["too-few-views", "one-rotation-axis"]
    assert not updates[-1].cameras
    with pytest.raises(fgcalib.UndeterminedError, match="tilted"):
        online.result()
    assert cell.nees(cell.run(online, 4)[-1]) < 20


def test_a_poor_start_leaves_nothing_behind():
    cell = SimulatedCell(6, target=None)
    cell.noise = 5.0
    online = cell.calibrator()
    views = [turning_about_one_axis(cell, np.radians(1.0)) for _ in range(22)]
    views += [cell.view() for _ in range(25)]
    updates = [online.add(**view) for view in views]
    assert "weak-motion" in codes(updates[21])
    assert "weak-motion" not in codes(updates[-1])
    assert_agree(updates[-1].cameras[0], batch(cell, views).camera)


def test_a_wrong_mounting_is_named():
    cell = SimulatedCell(5)
    update = cell.run(OnlineCalibrator(TARGET, mount="eye-to-hand", image_size=SIZE), 7)[-1]
    assert update.status == "waiting"
    assert codes(update)[0] in ("wrong-mount", "inverted-poses")


@pytest.fixture(scope="module")
def tracking():
    cell = SimulatedCell(6)
    online = cell.calibrator()
    cell.run(online, 16)
    return cell, online


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (
            lambda v: {"base_from_tool": v["base_from_tool"] @ exp_pose([0.01, 0, 0, 0, 0.02, 0])},
            "pose-mismatch",
        ),
        (lambda v: {"pixels": np.random.default_rng(0).permutation(v["pixels"])}, "bad-view"),
        (lambda v: {"pixels": v["pixels"][:3], "points": v["points"][:3]}, "bad-view"),
        (lambda v: {"pixels": [], "points": []}, "not-detected"),
        (lambda v: {"pixels": v["pixels"] * np.nan}, "bad-input"),
        (lambda v: {"pixels": v["pixels"] + 5000.0}, "wrong-image-size"),
        (lambda v: {"points": v["points"] + 500}, "bad-input"),
        (lambda v: {"base_from_tool": v["base_from_tool"].T}, "bad-input"),
        (lambda v: {"camera_from_target": np.eye(4)}, "bad-input"),
        (lambda v: {"pixels": None, "points": None, "image": "absent.png"}, "unreadable-image"),
    ],
)
def test_a_rejected_view_changes_nothing(tracking, spoil, code):
    cell, online = tracking
    before, view = cell.run(online, 1)[0], cell.view()
    update = online.add(**(view | spoil(view)))
    assert (update.status, codes(update)[0]) == ("rejected", code)
    assert np.array_equal(
        update.cameras[0].parent_from_camera, before.cameras[0].parent_from_camera
    )
    assert np.array_equal(update.cameras[0].covariance, before.cameras[0].covariance)
    assert update.noise == before.noise


def test_a_standing_robot_adds_no_certainty(tracking):
    cell, online = tracking
    view = cell.view()
    before = online.add(**view)
    for _ in range(12):
        pixels = view["pixels"] + cell.rng.normal(size=view["pixels"].shape) * 0.03
        update = online.add(**(view | {"pixels": pixels}))
    assert (update.status, codes(update)) == ("tracking", ["repeated-pose"])
    assert np.array_equal(update.cameras[0].covariance, before.cameras[0].covariance)


def test_a_turned_board_with_outlier_corners_is_used(tracking):
    cell, online = tracking
    view = cell.view()
    view["pixels"][[3, 11]] += 9.0
    outliers = view["points"][[3, 11]].tolist()
    assert online.add(**(view | {"points": 29 - view["points"]})).status == "tracking"
    listed = online.result().views[-1]
    assert (listed.used, listed.turn, listed.stray_points) == (True, 1, outliers)
    assert listed.rms < 0.25


def test_a_result_serves_as_a_prior(tmp_path):
    cell = SimulatedCell(8)
    first, views = cell.calibrator(), [cell.view() for _ in range(30)]
    for view in views[:18]:
        first.add(**view)
    first.result().save(tmp_path / "result.json")
    prior = fgcalib.load_result(tmp_path)
    assert prior.robot_model is None  # few views can take chance for a map, which then stays
    second = OnlineCalibrator(TARGET, prior=prior)
    assert_agree(second.current.cameras[0], prior.camera, 1e-6, 1e-3)
    updates = [second.add(**view) for view in views[18:]]
    assert {update.status for update in updates} == {"tracking"}
    assert_agree(second.result().camera, batch(cell, views).camera)

    cell.bump("target", [0.1, 0, 0.3, 0.05, 0, 0])
    moved = cell.run(OnlineCalibrator(TARGET, prior=prior), 7)
    assert "target-moved" in codes(*moved)
    assert cell.nees(moved[-1]) < 20
    renamed = cell.run(OnlineCalibrator("chessboard:6x5:12cm", prior=prior), 2)
    assert [update.status for update in renamed] == ["tracking"] * 2
    with pytest.raises(fgcalib.InputError, match="eye-in-hand rig"):
        OnlineCalibrator(TARGET, prior=prior, mount="eye-to-hand")


def test_a_scara_holds_its_offset(short_window):
    cell = SimulatedCell(8, robot="scara", target=None)
    truth = cell.stage.parent_from_cameras[0]
    online = cell.calibrator(robot_type="scara", axis_offset=truth[2, 3])
    camera = cell.run(online, 40)[-1].cameras[0]
    assert camera.unestimated_axis == pytest.approx([0, 0, 1], abs=1e-3)
    assert np.abs(pose_difference(camera.parent_from_camera, truth)).max() < 5e-4
    proposed = np.array([suggestion.base_from_tool for suggestion in online.suggest()])
    assert np.abs(proposed[:, 2, 2] + 1.0).max() < 1e-5


def test_a_single_marker_is_tracked_despite_its_flips():
    simulation = simulate(Scenario(views=24, target="apriltag:36h11:100mm"), 1)
    recording = simulation.recording
    online = OnlineCalibrator(
        recording.targets[0].board, intrinsics=simulation.truth.intrinsics, intrinsics_mode="hold"
    )
    for view, station in zip(recording.views, recording.stations, strict=True):
        update = online.add(station.base_from_tool, pixels=view.pixels, points=view.point_ids)
        assert update.status != "rejected"
    assert nees(update.cameras[0], simulation.truth.parent_from_cameras[0]) < 20


def test_a_marker_without_an_id_is_pinned_at_first_sight():
    lens = fgcalib.Intrinsics("pinhole", 320, 240, 400.0, 400.0, 160.0, 120.0)
    seen, online = (
        exp_pose([0.3, 0, 0, -0.05, -0.05, 0.5]),
        OnlineCalibrator("apriltag:36h11:100mm"),
    )
    statuses = []
    for step, marker in enumerate((7, 3, 7)):
        board = parse_target(f"apriltag:36h11:100mm:{marker}")
        image = render_view(board, lens, seen, np.random.default_rng(0))
        statuses.append(online.add(exp_pose([0, 0, 0, 0.1 * step, 0, 0]), image=image).status)
    assert statuses == ["waiting", "rejected", "waiting"]
    assert codes(online.add(np.eye(4), image=image[:200]))[0] == "wrong-image-size"


@pytest.mark.slow
def test_dense_views_with_like_errors_are_flagged():
    cell = SimulatedCell(9, target=None)
    online, error = cell.calibrator(), np.zeros(6)
    for _ in range(45):
        view, error = cell.view(), 0.9 * error + cell.rng.normal(size=6) * 0.001
        update = online.add(**(view | {"base_from_tool": view["base_from_tool"] @ exp_pose(error)}))
    # Errors that change slowly are either followed as creep, or said to be correlated.
    assert {"correlated-views", "moved-during-recording"} & set(codes(update))


@pytest.mark.slow
def test_tracked_points_become_landmarks_and_leave_again(monkeypatch):
    from fgcalib.online import landmarks, schedule, window

    monkeypatch.setattr(schedule, "SCENE_WINDOW", 14)
    monkeypatch.setattr(landmarks, "_WANTED_IN_VIEW", 14)
    monkeypatch.setattr(landmarks, "KEPT_LANDMARKS", 20)
    monkeypatch.setattr(window, "KEPT_LANDMARKS", 20)
    simulation = simulate(Scenario(sensor="scene", views=40, stray_share=0.03), 1)
    recording = simulation.recording
    online = OnlineCalibrator("none", intrinsics=simulation.truth.intrinsics)
    updates = []
    for index, (view, station) in enumerate(zip(recording.views, recording.stations, strict=True)):
        ids = view.point_ids + 1000 * ((index + view.point_ids) // 16)  # tracks last 16 views
        updates.append(online.add(station.base_from_tool, pixels=view.pixels, points=ids))
    assert {update.status for update in updates[10:]} == {"tracking"}
    result = online.result()
    cloud, truth = result.landmarks[0], simulation.truth
    assert len(cloud.ids) < 45
    assert all(point_id // 1000 >= (10 + point_id % 1000) // 16 for point_id in cloud.ids)
    in_base = truth.points[np.array(cloud.ids) % 1000] @ truth.parent_from_target[:3, :3].T
    assert np.abs(in_base + truth.parent_from_target[:3, 3] - cloud.points).max() < 0.005
    assert nees(result.camera, truth.parent_from_cameras[0]) < 20
    assert (sigmas(result.camera) < 0.8 * sigmas(updates[11].cameras[0])).all()
