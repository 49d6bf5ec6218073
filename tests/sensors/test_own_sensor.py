"""The range-only sensor of docs/extending.md, which nothing in the package knows."""

import re
from dataclasses import replace
from pathlib import Path

import gtsam
import numpy as np
import pytest

import fgcalib
from benchmarks.truth import nees
from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix
from fgcalib.factors import Chain, residual_factor
from fgcalib.online.replay import prepared
from support.codes import refusal, simulated
from support.derivatives import numerical_jacobian
from support.rigs import part
from support.runs import codes, quickly

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"
SECTION = PAGE.read_text("utf-8").partition("## Your own sensor")[2]
BLOCKS = re.findall(r"^```python\n(.*?)^```", SECTION, re.MULTILINE | re.DOTALL)
DOC = {"np": np, "gtsam": gtsam, "fgcalib": fgcalib}
exec("\n".join(BLOCKS[:2]), DOC)
TAG, ROOM = make_pose(np.eye(3), [0.05, -0.1, 0.2]), exp_pose([0.02, -0.01, 0.2, -2.9, -2.1, -0.8])


def ranges(true_poses, rng, tag=TAG, reflections=0.05):
    """The views, and which readings are reflections. The noise has longer tails than a Gaussian."""
    positions = (invert(ROOM) @ true_poses @ tag)[:, None, :3, 3]
    lengths = np.linalg.norm(DOC["ANCHORS"] - positions, axis=2) + 0.15
    is_reflected = rng.random(lengths.shape) < reflections
    lengths += 0.018 * rng.standard_t(10, lengths.shape) + is_reflected * rng.uniform(
        0.3, 2.0, lengths.shape
    )
    readings = [np.column_stack([np.arange(6), row]) for row in lengths]
    return [
        fgcalib.View(f"ranges {n}", n, measurement=m) for n, m in enumerate(readings)
    ], is_reflected


def recorded(seed, count=30, **keys):
    rng = np.random.default_rng(seed)
    poses = make_pose(
        rotation_matrix(rng.normal(0, 0.7, (count, 3))), rng.uniform(-0.8, 0.8, (count, 3))
    )
    views, is_reflected = ranges(poses, rng, **keys)
    return fgcalib.Recording(
        [DOC["tag"]], [DOC["room"]], list(map(fgcalib.Station, poses)), views
    ), is_reflected


def position_nees(camera):
    error = (invert(camera.parent_from_camera) @ TAG)[:3, 3]
    return error @ np.linalg.solve(camera.covariance[3:, 3:], error)


def test_the_example_is_short():
    assert sum(block.count("\n") for block in BLOCKS) < 150


def test_its_noise_its_bias_and_its_outliers_are_found(tmp_path):
    recording, is_reflected = recorded(0, 60)
    fgcalib.calibrate(recording).save(tmp_path / "result.json")
    result = fgcalib.load_result(tmp_path)
    assert [list(view.stray_points) for view in result.views] == [
        np.flatnonzero(row).tolist() for row in is_reflected
    ]
    assert result.camera.reading_noise == pytest.approx(0.02, rel=0.12)
    assert abs(result.camera.parameters[0] - 0.15) < 3.0 * np.sqrt(
        result.joint_covariance(["parameters:tag"])[0, 0]
    )
    assert "noise of its readings" in str(result)
    fgcalib.write_report(result, recording, tmp_path / "report.html")
    assert "tag" in fgcalib.export(result, "urdf")


@pytest.mark.slow
def test_its_covariance_holds_over_repeated_noise():
    values = [position_nees(quickly(recorded(seed, 20)[0]).camera) for seed in range(40)]
    assert 2.1 < np.mean(values) < 4.0 and max(values) < 18


def test_online_agrees_with_batch_resumes_and_rejects_a_wrong_pose(short_window, tmp_path):
    (recording, _), journal = recorded(1, 45), tmp_path / "journal.jsonl"
    views = prepared(recording)[1]
    with fgcalib.OnlineCalibrator(rig=recording, journal=journal) as online:
        updates = [online.add(**view) for view in views]
        moved = views[7]["base_from_tool"] @ exp_pose([0, 0, 0, 0.5, 0, 0])
        wrong = online.add(**views[7] | {"base_from_tool": moved})
        assert online.suggest() and "views-folded" in codes(online.result())
    assert (wrong.status, wrong.warnings[0].code) == ("rejected", "pose-mismatch")
    assert "rejected" not in {update.status for update in updates}
    streamed, batch = updates[-1].cameras[0], quickly(recording).camera
    assert nees(streamed.parent_from_camera, streamed.covariance, batch.parent_from_camera) < 0.5
    assert np.diag(streamed.covariance) == pytest.approx(np.diag(batch.covariance), rel=0.35)
    with fgcalib.OnlineCalibrator(rig=recording, journal=journal) as resumed:
        assert resumed.current.cameras[0].covariance == pytest.approx(streamed.covariance)
    assert "`rig`" in refusal("journal-mismatch", 2, fgcalib.OnlineCalibrator, journal=journal)


def test_a_stream_goes_on_from_a_result():
    recording = recorded(2, 40)[0]
    earlier, later = quickly(part(recording, range(20))), part(recording, range(20, 40))
    online = fgcalib.OnlineCalibrator(rig=later, prior=earlier)
    found = [online.add(**view) for view in prepared(later)[1]][-1].cameras[0]
    assert position_nees(found) < 16
    assert 0.35 < np.trace(found.covariance) / np.trace(earlier.camera.covariance) < 0.65


def test_verify_accepts_new_readings_and_refuses_a_moved_tag():
    result = quickly(recorded(3, 60)[0])
    checks = [fgcalib.verify(result, recorded(seed, 10)[0]) for seed in range(4, 10)]
    assert all(check.valid for check in checks)
    assert 2.0 < np.mean([view.chi_square for check in checks for view in check.checks]) < 4.5
    moved = fgcalib.verify(result, recorded(4, 10, tag=TAG @ exp_pose([0, 0, 0, 0, 0.06, 0]))[0])
    assert not moved.valid and moved.shift.translation == pytest.approx(0.06, abs=0.025)


def test_beside_a_camera_it_shares_the_stations_and_spoils_nothing():
    simulation = simulated(views=20)
    alone, views = (
        simulation.recording,
        ranges(simulation.truth.base_from_tool, np.random.default_rng(0))[0],
    )
    own = [replace(view, camera=1, target=1) for view in views]
    both = replace(
        alone,
        cameras=[*alone.cameras, DOC["tag"]],
        targets=[*alone.targets, DOC["room"]],
        views=[*alone.views, *own],
    )
    result, plain = fgcalib.calibrate(both), fgcalib.calibrate(alone).camera
    assert position_nees(result.cameras[1]) < 16 and result.validation
    assert nees(plain.parent_from_camera, plain.covariance, result.camera.parent_from_camera) < 0.1
    online, arguments = prepared(both)
    assert position_nees([online.add(**view) for view in arguments][-1].cameras[1]) < 16
    assert fgcalib.verify(result, both).valid


class Broken:
    def residuals(self, measurement, sensor_from_target, parameters):
        return np.zeros(2)


@pytest.mark.parametrize(
    ("camera", "target", "words"),
    [
        ({"prior": None}, {}, "tag is a sensor of your own, so it needs a `prior`"),
        ({}, {"prior": None}, "anchors needs a `prior`"),
        ({"sensor": None}, {}, "needs a `sensor`"),
        ({"sensor": object()}, {}, "method `residuals`"),
        ({"sensor": Broken()}, {}, "each of the 6 readings"),
    ],
)
def test_a_mistake_is_named(camera, target, words):
    wrong = replace(
        recorded(0)[0],
        cameras=[replace(DOC["tag"], **camera)],
        targets=[replace(DOC["room"], **target)],
    )
    assert words in refusal("bad-input", 2, quickly, wrong)


def test_the_factors_jacobian_through_a_chain():
    measurement = recorded(0, 1, reflections=0.0)[0].views[0].measurement
    factor = residual_factor(
        Chain(1).inverse() @ Chain(ROOM),
        lambda *at: DOC["Ranges"]().residuals(measurement, *at)[:, None],
        2,
        (6, 1),
        0.1,
        robust_threshold=None,
    )

    def at(step):
        values = gtsam.Values()
        values.insert(1, gtsam.Pose3(TAG @ exp_pose(step[:6])))
        values.insert(2, step[6:] + 0.1)
        return values

    numerical = numerical_jacobian(lambda step: factor.unwhitenedError(at(step))[:6], 7, 1e-5)
    assert factor.linearize(at(np.zeros(7))).jacobian()[0][:6] == pytest.approx(numerical, abs=1e-5)
