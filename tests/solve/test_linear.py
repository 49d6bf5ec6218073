"""The reduced linear system against GTSAM's marginals and dense algebra."""

from dataclasses import replace

import gtsam
import numpy as np
import pytest

from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.start import initialise
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key, dimension
from fgcalib.graph.noise import ROBOT_GROUPS, levels_and_shape
from fgcalib.simulation import Scenario, simulate
from fgcalib.solve import linear
from fgcalib.solve.linear import LinearSystem
from support.runs import QUICK

RIGS = {
    "board": {},
    "flexible": {"cameras": 2},
    "odometry": {"sensor": "odometry"},
    "free board": {"point_sigma": 0.001},
}


@pytest.fixture(params=RIGS)
def graph(request):
    fields = dict(RIGS[request.param])
    sigma = fields.pop("point_sigma", None)
    recording = simulate(Scenario(views=8, **fields)).recording
    recording = replace(recording, targets=[replace(recording.targets[0], point_sigma=sigma)])
    problem = initialise(detect_targets(recording), QUICK).problem
    return build_graph(problem.model, problem.state, problem.noise)


@pytest.fixture(params=["dense", "sparse"])
def system(graph, request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(linear, "_DENSE_LIMIT", 0)
    return LinearSystem(graph)


def dense(graph):
    """The whitened Jacobian and right-hand side, and each key's columns."""
    ordering = gtsam.Ordering(graph.keys())
    jacobian, right = graph.factors.linearize(graph.values()).jacobian(ordering)
    ends = np.cumsum([dimension(graph.state[key]) for key in sorted(graph.factors.keyVector())])
    return (
        jacobian,
        right,
        dict(zip(graph.keys(), np.split(np.arange(ends[-1]), ends[:-1]), strict=True)),
    )


def test_joint_covariance_is_that_of_the_whole_jacobian(graph, system):
    posterior = system.solve(graph.noise).posterior
    jacobian, _, columns = dense(graph)
    root = np.linalg.inv(np.linalg.qr(jacobian, mode="r"))
    keys = [
        Key.REPORT.at(0, 2),
        Key.CAMERA(0),
        posterior.local[-1],
        Key.REPORT.at(0, 5),
        Key.REPORT.at(0, 2),
    ]
    rows = root[np.concatenate([columns[key] for key in keys])]
    sigmas = np.linalg.norm(rows, axis=1)
    scaled = (posterior.joint(keys) - rows @ rows.T) / np.outer(sigmas, sigmas)
    np.testing.assert_allclose(scaled, 0.0, atol=1e-4)


def test_marginals_are_gtsams():
    problem = initialise(
        detect_targets(simulate(Scenario(views=8, sensor="poses")).recording), QUICK
    ).problem
    graph = build_graph(problem.model, problem.state, problem.noise)
    posterior = LinearSystem(graph).solve(graph.noise).posterior
    marginals = gtsam.Marginals(graph.factors, graph.values())
    for key in [*posterior.shared, *posterior.local]:
        np.testing.assert_allclose(
            posterior.marginal(key), marginals.marginalCovariance(key), atol=1e-13
        )


def test_other_noise_levels_give_the_step_and_redundancy_of_dense_algebra(graph, system):
    noise = {
        group: level * (0.5 + number) for number, (group, level) in enumerate(graph.noise.items())
    }
    solution = system.solve(noise)
    jacobian, right, columns = dense(graph)
    basis, triangle = np.linalg.qr(jacobian * solution.scales[:, None])
    step = np.linalg.solve(triangle, basis.T @ (right * solution.scales))
    for key, variable_step in solution.steps().items():
        np.testing.assert_allclose(variable_step, step[columns[key]], rtol=1e-3, atol=1e-7)
    for group, redundancy in solution.redundancies().items():
        leverage = np.sum(basis[system.group_rows[group]] ** 2)
        assert redundancy == pytest.approx(system.observations[group] - leverage, abs=1e-3)


def test_a_factors_innovation_is_the_same_whether_or_not_it_is_left_out(graph):
    system = LinearSystem(graph)
    factor = next(n for n, entry in enumerate(graph.labels) if entry.kind == "report")
    fitted, left_out = (
        system.solve(graph.noise, left_out).innovations([factor]).chi_squares
        for left_out in ((), [factor])
    )
    assert left_out == pytest.approx(fitted, rel=1e-2)


def test_rewhitening_is_building_the_graph_with_that_noise(graph, system):
    root = np.tril(np.random.default_rng(0).normal(size=(6, 6))) * 3e-4 + 2e-3 * np.eye(6)
    levels, shape = levels_and_shape(ROBOT_GROUPS, root @ root.T)
    noise, shapes = {**graph.noise, **levels}, {ROBOT_GROUPS: shape}
    rebuilt = build_graph(replace(graph.model, noise_shapes=shapes), graph.state, noise)
    expected = LinearSystem(rebuilt).solve(noise).posterior.marginal(Key.CAMERA(0))
    found = system.rewhitened(noise, shapes).solve(noise).posterior.marginal(Key.CAMERA(0))
    np.testing.assert_allclose(np.linalg.solve(expected, found), np.eye(6), atol=1e-3)


def test_normal_rows_are_those_of_the_reduced_rows(graph, system):
    solution = system.solve({group: 1.5 * level for group, level in graph.noise.items()})
    rows, columns = np.arange(0, len(system.b), 2), np.arange(2, 9)
    reduced = solution.reduced_rows(rows)
    own = reduced[:, columns].T
    information = own @ reduced
    expected = own @ solution.residuals[rows], information, information @ solution.shared_covariance
    for actual, wanted in zip(solution.normal_rows(rows, columns), expected, strict=True):
        np.testing.assert_allclose(actual, wanted, atol=1e-6 * np.abs(wanted).max())
