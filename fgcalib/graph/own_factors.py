"""A user's own factors in the graph. Each sees the user's keys, so those never clash with ours."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import listing
from fgcalib.data.extension import Extension
from fgcalib.data.recording import Recording
from fgcalib.errors import InputError
from fgcalib.graph.keys import State, dimension, to_values, value_of
from fgcalib.graph.names import is_passing, lasting_names


class OwnFactor(NamedTuple):
    factor: gtsam.NonlinearFactor
    names: Mapping[int, str]
    """Of its variables, by the user's key."""

    @property
    def description(self) -> str:
        return f"Your {type(self.factor).__name__} on {listing(self.names.values())}"

    def under(self, keys: Mapping[str, int], state: State) -> gtsam.NonlinearFactor:
        """The same cost, gradient and Hessian, under our `keys` by name."""
        ours = {theirs: keys[name] for theirs, name in self.names.items()}
        ends = np.cumsum([dimension(state[key]) for key in ours.values()])
        rows, alone = int(ends[-1]) + 1, gtsam.NonlinearFactorGraph()
        alone.add(self.factor)

        def error(
            _: gtsam.CustomFactor, values: gtsam.Values, jacobians: list[Array] | None
        ) -> Array:
            current = {theirs: value_of(values, key, state[key]) for theirs, key in ours.items()}
            system, cost = self._linearised(alone, to_values(current, current))
            reduced = np.zeros((rows, rows))
            triangle = np.linalg.qr(system, mode="r")[: rows - 1]
            reduced[: len(triangle)] = triangle
            # The last row brings the squared norm up to the cost, which a robust loss changes.
            reduced[-1, -1] = max(2.0 * cost - float(np.sum(reduced[:, -1] ** 2)), 0.0) ** 0.5
            if jacobians is not None:
                for slot, block in enumerate(np.split(reduced, ends, axis=1)[:-1]):
                    jacobians[slot] = block
            return np.asarray(-reduced[:, -1])

        return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(rows), list(ours.values()), error)

    def _linearised(
        self, alone: gtsam.NonlinearFactorGraph, values: gtsam.Values
    ) -> tuple[Array, float]:
        try:
            system = alone.linearize(values).augmentedJacobian(gtsam.Ordering(list(self.names)))
            cost = float(alone.error(values))
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(
                f"{self.description} cannot be evaluated. Cameras, targets, links and stations are "
                f"gtsam.Pose3, and all else is a vector. GTSAM says: {str(error).strip()}"
            ) from error
        if not (np.isfinite(system).all() and np.isfinite(cost)):
            raise InputError(
                f"{self.description} gives NaN or infinity. Check its measurement and the first "
                "values."
            )
        return system, cost


def own_parts(rig: Recording) -> tuple[list[OwnFactor], dict[str, Array]]:
    """The factors of the rig's extensions, and the first value of each new variable by its name."""
    factors: list[OwnFactor] = []
    variables: dict[str, Array] = {}
    ours = lasting_names(rig) if rig.extensions else set()
    for extension in rig.extensions:
        names = {int(key): name for name, key in extension.keys.items()}
        if len(names) < len(extension.keys):
            raise InputError("Each variable needs a key of its own.")
        new = extension.values or gtsam.Values()
        for key in new.keys():  # noqa: SIM118 (not iterable)
            name = names.setdefault(key, gtsam.DefaultKeyFormatter(key))
            if name in ours or name in variables or is_passing(name):
                raise InputError(
                    f"The variable {name!r} exists already. Give it no first value, or another "
                    "name."
                )
            variables[name] = _first_value(new, key, name)
        for name in names.values():
            if not (name in ours or name in variables or is_passing(name)):
                raise InputError(
                    f"There is no variable {name!r}. Give it a first value, or use a name that a "
                    "result of this rig has in `variables`, such as "
                    f"'camera:{rig.cameras[0].name}'."
                )
        factors += [_named(factor, names) for factor in _factors_of(extension)]
    if idle := variables.keys() - {name for factor in factors for name in factor.names.values()}:
        raise InputError(
            f"No factor touches your variable {min(idle)!r}. Add one, or leave it out."
        )
    return factors, variables


def _factors_of(extension: Extension) -> Iterator[gtsam.NonlinearFactor]:
    given = extension.factors
    if isinstance(given, gtsam.NonlinearFactorGraph):
        given = [given.at(number) for number in range(given.size()) if given.exists(number)]
    if not (
        isinstance(given, Sequence) and all(isinstance(f, gtsam.NonlinearFactor) for f in given)
    ):
        raise InputError(
            "An extension's factors must be a gtsam.NonlinearFactorGraph, or a list of GTSAM "
            "factors."
        )
    return iter(given)


def _named(factor: gtsam.NonlinearFactor, names: Mapping[int, str]) -> OwnFactor:
    if unknown := [key for key in factor.keys() if key not in names]:  # noqa: SIM118
        raise InputError(
            f"Your {type(factor).__name__} has the key {gtsam.DefaultKeyFormatter(unknown[0])}. "
            "Name its variable in `keys`, or give it a first value."
        )
    named = OwnFactor(factor, {key: names[key] for key in factor.keys()})  # noqa: SIM118
    if isinstance(factor, gtsam.NoiseModelFactor) and isinstance(
        factor.noiseModel(), gtsam.noiseModel.Constrained
    ):
        raise InputError(f"{named.description} has a σ of zero. Give it a small one instead.")
    return named


def _first_value(values: gtsam.Values, key: int, name: str) -> Array:
    with suppress(RuntimeError):
        return np.asarray(values.atPose3(key).matrix())
    with suppress(RuntimeError):
        return np.array(values.atVector(key))
    with suppress(RuntimeError):
        return np.array(values.atPoint3(key))
    raise InputError(f"Your variable {name!r} must be a gtsam.Pose3 or a vector.")
