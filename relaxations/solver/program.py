"""A linear or mixed-integer program as arrays, and the answer to one."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from relaxations.runtime.compiled import Flags, Floats, Ints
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

    @property
    def limits(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.row_lower, self.row_upper, self.lower, self.upper

    def vectors(self) -> list[Floats]:
        """All its numbers, in an order on which stored digests rest."""
        matrix = self.matrix.sorted_indices()
        parts: list[Any] = [self.cost, *self.limits, self.integer, self.constant]
        return [
            np.atleast_1d(part).astype(float)
            for part in (*parts, matrix.indptr, matrix.indices, matrix.data)
        ]

    def value(self, x: Floats) -> float:
        return self.constant + float(self.cost @ x)

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The row, the column and the value of each entry that is not zero."""
        matrix = self.matrix
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        real = matrix.data != 0
        return matrix.indices[real].astype(np.int64), columns[real], matrix.data[real]

    def with_entries(self, rows: Ints, columns: Ints, values: Floats) -> "Program":
        """The program with another matrix."""
        order = np.argsort(columns, kind="stable")
        order, shape = order[values[order] != 0], (len(self.row_lower), len(self.cost))
        starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
        return replace(self, matrix=csc_array((values[order], rows[order], starts), shape=shape))

    def extremes(self) -> str:
        """Two sentences: the numbers that are furthest from ordinary, and the cure."""
        rows, columns, values = self.entries()

        def named(value: float, column: int) -> str:
            return f"{value:.3g}" + (f" of {self.columns[column]}" if self.columns else "")

        digits = np.abs(np.log10(np.abs(values)))
        if digits.max(initial=0.0) > 4:
            k = int(digits.argmax())
            where = f"the row {self.rows[rows[k]]}" if self.rows else "a row"
            return (
                f"The coefficient {named(values[k], columns[k])} in {where} is far from the "
                "others. Choose units that bring it nearer to 1, give the row's variables bounds, "
                "and make any big-M no larger than it need be."
            )
        k = int(np.abs(self.cost).argmax())
        return (
            f"The largest cost coefficient is {named(abs(self.cost[k]), k)}. Bring the costs and "
            "the bounds within a factor of 1e9, and forbid by a constraint what must not happen."
        )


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
