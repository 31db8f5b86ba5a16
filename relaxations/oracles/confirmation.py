"""HiGHS finds the best flow on a shortlist of arcs, and a sweep that disagrees is refused."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from relaxations.networks.shortlist import SINK, Shortlist
from relaxations.problems.problem import sign
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats, Ints, kernel
from relaxations.runtime.errors import SolverError
from relaxations.solver.program import Program
from relaxations.solver.solving import Solver

_ROUNDING = 1e-9  # As a share of the sizes of a path's rewards.


def flow_program(shortlist: Shortlist, sources: int) -> Program:
    """The LP of `flow_model`, written straight into arrays: Pyomo would take ten times as long."""
    arcs, supply = len(shortlist.tail), np.zeros(shortlist.nodes)
    supply[:sources] = 1.0
    matrix = csc_array(_incidence(shortlist.tail, shortlist.head), shape=(shortlist.nodes, arcs))
    limits = np.zeros(arcs), np.full(arcs, np.inf)
    return Program(
        "max", shortlist.score, 0.0, matrix, supply, supply, *limits, np.zeros(arcs, bool)
    )


def confirm(
    shortlist: Shortlist, paths: Floats, sense: str, solver: Solver, scenario: Scenario
) -> None:
    """Raise unless each row of `paths`, a source's arc rewards, adds up to that source's optimum.

    The simplex method starts at the sweep's flow, and moves on if it can do better. The dual of a
    source's row is then its optimum.
    """
    claims, sizes = sign(sense) * paths.sum(axis=1), np.abs(paths).sum(axis=1)
    sizes += 1e-5 * np.abs(shortlist.score).max()  # A path may be worth 0 but for rounding.
    program = flow_program(shortlist, len(paths))
    dead_ends = np.bincount(shortlist.tail, minlength=shortlist.nodes) == 0
    duals = solver.solve_from(program, shortlist.chosen, dead_ends).duals
    found = math.nan if duals is None else duals[: len(paths)]
    for source in np.flatnonzero(~(np.abs(found - claims) <= _ROUNDING * sizes)).tolist():
        # HiGHS's tolerances may be at fault, so this source alone gets a careful solve.
        supply = (np.arange(shortlist.nodes) == source).astype(float)
        alone = replace(
            program, row_lower=supply, row_upper=supply, upper=np.ones_like(program.cost)
        )
        answer = solver.solve(alone)
        if answer.is_bound and answer.x is None:
            continue  # The user's own limit stopped it.
        verdict = f"finds the network {answer.status}"
        if answer.x is not None:
            earned = program.cost[answer.x > 0.5]
            rounding = _ROUNDING * (sizes[source] + np.abs(earned).sum())
            least, most = earned.sum(), max(answer.bound, earned.sum())
            if least - rounding <= claims[source] <= most + rounding:
                continue
            verdict = f"finds a best flow worth {sign(sense) * earned.sum():.12g}"
        raise SolverError(
            f"On {scenario} the sweep's best path is worth {paths[source].sum():.12g}, and "
            f"HiGHS {verdict}. If the model has its own best_path and best_paths, they disagree "
            "with its network. FlowOracle(..., reduce=False) uses no sweep."
        )


@kernel
def _incidence(tail: Ints, head: Ints) -> tuple[Floats, Ints, Ints]:
    """By columns: an arc takes flow out of its tail, and into its head unless that is the sink."""
    weights, rows = np.empty(2 * len(tail)), np.empty(2 * len(tail), np.int32)
    starts, count = np.zeros(len(tail) + 1, np.int32), 0
    for arc in range(len(tail)):
        for node, weight in ((tail[arc], 1.0), (head[arc], -1.0)):
            if node != SINK:
                weights[count], rows[count] = weight, node
                count += 1
        starts[arc + 1] = count
    return weights[:count], rows[:count], starts
