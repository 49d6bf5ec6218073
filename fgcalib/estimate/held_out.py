"""How well a solution predicts views that it has not seen."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

import numpy as np

from fgcalib.data.result import HeldOutError
from fgcalib.graph.model import Model
from fgcalib.graph.predict import expected_state
from fgcalib.graph.sensor import Estimate, PredictionError
from fgcalib.solve.problem import Solution


def held_out_errors(
    solution: Solution, everything: Model, views: Iterable[int], corrected: Container[int] = ()
) -> dict[int, PredictionError]:
    """Predict these views of `everything` from the reports alone. `corrected` has links."""
    model = replace(
        solution.model,
        stations=everything.stations,
        views=everything.views,
        outliers=everything.outliers,
        flexible=False,
    )
    state, known = dict(solution.state), solution.linear.system.graph
    by_camera = defaultdict[int, list[int]](list)
    for index in views:
        by_camera[model.views[index].camera].append(index)
        for station in model.stations_of(model.views[index]):
            state |= expected_state(model, solution.state, station, known, corrected)
    estimate, errors = (
        Estimate(state, solution.posterior, solution.problem.noise),
        dict[int, PredictionError](),
    )
    for camera, indices in by_camera.items():
        errors |= model.cameras[camera].prediction_errors(model, estimate, indices)
    return errors


def pooled(errors: Mapping[int, PredictionError]) -> HeldOutError:
    seen = [error for error in errors.values() if error.pixels is not None]
    counts = [error.points for error in seen]
    squares = np.average([error.pixels or 0.0 for error in seen], weights=counts) if seen else None
    turns = [error.radians for error in errors.values() if error.radians is not None]
    return HeldOutError(
        radians=float(np.sqrt(np.mean(turns))) if turns else None,
        pixels=None if squares is None else float(np.sqrt(squares)),
        metres=float(np.sqrt(np.mean([error.metres for error in errors.values()]))),
    )
