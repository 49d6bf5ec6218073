"""Correlations between the errors of one camera's estimates."""

from itertools import combinations

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.result import CameraResult, Result
from fgcalib.write.report.plot import HALF, Plot

_POSE = ("rx", "ry", "rz", "x", "y", "z")
_LENS = ("fx", "fy", "cx", "cy")
_LISTED = 6
_HELD_VARIANCE = 1.1e-14


def correlations(result: Result, camera: CameraResult) -> tuple[list[str], Array]:
    """Of the camera's pose, its target's pose and its lens. Poses are in their parent's axes."""
    seen = {view.target for view in result.views if view.used and view.camera == camera.name}
    poses = [("camera", camera.name, camera.parent_from_camera)]
    poses += [("target", t.name, t.parent_from_target) for t in result.targets if t.name in seen]
    variables = [f"{kind}:{name}" for kind, name, _ in poses[:2]]
    labels = [f"{kind} {axis}" for kind, _, _ in poses[:2] for axis in _POSE]
    if (lens := f"intrinsics:{camera.name}") in result.posterior:
        variables, labels = [*variables, lens], [*labels, *_LENS]
    covariance = result.joint_covariance(variables)
    turn = np.eye(len(labels), len(covariance))
    for number, (_, _, pose) in enumerate(poses[:2]):
        part = slice(6 * number, 6 * number + 6)
        turn[part, part] = np.kron(np.eye(2), pose[:3, :3])
    is_estimated = np.diag(turn @ covariance @ turn.T) > _HELD_VARIANCE
    is_estimated[[3 + axis for axis in held_coordinates(camera.held_axes)]] = False
    turn, labels = turn[is_estimated], [labels[n] for n in np.flatnonzero(is_estimated)]
    covariance = turn @ covariance @ turn.T
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return labels, np.clip(covariance / np.outer(sigmas, sigmas), -1.0, 1.0)


def held_coordinates(axes: Array) -> list[int]:
    """The parent frame's axes that lie nearest to the directions (K, 3) that were not estimated."""
    return sorted(np.argsort(-np.linalg.norm(axes, axis=0))[: len(axes)].tolist())


def strongest(result: Result, camera: CameraResult) -> list[tuple[str, str]]:
    """The largest correlations that involve the camera's pose."""
    labels, matrix = correlations(result, camera)
    pairs = [(a, b) for a, b in combinations(range(len(labels)), 2) if "camera" in labels[a]]
    pairs.sort(key=lambda pair: -abs(matrix[pair]))
    return [
        (f"{labels[a]} with {labels[b]}", f"{matrix[a, b]:+.2f}".replace("-", "−"))
        for a, b in pairs[:_LISTED]
    ]


def correlation_plot(result: Result, camera: CameraResult) -> Plot:
    labels, matrix = correlations(result, camera)
    count = len(labels)
    side = min(26.0, 330.0 / (count - 1))
    plot = Plot(HALF, side * (count - 1) + 62, camera.name)
    plot.scale, plot.offset = np.full(2, side), np.array([76.0, 2.0 - side])
    plot.legend = [("blue", "positive correlation"), ("orange", "negative correlation")]
    for column, row in combinations(range(count), 2):
        value = float(matrix[row, column])
        plot.box(
            (column, row),
            (column + 1, row + 1),
            "cell" if value > 0 else "cell opposite",
            opacity=f"{0.04 + 0.96 * abs(value):.2f}",
            tooltip=f"{labels[column]} with {labels[row]}: {value:+.2f}",
        )
        if abs(value) >= 0.7:
            number = f"{value:.1f}".replace("0.", ".").replace("-", "−").removesuffix(".0")
            plot.text((column + 0.5, row + 0.5), number, "inverse middle", dy=4)
    for index, label in enumerate(labels[1:], start=1):
        plot.text((0, index + 0.5), label, "end", dx=-6, dy=4)
        x, y = plot.place((index - 0.5, count))
        turn = f"translate({x + 4:.0f} {y + 8:.0f}) rotate(-55)"
        plot.add("text", "end", labels[index - 1], transform=turn)
    return plot
