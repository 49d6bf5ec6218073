"""The downstream API, against numerical propagation of the saved covariance."""

from dataclasses import replace

import gtsam
import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, invert, pose_difference, transform
from support.derivatives import numerical_jacobian
from support.runs import solved, solved_independently

VARIABLES = ["camera:camera", "target:target", "intrinsics:camera"]
OBJECT = exp_pose([0.3, 0.1, -0.5, 0.1, 0.2, 1.0])


@pytest.fixture(params=["eye-in-hand", "eye-to-hand"])
def result(request, tmp_path):
    solved_independently(views=12, mount=request.param)[1].save(tmp_path / "result.json")
    return fgcalib.load_result(tmp_path / "result.json")


def moved_frames(result, step):
    """The frames with the variables and then the robot pose moved."""
    camera, target = result.camera, result.targets[0]
    camera = replace(
        camera,
        parent_from_camera=camera.parent_from_camera @ exp_pose(step[:6]),
        intrinsics=camera.intrinsics.with_parameters(camera.intrinsics.parameters + step[12:17]),
    )
    target = replace(target, parent_from_target=target.parent_from_target @ exp_pose(step[6:12]))
    return fgcalib.Frames(
        replace(result, cameras=[camera], targets=[target]),
        result.views[0].base_from_tool @ exp_pose(step[17:]),
    )


QUERIES = {
    "target in camera": lambda frames: frames.transform("camera", "target"),
    "camera in base": lambda frames: frames.transform("base", "camera"),
    "object": lambda frames: frames.pose("target", "camera", OBJECT),
    "point": lambda frames: frames.point("tool", "camera", [0.1, -0.2, 0.9]),
    "pixel on the board": lambda frames: frames.pixel_on_plane(
        [300, 700], [0, 0, 1, 0], plane_frame="target"
    ),
    "pixel on a tilted plane": lambda frames: frames.pixel_on_plane(
        [900, 200], [0.2, 0, 2, 0.1], plane_frame="target", to="tool"
    ),
}


@pytest.mark.parametrize("query", QUERIES)
def test_covariances_keep_the_cross_terms(result, query):
    answer = QUERIES[query](moved_frames(result, np.zeros(23)))

    def change(step):
        other = QUERIES[query](moved_frames(result, step))
        return other.point if hasattr(other, "point") else pose_difference(answer.pose, other.pose)

    inputs = np.zeros((23, 23))
    inputs[:17, :17] = result.joint_covariance(VARIABLES)
    inputs[17:, 17:] = np.diag(
        np.repeat([result.noise.robot_rotation, result.noise.robot_translation], 3) ** 2
    )
    jacobian = numerical_jacobian(change, 23)
    np.testing.assert_allclose(
        answer.covariance, jacobian @ inputs @ jacobian.T, rtol=1e-5, atol=1e-13
    )


def test_a_corners_pixel_lands_on_the_corner(result):
    simulation, _ = solved(views=12, mount=result.mount)
    view, frames = (
        simulation.recording.views[0],
        fgcalib.Frames(result, result.views[0].base_from_tool),
    )
    arguments = view.pixels[5], [0, 0, 1, 0]
    exact, noisy = (
        frames.pixel_on_plane(*arguments, plane_frame="target", to="target", pixel_sigma=s)
        for s in (0, 10)
    )
    np.testing.assert_allclose(exact.point, simulation.truth.points[view.point_ids[5]], atol=5e-4)
    footprint = 10 * result.working_distance / result.camera.intrinsics.fx
    assert np.sqrt((noisy.covariance - exact.covariance)[0, 0]) == pytest.approx(footprint, rel=0.4)


def test_a_measurements_own_covariance_is_turned_and_added(result):
    frames, measured = fgcalib.Frames(result), np.diag([1e-6, 1e-6, 1e-4])
    parent, pose = result.camera.parent, result.camera.parent_from_camera
    plain, noisy = (frames.point(parent, "camera", [0, 0, 1], c) for c in (None, measured))
    np.testing.assert_allclose(plain.point, transform(pose, np.array([[0, 0, 1.0]]))[0])
    np.testing.assert_allclose(
        noisy.covariance - plain.covariance, pose[:3, :3] @ measured @ pose[:3, :3].T, atol=1e-15
    )
    np.testing.assert_allclose(frames.transform("camera", parent).pose, invert(pose))


def test_what_cannot_be_answered_is_refused(result):
    with pytest.raises(fgcalib.InputError, match="Give its base_from_tool"):
        fgcalib.Frames(result).transform("camera", "target")
    with pytest.raises(fgcalib.InputError, match="The frames are: base, tool, camera, target"):
        fgcalib.Frames(result).transform("camera", "world")
    with pytest.raises(fgcalib.InputError, match="does not meet the plane"):
        fgcalib.Frames(result).pixel_on_plane(
            [0, 0], [0, 0, 1, 1], plane_frame="camera", to="camera"
        )
    with pytest.raises(fgcalib.InputError, match="'station:99'"):
        result.joint_covariance(["station:99"])


def test_the_prior_gives_a_users_graph_the_joint_covariance(result):
    keys = dict(zip([*VARIABLES, "station:3"], [40, 7, 23, 1], strict=True))
    values, prior = fgcalib.gtsam_prior(result, keys)
    graph = gtsam.NonlinearFactorGraph()
    graph.add(prior)
    assert prior.dim() == 23
    np.testing.assert_allclose(values.atPose3(40).matrix(), result.camera.parent_from_camera)
    information = graph.linearize(values).hessian(gtsam.Ordering(list(keys.values())))[0]
    expected = result.joint_covariance(list(keys))
    sigmas = np.outer(*[np.sqrt(np.diag(expected))] * 2)
    np.testing.assert_allclose(np.linalg.inv(information * sigmas), expected / sigmas, atol=1e-5)

    step = np.array([0, 0, 0, 1e-3, 0, 0])
    values.update(40, values.atPose3(40).retract(step))
    assert graph.error(values) == pytest.approx(0.5 * step @ information[:6, :6] @ step, rel=1e-6)
