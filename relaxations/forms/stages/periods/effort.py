"""How hard HiGHS works on a MILP. Limits are counts, never seconds, so results can be repeated."""

import math
from dataclasses import replace

import numpy as np

from relaxations.forms.stages.periods.failures import diagnosis
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.solver.kept import KeptProgram
from relaxations.solver.options import TIME_LIMIT, SolverOptions
from relaxations.solver.program import Answer, Program
from relaxations.solver.scaling import Scaled
from relaxations.solver.solving import Solver

# On small MILPs HiGHS's costly heuristics and restarts take most of its time.
_LIGHT = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_zi_round": True,
    "mip_heuristic_run_shifting": True,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}
_SMALL, _MEDIUM = 60, 150
#: Nodes for an inner problem of each size. Nearly all of a large one's bound comes from its root.
_INNER_NODES = (5000, 200, 1)
_DECIDING = (
    SolverOptions(gap=2e-4, highs={**_LIGHT, "mip_max_nodes": 1000}),
    SolverOptions(gap=1e-3, highs={"mip_max_nodes": 200}),
)
_CAREFUL = Solver(SolverOptions(gap=1e-3))


def size_of(program: Program) -> int:
    """0, 1 or 2: by the number of integer variables."""
    integers = int(program.integer.sum())
    return (integers > _SMALL) + (integers > _MEDIUM)


def inner_options(size: int, chosen: SolverOptions) -> SolverOptions:
    """The defaults for an inner problem. A user's own limit replaces that on nodes."""
    if chosen.time_limit is not None or chosen.gap or "time_limit" in chosen.highs:
        return SolverOptions(highs={} if size else _LIGHT)
    return SolverOptions(highs={**_LIGHT, "mip_max_nodes": _INNER_NODES[size]})


def deciding_options(program: Program) -> SolverOptions:
    return _DECIDING[size_of(program) > 0]


def solve_for_decision(
    scaled: Scaled, budget: Budget = UNLIMITED, *, relax: bool = False, careful: bool = False
) -> Answer:
    """A good solution, and an LP's duals. It proves nothing, so HiGHS is first taken on trust."""
    program, unit = scaled.program, unit_of(scaled.program.cost)
    if not careful:
        cheaper = replace(program, cost=program.cost / unit, constant=program.constant / unit)
        answer = KeptProgram(cheaper, deciding_options(program), relax=relax).solve(budget.left)
        duals = None if answer.duals is None else unit * answer.duals
        answer = answer._replace(bound=unit * answer.bound, duals=duals)
    if careful or (answer.x is None and answer.is_bound):
        answer = _CAREFUL.solve(program, budget.left, relax=relax)
    if answer.status == TIME_LIMIT:
        raise OutOfTimeError
    return scaled.restore(
        answer._replace(status=diagnosis(program, answer)) if answer.x is None else answer
    )


def unit_of(costs: Floats) -> float:
    """A power of two midway between the smallest and the largest cost."""
    sizes = np.abs(costs)
    if not (largest := sizes.max(initial=0.0)):
        return 1.0
    return 2.0 ** round((math.log2(sizes[sizes > 1e-12 * largest].min()) + math.log2(largest)) / 2)
