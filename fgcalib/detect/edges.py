"""Sub-pixel corners of black squares, where the curves fitted to their edges meet.

Blur rounds a lone corner, so a corner detector would place it too far inside.
"""

import numpy as np

from fgcalib.common.geometry import Array, Mask
from fgcalib.data.image import Image
from fgcalib.detect.found import sample

_ITERATIONS = 4
_PROFILE = np.linspace(-1.0, 1.0, 17)
_BENDS_FROM = 40.0
"""The length in pixels from which an edge's bending by the lens outweighs the noise."""
_MAX_BEND = 0.03
"""How far an edge may bulge, as a share of its length."""


def refine_quads(grey: Image, quads: Array, clearance: float) -> tuple[Array, Mask]:
    """Better corners for the black `quads` (M, 4, 2), clockwise, and which quads are valid.

    `clearance` is the distance from an edge to the next one, as a share of a quad's side.
    """
    corners, good = quads.copy(), np.ones(len(quads), bool)
    for _ in range(_ITERATIONS):
        sides = np.roll(corners, -1, axis=1) - corners
        lengths = np.maximum(np.linalg.norm(sides, axis=-1), 1e-6)
        normals = sides[..., ::-1] * [1.0, -1.0] / lengths[..., None]
        depths = np.abs(((np.roll(corners, 1, axis=1) - corners) * normals).sum(axis=-1))
        reach = np.clip(0.6 * clearance * depths, 1.5, max(6.0, max(grey.shape) / 200.0))
        ends, clean = _edge_offsets(grey, corners, sides, normals, reach)
        # Each corner starts one edge and ends the one before.
        directions = np.stack([normals, np.roll(normals, 1, axis=1)], axis=2)
        offsets = np.stack([ends[..., 0], np.roll(ends[..., 1], 1, axis=1)], axis=2)
        good &= (np.abs(np.linalg.det(directions)) > 0.1).all(axis=1)
        corners[good] += np.linalg.solve(directions[good], offsets[good][..., None])[..., 0]
    moved = np.linalg.norm(corners - quads, axis=-1).max(axis=1)
    good &= clean.all(axis=1) & (np.abs(ends).max(axis=(1, 2)) < 0.5)
    return corners, good & (moved < 3.0 + clearance * lengths.max(axis=1))


def _edge_offsets(
    grey: Image, starts: Array, sides: Array, normals: Array, reach: Array
) -> tuple[Array, Mask]:
    """How far outwards each edge really is at its two ends (M, 4, 2), and if it is clean."""
    lengths = np.maximum(np.linalg.norm(sides, axis=-1), 1e-6)
    count = int(np.clip(np.median(lengths), 8, 120))
    span = np.maximum(1.0 - 2.0 * (reach + 1.0) / lengths, 0.4)
    along = span[..., None] * np.linspace(-1.0, 1.0, count)
    feet = starts[:, :, None] + sides[:, :, None] * (along[..., None] + 1.0) / 2.0
    across = (normals * reach[..., None])[:, :, None, None] * _PROFILE[:, None]
    rises = np.nan_to_num(np.diff(sample(grey, feet[:, :, :, None] + across), axis=-1))
    middles = (_PROFILE[1:] + _PROFILE[:-1]) / 2.0
    # Tapering, and ignoring falling brightness, keep the next edge from biasing this one.
    rises = np.maximum(rises, 0.0) * (1.0 - middles**4)
    contrast = rises.sum(axis=-1)
    offsets = reach[..., None] * (rises @ middles) / (contrast + 1e-9)

    basis = np.stack([np.ones_like(along), along, along**2], axis=-1)
    stiffness = np.where(lengths < _BENDS_FROM, 1e9, 1e-9)[..., None, None] * np.diag([0, 0, 1])
    weights = visible = contrast > 0.5 * np.median(contrast, axis=-1, keepdims=True)
    for _ in range(3):
        weighted = (basis * weights[..., None]).swapaxes(-1, -2)
        normal = weighted @ basis + stiffness + 1e-9 * np.eye(3)
        curve = np.linalg.solve(normal, weighted @ offsets[..., None])
        residuals = np.abs(offsets - (basis @ curve)[..., 0])
        typical = np.median(residuals, axis=-1, keepdims=True)
        weights = visible / (1.0 + (residuals / (4.0 * typical + 0.05)) ** 2)
    # Something that hides a corner leaves one end of an edge off the curve, or bends it.
    on_curve = visible & (residuals < 0.5 + 0.05 * reach[..., None])
    thirds = [part.mean(axis=-1) for part in np.array_split(on_curve, 3, axis=-1)]
    clean = (np.min(thirds, axis=0) > 0.6) & (np.abs(curve[..., 2, 0]) < 0.3 + _MAX_BEND * lengths)
    return (np.array([[1.0, -1.0, 1.0], [1.0, 1.0, 1.0]]) @ curve)[..., 0], clean
