"""A program that stays in HiGHS, to be changed and solved again from its last basis."""

import math
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, csr_array

from relaxations.problems.problem import sign
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import SolverError
from relaxations.solver.highs import is_error, load, new_highs, read, run
from relaxations.solver.options import UNPROVED, SolverOptions
from relaxations.solver.program import Answer, Program
from relaxations.solver.solving import Solver

# A small LP that is solved again and again gains less from these than they cost: a third in all.
_NO_FRILLS = SolverOptions(highs={"presolve": "off", "simplex_dual_edge_weight_strategy": 1})
_SMALL = 5000  # Entries of the matrix.

_of_thread = threading.local()


class SharedHighs:
    """One HiGHS for many LPs in turn. A new one takes 0.3 ms and 130 kB, however small the LP."""

    def __init__(self, options: SolverOptions = _NO_FRILLS) -> None:
        self.highs = new_highs(options)
        self.user: Callable[[], KeptProgram | None] = lambda: None


class KeptProgram:
    """For the many small solves of a fit or a decomposition. One thread uses it at a time.

    Numbers go to HiGHS as they are, and its tolerances are taken on trust. Among equal optima the
    answer depends on earlier solves. So an answer may steer a method, and a reported bound comes
    from `Solver`. Costs, values and duals are all in the program's own sense.
    """

    def __init__(
        self,
        program: Program,
        options: SolverOptions | None = None,
        *,
        relax: bool = False,
        shared: SharedHighs | None = None,
    ) -> None:
        self._options, self._sense = options or SolverOptions(), program.sense
        self._scale = -sign(program.sense)  # HiGHS always minimises.
        self._integer = program.integer & (not relax)
        self._is_mip = bool(self._integer.any())
        self._shared = shared or SharedHighs(self._options)
        self._shelved: tuple[Any, Any] | None = None
        self._reduced_costs: Floats | None = None
        self._basis: Any = None
        if not load(self._highs, program, self._scale, relax=relax):
            raise _refusal("the program")

    @classmethod
    def relaxation(cls, program: Program, *, alone: bool) -> "KeptProgram":
        """An LP relaxation. Unless `alone`, a small one takes turns in its thread's one HiGHS."""
        if program.matrix.nnz > _SMALL:
            return cls(program, relax=True)
        if not hasattr(_of_thread, "shared"):
            _of_thread.shared = SharedHighs()
        return cls(program, relax=True, shared=SharedHighs() if alone else _of_thread.shared)

    @property
    def _highs(self) -> Any:
        highs, user = self._shared.highs, self._shared.user()
        if user is not self:
            if user is not None:
                user._shelved, self._shared.user = (highs.getLp(), highs.getBasis()), lambda: None
            if self._shelved is not None:
                highs.passModel(self._shelved[0])
                if self._shelved[1].valid:
                    highs.setBasis(self._shelved[1])
            self._shared.user = weakref.ref(self)
        return highs

    @classmethod
    def of_rows(
        cls, sense: str, lower: Floats, upper: Floats, options: SolverOptions | None = None
    ) -> "KeptProgram":
        """Rows with these limits, and no column yet."""
        none, matrix = np.zeros(0), csc_array((len(lower), 0))
        return cls(Program(sense, none, 0.0, matrix, lower, upper, none, none, none > 0), options)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._highs.getNumRow(), self._highs.getNumCol()

    def add_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        """Append `lower <= matrix @ x <= upper`. The matrix is dense or sparse."""
        count, entries = _by_rows(matrix)
        status = self._highs.addRows(count, _each(lower, count), _each(upper, count), *entries)
        _require(status, "the new rows")

    def add_columns(
        self, matrix: Any, cost: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf
    ) -> None:
        """Append continuous columns. `matrix` has their entries, with a row for each row."""
        count, entries = _by_rows(matrix.T)
        numbers = self._scale * _each(cost, count), _each(lower, count), _each(upper, count)
        _require(self._highs.addCols(count, *numbers, *entries), "the new columns")
        self._integer = np.concatenate([self._integer, np.zeros(count, dtype=bool)])

    def delete_rows(self, rows: ArrayLike) -> None:
        """Later rows move up. The basis survives if none of these rows was binding."""
        places = np.unique(_places(rows))
        _require(self._highs.deleteRows(len(places), places), "the rows to delete")

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(places := _places(columns))
        limits = _each(lower, count), _each(upper, count)
        _require(self._highs.changeColsBounds(count, places, *limits), "the columns' bounds")

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(places := _places(rows))
        limits = _each(lower, count), _each(upper, count)
        _require(self._highs.changeRowsBounds(count, places, *limits), "the rows' bounds")

    def set_costs(self, columns: ArrayLike, cost: ArrayLike) -> None:
        count = len(places := _places(columns))
        status = self._highs.changeColsCost(count, places, self._scale * _each(cost, count))
        _require(status, "the costs")

    def set_constant(self, constant: float) -> None:
        self._highs.changeObjectiveOffset(self._scale * constant)

    def set_coefficients(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Set the matrix's entry at each `rows[k]`, `columns[k]`."""
        places = _places(rows).tolist(), _places(columns).tolist()
        for entry in zip(*places, _each(values, len(places[0])).tolist(), strict=True):
            _require(self._highs.changeCoeff(*entry), "a coefficient")

    def solve(self, seconds: float = math.inf) -> Answer:
        """Go on from the last basis. Where that fails, `Solver` starts afresh and has the say."""
        run(self._highs, seconds, is_mip=self._is_mip)
        answer, self._reduced_costs = read(self._highs, self._scale, is_mip=self._is_mip), None
        if not answer.is_bound:
            self._highs.clearSolver()
            program = self.program()
            afresh = Solver(self._options).solve(program, seconds)
            if afresh.status == UNPROVED and "unbounded" in answer.status:
                return answer  # There is no bound to prove, and a caller may explore the ray.
            answer = afresh
            if answer.duals is not None:
                self._reduced_costs = program.cost - program.matrix.T @ answer.duals
        return answer

    def mark(self) -> None:
        """Solve an LP as it stands, and keep that basis for `restart`."""
        if not self._is_mip and self.solve().x is not None:
            self._basis = self._highs.getBasis()

    def restart(self) -> None:
        """Forget all solves since `mark`."""
        self._highs.clearSolver()
        if self._basis is not None and self._basis.valid:
            self._highs.setBasis(self._basis)

    def reduced_costs(self) -> Floats:
        """After an LP is solved, the marginal value of each column at its bound."""
        if self._reduced_costs is not None:
            return self._reduced_costs
        return self._scale * np.array(self._highs.getSolution().col_dual, dtype=np.float64)

    def program(self) -> Program:
        """The program as it now stands."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        matrix = lp.a_matrix_
        entries = np.array(matrix.value_), _places(matrix.index_), _places(matrix.start_)
        return Program(
            sense=self._sense,
            cost=np.array(lp.col_cost_) / self._scale,
            constant=lp.offset_ / self._scale,
            matrix=csc_array(entries, shape=self.shape),
            row_lower=np.array(lp.row_lower_),
            row_upper=np.array(lp.row_upper_),
            lower=np.array(lp.col_lower_),
            upper=np.array(lp.col_upper_),
            integer=self._integer,
        )


def _by_rows(matrix: Any) -> tuple[int, tuple[Any, ...]]:
    """The number of rows, and their entries as HiGHS takes them."""
    if isinstance(matrix, np.ndarray):  # Making a sparse array takes longer than a small solve.
        rows, columns = np.nonzero(matrix)
        starts, values = np.searchsorted(rows, np.arange(len(matrix))), matrix[rows, columns]
    else:
        matrix = csr_array(matrix)
        starts, columns, values = matrix.indptr[:-1], matrix.indices, matrix.data
    return len(starts), (len(values), starts, columns, values)


def _places(numbers: ArrayLike) -> Any:
    return np.asarray(numbers, dtype=np.int32).ravel()


def _each(numbers: ArrayLike, count: int) -> Floats:
    """One number for each of `count`. HiGHS would read past the end of a shorter array."""
    each = np.empty(count)
    each[:] = numbers
    return each


def _require(status: Any, what: str) -> None:
    if is_error(status):
        raise _refusal(what)


def _refusal(what: str) -> SolverError:
    return SolverError(
        f"HiGHS refused {what}: a number is NaN or beyond 1e15, or an index is repeated or out of "
        "range. If the model's numbers are that large, state it in larger units."
    )
