"""The joint covariance of all variables, in a form that stays small."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.schema import Packed

Name = TypeVar("Name", bound=Hashable)
Other = TypeVar("Other", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Posterior(Generic[Name]):
    """A Gaussian over a few shared variables and many local ones (stations or landmarks).

    Given the shared ones, the local ones are independent of each other:
    ``local[i] = gain[i] @ shared + noise[i]``. That form is exact, and linear in their number.
    """

    shared: Mapping[Name, int]
    """Each shared variable's dimension, in the order of `shared_covariance`."""
    local: Sequence[Name]
    shared_covariance: Packed
    gain: Packed
    """(locals, d, shared dimensions)."""
    local_covariance: Packed
    """(locals, d, d): of ``noise[i]``."""

    def __post_init__(self) -> None:
        width, count = sum(self.shared.values()), len(self.local)
        size = self.local_covariance.shape[-1] if self.local_covariance.ndim else 0
        shapes = self.shared_covariance.shape, self.gain.shape, self.local_covariance.shape
        if shapes != ((width, width), (count, size, width), (count, size, size)):
            raise ValueError(f"arrays of shapes {shapes} do not match the variables")

    @cached_property
    def slices(self) -> Mapping[Name, slice]:
        """Where each shared variable stands in `shared_covariance`."""
        ends = np.cumsum(list(self.shared.values())).tolist()
        sizes = zip(self.shared.items(), ends, strict=True)
        return {name: slice(end - size, end) for (name, size), end in sizes}

    @cached_property
    def _local_index(self) -> Mapping[Name, int]:
        return {name: index for index, name in enumerate(self.local)}

    @cached_property
    def _marginals(self) -> dict[Name, Array]:
        return {}

    def __contains__(self, name: object) -> bool:
        return name in self.shared or name in self._local_index

    def joint(self, names: Sequence[Name]) -> Array:
        """The covariance of these variables, stacked in this order."""
        maps = [self._from_shared(name) for name in names]
        stacked = np.vstack(maps)
        covariance = stacked @ self.shared_covariance @ stacked.T
        starts = np.cumsum([0] + [len(block) for block in maps])
        places: dict[Name, list[int]] = {}
        for name, start in zip(names, starts, strict=False):
            if name in self._local_index:
                places.setdefault(name, []).append(start)
        size = self.gain.shape[1]
        for name, offsets in places.items():
            rows = np.add.outer(offsets, np.arange(size)).ravel()
            block = self.local_covariance[self._local_index[name]]
            covariance[np.ix_(rows, rows)] += np.tile(block, (len(offsets), len(offsets)))
        symmetric: Array = (covariance + covariance.T) / 2.0
        return symmetric

    def marginal(self, name: Name) -> Array:
        if name in self.shared:
            covariance = self.shared_covariance[self.slices[name], self.slices[name]]
        else:
            if name not in self._marginals:  # every view of a station asks for it
                gain = self._from_shared(name)
                own = self.local_covariance[self._local_index[name]]
                self._marginals[name] = gain @ self.shared_covariance @ gain.T + own
            covariance = self._marginals[name]
        symmetric: Array = (covariance + covariance.T) / 2.0
        return symmetric

    def _from_shared(self, name: Name) -> Array:
        if name in self.shared:
            return np.eye(self.shared[name], len(self.shared_covariance), self.slices[name].start)
        gain: Array = self.gain[self._local_index[name]]
        return gain

    def renamed(self, rename: Callable[[Name], Other]) -> "Posterior[Other]":
        return Posterior(
            {rename(name): size for name, size in self.shared.items()},
            [rename(name) for name in self.local],
            self.shared_covariance,
            self.gain,
            self.local_covariance,
        )
