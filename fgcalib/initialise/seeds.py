"""The first solution of a loop: in closed form where there is one, else by a search."""

from fgcalib.initialise.closed_form import solve_loop
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.search import search_loop


def fit_loop(loop: Loop, share: float = 0.5) -> LoopFit:
    """The solution that best fits `share` of the views."""
    return solve_loop(loop, share) if loop.has_closed_form else search_loop(loop, share)
