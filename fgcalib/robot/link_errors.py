"""The ways in which a real arm departs from its model, as variables."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import gtsam
import numpy as np

from fgcalib.common.geometry import Array, adjoint, exp_pose, invert, pose_difference
from fgcalib.robot.kinematics import Joint, Kinematics
from fgcalib.robot.station import Predictor, Station

# What an uncalibrated industrial arm is usually good to, in radians and metres.
_OFFSET_SIGMA = np.radians(0.3)
_TILT_SIGMA = np.radians(0.15)
_SHIFT_SIGMA = 0.001


class LinkParameter(NamedTuple):
    name: str
    joint: int
    twist: Array
    """How it moves the joint's frame."""
    sigma: float
    mean: float = 0.0


@dataclass(frozen=True, eq=False)
class LinkErrors:
    """The robot model whose parameters move the joints' frames."""

    nominal: Kinematics
    parameters: Sequence[LinkParameter]

    @classmethod
    def named(cls, nominal: Kinematics, names: Collection[str]) -> "LinkErrors":
        known = {
            parameter.name: parameter
            for parameter in (*_rigid_parameters(nominal), *_all_parameters(nominal))
        }
        return cls(nominal, [known[name] for name in names])

    @classmethod
    def separable(cls, nominal: Kinematics) -> "LinkErrors":
        """The errors that views can tell from other camera and target poses, and the rest once.

        Many errors, such as the first and the last joint's offset, equal a rigid shift of the
        base or the tool. All their priors together would blur those poses, so one small shift
        of each stands for them.
        """
        everything = cls(nominal, list(_all_parameters(nominal)))
        samples = np.random.default_rng(0).uniform(-2.0, 2.0, (20, len(nominal.joints)))
        zero = np.zeros(len(everything.parameters))
        poses, jacobians = zip(
            *(everything.pose_and_jacobian(q, zero) for q in samples), strict=True
        )
        columns = np.vstack(jacobians)
        rigid = np.vstack([np.hstack([np.eye(6), adjoint(invert(pose))]) for pose in poses])

        def rank(*parts: Array) -> int:
            return int(np.linalg.matrix_rank(np.hstack(parts), tol=1e-4))

        kept: list[int] = []
        for index in np.argsort(
            [not parameter.name.endswith(".offset") for parameter in everything.parameters],
            kind="stable",
        ):
            trial = columns[:, [*kept, index]]
            kept += [int(index)] if rank(trial, rigid) == rank(trial) + rank(rigid) else []
        return cls(
            nominal,
            [*_rigid_parameters(nominal), *(everything.parameters[n] for n in sorted(kept))],
        )

    @property
    def sigmas(self) -> Array:
        return np.array([parameter.sigma for parameter in self.parameters])

    @property
    def means(self) -> Array:
        return np.array([parameter.mean for parameter in self.parameters])

    def with_base_at(self, offset: Array) -> "LinkErrors":
        """With the base's prior centred on this offset in the base frame. It covers zero too."""
        origin = self.nominal.joints[0].origin
        twist = pose_difference(origin, offset @ origin)
        base = [
            parameter._replace(mean=mean, sigma=float(np.hypot(parameter.sigma, mean)))
            for parameter, mean in zip(self.parameters[:6], twist.tolist(), strict=True)
        ]
        return replace(self, parameters=[*base, *self.parameters[6:]])

    @property
    def constant(self) -> slice:
        return slice(len(_rigid_parameters(self.nominal)))

    @cached_property
    def _basis(self) -> Array:
        """(J, 6, K): each joint frame's tangent per unit of each parameter."""
        basis = np.zeros((len(self.nominal.joints), 6, len(self.parameters)))
        for column, parameter in enumerate(self.parameters):
            basis[parameter.joint, :, column] = parameter.twist
        return basis

    def corrected(self, errors: Array) -> Kinematics:
        moves = zip(self.nominal.joints, exp_pose(self._basis @ errors), strict=True)
        joints = [replace(joint, origin=joint.origin @ move) for joint, move in moves]
        return Kinematics(joints, self.nominal.tip, self.nominal.ends)

    def pose_and_jacobian(self, joint_values: Array, errors: Array) -> tuple[Array, Array]:
        """base_from_tool, and the 6×K derivative of its right perturbation by the errors."""
        pose, *tails = self.corrected(errors).tails(joint_values)
        slopes = np.array(
            [gtsam.Pose3.ExpmapDerivative(tangent) for tangent in self._basis @ errors]
        )
        return pose, (adjoint(invert(np.array(tails))) @ slopes @ self._basis).sum(axis=0)

    def predictors(self, stations: Sequence[Station], near: Array) -> list[Predictor]:
        return [partial(self.pose_and_jacobian, np.asarray(station.joints)) for station in stations]


def _rigid_parameters(nominal: Kinematics) -> list[LinkParameter]:
    """Shifts of the base, and of the tool about and along the last axis."""
    turn, shift, zero = _TILT_SIGMA / 2.0, _SHIFT_SIGMA / 2.0, np.zeros(3)
    last, axis = len(nominal.joints) - 1, nominal.joints[-1].axis
    return [
        *(LinkParameter(f"base.tilt_{c}", 0, np.eye(6)[n], turn) for n, c in enumerate("xyz")),
        *(
            LinkParameter(f"base.shift_{c}", 0, np.eye(6)[3 + n], shift)
            for n, c in enumerate("xyz")
        ),
        LinkParameter("tool.turn", last, np.concatenate([axis, zero]), turn),
        LinkParameter("tool.shift", last, np.concatenate([zero, axis]), shift),
    ]


def _all_parameters(nominal: Kinematics) -> Iterator[LinkParameter]:
    for index, joint in enumerate(nominal.joints):
        revolute, zero = joint.kind == "revolute", np.zeros(3)
        turns = {"offset" if revolute else "twist": (joint.axis, _OFFSET_SIGMA)}
        shifts = {"length" if revolute else "offset": (joint.axis, _SHIFT_SIGMA)}
        for letter, vector in _across(joint).items():
            turns[f"tilt_{letter}"] = vector, _TILT_SIGMA
            shifts[f"shift_{letter}"] = vector, _SHIFT_SIGMA
        for name, (vector, sigma) in turns.items():
            yield LinkParameter(
                f"{joint.name}.{name}", index, np.concatenate([vector, zero]), sigma
            )
        for name, (vector, sigma) in shifts.items():
            yield LinkParameter(
                f"{joint.name}.{name}", index, np.concatenate([zero, vector]), sigma
            )


def _across(joint: Joint) -> dict[str, Array]:
    """Two directions across the joint's axis, by the nearest axes of its frame."""
    nearest = int(np.abs(joint.axis).argmax())
    others = [(nearest + 1) % 3, (nearest + 2) % 3]
    across = np.linalg.qr(np.column_stack([joint.axis, np.eye(3)[:, others]]))[0].T[1:]
    across *= np.sign(across[[0, 1], others])[:, None]
    return {"xyz"[other]: vector for other, vector in zip(others, across, strict=True)}
