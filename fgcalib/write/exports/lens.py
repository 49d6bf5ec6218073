"""Intrinsics in a lens model that ROS and OpenCV have."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.result import CameraResult
from fgcalib.errors import InputError, Notice

ROS_MODELS = {"opencv5": "plumb_bob", "opencv8": "rational_polynomial", "fisheye": "equidistant"}
TOLERANCE = 0.1
"""In pixels, anywhere in the image: about the noise of a good detection."""

# More programs take five coefficients than eight, so five are kept if they are this good.
_NEGLIGIBLE = 0.01
_FIT_GRID, _CHECK_GRID = 25, 201


def portable_lens(camera: CameraResult, tolerance: float) -> tuple[Intrinsics, list[Notice]]:
    """The intrinsics in one of `ROS_MODELS`, with a notice of the error if they were converted."""
    calibrated = camera.intrinsics
    if calibrated is None:
        raise InputError(
            f"The camera {camera.name!r} was calibrated from poses, so it has no intrinsics. "
            "Export its pose in another format, or calibrate from images.",
            code="no-intrinsics",
        )
    if min(calibrated.width, calibrated.height) <= 0:
        raise InputError(
            f"The image size of the camera {camera.name!r} is unknown. "
            "Calibrate again with --image-size.",
            code="no-intrinsics",
        )
    if not tolerance > 0:
        raise InputError(f"--lens-tolerance is {tolerance:g}. Give a positive number of pixels.")
    if calibrated.model in ROS_MODELS:
        return calibrated, []
    undistorted = replace(calibrated, model="opencv5", distortion=(0.0,) * 5)
    if calibrated.model == "pinhole":
        return undistorted, []
    fits = [_fitted(calibrated, undistorted)]
    if _errors(calibrated, fits[0]).max() > min(tolerance, _NEGLIGIBLE):
        rational = replace(fits[0], model="opencv8", distortion=(*fits[0].distortion, 0, 0, 0))
        fits.append(_fitted(calibrated, rational))
    best, errors = min(
        ((fit, _errors(calibrated, fit)) for fit in fits), key=lambda pair: pair[1].max()
    )
    message = (
        f"ROS and OpenCV lack the {calibrated.model} lens model. The {ROS_MODELS[best.model]} "
        f"model that was fitted to it differs by at most {errors.max():.2g} px over the image "
        f"({np.sqrt(np.mean(errors**2)):.2g} px rms)."
    )
    if not errors.max() <= tolerance:
        raise InputError(
            f"{message} That is more than {tolerance:g} px. Calibrate again with --lens opencv5, "
            "opencv8 or fisheye, or accept the error with --lens-tolerance.",
            code="lens-not-convertible",
        )
    return best, [Notice("lens-converted", message)]


def _pixels(intrinsics: Intrinsics, count: int) -> Array:
    """A grid that is denser towards the rim, which brings least squares near to minimax."""
    steps = (1.0 - np.cos(np.linspace(0.0, np.pi, count))) / 2.0
    grid = np.meshgrid(steps * (intrinsics.width - 1), steps * (intrinsics.height - 1))
    return np.column_stack([axis.ravel() for axis in grid])


def _fitted(calibrated: Intrinsics, start: Intrinsics) -> Intrinsics:
    """Each pixel keeps its ray, so the camera's pose holds for the new lens too."""
    from scipy.optimize import least_squares

    pixels = _pixels(calibrated, _FIT_GRID)
    rays, lens = calibrated.unproject(pixels), start.lens

    def residuals(parameters: Array) -> Array:
        return (lens.project(rays, parameters) - pixels).T.ravel()

    def jacobian(parameters: Array) -> Array:
        return lens.project_with_jacobians(rays, parameters).d_parameters.reshape(lens.size, -1).T

    with np.errstate(all="ignore"):
        fit = least_squares(residuals, start.parameters, jacobian, x_scale="jac", max_nfev=300).x
    return start.with_parameters(fit) if min(fit[:2]) > 0 else start


def _errors(calibrated: Intrinsics, other: Intrinsics) -> Array:
    """Pixel distances on an even grid; infinite if a rational model has a pole between them."""
    columns, rows = (
        np.linspace(0, size - 1, _CHECK_GRID) for size in (calibrated.width, calibrated.height)
    )
    pixels = np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)
    rays = calibrated.unproject(pixels)
    poles = np.roots([*other.distortion[:4:-1], 1.0])
    squared_radii = poles.real[np.abs(poles.imag) < 1e-9]
    if ((squared_radii > 0) & (squared_radii <= (rays[:, :2] ** 2).sum(axis=1).max())).any():
        return np.full(len(pixels), np.inf)
    errors: Array = np.linalg.norm(other.project(rays) - pixels, axis=1)
    return errors
