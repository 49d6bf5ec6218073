"""Products of poses, each of them a graph variable or a constant."""

from collections.abc import Mapping
from typing import NamedTuple

import gtsam
import numpy as np

from .arrays import Array


class _Link(NamedTuple):
    pose: "int | gtsam.Pose3"
    inverted: bool


def _key_or_pose(pose: "int | gtsam.Pose3 | Array") -> "int | gtsam.Pose3":
    if isinstance(pose, int | np.integer):
        return int(pose)
    return pose if isinstance(pose, gtsam.Pose3) else gtsam.Pose3(pose)


class Chain:
    """A transform as a product of poses.

    A link is the key of a `gtsam.Pose3` variable, or a constant (a `gtsam.Pose3` or a 4×4
    array). To hold a variable, pass its value instead of its key. For a camera on the tool::

        base_from_camera = Chain(base_from_tool, tool_from_camera)
        camera_from_target = base_from_camera.inverse() @ Chain(base_from_target)
    """

    def __init__(self, *poses: "int | gtsam.Pose3 | Array") -> None:
        self.links = tuple([_Link(_key_or_pose(pose), False) for pose in poses])

    @classmethod
    def _of(cls, links: tuple[_Link, ...]) -> "Chain":
        chain = cls.__new__(cls)
        chain.links = links
        return chain

    def __matmul__(self, other: "Chain") -> "Chain":
        return self._of(self.links + other.links)

    def inverse(self) -> "Chain":
        return self._of(tuple(_Link(pose, not flag) for pose, flag in reversed(self.links)))

    @property
    def keys(self) -> list[int]:
        """The variables, from left to right."""
        return [pose for pose, _ in self.links if isinstance(pose, int)]

    def matrix(self, poses: Mapping[int, Array]) -> Array:
        """The 4×4 product, with the variables' values as 4×4 arrays by key."""
        product = gtsam.Pose3()
        for link, inverted in self.links:
            pose = gtsam.Pose3(poses[link]) if isinstance(link, int) else link
            product = product.compose(pose.inverse() if inverted else pose)
        matrix: Array = product.matrix()
        return matrix

    def around(self, key: int) -> tuple["Chain", bool, "Chain"]:
        """The part before a variable, whether that is inverted, and the part after it."""
        place = next(
            n for n, (pose, _) in enumerate(self.links) if isinstance(pose, int) and pose == key
        )
        return (
            self._of(self.links[:place]),
            self.links[place].inverted,
            self._of(self.links[place + 1 :]),
        )

    def solved_for(self, key: int, poses: Mapping[int, Array], product: Array) -> Array:
        """The value of one variable that gives this 4×4 product, with the others as in `poses`."""
        head, inverted, tail = self.around(key)
        rest = head.inverse() @ Chain(product) @ tail.inverse()
        return (rest.inverse() if inverted else rest).matrix(poses)

    def evaluate(
        self, values: gtsam.Values, jacobians: list[tuple[int, Array]] | None = None
    ) -> gtsam.Pose3:
        """The product.

        Appends to `jacobians`, for each variable link, its key and the 6×6 derivative of the
        product's right perturbation by the variable's.
        """
        # Walking from the right keeps the inverse of the tail, whose adjoint is the derivative.
        tail_inverse = gtsam.Pose3()
        for link, inverted in reversed(self.links):
            pose = values.atPose3(link) if isinstance(link, int) else link
            longer = tail_inverse.compose(pose if inverted else pose.inverse())
            if jacobians is not None and isinstance(link, int):
                jacobians.append(
                    (link, -longer.AdjointMap() if inverted else tail_inverse.AdjointMap())
                )
            tail_inverse = longer
        return tail_inverse.inverse()
