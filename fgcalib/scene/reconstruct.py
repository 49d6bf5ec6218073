"""Reconstructing scenes: tracks, and each view's pose at some scale."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.common.progress import Progress, silent
from fgcalib.data.image import Image
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording, View
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.initialise.motion import MIN_VIEWS
from fgcalib.scene.colmap_model import Registered, names_in_model, read_colmap_model
from fgcalib.scene.failure import check_parallax, reconstruction_failure
from fgcalib.scene.following import follow_robot
from fgcalib.scene.mapping import MIN_MATCHES, map_views
from fgcalib.scene.matches import (
    load_view,
    match_images,
    match_tracks,
    with_commonest_sizes,
    with_tracks,
)
from fgcalib.scene.tracks import refine_tracks
from fgcalib.sensors.image_size import check_inside, sized_camera
from fgcalib.sensors.lens_fit import DEFAULT_LENS, plain_intrinsics
from fgcalib.sensors.lens_prior import intrinsics_covariance

_LENS_SAMPLES = 2000


def reconstruct_scenes(recording: Recording, progress: Progress = silent) -> Recording:
    """The recording with tracks and a start pose for each view of a scene, and with intrinsics.

    A scene that has all of these is left as it is.
    """
    for target in range(len(recording.targets)):
        scene_views = {
            index: view
            for index, view in enumerate(recording.views)
            if view.target == target and recording.is_scene(view)
        }
        if not all(_is_started(recording, view) for view in scene_views.values()):
            recording = _reconstruct(recording, scene_views, progress)
    return recording


def _is_started(recording: Recording, view: View) -> bool:
    if view.pixels is None or recording.cameras[view.camera].intrinsics is None:
        return False
    return view.camera_from_target is not None or (not len(view.pixels) and bool(view.problem))


def _reconstruct(
    recording: Recording, scene_views: Mapping[int, View], progress: Progress
) -> Recording:
    views, problems = list(scene_views.values()), dict[int, str]()
    tracked = [view.pixels is not None for view in views]
    if any(tracked) != all(tracked):
        raise InputError(
            f"{recording.targets[views[0].target].name}: its views mix images with tracks. Give "
            "each kind a target of its own."
        )
    if recording.scene.colmap_model and not all(tracked):
        placed = _from_model(recording.scene.colmap_model, views, problems)
        sizes: dict[int, tuple[int, ...]] = {n: image.image_size for n, image in placed.items()}
        recording = _sized(with_commonest_sizes(recording, views, sizes, problems), views)
        placed = _with_enough_points(placed)
    else:
        recording, placed = _placed(recording, views, problems, progress)
    placed = {number: image for number, image in placed.items() if number not in problems}
    cameras, updated = list(recording.cameras), list(recording.views)
    lenses: dict[int, Intrinsics] = {}
    for index in sorted({view.camera for view in views}):
        numbers = [number for number in placed if views[number].camera == index]
        camera = cameras[index]
        lens = _lens_like_colmap(camera, [placed[number] for number in numbers])
        lenses |= dict.fromkeys(numbers, lens)
        if camera.intrinsics is None or camera.intrinsics_mode == "estimate":
            cameras[index] = replace(camera, intrinsics=lens, intrinsics_mode="estimate")
    if not all(tracked):
        views = _refined(recording, views, placed, lenses, progress)
    for number, index in enumerate(scene_views):
        if number in placed:
            pose = placed[number].camera_from_scene
            updated[index] = replace(views[number], camera_from_target=pose)
        else:
            updated[index] = _left_out(views[number], problems.get(number))
    return replace(recording, cameras=cameras, views=updated)


def _placed(
    recording: Recording, views: Sequence[View], problems: dict[int, str], progress: Progress
) -> tuple[Recording, dict[int, Registered]]:
    """Timed views follow the robot. Others are mapped without it, as are those that do not fit."""
    matches = None
    if views[0].pixels is None:
        recording, matches, unusable = match_images(recording, views, progress)
        problems |= unusable
    recording = _sized(recording, views)
    if all(view.station is None for view in views):
        tracked = with_tracks(views, matches) if matches else views
        recording, placed = follow_robot(recording, tracked)
        if placed:
            return recording, placed
    matches = matches or match_tracks(recording, views)
    check_parallax(recording, views, matches)
    placed = map_views(matches, [recording.cameras[view.camera] for view in views], progress)
    if len(placed) < max(MIN_VIEWS, (len(views) - len(problems)) / 4):
        raise reconstruction_failure(matches, len(placed))
    return recording, _with_enough_points(placed)


def _with_enough_points(placed: Mapping[int, Registered]) -> dict[int, Registered]:
    return {n: image for n, image in placed.items() if len(image.point_ids) >= MIN_MATCHES}


def _refined(
    recording: Recording,
    views: Sequence[View],
    placed: Mapping[int, Registered],
    lenses: Mapping[int, Intrinsics],
    progress: Progress,
) -> list[View]:
    def load(number: int) -> tuple[Image, Image | None]:
        image, mask = load_view(recording, views[number])
        if image.shape[::-1] != placed[number].image_size:
            raise InputError(
                "{} is {}x{}, but {}x{} in the COLMAP model. Give the images that it was made "
                "of.".format(views[number].name, *image.shape[::-1], *placed[number].image_size),
                code="bad-colmap-model",
            )
        return image, mask

    bars = recording.targets[views[0].target].scale_bars
    named = {end for bar in bars for end in (bar.first, bar.second)}
    tracks = refine_tracks(placed, lenses, load, named, progress)
    return [
        replace(view, point_ids=tracks[n][0], pixels=tracks[n][1]) if n in tracks else view
        for n, view in enumerate(views)
    ]


def _sized(recording: Recording, views: Sequence[View]) -> Recording:
    cameras, notices = list(recording.cameras), list[Notice]()
    for index in sorted({view.camera for view in views}):
        cameras[index] = sized_camera(cameras[index], notices)
        if pixels := [v.pixels for v in views if v.camera == index and v.pixels is not None]:
            check_inside(np.concatenate(pixels), cameras[index])
    return replace(recording, cameras=cameras).with_warnings(*notices)


def _from_model(
    folder: str, views: Sequence[View], problems: dict[int, str]
) -> dict[int, Registered]:
    images, names = read_colmap_model(folder), {}
    for number, view in enumerate(views):
        path = view.image.absolute() if isinstance(view.image, Path) else view.name
        found = names_in_model(path, list(images))
        if len(found) == 1:
            names[number] = found[0]
        else:
            problems[number] = f"The COLMAP model has {len(found) or 'no'} images of that name."
    if not names or len(set(names.values())) < len(names):
        raise InputError(
            f"{folder}: its images ({listing(images, 3)}) do not pair one to one with these "
            f"({listing((view.name for view in views), 3)}). Give the images that it was made of.",
            code="bad-colmap-model",
        )
    return {number: images[name] for number, name in names.items()}


def _left_out(view: View, problem: str | None) -> View:
    unlinked = "it shares too few points with the largest reconstruction"
    return replace(
        view,
        point_ids=np.empty(0, np.intp),
        pixels=np.empty((0, 2)),
        camera_from_target=None,
        problem=problem or view.problem or unlinked,
    )


def _lens_like_colmap(camera: Camera, images: Sequence[Registered]) -> Intrinsics:
    """The intrinsics, in the camera's own lens model, that best imitate COLMAP's."""
    if not images:
        raise UndeterminedError(
            f"{camera.name}: none of its views joins the reconstruction. Let it see what the other "
            "cameras see, or give it a scene of its own under `targets` and `sees`.",
            code="reconstruction-failed",
        )
    pixels = np.concatenate([image.pixels for image in images])
    step = len(pixels) // _LENS_SAMPLES + 1
    pixels, rays = pixels[::step], np.concatenate([image.rays for image in images])[::step]
    assert camera.image_size is not None
    model = camera.intrinsics.model if camera.intrinsics else camera.lens or DEFAULT_LENS
    start = plain_intrinsics(model, camera.image_size, float(pixels.std(0)[0] / rays.std(0)[0]))
    camera = replace(camera, intrinsics=start, intrinsics_mode="estimate")
    prior = np.linalg.inv(intrinsics_covariance(camera))
    points, parameters = np.column_stack([rays, np.ones(len(rays))]), start.parameters
    for _ in range(8):
        projection = start.lens.project_with_jacobians(points, parameters)
        slopes = projection.d_parameters.reshape(len(parameters), -1)
        pull = slopes @ (pixels.T - projection.pixels).ravel()
        pull += prior @ (start.parameters - parameters)
        parameters = parameters + np.linalg.solve(slopes @ slopes.T + prior, pull)
    return start.with_parameters(parameters)
