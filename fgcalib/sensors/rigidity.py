"""Whether cameras that share stations agree as one rigid rig.

With one view a station, a camera that sags or shakes looks like robot noise and is covered by
it. With several, the robot's pose is shared, so such a camera would bend the others' results.
Those rigs are first solved with a flex for each camera at each station, and made rigid if they do
not need it.
"""

from dataclasses import replace

import numpy as np

from fgcalib.common.messages import degrees, listing, millimetres
from fgcalib.errors import Notice
from fgcalib.graph.model import Model
from fgcalib.graph.noise import sensor_groups
from fgcalib.sensors.thresholds import SENSORS
from fgcalib.solve.batch import solve
from fgcalib.solve.problem import Solution


def check_rigidity(solution: Solution) -> tuple[Solution, list[Notice]]:
    """The rigid rig's solution if the views allow it, else the flexible one with a warning."""
    model, noise, system = solution.model, solution.problem.noise, solution.linear.system
    if not model.flexible:
        return solution, []
    pixels = [group for group in system.group_rows if group.kind == "pixel"]
    flexes = [flex for group in pixels for flex in sensor_groups(group.source or 0)]

    def misfit(level: float) -> tuple[float, float]:
        linear = system.solve({**noise, **dict.fromkeys(flexes, level)})
        redundancies = linear.redundancies()
        return sum(map(linear.squares, pixels)), sum(redundancies[group] for group in pixels)

    (rigid, rigid_freedom), (loose, loose_freedom) = misfit(1e-7), misfit(0.05)
    freedom = max(rigid_freedom - loose_freedom, 1.0)
    if rigid - loose < freedom + SENSORS.flex_sigmas * np.sqrt(2.0 * freedom):
        return solve(replace(solution.problem, model=replace(model, flexible=False))), []
    levels = [
        f"{model.cameras[group.source or 0].name} {millimetres(noise[translation])} and "
        f"{degrees(noise[rotation])}"
        for group in pixels
        for rotation, translation in [sensor_groups(group.source or 0)]
    ]
    message = (
        f"The views of one station disagree beyond their pixel noise ({listing(levels)} per axis). "
        "The covariance allows for it. Stiffen the mounts, and take all images of a station "
        "during the same stop."
    )
    return solution, [Notice("rig-not-rigid", message)]


def may_flex(model: Model) -> bool:
    """Whether views of boards check each other, so that a rig's flex would show."""
    flexible = replace(model, flexible=True)
    views = [view for view in model.views.values() if model.cameras[view.camera].sees_points]
    flexes = {model.cameras[view.camera].flex_key(flexible, view) for view in views}
    stations = {station for view in views for station in model.stations_of(view)}
    return None not in flexes and not model.is_trusted and len(stations) < len(flexes) - 2
