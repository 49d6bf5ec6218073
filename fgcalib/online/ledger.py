"""The record of what became of a stream's views: visited poses, and recent rejections."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fgcalib.errors import Notice
from fgcalib.online.keyframes import Keyframe
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.visited import Visited
from fgcalib.online.window import Window
from fgcalib.robot.repeats import same_pose

_LISTED_REJECTIONS = 100
_REPEATED = Notice(
    "repeated-pose",
    "The robot has been at this pose before and makes the same error there, so the view was "
    "checked but adds nothing. Move to a new pose.",
)


@dataclass(eq=False)
class Decision:
    """What became of a view."""

    keyframe: Keyframe
    rejection: Notice | None = None
    repeated: bool = False
    since_bump: list[int] | None = None
    events: list[Notice] = field(default_factory=list)
    bump: Notice | None = None
    is_gross: bool = False
    """It is so far off that no other estimate would take it."""
    is_held: bool = False
    """It waits for more views of its marker."""


def repeats_any(keyframe: Keyframe, others: Iterable[Keyframe]) -> bool:
    return any(k.pair == keyframe.pair and same_pose(k.reports, keyframe.reports) for k in others)


class Ledger:
    def __init__(self) -> None:
        self._visited: dict[tuple[int, int], Visited] = {}
        self.rejected: deque[tuple[Keyframe, Notice]] = deque(maxlen=_LISTED_REJECTIONS)
        """The latest views that were not used."""

    def visited(self, pair: tuple[int, int]) -> Visited:
        """Of a camera and a target."""
        if pair not in self._visited:
            self._visited[pair] = Visited()
        return self._visited[pair]

    def record(self, decision: Decision) -> None:
        keyframe = decision.keyframe
        if decision.is_held:
            return
        if decision.rejection or decision.repeated:
            self.rejected.append((keyframe, decision.rejection or _REPEATED))
            decision.events += [] if decision.rejection else [_REPEATED]
        else:
            self.visited(keyframe.pair).add(keyframe.reports)

    def reasons(self, decision: Decision) -> dict[int, Notice]:
        """By view number, for those that did not fit."""
        reasons = {k.number: why for k, why in self.rejected if why != _REPEATED}
        return reasons | (
            {decision.keyframe.number: decision.rejection} if decision.rejection else {}
        )

    def worth_retrying(self, window: Window) -> list[Keyframe]:
        """The views that fewer others had rejected, if they are few."""
        first = min((k.number for k in window.keyframes), default=0) if window.model.prior else -1
        earlier = [
            keyframe
            for keyframe, why in self.rejected
            if why.code in ("pose-mismatch", "bad-view")
            and keyframe.number > first
            and not repeats_any(keyframe, window.keyframes)
        ]
        return earlier if len(earlier) <= TRACKING.retried_share * len(window.keyframes) else []

    def revise(
        self,
        decision: Decision,
        judged: Sequence[Keyframe],
        rejected: Mapping[int, Notice],
        was_used: Collection[int],
    ) -> None:
        """Take over a review's verdicts on the `judged` views."""
        newest = decision.keyframe.number
        used = {keyframe.number for keyframe in judged} - set(rejected)
        still_rejected = [entry for entry in self.rejected if entry[0].number not in used]
        self.rejected = deque(still_rejected, maxlen=_LISTED_REJECTIONS)
        if newest in used:
            decision.rejection, decision.repeated = None, False
        elif newest in rejected:
            decision.rejection = decision.rejection or rejected[newest]
        for keyframe in (keyframe for keyframe in judged if keyframe.number != newest):
            visited = self.visited(keyframe.pair)
            if keyframe.number in used and keyframe.reports not in visited:
                visited.add(keyframe.reports)
            elif keyframe.number in was_used and (reason := rejected.get(keyframe.number)):
                self.rejected.append((keyframe, reason))
                message = f"The earlier {keyframe.view.name} is now left out: {reason.message}."
                decision.events.append(Notice("view-dropped", message))

    @property
    def contested(self) -> list[Keyframe]:
        """The located views that did not fit their prediction."""
        return [k for k, why in self.rejected if why.code == "pose-mismatch" and k.seen is not None]

    def forget_stations(self) -> None:
        """After the stations of a path were numbered anew, no view can join at its old one."""
        rejected = ((replace(keyframe, seen=None, way={}), why) for keyframe, why in self.rejected)
        self.rejected = deque(rejected, maxlen=_LISTED_REJECTIONS)

    def forget_targets(self, targets: Collection[int]) -> None:
        self._visited = {pair: v for pair, v in self._visited.items() if pair[1] not in targets}
        rejected = (entry for entry in self.rejected if entry[0].view.target not in targets)
        self.rejected = deque(rejected, maxlen=_LISTED_REJECTIONS)

    def forget_all_but(self, keyframes: Iterable[Keyframe]) -> None:
        """Poses from before a bump are worth a view again."""
        self._visited.clear()
        for keyframe in keyframes:
            self.visited(keyframe.pair).add(keyframe.reports)
