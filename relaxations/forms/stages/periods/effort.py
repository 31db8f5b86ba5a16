"""How hard HiGHS works on a MILP. Limits are counts, never seconds, so results can be repeated."""

import math
from dataclasses import replace

import numpy as np

from relaxations.runtime.compiled import Floats
from relaxations.solver.kept import KeptProgram
from relaxations.solver.options import SolverOptions
from relaxations.solver.program import Answer, Program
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
_INNER_NODES = (5000, 200, 10)
_DECIDING = (
    SolverOptions(gap=2e-4, highs={**_LIGHT, "mip_max_nodes": 1000}),
    SolverOptions(gap=1e-3, highs={"mip_max_nodes": 200}),
)
_CAREFUL = Solver(SolverOptions(gap=1e-3))


def size_of(program: Program) -> int:
    """0, 1 or 2: by the number of whole variables."""
    whole = int(program.integer.sum())
    return (whole > _SMALL) + (whole > _MEDIUM)


def inner_options(size: int, chosen: SolverOptions) -> SolverOptions:
    """The defaults for an inner problem. A user's own limit replaces that on nodes."""
    if chosen.time_limit is not None or chosen.gap or "time_limit" in chosen.highs:
        return SolverOptions(highs={} if size else _LIGHT)
    return SolverOptions(highs={**_LIGHT, "mip_max_nodes": _INNER_NODES[size]})


def solve_for_decision(program: Program, *, relax: bool = False, careful: bool = False) -> Answer:
    """A good solution, and an LP's duals. It proves nothing, so HiGHS is first taken on trust."""
    if not careful:
        unit = unit_of(program.cost)
        scaled = replace(program, cost=program.cost / unit, constant=program.constant / unit)
        answer = KeptProgram(scaled, _DECIDING[size_of(program) > 0], relax=relax).solve()
        if answer.x is not None or not answer.is_bound:
            duals = None if answer.duals is None else unit * answer.duals
            return answer._replace(bound=unit * answer.bound, duals=duals)
    return _CAREFUL.solve(program, relax=relax)


def unit_of(costs: Floats) -> float:
    """A power of two midway between the smallest and the largest cost."""
    sizes = np.abs(costs)
    if not (largest := sizes.max(initial=0.0)):
        return 1.0
    return 2.0 ** round((math.log2(sizes[sizes > 1e-12 * largest].min()) + math.log2(largest)) / 2)
