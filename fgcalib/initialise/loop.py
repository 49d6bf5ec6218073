"""The loop ``robot @ X @ seen = Z`` of one camera and one target, and how well X and Z close it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert, rotation_angle
from fgcalib.graph.sensor import Measures
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.thresholds import MISFIT, SEARCH

TILTED_VIEWS = 6


class Term(NamedTuple):
    """One pose in a product: the key of an unknown, or its value (N, 4, 4) in each view."""

    pose: "int | Array"
    inverted: bool = False

    def subset(self, chosen: Indices | Mask) -> "Term":
        return self if isinstance(self.pose, int) else Term(self.pose[chosen], self.inverted)


def inverse(terms: Sequence[Term]) -> list[Term]:
    return [Term(pose, not inverted) for pose, inverted in reversed(terms)]


def product_of(terms: Sequence[Term], count: int, known: Mapping[int, Array] = {}) -> Array:
    """(count, 4, 4). An unknown that is not `known` counts as the identity."""
    product = np.broadcast_to(np.eye(4), (count, 4, 4))
    for pose, inverted in terms:
        value = known.get(pose, np.eye(4)) if isinstance(pose, int) else pose
        product = product @ (invert(value) if inverted else value)
    return product


@dataclass(frozen=True, eq=False)
class Loop:
    """The views of one target by one camera.

    X is parent_from_camera and Z is parent_from_target.
    """

    robot: Array
    """(N, 4, 4), from the camera's parent frame to the target's."""
    seen: Array
    """(N, K, 4, 4) candidates for camera_from_target. A point or its ray is the translation."""
    free_scale: bool = False
    """The translations in `seen` lack a factor. For directions, that is the focal length's."""
    motions: bool = False
    """The target is the camera at an earlier station, so that Z is X."""
    measured: bool = False
    """A sensor measured `seen`, so its rotations may be far better or worse than its positions."""
    x_on_tool: bool = True
    """Whether X's parent is the tool. Otherwise Z's is."""
    measures: Measures = "pose"
    has_closed_form: bool = True
    terms: Sequence[Term] = ()
    """The factors of `robot`, if some are unknown links. `robot` then leaves those out."""
    working_distance: float | None = None
    """For motions that were measured from a target at this distance."""
    in_passing: bool = False
    """Those views were taken on the move, so their targets may be small and far."""

    def __len__(self) -> int:
        return len(self.robot)

    def subset(self, chosen: Indices | Mask) -> "Loop":
        terms = [term.subset(chosen) for term in self.terms]
        return replace(self, robot=self.robot[chosen], seen=self.seen[chosen], terms=terms)

    def with_links_of(self, fit: "LoopFit") -> "Loop":
        if not self.terms:
            return self
        return replace(self, robot=product_of(self.terms, len(self), fit.links), terms=())

    @property
    def tells_length(self) -> bool:
        return self.measures in ("pose", "position")

    def reversed(self) -> "Loop":
        """The same equation with X and Z exchanged. It compares positions at the camera."""
        robot, seen = invert(self.robot), invert(self.seen)
        return replace(self, robot=robot, seen=seen, x_on_tool=not self.x_on_tool)

    def gaps(self, x: Array, z: Array, scale: Array) -> tuple[Array, Array]:
        """The angles and the distances (H, N, K) at the target, for H hypotheses."""
        if self.measures == "direction":
            expected = (invert(self.robot @ x[:, None]) @ z[:, None])[:, :, None, :3, 3]
            rays = self.seen[..., :3, 3] * scale[:, None, None, None] ** np.array([1.0, 1.0, 0.0])
            expected, rays = (
                v / np.linalg.norm(v, axis=-1, keepdims=True) for v in (expected, rays)
            )
            chords = np.linalg.norm(expected - rays, axis=-1)
            return np.zeros_like(chords), chords * self.reach(scale)[:, None, None]
        angles, distances = pose_gaps(self.robot, self.seen, x, z, scale)
        return angles * (self.measures != "position"), distances * self.tells_length

    def reach(self, scale: Array | float) -> Array:
        """The working distance, in the robot's lengths."""
        least = self._travel if self.measures != "direction" else 0.0
        return np.asarray(np.maximum(scale * self.distance, least))

    def misfits(self, x: Array, z: Array, scale: Array) -> Array:
        """(H, N, K) for H hypotheses: radians, plus metres over the working distance."""
        angles, distances = self.gaps(x, z, scale)
        return angles + distances / self.reach(scale)[:, None, None]

    @cached_property
    def turning(self) -> float:
        """How far the robot swings the direction that it swings most, in radians."""
        return float(rotation_spread(self.robot, self.motions)[0][2])

    @cached_property
    def most_tilted(self) -> Indices:
        """The few views that do most to swing the direction that is swung least."""
        swung = self.robot[:, :3, :3] @ rotation_spread(self.robot, self.motions)[1][0]
        return np.argsort(-np.linalg.norm(swung - np.median(swung, axis=0), axis=1))[:TILTED_VIEWS]

    @cached_property
    def distance(self) -> float:
        """From the camera to the target, in the sensor's lengths."""
        return self.working_distance or distance_of(self.seen)

    @cached_property
    def variety(self) -> float:
        """How much the views differ, as a misfit. A gap is judged against this."""
        if self.has_closed_form:
            return self.turning
        seen = self.seen[:, 0]
        other = np.roll(seen, len(seen) // 2, axis=0)
        angles = rotation_angle(invert(other[:, None]) @ self.seen).min(axis=1)
        distances = np.linalg.norm(seen[:, :3, 3] - other[:, :3, 3], axis=1)
        return float(np.median(angles + distances / (self.distance + 1e-9)))

    @property
    def good_misfit(self) -> float:
        """With less, no mistake is looked for. A search for one is slow, so it needs more."""
        if self.has_closed_form:
            return MISFIT.good
        if self.measures == "direction":  # a mirror image at another focal length fits nearly
            return MISFIT.rounding
        return max(MISFIT.rounding, SEARCH.doubtful_share * self.variety)

    @cached_property
    def _travel(self) -> float:
        """The same for inverted poses, whose positions swing widely if the origin is far away."""
        spreads = [
            np.linalg.norm(poses[:, :3, 3].std(axis=0))
            for poses in (self.robot, invert(self.robot))
        ]
        return max(float(min(spreads)), 1e-9)


def distance_of(seen: Array) -> float:
    return float(np.median(np.linalg.norm(seen[:, 0, :3, 3], axis=1))) if len(seen) else 0.0


def pose_gaps(robot: Array, seen: Array, x: Array, z: Array, scale: Array) -> tuple[Array, Array]:
    """`Loop.gaps`. Each hypothesis may have poses of its own: (H, N, 4, 4) and (H, N, K, 4, 4)."""
    cameras = robot @ x[:, None]
    rotations = cameras[..., :3, :3].swapaxes(-1, -2)
    expected = rotations @ z[:, None, :3, :3]
    positions = (rotations @ (z[:, None, :3, 3:] - cameras[..., :3, 3:]))[..., 0]
    chords = np.linalg.norm(expected[:, :, None] - seen[..., :3, :3], axis=(-1, -2))
    offsets = positions[:, :, None] - scale[:, None, None, None] * seen[..., :3, 3]
    return chords / np.sqrt(2.0), np.linalg.norm(offsets, axis=-1)


@dataclass(frozen=True, eq=False)
class LoopFit:
    x: Array
    z: Array
    scale: float
    choices: Indices
    """Each view's best candidate."""
    misfits: Array
    """Each view's, in the unit of `Loop.misfits`."""
    misfit: float
    """The typical one."""
    angle: float
    """The typical gap between rotations."""
    distance: float
    """The typical gap between positions, in the robot's lengths."""
    reach: float
    inliers: Mask
    at_camera: bool = False
    """Whether positions agree better at the camera than at the target, as SLAM's do."""
    links: Mapping[int, Array] = field(default_factory=dict)
    """The loop's unknown links, by key."""
    rival_angle: float = 0.0
    """From X to the furthest other X that fits as well."""

    @property
    def hypothesis(self) -> tuple[Array, Array, Array]:
        """As the one hypothesis that `Loop.gaps` and `Loop.misfits` test."""
        return self.x[None], self.z[None], np.array([self.scale])

    @property
    def limit(self) -> float:
        return outlier_limit(self.misfit)

    @property
    def distance_share(self) -> float:
        return self.distance / self.reach


def outlier_limit(typical: float) -> float:
    """The misfit beyond which a view is wrong rather than noisy."""
    return max(MISFIT.outlier_ratio * typical, MISFIT.min_outlier)
