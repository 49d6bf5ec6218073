"""A camera's intrinsics from its views of boards alone, before the robot comes in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.sampling import spread_subset
from fgcalib.data.intrinsics import Intrinsics, lens_named
from fgcalib.data.recording import Camera, View
from fgcalib.errors import InputError, Notice
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import pixel_residuals
from fgcalib.graph.sensor import SensorModel
from fgcalib.sensors.lens_prior import intrinsics_covariance
from fgcalib.sensors.pnp import AMBIGUOUS_POINTS, Located, gross_residual
from fgcalib.sensors.pnp_flat import locate_all
from fgcalib.sensors.thresholds import LENS_FIT
from fgcalib.solve.optimise import optimise
from fgcalib.targets.kinds import targets_of
from fgcalib.targets.markers import SingleMarker

DEFAULT_LENS = "opencv5"
_LENSES = (DEFAULT_LENS, "opencv8", "fisheye")  # in order of preference
_FOCAL_LENGTHS = (0.35, 0.8, 2.0, 6.0)  # in image widths
_PASSES = 6
_FIT_VIEWS = 8
_FIT_TOTAL = 300  # points; small targets need more views for them
_FIT_POINTS = 60

_Camera = TypeVar("_Camera", bound=Camera)


class LensFit(NamedTuple):
    camera: SensorModel
    """With the intrinsics that its prior is centred on."""
    intrinsics: Intrinsics
    """The estimate."""
    residual: float
    """The median pixel distance."""


def fit_lens(model: Model, index: int, notices: list[Notice]) -> LensFit:
    """Estimate a camera's intrinsics, checking supplied ones against the views."""
    views = [view for view in model.views.values() if view.camera == index]
    points = max(len(view.pixels) for view in views if view.pixels is not None)
    count = min(max(_FIT_VIEWS, _FIT_TOTAL // points), 3 * _FIT_VIEWS)
    views = [_thinned(views[number]) for number in spread_subset(len(views), count)]
    camera = model.cameras[index]
    _check_corner_order(model, camera, views)
    if camera.intrinsics is not None:
        mode = camera.intrinsics_mode
        tested = replace(camera, intrinsics_mode="prior") if mode == "hold" else camera
        fit = _refine(model, index, tested, views)
        fits = not contradicts_prior(tested, fit.intrinsics.parameters)
        # A prior that is far off hardly moves, because its residuals are taken for noise.
        if (
            fits
            and mode != "estimate"
            and fit.residual > LENS_FIT.good_residual
            and points > AMBIGUOUS_POINTS
        ):
            lens = camera.intrinsics.model.replace("pinhole", DEFAULT_LENS)
            fits = (
                _from_scratch(model, index, camera, lens, views).residual
                > LENS_FIT.better_ratio * fit.residual
            )
        if fits:
            return LensFit(
                camera, camera.intrinsics if mode == "hold" else fit.intrinsics, fit.residual
            )
        camera = without_supplied_intrinsics(camera, notices)
    fit = _from_scratch(model, index, camera, camera.lens or DEFAULT_LENS, views)
    if (
        fit.residual
        > (LENS_FIT.good_residual if camera.lens == "pinhole" else LENS_FIT.poor_residual)
        and points > AMBIGUOUS_POINTS
    ):
        fit = _best_model(model, index, camera, views, fit, notices)
    sizes = [gross_residual(view.pixels) for view in views if view.pixels is not None]
    if fit.residual > np.median(sizes):
        raise _misfitting_points(camera)
    return fit


def _best_model(
    model: Model,
    index: int,
    camera: SensorModel,
    views: list[View],
    fit: LensFit,
    notices: list[Notice],
) -> LensFit:
    """Another lens model's fit if that is clearly better. A declared model is not overridden."""
    tried = fit.intrinsics.model
    others = [_from_scratch(model, index, camera, lens, views) for lens in _LENSES if lens != tried]
    best = min(
        others, key=lambda other: other.residual * 1.1 ** _LENSES.index(other.intrinsics.model)
    )
    if (
        best.residual < LENS_FIT.better_ratio * fit.residual and camera.image_size
    ):  # unless the first fit was just stuck
        start = plain_intrinsics(tried, camera.image_size, best.intrinsics.fx)
        again = _refine(model, index, replace(fit.camera, intrinsics=start), views)
        fit = min(fit, again, key=lambda candidate: candidate.residual)
    if best.residual > LENS_FIT.better_ratio * fit.residual:
        return fit
    evidence = (
        f"{camera.name}: the lens model {tried} leaves residuals of {fit.residual:.2f} px and "
        f"{best.intrinsics.model} of {best.residual:.2f} px"
    )
    if camera.lens:
        raise InputError(
            f"{evidence}, so the lens has distortion that {tried} lacks. Use --lens "
            f"{best.intrinsics.model}.",
            code="lens-mismatch",
        )
    notices.append(Notice("lens-changed", f"{evidence}, so that one is used. Pin it with --lens."))
    return best


def _check_corner_order(model: Model, camera: Camera, views: list[View]) -> None:
    """Detectors count round a marker. Read along its rows, the outline then crosses itself."""
    crossed = []
    for view in views:
        board, ids = model.targets[view.target].board, np.asarray(view.point_ids)
        if isinstance(board, SingleMarker) and len(ids) == len(board.points):
            outline = np.asarray(view.pixels)[np.argsort(ids)][board.corner_ids[0]]
            top, _, bottom, _ = np.roll(outline, -1, axis=0) - outline
            crossed.append(top @ bottom > 0.0)
    if 2 * sum(crossed) > len(views):
        raise InputError(
            f"{camera.name}: the corners of its markers are numbered round each marker, as OpenCV "
            "and AprilTag give them. They must count along the rows: top left, top right, bottom "
            "left, bottom right. From OpenCV's order, exchange corners 2 and 3.",
            code="points-do-not-fit",
        )


def _misfitting_points(camera: Camera) -> InputError:
    return InputError(
        f"{camera.name}: the views' points fit the target from no position. Check that --target "
        "gives the points in a row first, then the rows, and that the ids count along the rows.",
        code="points-do-not-fit",
    )


def contradicts_prior(camera: Camera, parameters: Array) -> bool:
    """Whether an estimate has been pulled implausibly far from the supplied intrinsics."""
    if camera.intrinsics is None or camera.intrinsics_mode != "prior":
        return False
    shift = parameters - camera.intrinsics.parameters
    return bool(
        shift @ np.linalg.solve(intrinsics_covariance(camera), shift) > LENS_FIT.mismatch_chi_square
    )


def without_supplied_intrinsics(camera: _Camera, notices: list[Notice]) -> _Camera:
    """The camera without its supplied intrinsics, which the views contradict."""
    assert camera.intrinsics is not None
    given = camera.intrinsics
    evidence = (
        f"{camera.name}: the supplied intrinsics (f {given.fx:.0f}, centre {given.cx:.0f}, "
        f"{given.cy:.0f}, model {given.model}) do not fit the images. They may be for another "
        "resolution or camera, or lack the distortion"
    )
    if camera.intrinsics_mode == "hold":
        raise InputError(
            f"{evidence}. Correct them, or leave out --intrinsics to estimate them.",
            code="intrinsics-mismatch",
        )
    notices.append(Notice("intrinsics-mismatch", f"{evidence}. They were estimated anew."))
    lens = camera.lens or (None if given.model in ("pinhole", DEFAULT_LENS) else given.model)
    return replace(camera, intrinsics=None, intrinsics_covariance=None, lens=lens)


def locate_views(
    model: Model, views: Sequence[View], intrinsics: Intrinsics, *, roughly: bool = False
) -> list[Located | None]:
    pairs = []
    for view in views:
        board = model.targets[view.target].board
        assert board is not None and view.point_ids is not None and view.pixels is not None
        pairs.append((board.points[view.point_ids], view.pixels))
    return locate_all(pairs, intrinsics, roughly=roughly)


def _thinned(view: View) -> View:
    assert view.point_ids is not None and view.pixels is not None
    chosen = spread_subset(len(view.point_ids), _FIT_POINTS)
    return replace(view, point_ids=view.point_ids[chosen], pixels=view.pixels[chosen])


def plain_intrinsics(lens: str, image_size: tuple[int, int], focal_length: float) -> Intrinsics:
    """Centred and without distortion."""
    width, height = image_size
    zeros = (0.0,) * len(lens_named(lens).distortion_names)
    centre = (width - 1) / 2.0, (height - 1) / 2.0
    return Intrinsics(lens, width, height, focal_length, focal_length, *centre, zeros)


def _from_scratch(
    model: Model, index: int, camera: SensorModel, lens: str, views: list[View]
) -> LensFit:
    size = camera.image_size
    assert size is not None

    def residual(focal_length: float) -> float:
        guess = plain_intrinsics(lens, size, focal_length)
        located = locate_views(model, views, guess, roughly=True)
        residuals = [1e3 if found is None else found.residual for found in located]
        # Head-on views fit any focal length; the second term then picks an ordinary one.
        return float(
            np.log(np.add(residuals, 0.01)).mean() + 0.05 * abs(np.log(focal_length / max(size)))
        )

    focal_length = camera.focal_length or min(
        (share * max(size) for share in _FOCAL_LENGTHS), key=residual
    )
    start = plain_intrinsics(lens, size, focal_length)
    return _refine(
        model, index, replace(camera, intrinsics=start, intrinsics_mode="estimate"), views
    )


def _refine(model: Model, index: int, camera: SensorModel, views: list[View]) -> LensFit:
    """Bundle adjustment with a free pose for each view."""
    start = camera.intrinsics
    assert start is not None
    located = locate_views(model, views, start, roughly=True)
    found = {number: pnp for number, pnp in enumerate(located) if pnp is not None}
    if not found:
        raise _misfitting_points(camera)
    free = Model(
        model.with_camera(camera).cameras,
        targets_of([replace(target, point_sigma=None) for target in model.targets]),
        {},
        {number: views[number] for number in found},
    )
    key, state = (
        Key.INTRINSICS(index),
        {Key.VIEW(number): pnp.poses[0] for number, pnp in found.items()},
    )
    state[key], focal_length = start.parameters, start.fx
    residual = float(np.median([pnp.residual for pnp in found.values()]))
    for _ in range(_PASSES):
        if camera.intrinsics_mode == "estimate":
            free = free.with_camera(_guided(camera, focal_length, state[key][4:]))
        sigma = max(residual, 0.03)
        state = dict(
            optimise(
                build_graph(free, state, {NoiseGroup("pixel", index): sigma}),
                relative_tolerance=0.03,
            )
        )
        if not np.isfinite(state[key]).all() or state[key][:2].min() <= 0:
            return LensFit(camera, start, np.inf)
        residual = float(
            np.median(np.concatenate([np.hypot(*pixel_residuals(free, state, n).T) for n in found]))
        )
        # The prior weighs more while the residuals are large, so go on until both settle.
        moved = 0.0 if camera.focal_length else abs(np.log(state[key][0] / focal_length))
        if moved < 0.1 and (residual < LENS_FIT.good_residual or residual > 0.8 * sigma):
            break
        focal_length = camera.focal_length or float(state[key][0])
    return LensFit(camera, start.with_parameters(state[key]), residual)


def _guided(camera: SensorModel, focal_length: float, distortion: Array) -> SensorModel:
    """With a narrower prior, for the start only. It keeps undetermined parameters plausible."""
    assert camera.intrinsics is not None
    zoom = focal_length / camera.intrinsics.fx
    centre = replace(
        camera.intrinsics,
        fx=focal_length,
        fy=camera.intrinsics.fy * zoom,
        distortion=tuple(distortion),
    )
    wide = intrinsics_covariance(replace(camera, intrinsics=centre))
    shares = np.full(len(wide), 0.03)
    shares[4:] = 0.1
    shares[:2] = 0.03 if camera.focal_length else 0.5
    covariance = wide * np.outer(shares, shares)
    covariance[0, 1] = covariance[1, 0] = 0.9999 * np.sqrt(covariance[0, 0] * covariance[1, 1])
    return replace(
        camera, intrinsics=centre, intrinsics_mode="prior", intrinsics_covariance=covariance
    )
