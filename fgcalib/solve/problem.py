"""What the solver is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import View
from fgcalib.errors import Notice
from fgcalib.graph.keys import State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, NoiseLevels
from fgcalib.solve.linear import LinearSolution


@dataclass(frozen=True, eq=False)
class Problem:
    """A model with an estimate of its variables and noise levels."""

    model: Model
    state: State
    noise: NoiseLevels
    held_noise: frozenset[NoiseGroup] = frozenset()
    rejected: Mapping[int, Notice] = field(default_factory=dict)
    """Why each view that the model lacks was dropped."""
    set_aside: Mapping[int, View] = field(default_factory=dict)
    """Those views as the model would take them, where that is known."""

    def rejecting(self, reasons: Mapping[int, str], code: str) -> "Problem":
        notices = {index: Notice(code, reason) for index, reason in reasons.items()}
        return replace(
            self,
            model=self.model.without_views(set(reasons)),
            rejected={**self.rejected, **notices},
            set_aside={**self.set_aside, **{index: self.model.views[index] for index in reasons}},
        )


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    """At the optimum."""
    linear: LinearSolution
    posterior: Posterior[int]
    converged: bool

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def state(self) -> State:
        return self.problem.state


Finding: TypeAlias = Notice | Callable[[Solution], Notice]
"""A warning. One that quotes an estimate is worded last, from the solution that is reported."""
