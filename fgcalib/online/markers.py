"""A stream's map of markers: each one that comes into view becomes a target of its own."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from fgcalib.assess.assemble import target_result
from fgcalib.data.recording import Recording, Target, View
from fgcalib.data.result import TargetResult
from fgcalib.graph.keys import Key
from fgcalib.online.belief import Belief
from fgcalib.online.window import Window
from fgcalib.solve.problem import Problem
from fgcalib.targets.marker_map import marker_target, marker_view, whole_markers
from fgcalib.targets.markers import MarkerField

MOST_IN_VIEW = 8
"""More of one image cost time, and the robot's error outweighs what they add."""
MOST_ACTIVE = 40
"""The cost of a view grows with the cube of the markers in the graph."""
_SOON = 10  # keyframes. A misread id seldom comes back within so many.


class MarkerMap:
    """It keeps the rig's list of targets. A field's own place in it goes to its first marker."""

    def __init__(self, declared: Sequence[Target]) -> None:
        self._declared, self.targets = list(declared), list(declared)
        self.retired: dict[int, TargetResult] = {}
        """By target: a marker that has left the graph, as it was known then."""
        self._fields = [n for n, t in enumerate(declared) if isinstance(t.board, MarkerField)]
        self._numbers: dict[tuple[int, int], int] = {}
        self._glimpses: dict[tuple[int, int], int] = {}
        self._count = 0

    @property
    def is_wanted(self) -> bool:
        """Whether the rig has markers at unknown places."""
        return bool(self._fields)

    @property
    def markers(self) -> Collection[int]:
        """Their indices among the targets."""
        return self._numbers.values()

    def named_in(self, rig: Recording) -> Recording:
        """The rig with the markers so far."""
        if not self._fields:
            return rig
        declared = (
            t if n not in self._fields else self.targets[n] for n, t in enumerate(rig.targets)
        )
        return replace(rig, targets=[*declared, *self.targets[len(rig.targets) :]])

    def views_of(self, view: View) -> list[View]:
        """A view of each of a field's largest markers that has been seen before."""
        if view.target not in self._fields:
            return [view]
        self._count += 1
        views = []
        for marker in whole_markers(view):
            key = view.target, marker
            if key not in self._numbers and self._count - self._glimpses.get(key, -_SOON) <= _SOON:
                self.add(*key)
            self._glimpses[key] = self._count
            if key in self._numbers:
                views.append(marker_view(view, marker, self._numbers[key], self.targets))
        views.sort(key=lambda part: -np.ptp(np.asarray(part.pixels), axis=0).prod())
        return views[:MOST_IN_VIEW]

    def retire(self, window: Window, belief: Belief) -> list[int]:
        """Note the markers that were seen longest ago, if the graph has too many, and give them."""
        active = [key for key, n in self._numbers.items() if Key.TARGET(n) in belief.posterior]
        in_use = {keyframe.view.target for keyframe in window.keyframes}
        idle = sorted(
            (key for key in active if self._numbers[key] not in in_use),
            key=lambda key: self._glimpses.get(key, 0),
        )
        leaving = [self._numbers[key] for key in idle[: max(len(active) - MOST_ACTIVE, 0)]]
        problem = Problem(belief.model, belief.state, belief.noise)
        for index in leaving:
            found = target_result(problem, belief.posterior, index)
            self.retired[index] = replace(found, shape=None)
        return leaving

    def add(self, field: int, marker: int) -> int:
        """Make this marker a target, and give its index."""
        is_first = isinstance(self.targets[field].board, MarkerField)
        target = marker_target(self._declared, field, marker)
        if is_first:
            self.targets[field] = target
        else:
            self.targets.append(replace(target, printed_with=self.targets[field].name))
        self._numbers[field, marker] = field if is_first else len(self.targets) - 1
        return self._numbers[field, marker]
