"""A linear or mixed-integer program as arrays, and the answer to one."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from relaxations.compiled import Flags, Floats
from relaxations.solver.options import GAP_LIMIT, OPTIMAL, OTHER_LIMIT, TIME_LIMIT


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `cost @ x + constant` with `row_lower <= matrix @ x <= row_upper`.

    `matrix` is a `scipy.sparse.csc_array`. `columns` and `rows` may hold the Pyomo variables and
    constraints, in order. Pyomo's compiler drops unused and fixed variables, and gives a
    constraint with two different bounds two rows.
    """

    sense: str
    cost: Floats
    constant: float
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    columns: list[Any] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)


class Answer(NamedTuple):
    """`bound` is never on the wrong side of the optimum, and is infinite where none was proved.

    `duals` are an LP's marginal values of its rows, in the program's sense.
    """

    status: str
    bound: float
    x: Floats | None = None
    duals: Floats | None = None

    @property
    def is_bound(self) -> bool:
        """Whether HiGHS solved the program or met a limit, and so did not fail."""
        return self.status in (OPTIMAL, GAP_LIMIT, TIME_LIMIT, OTHER_LIMIT)
