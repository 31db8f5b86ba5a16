"""A bound on an LP that rests on weak duality, and not on the solver. The LP is minimised."""

import numpy as np

from relaxations.runtime.compiled import Floats
from relaxations.solver.program import Program

_EPSILON = 2.0**-52


def dual_bound(program: Program, duals: Floats, x: Floats) -> float:
    """The Lagrangian bound of any `duals`, less what rounding may have added to it.

    This follows Neumaier and Shcherbina (2004). A reduced cost that is zero but for rounding would
    ruin it where a variable has no bound, so that variable is taken to stay near its value in `x`.
    """
    rows, columns, weights = program.entries()
    limits = np.where(duals > 0, program.row_lower, program.row_upper)
    limits, duals = (np.where(np.isfinite(limits), part, 0.0) for part in (limits, duals))
    terms, count = weights * duals[rows], len(x)
    reduced = program.cost - np.bincount(columns, terms, count)
    sizes = np.abs(program.cost) + np.bincount(columns, np.abs(terms), count)
    spill = np.abs(duals).max(initial=0.0) * np.bincount(columns, np.abs(weights), count)
    best = np.where(reduced > 0, program.lower, program.upper)
    near = np.where(np.abs(reduced) <= 1e-11 * sizes + 1e-14 * spill, np.abs(x) + 1, np.inf)
    best = best.clip(x - near, x + near)
    if not np.isfinite(best).all():
        return -np.inf
    # Where a reduced cost's sign is in doubt, so is the bound at which its variable rests.
    doubt = np.where(np.abs(reduced) <= _EPSILON * sizes, np.abs(x) + 1, 0.0)
    rounding = np.abs(duals) @ np.abs(limits) + sizes @ (np.abs(best) + doubt)
    return float(program.constant + duals @ limits + reduced @ best - _EPSILON * rounding)
