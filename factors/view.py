"""The factor for a view of known points."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import gtsam
import numpy as np

from .arrays import Array
from .chain import Chain
from .custom import Jacobians, key_or_vector, vector_at, vector_keys, whitened_factor
from .lenses import Lens
from .robust import DEFAULT_ROBUST_THRESHOLD, robust_loss


class KnownPoints(NamedTuple):
    """One view's arguments of `view_factor`."""

    camera_from_target: Chain
    points: Array
    pixels: Array
    basis: Array | None = None
    skew: Array | None = None


def view_factor(
    camera_from_target: Chain,
    lens: Lens,
    intrinsics: "int | Array",
    points: Array,
    pixels: Array,
    sigma: float,
    *,
    robust_threshold: float | None = DEFAULT_ROBUST_THRESHOLD,
    shape: tuple[int, Array] | None = None,
    readout: tuple[int, Array] | None = None,
) -> gtsam.CustomFactor:
    """One factor for all known points of one image.

    The 2N rows are reduced to the triangle of their QR decomposition, so the solver's work
    does not grow with N. The cost, its gradient and the Gauss-Newton Hessian are those of one
    factor per point; single entries of the residual mean nothing.

    Args:
        intrinsics: the key of a vector variable with the lens's parameters, or their values.
        points: (N, 3) in the target frame.
        pixels: (N, 2) where they were seen.
        sigma: standard deviation of each pixel coordinate.
        robust_threshold: the distance, in sigmas, past which a point is weighted down.
        shape: the key of a vector variable ``c`` and a basis (S, N, 3) that deforms the
            target: the points become ``points + c[0] * basis[0] + ...``.
        readout: for a rolling shutter, the key of a vector variable ``[r]`` and a skew (N, 2):
            the predicted pixels move by ``r * skew``. If r is the time from the first row to the
            last, a skew is the pixel's velocity times its row's share, from -0.5 to 0.5.
    """
    key, basis = shape or (None, None)
    timing, skew = readout or (None, None)
    view = KnownPoints(
        camera_from_target, np.asarray(points, float), np.asarray(pixels, float), basis, skew
    )
    return view_factors(
        [view],
        lens,
        intrinsics,
        sigma,
        robust_threshold=robust_threshold,
        shape=key,
        readout=timing,
    )[0]


def view_factors(
    views: Sequence[tuple[Chain, Array, Array, Array | None] | KnownPoints],
    lens: Lens,
    intrinsics: "int | Array",
    sigma: "float | Array",
    *,
    robust_threshold: float | None = DEFAULT_ROBUST_THRESHOLD,
    shape: int | None = None,
    readout: int | None = None,
) -> list[gtsam.CustomFactor]:
    """`view_factor` for several views, each as its chain, points, pixels and basis or None.

    `sigma` is one value, or one for each view. With a `readout`, each view ends with its skew.

    The first factor to see new values computes them all, which is about twice as fast. So they
    must stay in one graph that is always evaluated whole, as in a batch optimiser.
    """
    shape, readout = (None if key is None else int(key) for key in (shape, readout))
    known = [KnownPoints(*view) for view in views]
    batch = _Batch(known, lens, key_or_vector(intrinsics), sigma, robust_threshold, shape, readout)
    return [batch.factor(index) for index in range(len(views))]


class _Batch:
    """V views, padded to the same number of points. Those are on the arrays' last axes."""

    def __init__(
        self,
        views: Sequence[KnownPoints],
        lens: Lens,
        intrinsics: "int | Array",
        sigma: "float | Array",
        threshold: float | None,
        shape: int | None,
        readout: int | None,
    ) -> None:
        for _, points, pixels, *_ in views:
            if points.ndim != 2 or points.shape[1] != 3 or pixels.shape != (len(points), 2):
                raise ValueError(
                    "expected points (N, 3) and pixels (N, 2), "
                    f"got {points.shape} and {pixels.shape}"
                )
        self.chains = [view.camera_from_target for view in views]
        self.lens, self.intrinsics, self.threshold, self.shape = lens, intrinsics, threshold, shape
        counts = np.array([len(view.points) for view in views])
        places = np.arange(counts.max())
        # The padding repeats a view's last point, at no weight.
        rows = np.minimum(places, counts[:, None] - 1) + (np.cumsum(counts) - counts)[:, None]
        self.weights = (places < counts[:, None]) / np.reshape(sigma, (-1, 1))
        self.points = np.concatenate([view.points for view in views])[rows].swapaxes(1, 2).copy()
        self.pixels = np.concatenate([view.pixels for view in views]).T[:, rows]
        bases = [view.basis for view in views if view.basis is not None]
        self.basis = np.concatenate(bases, axis=1)[:, rows].swapaxes(2, 3) if bases else np.empty(0)
        self.shape_start = 6 + (lens.size if isinstance(intrinsics, int) else 0)
        self.readout, self.shape_end = readout, self.shape_start + len(self.basis)
        skews = [np.asarray(view.skew, float) for view in views if readout is not None]
        self.skews = np.concatenate(skews).T[:, rows] if skews else np.empty(0)
        self.columns = self.shape_end + bool(skews)
        self.rows = min(self.columns, 2 * len(places)) + 1
        self._cached: dict[bool, tuple[list[bytes], Array]] = {}

    def factor(self, index: int) -> gtsam.CustomFactor:
        chain = self.chains[index]

        def residual(values: gtsam.Values, jacobians: Jacobians | None) -> Array:
            links: Jacobians | None = None if jacobians is None else []
            pose = chain.evaluate(values, links)
            reduced = self._reduced(values, index, pose.matrix(), jacobians is not None)
            if jacobians is not None and links is not None:
                by_pose = reduced[:, :6] @ pose.AdjointMap()
                jacobians.extend((key, by_pose @ link) for key, link in links)
                if isinstance(self.intrinsics, int):
                    jacobians.append((self.intrinsics, reduced[:, 6 : self.shape_start]))
                if self.shape is not None:
                    jacobians.append((self.shape, reduced[:, self.shape_start : self.shape_end]))
                if self.readout is not None:
                    jacobians.append((self.readout, reduced[:, self.shape_end : -1]))
            return reduced[:, -1]

        return whitened_factor(
            chain.keys + vector_keys(self.intrinsics, self.shape, self.readout), self.rows, residual
        )

    def _reduced(self, values: gtsam.Values, index: int, pose: Array, derive: bool) -> Array:
        """A view's ``[J r]``, or without `derive` just an ``r`` of the right length."""
        parameters = vector_at(values, self.intrinsics)
        bend = np.empty(0) if self.shape is None else values.atVector(self.shape)
        readout = np.empty(0) if self.readout is None else values.atVector(self.readout)
        shared = parameters.tobytes() + bend.tobytes() + readout.tobytes()
        inputs, answers = self._cached.get(derive, (None, np.empty(0)))
        if inputs is None or inputs[index] != pose.tobytes() + shared:
            poses = [
                pose if n == index else chain.evaluate(values).matrix()
                for n, chain in enumerate(self.chains)
            ]
            pixels = self.pixels - readout[0] * self.skews if len(readout) else self.pixels
            answers = self._compute(np.array(poses), parameters, bend, pixels, derive)
            self._cached[derive] = [each_pose.tobytes() + shared for each_pose in poses], answers
        answer: Array = answers[index]
        return answer

    def _compute(
        self, poses: Array, parameters: Array, bend: Array, pixels: Array, derive: bool
    ) -> Array:
        """`pixels` are those that a global shutter would have seen."""
        points = self.points + np.tensordot(bend, self.basis, 1) if len(bend) else self.points
        in_camera = (poses[:, :3, :3] @ points + poses[:, :3, 3:]).swapaxes(0, 1).reshape(3, -1)
        if not derive:
            residuals = self.lens.project(in_camera.T, parameters).T.reshape(pixels.shape) - pixels
            reduced = np.zeros((len(poses), self.rows, 1))
            reduced[:, -1, 0] = np.sqrt(robust_loss(residuals * self.weights, self.threshold)[0])
            return reduced

        projection = self.lens.project_with_jacobians(in_camera.T, parameters)
        block = np.empty((self.columns + 1, *projection.pixels.shape))
        _pose_columns(projection.d_point, in_camera, block[:6])
        if isinstance(self.intrinsics, int):
            block[6 : self.shape_start] = projection.d_parameters
        if len(bend):
            moved = (poses[:, :3, :3] @ self.basis).swapaxes(1, 2).reshape(len(bend), 3, -1)
            block[self.shape_start : self.shape_end] = np.einsum(
                "skn,kin->sin", moved, projection.d_point
            )
        if self.readout is not None:
            block[self.shape_end] = self.skews.reshape(2, -1)
        block[-1] = projection.pixels - pixels.reshape(2, -1)
        block = block.reshape(self.columns + 1, *self.pixels.shape)
        losses, root_weights = robust_loss(block[-1] * self.weights, self.threshold)
        block *= self.weights if root_weights is None else self.weights * root_weights

        reduced = np.zeros((len(poses), self.rows, self.columns + 1))
        reduced[:, :-1] = _triangles(block)[:, : self.rows - 1]
        # The last row brings the squared norm up to the loss.
        reduced[:, -1, -1] = np.sqrt(np.maximum(losses - (reduced[..., -1] ** 2).sum(axis=1), 0.0))
        return reduced


def _pose_columns(d_point: Array, in_camera: Array, out: Array) -> None:
    """Fill (6, 2, N) with the derivatives by a left perturbation of camera_from_target."""
    x, y, z = in_camera
    out[0] = y * d_point[2] - z * d_point[1]
    out[1] = z * d_point[0] - x * d_point[2]
    out[2] = x * d_point[1] - y * d_point[0]
    out[3:] = d_point


def _triangles(block: Array) -> Array:
    """For each view, R of the QR decomposition of its 2N rows of `block` (C, 2, V, N)."""
    across, down = block.transpose(1, 2, 0, 3)
    if block.shape[3] > 2 * len(block):
        # Several times faster. The ridge, at the level of rounding, lets it pass the
        # combinations of pose and intrinsics that a single view leaves open.
        gram = across @ across.swapaxes(1, 2) + down @ down.swapaxes(1, 2)
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(gram * (1.0 + 1e-13 * np.eye(len(block))))
            return np.asarray(lower).swapaxes(1, 2)
    return np.asarray(np.linalg.qr(np.concatenate([across, down], axis=2).swapaxes(1, 2), mode="r"))
