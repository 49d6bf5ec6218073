from dataclasses import replace

import numpy as np
import pytest

from fgcalib import InputError
from fgcalib.baselines.ali import log_cosh_roots
from fgcalib.baselines.methods import METHODS, methods_named
from fgcalib.baselines.metrics import measure, motions, pixel_residuals, point_residuals, pose_error
from fgcalib.baselines.sample import MethodError, scaled
from fgcalib.common.geometry import exp_pose, invert
from support.compared import precise


def solve(name, sample):
    return methods_named(name)[0](sample)


def with_robot_noise(sample):
    rng = np.random.default_rng(0)
    stations = [
        replace(
            station, base_from_tool=station.base_from_tool @ exp_pose(rng.normal(0.0, 0.001, 6))
        )
        for station in sample.recording.stations
    ]
    return replace(sample, recording=replace(sample.recording, stations=stations))


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.key)
def test_every_method_finds_the_truth_in_precise_data(method, mount):
    sample, truth = precise(mount)
    estimate = method(sample)
    for estimated, true in (
        (estimate.x, truth.parent_from_cameras[0]),
        (estimate.z, truth.parent_from_target),
    ):
        error = pose_error(true, estimated)
        assert error.translation < 3e-4 and error.rotation < 1e-4


@pytest.mark.parametrize("name", ["li/Kronecker", "li/Shah", "li/Dornaika"])
def test_scale_free_forms_ignore_the_scale_and_recover_it(name):
    sample = with_robot_noise(precise()[0])
    metric, shrunk = (
        solve(name, sample),
        solve(name, replace(sample, seen=scaled(sample.seen, 0.02))),
    )
    assert shrunk.x == pytest.approx(metric.x, abs=1e-6)
    assert shrunk.scale == pytest.approx(50.0, rel=0.02)


def test_each_of_ali_s_methods_is_the_best_by_its_own_cost():
    sample = with_robot_noise(precise()[0])
    (a, b), tools, seen = motions(sample.robot, sample.seen), invert(sample.robot), sample.seen

    def residuals(estimate):
        return pixel_residuals(sample, estimate, estimate.predicted(sample))

    costs = {
        "Xc1": lambda e: np.linalg.norm(a @ e.x - e.x @ b),
        "Xc2": lambda e: np.linalg.norm(a - e.x @ b @ invert(e.x)),
        "RX": lambda e: measure(sample, e).motion_reprojection_rms,
        "Zc1": lambda e: np.linalg.norm(tools @ e.z - e.x @ seen),
        "Zc2": lambda e: np.linalg.norm(tools - e.x @ seen @ invert(e.z)),
        "rp1": lambda e: np.linalg.norm(residuals(e)),
        "RZ": lambda e: np.log(np.cosh(residuals(e))).sum(),
    }
    estimates = {name: solve(f"ali/{name}", sample) for name in costs}
    for name, cost in costs.items():
        assert min(estimates, key=lambda other: cost(estimates[other])) == name
    assert costs["rp1"](solve("ali/rp2", sample)) < costs["rp1"](estimates["rp1"])


def test_log_cosh_is_exact_from_tiny_to_huge_residuals():
    roots = log_cosh_roots(np.array([1e-9, -1.0, 1e4]))
    assert roots**2 / 2 == pytest.approx(
        [5e-19, np.log(np.cosh(1.0)), 1e4 - np.log(2.0)], rel=1e-9, abs=0
    )


def test_peng_moves_only_the_translation_and_lowers_the_touched_point_s_error():
    sample = with_robot_noise(precise()[0])
    point = sample.target.surveyed_points[0]
    tsai, refined = solve("opencv/Tsai", sample), solve("peng", sample)
    before, after = (
        point_residuals(sample, replace(refined, x=x).predicted(sample), point.in_target).mean()
        for x in (tsai.x, refined.x)
    )
    assert refined.x[:3, :3] == pytest.approx(tsai.x[:3, :3])
    assert (refined.z @ [*point.in_target, 1.0])[:3] == pytest.approx(point.in_parent)
    assert after < before


def test_opencv_s_nonsense_is_a_failure():
    sample = precise()[0].subset([0, 0, 0])
    for name in ("opencv/Tsai", "opencv/Park"):
        with pytest.raises(MethodError, match="OpenCV"):
            solve(name, sample)


def test_methods_are_chosen_by_name_or_source():
    assert [method.key for method in methods_named(["PENG", "opencv/park"])] == [
        "opencv/Park",
        "peng",
    ]
    assert len(methods_named("opencv")) == 7
    with pytest.raises(InputError, match=r"'Zhang'.*opencv/Tsai"):
        methods_named(["Zhang"])
