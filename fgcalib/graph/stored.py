"""What the parts of a stored result had estimated, in the graph's terms."""

from dataclasses import dataclass, field

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.model import HeldOffset
from fgcalib.graph.noise import NoiseGroup, PoseGroups, levels_and_shape


@dataclass(eq=False)
class Stored:
    """Each part adds its own entries as it is restored."""

    state: dict[int, Array] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    """By key: the variable's name in the result."""
    noise: dict[NoiseGroup, float] = field(default_factory=dict)
    noise_shapes: dict[PoseGroups, Array] = field(default_factory=dict)
    held_offsets: list[HeldOffset] = field(default_factory=list)

    def add(self, key: int, name: str, value: Array) -> None:
        self.state[key], self.names[key] = value, name

    def hold(self, frame: int, axes: Array | None) -> None:
        position = self.state[frame][:3, 3]
        self.held_offsets += [
            HeldOffset(frame, axis, float(axis @ position))
            for axis in (() if axes is None else axes)
        ]

    def add_pose_noise(self, groups: PoseGroups, covariance: Array) -> None:
        # A result has zeros for the noise of what the rig does not measure.
        unmeasured = np.diag(np.diag(covariance) == 0.0)
        levels, shape = levels_and_shape(groups, covariance + 1e-12 * unmeasured)
        self.noise |= levels
        self.noise_shapes |= {} if np.allclose(shape, np.eye(6)) else {groups: shape}
