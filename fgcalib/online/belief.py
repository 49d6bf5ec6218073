"""What is known at one moment: the shared variables, their covariance and the noise levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import gtsam
import numpy as np

from fgcalib.common.geometry import Array, Mask, invert
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import View
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, State
from fgcalib.graph.model import Model, NoiseGroup, NoiseLevels
from fgcalib.robot.station import Station
from fgcalib.solve.noise import expected_variance, noise_floor

CAMERA, TARGET, LENS = Key.CAMERA(0), Key.TARGET(0), Key.INTRINSICS(0)
PIXEL = NoiseGroup("pixel", 0)

# Noise levels follow about the last 300 views, which tell them to 2%.
_RETAINED = 1.0 - 1.0 / 300.0

ResidualSums: TypeAlias = Mapping[NoiseGroup, tuple[float, float]]
"""Each group's sum of squared residuals, in its own unit, and their redundancy."""


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A view with its robot pose. Its number is its index both as a view and as a station."""

    number: int
    reported: Array
    view: View
    outliers: Mask | None = None
    turn: int = 0
    """The board's symmetry that has been applied to the view's point ids."""


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """Variance components that views are added to one at a time."""

    levels: NoiseLevels
    sums: ResidualSums = field(default_factory=dict)

    def including(self, new: ResidualSums) -> "NoiseEstimate":
        levels, sums = dict(self.levels), dict(self.sums)
        for group, (squares, redundancy) in new.items():
            earlier = sums.get(group, (0.0, 0.0))
            sums[group] = total = (
                _RETAINED * earlier[0] + squares,
                _RETAINED * earlier[1] + redundancy,
            )
            if total[1] > 1e-3:
                levels[group] = max(expected_variance(*total) ** 0.5, noise_floor(group))
        return NoiseEstimate(levels, sums)

    def variance_ratios(self, earlier: NoiseLevels) -> list[float]:
        """Now over then, for the pixels and for the poses.

        A level that the views can hardly see wanders and does not matter, so each counts by its
        redundancy.
        """
        ratios = []
        for pixels in (True, False):
            redundancies = {
                g: r for g, (_, r) in self.sums.items() if (g == PIXEL) == pixels and r > 0
            }
            if redundancies:
                weighted = sum(
                    r * (self.levels[g] / earlier[g]) ** 2 for g, r in redundancies.items()
                )
                ratios.append(weighted / sum(redundancies.values()))
        return ratios or [1.0]


@dataclass(frozen=True, eq=False)
class Belief:
    model: Model
    """Without views and stations."""
    state: State
    """Without stations."""
    posterior: Posterior[int]
    """Of the shared variables."""
    noise: NoiseEstimate
    count: int
    """How many views it rests on."""

    def model_of(self, keyframes: Sequence[Keyframe]) -> Model:
        return with_keyframes(self.model, keyframes)

    def has_variables_of(self, other: "Belief") -> bool:
        lenses = [belief.model.cameras[0].intrinsics for belief in (self, other)]
        same_lens = len({lens and lens.model for lens in lenses}) == 1
        return same_lens and self.posterior.shared == other.posterior.shared

    def moved(self, key: int, value: Array) -> "Belief":
        return replace(self, state={**self.state, key: value})

    def _loop(self, base_from_tool: Array) -> Array:
        """From the camera's parent frame to the target's, and back to base_from_tool."""
        return base_from_tool if self.model.cameras[0].parent == "tool" else invert(base_from_tool)

    @property
    def _target(self) -> Array:
        return self.state.get(TARGET, np.eye(4))

    def expected(self, base_from_tool: Array) -> Array:
        """camera_from_target at one robot pose or many."""
        return invert(self._loop(base_from_tool) @ self.state[CAMERA]) @ self._target

    def station_for(self, camera_from_target: Array) -> Array:
        """The base_from_tool at which the camera sees this."""
        return self._loop(self._target @ invert(self.state[CAMERA] @ camera_from_target))

    def implied(self, key: int, base_from_tool: Array, camera_from_target: Array) -> Array:
        """Where a view puts the camera or the target, if the other is where it is believed."""
        robot = self._loop(base_from_tool)
        if key == TARGET:
            return robot @ self.state[CAMERA] @ camera_from_target
        return invert(robot) @ self._target @ invert(camera_from_target)


def with_keyframes(model: Model, keyframes: Sequence[Keyframe]) -> Model:
    return replace(
        model,
        views={keyframe.number: keyframe.view for keyframe in keyframes},
        stations={keyframe.number: Station(keyframe.reported) for keyframe in keyframes},
        outliers={
            keyframe.number: keyframe.outliers
            for keyframe in keyframes
            if keyframe.outliers is not None
        },
    )


def graph_of(
    model: Model, state: State, noise: NoiseLevels, keyframes: Sequence[Keyframe]
) -> Graph:
    """The factors of these views, then those of their stations."""
    graph = Graph(with_keyframes(model, keyframes), state, noise)
    for keyframe in keyframes:  # one by one, so that no factor joins two stations
        graph.add_views([keyframe.number])
    graph.add_stations(keyframe.number for keyframe in keyframes)
    return graph


class Linearised(NamedTuple):
    factors: gtsam.GaussianFactorGraph
    origin: gtsam.Values


def linearise(graph: Graph) -> Linearised:
    origin = graph.values()
    return Linearised(graph.factors.linearize(origin), origin)


def dense_rows(linear: Linearised, sizes: Mapping[int, int]) -> Array:
    """The whitened system ``[A | b]``, with the columns of these variables in this order."""
    present, ordering = set(linear.origin.keys()), gtsam.Ordering()
    for key in sizes:
        if key in present:
            ordering.push_back(key)
    rows: Array = linear.factors.augmentedJacobian(ordering)
    if len(present) == len(sizes):
        return rows
    filled = np.repeat([key in present for key in sizes] + [True], [*sizes.values(), 1])
    padded = np.zeros((len(rows), len(filled)))
    padded[:, filled] = rows
    return padded


def qr_triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def shared_posterior(sizes: Mapping[int, int], covariance: Array) -> Posterior[int]:
    nothing = np.empty((0, 1, len(covariance))), np.empty((0, 1, 1))
    return Posterior(sizes, [], covariance, *nothing)
