"""Chaining odometry's poses into motions, past single wrong poses and broken at jumps."""

from dataclasses import replace

import numpy as np

from fgcalib.initialise.closed_form import best_hypothesis
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.rig import Rig

_LONGEST_BRIDGE = 4  # views


def earlier_views(pair: Pair, rig: Rig) -> dict[int, int]:
    """By place in the pair: the nearest earlier one from which the motion is the robot's."""
    fit = rig.fits[pair]
    # The middle of the motions that agree, which may be under half of all.
    share = min(0.5, 0.6 * float(fit.inliers.mean()))
    earlier: dict[int, int] = {}
    for span in range(1, min(_LONGEST_BRIDGE + 1, len(pair.views))):
        agree = best_hypothesis(rig.loop(replace(pair, span=span)), *fit.hypothesis, share).inliers
        followed = set(earlier.values())
        for start in np.flatnonzero(agree).tolist():
            if start not in followed:
                earlier.setdefault(start + span, start)
    return dict(sorted(earlier.items()))
