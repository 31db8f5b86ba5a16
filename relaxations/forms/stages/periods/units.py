"""Units for a period's variables and rows, under which a solver's absolute tolerances suit them.

They are powers of two, and so change no digit. Any units that a user chose lead to the same ones.
"""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve

from relaxations.runtime.compiled import Floats
from relaxations.solver.program import Program

_USUAL = 6  # Limits come near two to this power, far above a tolerance of 1e-7.
# A bound may be loose, and a cost a penalty. They decide only where no row does.
_BOUNDS_WEIGHT, _COSTS_WEIGHT = 0.1, 0.01
_DUST = 1e-13  # Beside its row's entries, a limit so small is what rounding has left of a zero.
_OUTLIER = 4  # In powers of two. A big-M, or a number that is mere rounding, is further out.


def needs_no_units(program: Program) -> bool:
    """Whether a tolerance of 1e-7 is far below its numbers, and far above their last digits."""
    limits, entries = np.abs(np.concatenate(program.limits)), np.abs(program.matrix.data)
    sizes = np.concatenate([limits[limits < np.inf], entries])
    return bool(
        sizes[sizes > 0].min(initial=1) >= 2**-8
        and sizes.max(initial=1) <= 2**24
        and entries.max(initial=1) <= 2**14
    )


def units_of(program: Program, known: Floats) -> tuple[Floats, Floats]:
    """A unit for each column and a factor for each row. `known` has some units, and else zeros.

    This is least squares on logarithms (Curtis and Reid, 1972), reweighted against outliers.
    """
    (rows, columns, entries), width = program.entries(), len(program.cost)
    own, sides = np.arange(width), width + np.arange(len(program.row_lower))
    costs, none = width + len(sides), width + len(sides) + 1
    largest = np.zeros(len(sides))
    np.maximum.at(largest, rows, np.abs(entries))
    row_limits = [limit * (np.abs(limit) > _DUST * largest) for limit in program.limits[:2]]
    # Each says that the logarithms at two places add up to that of a number, with some weight.
    with np.errstate(divide="ignore"):
        wishes: list[tuple[Any, ...]] = [
            (columns, width + rows, 1 / entries, 1.0),
            (own, costs, 1 / program.cost, _COSTS_WEIGHT),
            *((sides, none, 2**_USUAL / limit, 1.0) for limit in row_limits),
            *((own, none, limit / 2**_USUAL, _BOUNDS_WEIGHT) for limit in program.limits[2:]),
            (own, none, known, 1.0),
            (own, none, 1.0 * program.integer, 1e6),
        ]
        first, second, numbers, weights = np.hstack([np.broadcast_arrays(*one) for one in wishes])
        logs = np.log2(np.abs(numbers))
    kept = np.isfinite(logs)
    places, logs, weights = np.array([first[kept], second[kept]], int), logs[kept], weights[kept]
    wish = np.tile(np.arange(len(logs)), 2)
    system = coo_array((np.ones(len(wish)), (wish, places.ravel())), (len(logs), none + 1)).tocsc()[
        :, :none
    ]
    trust = weights
    for _ in range(3):
        weighted = system.T @ diags_array(trust)
        found = spsolve((weighted @ system + 1e-9 * eye_array(none)).tocsc(), weighted @ logs)
        trust = weights / (1 + ((system @ found - logs) / _OUTLIER) ** 2)
    powers = np.ldexp(1.0, np.rint(found).astype(int))
    return np.where(program.integer, 1.0, powers[:width]), powers[width:costs]
