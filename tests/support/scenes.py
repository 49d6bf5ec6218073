"""Scenes without a target: tracks, rendered images and COLMAP models, all with known truth."""

from dataclasses import replace

import cv2
import numpy as np

import fgcalib
from fgcalib.common.geometry import exp_pose, invert, pose_difference, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.robot.station import Station
from fgcalib.simulation import Scenario, simulate

QUICK = fgcalib.Options(quick=True)
SMALL_CAMERA = Intrinsics("opencv5", 400, 300, 420, 420, 202, 148, (-0.08, 0, 0, 0, 0))


def tracked_scene(seed=0, points=40, **scenario):
    """A simulation with only its first few points, which is quick to solve."""
    simulation = simulate(Scenario(**{"sensor": "scene", "views": 10, **scenario}), seed)
    views = [
        replace(
            v, point_ids=v.point_ids[v.point_ids < points], pixels=v.pixels[v.point_ids < points]
        )
        for v in simulation.recording.views
    ]
    return replace(simulation.recording, views=views), simulation.truth


def cameras_from_target(truth):
    return invert(truth.base_from_tool @ truth.parent_from_cameras[0]) @ truth.parent_from_target


def seen_from(recording, truth, poses, errors=0.0, pixel_noise=0.1):
    """The recording from these camera_from_target, with robot errors as tangents (N, 6)."""
    rng = np.random.default_rng(0)
    tools = truth.parent_from_target @ invert(truth.parent_from_cameras[0] @ poses)
    reported = tools @ exp_pose(errors + np.zeros((len(poses), 6)))
    views = []
    for view, pose in zip(recording.views, poses, strict=True):
        pixels = truth.intrinsics.project(transform(pose, truth.points[view.point_ids]))
        pixels += rng.normal(size=pixels.shape) * pixel_noise
        inside = ((pixels > 0) & (pixels < recording.cameras[0].image_size)).all(axis=1)
        views.append(replace(view, point_ids=view.point_ids[inside], pixels=pixels[inside]))
    return replace(recording, stations=[Station(pose) for pose in reported], views=views)


def nees(result, truth, camera=0):
    estimate = result.cameras[camera]
    error = pose_difference(estimate.parent_from_camera, truth.parent_from_cameras[camera])
    return error @ np.linalg.solve(estimate.covariance, error)


def codes(result):
    return {warning.code for warning in result.warnings}


def texture(size, seed=0):
    rng = np.random.default_rng(seed)
    layers = [
        cv2.resize(rng.normal(size=(n, n)), (size, size), interpolation=cv2.INTER_CUBIC)
        for n in (size // 32, size // 14, size // 7)
    ]
    return (128 + 28 * sum(layers)).clip(0, 255).astype(np.uint8)


def render_corner(lens, camera_from_target, paint):
    """A view into a corner of three painted walls, which meet behind the target's origin."""
    pose = invert(camera_from_target)
    pixels = np.mgrid[: lens.height, : lens.width][::-1].reshape(2, -1).T
    rays = lens.unproject(pixels) @ pose[:3, :3].T
    normals = np.array([[0.5, 0.0, 1.0], [-0.3, 0.45, 1.0], [-0.3, -0.45, 1.0]])
    slopes = rays @ normals.T
    reach = np.where(slopes > 0, (0.2 - normals @ pose[:3, 3]) / slopes, np.inf).min(axis=1)
    places = ((pose[:2, 3] + reach[:, None] * rays[:, :2]) / 3.0 + 0.5) * len(paint)
    places = places.reshape(lens.height, lens.width, 2).astype(np.float32)
    return cv2.remap(paint, places, None, cv2.INTER_CUBIC)


def write_colmap_model(folder, recording, truth, scale=3.0):
    """The recording's tracks as a text model, for a true lens of the model pinhole."""
    lens, poses = truth.intrinsics, cameras_from_target(truth)
    folder.mkdir(parents=True, exist_ok=True)
    numbers = lens.width, lens.height, lens.fx, lens.fy, lens.cx + 0.5, lens.cy + 0.5
    (folder / "cameras.txt").write_text(f"# cameras\n1 PINHOLE {_row(numbers)}\n")
    images, tracks = ["# images"], {}
    for number, (view, pose) in enumerate(zip(recording.views, poses, strict=True), start=1):
        vector = cv2.Rodrigues(pose[:3, :3])[0].ravel()
        half = np.linalg.norm(vector) / 2
        quaternion = np.cos(half), *(vector * np.sin(half) / (2 * half))
        images.append(f"{number} {_row([*quaternion, *scale * pose[:3, 3]])} 1 left/{number}.jpg")
        pairs = list(zip(view.pixels + 0.5, view.point_ids, strict=True))
        images.append(_row(cell for (u, v), point in pairs for cell in (u, v, point)))
        for row, point in enumerate(view.point_ids):
            tracks.setdefault(point, []).extend([number, row])
    (folder / "images.txt").write_text("\n".join(images) + "\n")
    points = [
        _row([i, *scale * truth.points[i], 0, 0, 0, 0.1, *track]) for i, track in tracks.items()
    ]
    (folder / "points3D.txt").write_text("\n".join(points) + "\n")


def _row(numbers):
    return " ".join(map(str, numbers))
