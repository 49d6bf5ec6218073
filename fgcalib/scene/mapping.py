"""From matched points to camera poses at some scale, with COLMAP's incremental mapper."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.progress import Progress
from fgcalib.data.recording import Camera
from fgcalib.scene.colmap_model import PIXEL_SHIFT, Registered, quiet_colmap, registered_images

MIN_MATCHES = 6
_FOCAL_LENGTHS = (1.1, 0.5, 2.5)  # in image widths, in the order in which they are tried
_ENOUGH_VIEWS = 0.7


class Matches(NamedTuple):
    pixels: Sequence[Array]
    """Each view's points."""
    pairs: Mapping[tuple[int, int], Indices]
    """(M, 2) rows of the two views' points."""
    copies: int = 1
    """How often COLMAP gets each point, so that a few markers count as enough."""


def map_views(
    matches: Matches, cameras: Sequence[Camera], progress: Progress
) -> dict[int, Registered]:
    """The largest reconstruction, by view. `cameras` has the camera of each view."""
    best: dict[int, Registered] = {}
    linked = len({view for pair in matches.pairs for view in pair})
    with quiet_colmap() as pycolmap:
        for guess in _FOCAL_LENGTHS if linked else ():
            with pycolmap.Database.open(":memory:") as database:
                _fill(pycolmap, database, matches, cameras, guess)
                found = _run(pycolmap, database, matches, progress)
            best = max(best, found, key=len)
            if len(best) >= _ENOUGH_VIEWS * linked:
                break
    progress("Reconstructing", len(cameras), len(cameras))
    return best


def _colmap_camera(pycolmap: Any, camera: Camera, guess: float) -> Any:
    """Given intrinsics are only an initial guess, so that wrong ones can be detected later."""
    assert camera.image_size is not None
    given = camera.intrinsics
    known = given.fx if given else camera.focal_length
    focal_length = known if known and guess == _FOCAL_LENGTHS[0] else guess * max(camera.image_size)
    fisheye = (given.model if given else camera.lens) == "fisheye"
    colmap_camera = pycolmap.Camera.create_from_model_name(
        0, "RADIAL_FISHEYE" if fisheye else "RADIAL", focal_length, *camera.image_size
    )
    colmap_camera.has_prior_focal_length = fisheye  # COLMAP needs one to initialise a fisheye
    if given:
        colmap_camera.principal_point_x = given.cx + PIXEL_SHIFT
        colmap_camera.principal_point_y = given.cy + PIXEL_SHIFT
    return colmap_camera


def _fill(
    pycolmap: Any, database: Any, matches: Matches, cameras: Sequence[Camera], guess: float
) -> None:
    rigs = {}
    for camera in dict.fromkeys(cameras):
        number = database.write_camera(_colmap_camera(pycolmap, camera, guess))
        rig = pycolmap.Rig()
        rig.add_ref_sensor(pycolmap.sensor_t(pycolmap.SensorType.CAMERA, number))
        rigs[camera] = number, database.write_rig(rig)
    for view, (camera, pixels) in enumerate(zip(cameras, matches.pixels, strict=True)):
        image = pycolmap.Image(name=str(view), camera_id=rigs[camera][0], image_id=view + 1)
        database.write_image(image, use_image_id=True)
        frame = pycolmap.Frame(rig_id=rigs[camera][1])
        frame.add_data_id(image.data_id)
        database.write_frame(frame)
        keypoints = np.repeat(pixels + PIXEL_SHIFT, matches.copies, axis=0)
        database.write_keypoints(view + 1, keypoints.astype(np.float32))
    for (first, second), rows in matches.pairs.items():
        geometry = pycolmap.TwoViewGeometry()
        geometry.config = pycolmap.TwoViewGeometryConfiguration.UNCALIBRATED
        copied = [rows * matches.copies + copy for copy in range(matches.copies)]
        geometry.inlier_matches = np.concatenate(copied).astype(np.uint32)
        database.write_two_view_geometry(first + 1, second + 1, geometry)


def _options(pycolmap: Any, matches: Matches) -> Any:
    options = pycolmap.IncrementalPipelineOptions()
    options.extract_colors = False
    options.random_seed, options.num_threads = 0, 1  # the same input gives the same result
    options.min_model_size, options.max_num_models, options.init_num_trials = 3, 5, 30
    options.structure_less_registration_fallback = False
    # The graph adjusts everything again, so a rough adjustment will do here.
    options.ba_global_frames_ratio = options.ba_global_points_ratio = 1.5
    options.ba_local_max_refinements, options.ba_global_max_refinements = 1, 2
    options.ba_local_max_num_iterations, options.ba_global_max_num_iterations = 6, 30
    options.ba_local_function_tolerance = options.ba_global_function_tolerance = 1e-4
    # The usual 12 pixels let repeated texture register a view at a wrong pose.
    size = max(float(pixels.max(initial=0.0)) for pixels in matches.pixels)
    limit = max(4.0, size / 500.0)
    options.mapper.abs_pose_max_error = options.mapper.filter_max_reproj_error = limit
    options.mapper.init_max_error = limit
    options.max_extra_param = options.mapper.max_extra_param = 10.0
    # COLMAP's limits suit thousands of features. A dozen markers need lower ones.
    typical = int(np.median([len(rows) for rows in matches.pairs.values()]))
    options.min_num_matches = MIN_MATCHES
    options.mapper.init_min_num_inliers = int(np.clip(typical // 2, MIN_MATCHES, 100))
    options.mapper.abs_pose_min_num_inliers = int(np.clip(typical // 4, MIN_MATCHES, 30))
    options.mapper.init_min_num_inliers *= matches.copies
    options.mapper.abs_pose_min_num_inliers *= matches.copies
    return options


def _run(
    pycolmap: Any, database: Any, matches: Matches, progress: Progress
) -> dict[int, Registered]:
    manager, total, done = pycolmap.ReconstructionManager(), len(matches.pixels), count(3)
    pipeline = pycolmap.IncrementalPipeline(_options(pycolmap, matches), database, manager)
    pipeline.add_callback(
        pycolmap.IncrementalPipelineCallback.NEXT_IMAGE_REG_CALLBACK,
        lambda: progress("Reconstructing", min(next(done), total - 1), total),
    )
    pipeline.run()
    models = [manager.get(number) for number in range(manager.size())]
    if not models:
        return {}
    best = max(models, key=lambda model: (model.num_reg_images(), model.compute_num_observations()))
    return {int(name): image for name, image in registered_images(best).items()}
