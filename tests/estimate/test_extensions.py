"""A user's own factors and variables, in batch and online."""

from dataclasses import replace
from functools import cache

import gtsam
import numpy as np
import pytest
from gtsam.symbol_shorthand import L, X

import fgcalib
from benchmarks.truth import nees
from fgcalib.common.geometry import adjoint, exp_pose, invert
from fgcalib.factors import Chain, point_factor
from fgcalib.online.replay import prepared
from support.codes import refusal, simulated, warning
from support.runs import QUICK, codes, quickly
from support.tags import wall_of_tags

NOISE = gtsam.noiseModel.Isotropic.Sigma
TAGS = {"target:tag0": X(0), "target:tag3": X(1)}


@cache
def wall():
    recording, _, tags = wall_of_tags(4)
    return recording, float(np.linalg.norm((tags[0] - tags[3])[:3, 3])), quickly(recording)


def tape(length, sigma=2e-5, noise=None):
    return fgcalib.Extension(
        [gtsam.RangeFactorPose3(X(0), X(1), length, noise or NOISE(1, sigma))], TAGS
    )


def extended(recording, *extensions):
    return quickly(replace(recording, extensions=extensions))


def stream(recording):
    stations, targets = recording.stations, recording.targets
    views = [
        {
            "base_from_tool": stations[v.station].base_from_tool,
            "pixels": v.pixels,
            "target": targets[v.target].name,
        }
        for v in recording.views
    ]
    return fgcalib.OnlineCalibrator(rig=recording), views


def distance(result):
    """Between the two tags, and its standard deviation."""
    first, second = (result.targets[n].parent_from_target for n in (0, 3))
    span = (second - first)[:3, 3]
    slope = np.concatenate([np.zeros(3), -span @ first[:3, :3], np.zeros(3), span @ second[:3, :3]])
    length = np.linalg.norm(span)
    return length, np.sqrt(slope @ result.joint_covariance(list(TAGS)) @ slope) / length


def values_of(**poses):
    values = gtsam.Values()
    for name, value in poses.items():
        values.insert(gtsam.symbol(name[0], int(name[1:])), value)
    return values


def test_a_measured_distance_changes_the_posterior_as_bayes_says():
    recording, _, plain = wall()
    before, sigma = distance(plain)
    after, smaller = distance(extended(recording, tape(before + 2.0 * sigma, sigma)))
    assert (after - before) / sigma == pytest.approx(1.0, abs=0.15)
    assert smaller / sigma == pytest.approx(0.5**0.5, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("when", [0, 40])
def test_a_stream_takes_a_factor_at_any_time_and_keeps_it(when, short_window):
    recording, _, tags = wall_of_tags(4, stations=30)
    length = float(np.linalg.norm((tags[0] - tags[3])[:3, 3]))
    online, views = stream(recording)
    for number, view in enumerate(views):
        if number == when:
            online.extend(tape(length))
        assert online.add(**view).status != "rejected"
    result = online.result()
    assert "views-folded" in codes(result)
    assert distance(result) == pytest.approx((length, 2e-5), abs=3e-5)
    assert distance(result)[1] == pytest.approx(2e-5, rel=0.1)
    graph = online.graph()
    assert graph.values.atPose3(graph.keys["camera:camera"]).matrix() == pytest.approx(
        result.camera.parent_from_camera
    )


def test_a_wrong_factor_is_refused_and_changes_no_stream():
    recording, length, _ = wall()
    assert "RangeFactorPose3 on target:tag0" in refusal(
        "survey-mismatch", 2, extended, recording, tape(length + 0.1)
    )
    online, views = stream(recording)
    before = [online.add(**view) for view in views][-1].cameras[0]
    refusal("survey-mismatch", 2, online.extend, tape(length + 0.1))
    assert np.array_equal(online.current.cameras[0].covariance, before.covariance)
    assert not online.rig.extensions


def test_a_robust_factor_may_be_wrong():
    recording, length, plain = wall()
    robust = gtsam.noiseModel.Robust.Create(
        gtsam.noiseModel.mEstimator.Cauchy.Create(1.0), NOISE(1, 1e-3)
    )
    assert distance(extended(recording, tape(length + 0.1, noise=robust)))[0] == pytest.approx(
        distance(plain)[0], abs=5e-5
    )


def test_own_variables_under_any_keys_are_estimated_and_stored(tmp_path):
    ahead = exp_pose([0, 0, 0, 0, 0, 0.1])
    values = values_of(x0=gtsam.Pose3(), l7=np.zeros(3))
    factors = gtsam.NonlinearFactorGraph()
    factors.add(gtsam.BetweenFactorPose3(0, X(0), gtsam.Pose3(ahead), NOISE(6, 1e-5)))
    factors.add(gtsam.PriorFactorPoint3(L(7), np.array([1.0, 2.0, 3.0]), NOISE(3, 0.5)))
    first = fgcalib.Extension(factors, {"camera:camera": 0, "gripper": X(0)}, values)
    second = fgcalib.Extension(
        [gtsam.RangeFactor3D(5, 6, 9.0, NOISE(1, 1e3))], {"gripper": 5, "l7": 6}
    )
    extended(simulated().recording, first, second).save(tmp_path / "result.json")
    result = fgcalib.load_result(tmp_path)
    assert result.own_values["gripper"] == pytest.approx(
        result.camera.parent_from_camera @ ahead, abs=1e-6
    )
    assert result.own_values["l7"] == pytest.approx([1.0, 2.0, 3.0], abs=1e-4)
    assert result.joint_covariance(["l7"]) == pytest.approx(0.25 * np.eye(3), abs=1e-4)
    carried = adjoint(invert(ahead))
    expected = carried @ result.camera.covariance @ carried.T + 1e-10 * np.eye(6)
    assert result.joint_covariance(["gripper"]) == pytest.approx(expected, rel=0.01, abs=1e-11)
    assert fgcalib.gtsam_prior(result, {"gripper": X(0)})[0].size() == 1


def test_the_graph_gives_the_results_covariance_in_plain_gtsam():
    result, graph = fgcalib.calibrate_graph(simulated().recording, QUICK)
    assert set(result.variables) == set(graph.keys)
    assert not {X(0), L(0), 0} & set(graph.keys.values())
    order = [graph.keys["camera:camera"]]
    order += [key for key in graph.keys.values() if key not in order]
    inverse = np.linalg.inv(
        np.linalg.qr(
            graph.factors.linearize(graph.values).jacobian(gtsam.Ordering(order))[0], mode="r"
        )
    )
    assert np.diag(inverse @ inverse.T)[:6] == pytest.approx(
        np.diag(result.camera.covariance), rel=0.02
    )


def test_a_factor_that_measures_a_held_position_replaces_the_hold():
    simulation = simulated(robot="scara")
    height, plain = simulation.truth.parent_from_cameras[0][2, 3], quickly(simulation.recording)
    measured = point_factor(
        Chain(X(0)), np.zeros(3), np.array([0, 0, height]), np.array([[0, 0, 500.0]])
    )
    result = extended(simulation.recording, fgcalib.Extension([measured], {"camera:camera": X(0)}))
    assert "offset-not-estimated" in codes(plain) - codes(result)
    found = result.camera
    assert (
        nees(found.parent_from_camera, found.covariance, simulation.truth.parent_from_cameras[0])
        < 22
    )
    up = found.parent_from_camera[2, :3]
    assert np.sqrt(up @ found.covariance[3:, 3:] @ up) == pytest.approx(0.002, rel=0.05)
    turn = gtsam.PoseRotationPrior3D(X(0), gtsam.Pose3(found.parent_from_camera), NOISE(3, 0.1))
    assert "offset-not-estimated" in codes(
        extended(simulation.recording, fgcalib.Extension([turn], {"camera:camera": X(0)}))
    )


def test_a_factor_on_a_variable_that_never_comes_is_reported():
    recording = simulated().recording
    prior = gtsam.PriorFactorPose3(
        X(0), gtsam.Pose3(recording.stations[3].base_from_tool), NOISE(6, 0.01)
    )
    absent, present = (
        extended(recording, fgcalib.Extension([prior], {f"station:{n}": X(0)})) for n in (99, 3)
    )
    assert "station:99" in warning("factor-unused", absent, present)
    online = prepared(recording)[0]
    assert "Sensor" in refusal(
        "bad-input", 2, online.extend, fgcalib.Extension([prior], {"station:3": X(0)})
    )


@pytest.mark.parametrize(
    ("factor", "keys", "values", "words"),
    [
        (
            gtsam.PriorFactorPose3(1, gtsam.Pose3(), NOISE(6, 9.0)),
            {"camera:left": 1},
            {},
            "no variable 'camera:left'",
        ),
        (gtsam.PriorFactorPose3(X(2), gtsam.Pose3(), NOISE(6, 9.0)), {}, {}, "the key x2"),
        (
            gtsam.PriorFactorPoint3(1, np.zeros(3), NOISE(3, 9.0)),
            {"camera:camera": 1},
            {},
            "gtsam.Pose3",
        ),
        (
            gtsam.PriorFactorRot3(X(0), gtsam.Rot3(), NOISE(3, 9.0)),
            {},
            {"x0": gtsam.Rot3()},
            "or a vector",
        ),
        (
            gtsam.PriorFactorPose3(X(0), gtsam.Pose3(), NOISE(6, 9.0)),
            {"camera:camera": X(0)},
            {"x0": gtsam.Pose3()},
            "exists already",
        ),
        (
            gtsam.PriorFactorPose3(1, gtsam.Pose3(), gtsam.noiseModel.Constrained.All(6)),
            {"camera:camera": 1},
            {},
            "σ of zero",
        ),
        (
            gtsam.PriorFactorPose3(1, gtsam.Pose3(), NOISE(6, 9.0)),
            {"camera:camera": 1},
            {"l0": np.ones(3)},
            "touches",
        ),
        (
            gtsam.RangeFactor3D(1, L(0), 1.0, NOISE(1, 0.1)),
            {"camera:camera": 1},
            {"l0": np.ones(3)},
            "do not determine all of l0",
        ),
    ],
)
def test_a_mistake_is_named(factor, keys, values, words):
    with pytest.raises(fgcalib.CalibrationError, match=words):
        extended(simulated().recording, fgcalib.Extension([factor], keys, values_of(**values)))
