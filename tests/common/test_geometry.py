import gtsam
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fgcalib.common import geometry as g

tangents = arrays(float, 6, elements=st.floats(-1.8, 1.8))


@given(tangents)
def test_exp_is_gtsams_and_log_undoes_it(tangent):
    pose = g.exp_pose(tangent)
    np.testing.assert_allclose(pose, gtsam.Pose3.Expmap(tangent).matrix(), atol=1e-8)
    np.testing.assert_allclose(g.log_pose(pose), tangent, atol=1e-8)
    np.testing.assert_allclose(g.rotation_angle(pose), np.linalg.norm(tangent[:3]), atol=1e-9)


@given(tangents, tangents)
def test_adjoint_moves_a_perturbation_across_a_pose(first, second):
    pose = g.exp_pose(first)
    np.testing.assert_allclose(
        pose @ g.exp_pose(second) @ g.invert(pose), g.exp_pose(g.adjoint(pose) @ second), atol=1e-8
    )


@given(arrays(float, (3, 3), elements=st.floats(-5, 5)))
def test_nearest_rotation_is_a_rotation(matrix):
    rotation = g.nearest_rotation(matrix)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-9)
    assert np.linalg.det(rotation) > 0


def test_a_half_turn_survives_log_and_exp():
    pose = g.make_pose(np.diag([1.0, -1.0, -1.0]), [0.1, 0.2, 0.3])
    np.testing.assert_allclose(g.exp_pose(g.log_pose(pose)), pose, atol=1e-12)
