"""Adding a user's own factors to a solution, and checking them against the views."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.data.recording import Recording
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.build import Graph, build_graph
from fgcalib.graph.keys import Key, State, to_values
from fgcalib.graph.model import HeldOffset, Model
from fgcalib.graph.names import variable_name
from fgcalib.graph.own_factors import own_parts
from fgcalib.solve.batch import solve
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.optimise import optimise
from fgcalib.solve.problem import Problem, Solution

_RELEASED_SHARE = 0.5  # of a loose offset's variance. Less shows that the factors measure it.


def with_extensions(solution: Solution, rig: Recording) -> Solution:
    """The solution with all of the rig's extensions. Raises if the views contradict a new one."""
    factors, variables = own_parts(rig)
    before = solution.problem
    if len(factors) == len(before.model.own_factors):
        return solution
    first = {Key.OWN(number): value for number, value in enumerate(variables.values())}
    model = replace(before.model, own_factors=factors, own_variables=list(variables))
    problem = replace(before, model=model, state={**first, **before.state})
    with _naming_open(list(variables)):
        problem = _with_measured_offsets(problem, before)
    graph = build_graph(problem.model, problem.state, problem.noise)
    state = optimise(graph)
    _check_agreement(before, graph, state)
    with _naming_open(list(variables)):
        return solve(replace(problem, state=state), near=True)


@contextmanager
def _naming_open(variables: Sequence[str]) -> Iterator[None]:
    """The graph was determined before, so only a new variable can make it singular."""
    try:
        yield
    except UndeterminedError:
        if not variables:
            raise
        raise UndeterminedError(
            f"Your factors do not determine all of {listing(variables)}. Add a prior on what they "
            "leave open."
        ) from None


def _with_measured_offsets(problem: Problem, before: Problem) -> Problem:
    """Without the held offsets that the user's factors measure."""
    model = problem.model
    if not model.held_offsets or model.prior:  # a prior has them for good
        return problem
    loose = replace(
        model, held_offsets=[held._replace(is_loose=True) for held in model.held_offsets]
    )
    alone, joined = (
        LinearSystem(build_graph(each, problem.state, problem.noise)).solve(problem.noise).posterior
        for each in (replace(loose, own_factors=before.model.own_factors), loose)
    )

    def is_measured(held: HeldOffset) -> bool:
        axis = held.axis @ problem.state[held.frame][:3, :3]
        without, with_them = (axis @ p.marginal(held.frame)[3:, 3:] @ axis for p in (alone, joined))
        return bool(with_them < _RELEASED_SHARE * without)

    kept = [
        held for held in model.held_offsets if held.frame not in joined or not is_measured(held)
    ]
    return replace(problem, model=replace(model, held_offsets=kept))


def _check_agreement(before: Problem, graph: Graph, state: State) -> None:
    """By how much the least cost has grown. A factor that bends the fit has a small residual."""
    earlier = build_graph(before.model, before.state, before.noise)
    growth = 2.0 * (
        graph.factors.error(to_values(state, graph.keys()))
        - earlier.factors.error(earlier.values())
    )
    numbers = [
        n
        for n, label in enumerate(graph.labels)
        if label.kind == "own" and label.subject >= len(before.model.own_factors)
    ]
    rows = sum(graph.factors.at(number).dim() for number in numbers)
    if numbers and growth > DETERMINED.survey_sigmas**2 + rows:
        values = graph.values()
        worst = max(numbers, key=lambda number: graph.factors.at(number).error(values))
        raise InputError(
            f"Your factors are {np.sqrt(growth):.0f} σ from what the views and the other factors "
            f"say. {graph.model.own_factors[graph.labels[worst].subject].description} fitted least "
            "at first. Check its units, its frames and its uncertainty.",
            code="survey-mismatch",
        )


def unused_factors(model: Model, variables: Iterable[int]) -> list[Notice]:
    """The warning about those that name a variable which the graph lacks."""
    if not model.own_factors:
        return []
    named = {name for factor in model.own_factors for name in factor.names.values()}
    missing = sorted(
        named - {variable_name(model, key) for key in variables} - {*model.own_variables}
    )
    message = (
        f"Your factors on {listing(missing)} are not used, because the calibration has no such "
        "variable: no view that was kept depends on it, or it is held."
    )
    return [Notice("factor-unused", message)] if missing else []
