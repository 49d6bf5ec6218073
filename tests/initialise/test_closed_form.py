import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix
from fgcalib.initialise.loop import Loop
from fgcalib.initialise.seeds import fit_loop

Z = exp_pose([0.3, -2.0, 1.0, 0.5, 0.2, -0.1])


def loop_of(x, robot, **flags):
    return Loop(robot, (invert(robot @ x) @ Z)[:, None], **flags)


def robot_poses(count, seed=0, spread=0.5):
    return exp_pose(np.random.default_rng(seed).normal(size=(count, 6)) * spread)


@given(seed=st.integers(0, 1000), angle=st.floats(np.pi - 0.01, np.pi), count=st.integers(3, 12))
def test_exact_near_half_turns_of_the_camera_and_of_the_robot(seed, angle, count):
    axis = np.random.default_rng(seed).normal(size=3)
    x = make_pose(rotation_matrix(angle * axis / np.linalg.norm(axis)), [0.1, 0.0, 0.2])
    robot = robot_poses(count + 1, seed)
    robot[-1] = robot[0] @ exp_pose([0, angle, 0, 0.1, 0, 0])
    np.testing.assert_allclose(fit_loop(loop_of(x, robot)).x, x, atol=1e-6)


def test_two_fifths_of_the_views_may_be_wrong():
    x, robot = exp_pose([1, 0.5, -1, 0.1, 0, 0.1]), robot_poses(30)
    loop, wrong = loop_of(x, robot), np.arange(30) % 5 < 2
    loop.robot[wrong] = robot_poses(12, seed=1)
    fit = fit_loop(loop)
    np.testing.assert_allclose(fit.x, x, atol=1e-9)
    assert (fit.inliers == ~wrong).all()


def test_each_view_gets_the_candidate_that_agrees_with_the_others():
    x, robot = exp_pose([1, 0.5, -1, 0.1, 0, 0.1]), robot_poses(12)
    turns = exp_pose([[0, 0, quarter * np.pi / 2, 0, 0, 0] for quarter in range(4)])
    detected = np.random.default_rng(0).integers(4, size=12)
    fit = fit_loop(Loop(robot, loop_of(x, robot).seen @ turns[detected][:, None] @ turns))
    np.testing.assert_allclose(fit.x, x, atol=1e-9)
    assert len(set((fit.choices + detected) % 4)) == 1


@pytest.mark.parametrize("scale", [1.0, 0.037])
def test_one_axis_gives_all_but_the_translation_along_it(scale):
    x = exp_pose([1, 0.5, -1, 0.1, 0.05, 0.1])
    loop = loop_of(
        x,
        exp_pose(np.random.default_rng(0).normal(size=(8, 6)) * [0, 0, 1, 0.3, 0.3, 0]),
        free_scale=scale != 1,
    )
    loop.seen[..., :3, 3] /= scale
    fit = fit_loop(loop)
    assert fit.scale == pytest.approx(scale)
    np.testing.assert_allclose(fit.x[:2], x[:2], atol=1e-7)


def test_motions_solve_ax_equals_xb():
    x, motions = exp_pose([1, 0.5, -1, 0.1, 0, 0.1]), robot_poses(6)
    fit = fit_loop(Loop(motions, (invert(motions @ x) @ x)[:, None], motions=True))
    np.testing.assert_allclose(fit.x, x, atol=1e-9)
