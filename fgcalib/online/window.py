"""The latest views, which are still nonlinear factors, over a prior from the older ones."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import gtsam
import numpy as np

from fgcalib.common.geometry import invert
from fgcalib.common.statistics import worst_direction
from fgcalib.data.recording import Recording
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.build import Graph
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import (
    MOMENT_KINDS,
    Key,
    State,
    earlier_key,
    kind_of,
    landmark_key,
    moment_of,
)
from fgcalib.graph.model import Model, Step
from fgcalib.graph.noise import NoiseLevels, creep_groups
from fgcalib.graph.predict import flexed_to_view, working_distance
from fgcalib.graph.sensor import Sighting
from fgcalib.initialise.motion import rotation_spread
from fgcalib.online.belief import Belief, local_state
from fgcalib.online.keyframes import Keyframe, stations_of, with_keyframes
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.visited import most_redundant
from fgcalib.solve.problem import Problem

FEW_VIEWS = 10
KEPT_LANDMARKS = 60
_STATIONS_AT_ONCE = 8  # keeps the matrices of a marginalisation small
_EPOCH = 5  # stations for which a frame that creeps keeps one pose


@dataclass(frozen=True, eq=False)
class Window:
    model: Model
    """Its views are the keyframes', whatever it lists."""
    state: State
    noise: NoiseLevels
    keyframes: Sequence[Keyframe]

    marginalised_stations: int = 0
    prior_noise: NoiseLevels | None = None
    """The levels that the model's prior was made with."""
    widening: float = 1.0
    """The ratio of variances that the last resampling found."""

    @property
    def stations(self) -> list[int]:
        return stations_of(self.keyframes)

    @property
    def count(self) -> int:
        return self.marginalised_stations + len(self.stations)

    @property
    def is_scene(self) -> bool:
        return any(self.model.is_scene(keyframe.view) for keyframe in self.keyframes[:1])

    def problem(self) -> Problem:
        return Problem(with_keyframes(self.model, self.keyframes), self.state, self.noise)

    def graph(self, *, robust: bool = True, until: int | None = None) -> Graph:
        """A link that drifts is chained on `until` a station."""
        graph = Graph(self.problem().model, self.state, self.noise, robust=robust)
        graph.add_views(keyframe.number for keyframe in self.keyframes)
        graph.add_links(until)
        graph.add_priors()
        return graph

    def at(self, shared: State) -> "Window":
        """With these newer values, and with the stations moved to where their pixels then fit."""
        state = {**self.state, **{key: shared[key] for key in shared.keys() & self.state.keys()}}
        keyframes, model = list(self.keyframes), self.model
        for place, keyframe in reversed(list(enumerate(keyframes))):
            if keyframe.seen is None:
                continue
            sighting = Sighting(keyframe.view, keyframe.seen, keyframe.outliers)
            if (
                seen := model.cameras[keyframe.view.camera].relocated(model, state, sighting)
            ) is not None:
                keyframes[place] = replace(keyframe, seen=seen)
                links = model.links_of(keyframe.view) or model.moving_links
                if links[0].key(keyframe.station) not in shared:
                    state |= local_state(model, state, keyframes[place])
        for keyframe in reversed(keyframes) if model.flexible else ():  # the stations have moved
            if keyframe.seen is not None:
                state |= flexed_to_view(model, state, keyframe.view, keyframe.seen)
        return replace(self, state=state, keyframes=keyframes)

    def with_due_epochs(self, station: int) -> "Window":
        """With a new pose from this station on, for each creeping frame whose last one is old."""
        model, state = self.model, dict(self.state)
        for frame in (key for key in self.state if creep_groups(key)[0] in self.noise):
            steps = model.steps.get(frame, ())
            duration = station - steps[-1].station if steps else _EPOCH
            if duration >= _EPOCH:
                state[earlier_key(frame, station)] = state[frame]
                model = replace(
                    model,
                    steps={**model.steps, frame: (*steps, Step(station, duration))},
                    prior=model.prior and model.prior.renamed({frame: earlier_key(frame, station)}),
                )
        return self if model is self.model else replace(self, model=model, state=state)

    def out_of_sight(self, count: int) -> list[int]:
        """The landmarks to marginalise: the oldest that the last `count` stations do not see."""
        if not (keys := [key for key in self.state if kind_of(key) is Key.LANDMARK]):
            return []
        seen = _landmarks_of(k for k in self.keyframes if k.station >= self.stations[-count:][0])
        room = 0 if self.model.travels else KEPT_LANDMARKS
        return [key for key in keys if key not in seen][: max(len(keys) - room, 0)]

    def keeping(self, count: int, landmarks: Collection[int] = ()) -> "Window":
        """With all but the last `count` stations marginalised, and these landmarks too."""
        window = self
        while (excess := len(window.stations) - count) > 0:
            first_kept = window.stations[min(excess, _STATIONS_AT_ONCE)]
            later = (keyframe for keyframe in window.keyframes if keyframe.station >= first_kept)
            seen = _landmarks_of(later) if landmarks else set()
            window = window._marginalised(first_kept, set(landmarks) - seen)
        return window

    def with_prior(self, prior: GaussianPrior) -> "Window":
        return replace(self, model=replace(self.model, prior=prior))

    def without_targets(self, targets: Collection[int]) -> "Window":
        """Without their poses and their views. What the prior has learned from them stays."""
        model, shared = self.problem().model, {t.printed_with for t in self.model.targets}
        sizes = {Key.SHAPE(n) for n in targets if model.targets[n].name not in shared}
        poses, prior = set(map(Key.TARGET, targets)), model.prior
        if prior:
            factors = gtsam.NonlinearFactorGraph()
            factors.add(prior.factor())
            prior = GaussianPrior.from_factors(factors, self.state, poses | sizes)
        return replace(
            self,
            model=replace(self.model, links=model.links, prior=prior),
            state={key: value for key, value in self.state.items() if key not in poses},
            keyframes=[k for k in self.keyframes if k.view.target not in targets],
        )

    def _marginalised(self, first_kept: int, landmarks: Collection[int]) -> "Window":
        old = [keyframe for keyframe in self.keyframes if keyframe.station < first_kept]
        past = {
            earlier_key(frame, step.station)
            for frame, steps in self.model.steps.items()
            for step in steps
            if step.station <= first_kept
        }
        model = self.problem().model
        kept = model.reports_at(first_kept)
        moments = (key for key in self.state if kind_of(key) in MOMENT_KINDS and key not in kept)
        gone = {*past, *landmarks}
        gone |= {key for key in moments if moment_of(key)[1] < first_kept}
        graph, factors = (
            replace(self, model=model, keyframes=old).graph(until=first_kept),
            gtsam.NonlinearFactorGraph(),
        )
        for number, label in enumerate(graph.labels):
            factor = graph.factors.at(number)
            # The user's factors stay nonlinear for good.
            if label.kind != "own" and (label.kind != "step" or factor.keys()[0] in past):
                factors.add(factor)
        steps = {
            frame: later
            for frame, steps in self.model.steps.items()
            if (later := tuple(step for step in steps if step.station > first_kept))
        }
        return replace(
            self,
            model=replace(
                self.model,
                steps=steps,
                links=[link.since(first_kept) for link in model.links],
                prior=GaussianPrior.from_factors(factors, self.state, gone),
            ),
            state={key: value for key, value in self.state.items() if key not in gone},
            keyframes=[keyframe for keyframe in self.keyframes if keyframe.station >= first_kept],
            marginalised_stations=self.marginalised_stations + len(stations_of(old)),
            prior_noise=self.prior_noise or self.noise,
        )


def _landmarks_of(keyframes: Iterable[Keyframe]) -> set[int]:
    return {landmark_key(k.view.target, n) for k in keyframes for n in k.used_ids.tolist()}


def least_spread(rig: Recording, keyframes: Sequence[Keyframe]) -> float:
    """How far the robot swings the direction that it swings least, of those that it can."""
    poses = np.array([keyframe.reported for keyframe in keyframes])
    spreads = rotation_spread(poses if rig.cameras[0].parent == "tool" else invert(poses))[0]
    return float(spreads[0 if rig.robot_type == "articulated" else 1])


def is_too_uncertain(rig: Recording, window: Window, belief: Belief) -> bool:
    """Whether the estimate is too uncertain to serve as a permanent linearisation point."""
    posterior = belief.posterior
    if window.count < FEW_VIEWS or not window.keyframes:
        return True
    if window.is_scene and window.model.travels:  # its tracks need every view, and end soon
        return False
    for key in (key for key in posterior.shared if kind_of(key) is Key.INTRINSICS):
        if np.sqrt(posterior.marginal(key)[0, 0]) / belief.state[key][0] > TRACKING.max_focal_share:
            return True
    if least_spread(rig, window.keyframes) > DETERMINED.weak_spread:
        return False
    limit = TRACKING.max_position_share * working_distance(window.problem().model, window.state)
    cameras = (key for key in posterior.shared if kind_of(key) is Key.CAMERA)
    return any(worst_direction(posterior.marginal(key)[3:, 3:])[0] > limit for key in cameras)


def thinned(keyframes: Sequence[Keyframe], count: int) -> list[Keyframe]:
    """The views at the `count` most varied stations."""
    poses = {keyframe.station: keyframe.reports for keyframe in keyframes}
    while len(poses) > count:
        del poses[list(poses)[most_redundant(np.array(list(poses.values())))]]
    return [keyframe for keyframe in keyframes if keyframe.station in poses]
