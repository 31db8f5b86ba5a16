"""Choosing one arc for each part within limits that have no diagram.

Arcs are sorted by `part`, and have a row of `usage` with a column for each limit.
"""

import numpy as np

from relaxations.runtime.compiled import Floats, Ints, kernel
from relaxations.solver.options import SolverOptions


def best_within(
    scores: Floats, part: Ints, usage: Floats, lower: Floats, upper: Floats, *, gap: float
) -> Ints:
    """Each part's arc in a best choice, by a small MILP, or no arcs if nothing fits."""
    from scipy.sparse import csc_array, vstack

    from relaxations.solver.program import Program
    from relaxations.solver.solving import Solver

    arcs, ones = np.arange(len(part)), np.ones(part[-1] + 1)
    best = np.maximum.reduceat(scores, np.flatnonzero(np.diff(part, prepend=-1)))
    size = np.maximum(np.abs(usage).max(axis=0), 1e-290)
    program = Program(
        sense="min",
        cost=best[part] - scores,
        constant=0.0,
        matrix=vstack([csc_array((ones[part], (part, arcs))), csc_array((usage / size).T)], "csc"),
        row_lower=np.concatenate([ones, lower / size]),
        row_upper=np.concatenate([ones, upper / size]),
        lower=np.zeros(len(part)),
        upper=ones[part],
        integer=np.ones(len(part), dtype=bool),
    )
    options = SolverOptions(gap=gap, highs={"mip_feasibility_tolerance": 1e-10})
    found = Solver(options).solve(program).x
    return arcs[:0] if found is None else arcs[found > 0.5]


@kernel
def repaired(chosen: Ints, part: Ints, usage: Floats, lower: Floats, upper: Floats) -> Ints:
    """Change one part's arc at a time, for as long as that brings the totals nearer the limits."""
    chosen = chosen.copy()
    total = usage[chosen].sum(axis=0)
    while True:
        least, change = np.inf, -1
        for arc in np.concatenate((chosen[:1], np.arange(len(part)))):
            excess = 0.0
            for k in range(len(total)):
                after = total[k] + (usage[arc, k] - usage[chosen[part[arc]], k])
                excess += max(after - upper[k], lower[k] - after, 0.0)
            if excess < least * (1 - 1e-9):
                least, change = excess, arc
        if change == chosen[part[change]]:
            return chosen
        total += usage[change] - usage[chosen[part[change]]]
        chosen[part[change]] = change
