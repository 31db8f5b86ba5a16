"""From a Pyomo model to arrays, and from arrays to one kept HiGHS."""

import math
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from relaxations.compiled import Flags, Floats
from relaxations.errors import InputError, SolverError
from relaxations.oracles.contract import OPTIMAL, SolverOptions
from relaxations.problem import sign
from relaxations.scenario import Scenario

#: Pyomo is not thread-safe. Hold this while building or compiling a model.
PYOMO = threading.RLock()

INFEASIBLE = "infeasible"

# Rows keep their direction. Pyomo 6.11 renamed the option that asks for it.
_MIXED_FORM: dict[str, Any] = (
    {"format": "MIXED_STANDARD_FORM"}
    if "format" in LinearStandardFormCompiler.CONFIG
    else {"mixed_form": True}
)
_STATUS = highspy.HighsModelStatus
_LIMITS = {
    _STATUS.kTimeLimit: "time limit",
    _STATUS.kIterationLimit: "limit",
    _STATUS.kSolutionLimit: "limit",
    _STATUS.kObjectiveTarget: "limit",
    _STATUS.kInterrupt: "limit",
}
# A cut-off makes HiGHS call a model infeasible or solved when it is neither.
_REFUSED = {
    "objective_bound": "would make the bound invalid",
    "objective_target": "has no meaning for the scaled objective that HiGHS is given",
    "solve_relaxation": "is relax=",
}
# These stop near an LP's optimum, on either side of it.
_INEXACT = {"solver": ("pdlp", "hipdlp"), "run_crossover": ("off", "choose")}


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `cost @ x + constant` with `row_lower <= matrix @ x <= row_upper`.

    `columns` and `rows` are the Pyomo variables and constraints, in the compiler's order. It
    drops unused and fixed variables, and gives a constraint with two different bounds two rows.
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
    columns: list[Any]
    rows: list[Any]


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
        return self.status in (OPTIMAL, "gap limit", *_LIMITS.values())


def compile_model(model: Any) -> Program | None:
    """A linear model's arrays, or None if one of its rows is a false statement about constants."""
    with PYOMO:
        try:
            form = LinearStandardFormCompiler().write(model, set_sense=None, **_MIXED_FORM)
        except InfeasibleConstraintException:
            return None
    (objective,) = form.objectives
    kind = np.array([row.bound_type for row in form.rows])
    rhs = np.asarray(form.rhs, dtype=float)
    bounds = np.array([column.bounds for column in form.columns], dtype=float).reshape(-1, 2)
    return Program(
        sense="max" if objective.sense == pyo.maximize else "min",
        cost=np.asarray(form.c.toarray(), dtype=float).ravel(),
        constant=float(form.c_offset[0]),
        matrix=form.A.tocsc(),
        row_lower=np.where(kind <= 0, rhs, -np.inf),
        row_upper=np.where(kind >= 0, rhs, np.inf),
        lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        integer=np.array([column.is_integer() for column in form.columns], dtype=bool),
        columns=list(form.columns),
        rows=[row.constraint for row in form.rows],
    )


class Solver:
    """One HiGHS for each thread, made when it is first needed. It pickles without them."""

    def __init__(self, options: SolverOptions) -> None:
        self.options = options
        self.solves = 0
        self._local, self._counting = threading.local(), threading.Lock()
        if options.highs:
            self._highs()  # Refuses a bad option now, not in the middle of a run.

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.options,)

    @property
    def time_limit(self) -> float:
        """The seconds that one inner problem may take."""
        by_name = float(self.options.highs.get("time_limit", math.inf))
        return min(self.options.time_limit or math.inf, by_name)

    def _highs(self) -> Any:
        if not hasattr(self._local, "highs"):
            highs = highspy.Highs()
            defaults = {"output_flag": False, "mip_rel_gap": float(self.options.gap)}
            for name, value in {**defaults, **self.options.highs}.items():
                _set_option(highs, name, value)
            self._local.highs = highs
        return self._local.highs

    def solve(self, program: Program, seconds: float = math.inf, *, relax: bool = False) -> Answer:
        """Solve from a cleared state, so that no answer depends on an earlier one."""
        matrix, highs = program.matrix, self._highs()
        if not (np.isfinite(program.cost).all() and np.isfinite(matrix.data).all()):
            return Answer("broken by a coefficient that is not finite", math.nan)
        if not math.isfinite(program.constant):
            return Answer("broken by a constant that is not finite", math.nan)
        if not len(program.cost):
            if not ((program.row_lower <= 1e-7) & (program.row_upper >= -1e-7)).all():
                return Answer(INFEASIBLE, math.nan)
            return Answer(OPTIMAL, program.constant, np.zeros(0), np.zeros(matrix.shape[0]))
        # HiGHS always minimises here, so that a problem and its mirror image are solved alike.
        scale = -sign(program.sense) * _scale(program.cost)
        integer = program.integer & (not relax)
        highs.clearModel()
        passed = highs.passModel(
            *(matrix.shape[1], matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
            *(scale * program.constant, scale * program.cost + 0.0, program.lower, program.upper),
            *(program.row_lower, program.row_upper, matrix.indptr, matrix.indices, matrix.data),
            integer.astype(np.int32),
        )
        if passed == highspy.HighsStatus.kError:
            return Answer("refused by HiGHS, for a bound or coefficient out of range", math.nan)
        # The clock of a Highs object runs over its whole life, except inside the MIP solver.
        used = 0.0 if integer.any() else highs.getRunTime()
        highs.setOptionValue("time_limit", used + max(seconds, 0.0))
        if "mip_abs_gap" in self.options.highs:  # It is given in the problem's units.
            gap = float(self.options.highs["mip_abs_gap"])
            highs.setOptionValue("mip_abs_gap", gap * abs(scale))
        highs.run()
        with self._counting:
            self.solves += 1
        if highs.getModelStatus() == _STATUS.kNotset and "threads" in self.options.highs:
            raise InputError(
                "HiGHS keeps the number of threads of the first solve in a process. "
                "Give every oracle the same option threads, or leave it out."
            )
        return _read(highs, scale, is_mip=bool(integer.any()))


def _set_option(highs: Any, name: str, value: object) -> None:
    """Set an option, unless HiGHS could then report a value on the wrong side of the optimum."""
    if name in _REFUSED:
        raise InputError(f"The HiGHS option {name} {_REFUSED[name]}. Leave it out.")
    try:
        default = highs.getOptionValue(name)[1]
        known = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
    except TypeError:
        known = False
    if not known:
        raise InputError(f"HiGHS has no option {name!r} that takes {value!r}.")
    taken = highs.getOptionValue(name)[1]
    if str(taken).lower() in _INEXACT.get(name, ()):
        raise InputError(
            f"With {name}={value!r} HiGHS solves an LP only nearly, so the bound could be "
            "invalid. Leave it out."
        )
    if (name.endswith("_tolerance") or name == "small_matrix_value") and taken > default:
        raise InputError(
            f"With {name} above {default:g} the bound could be invalid. "
            "To save time, use relax, gap or time_limit."
        )


def _scale(cost: Floats) -> float:
    """A power of two that puts typical costs where HiGHS's absolute tolerances suit them."""
    sizes = np.abs(cost)
    largest = sizes.max()
    if not largest:
        return 1.0
    sizes = sizes[sizes > 1e-13 * largest]
    typical = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]
    return math.ldexp(1.0, min(5 - math.frexp(typical)[1], 28 - math.frexp(largest)[1], 1000))


def _read(highs: Any, scale: float, *, is_mip: bool) -> Answer:
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _STATUS.kInfeasible:
        return Answer(INFEASIBLE, math.nan)
    if status != _STATUS.kOptimal and status not in _LIMITS:
        return Answer(highs.modelStatusToString(status).lower(), math.nan)
    solution = highs.getSolution()
    feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
    x = np.array(solution.col_value) if feasible else None
    if is_mip:  # The dual bound, never the incumbent. After an LP it would read 0.
        bound, found = info.mip_dual_bound, info.objective_function_value
        closed = abs(found - bound) <= 2e-6 + 1e-9 * abs(bound)
        return Answer(_LIMITS.get(status, OPTIMAL if closed else "gap limit"), bound / scale, x)
    if status in _LIMITS:
        return Answer(_LIMITS[status], -math.inf / scale)
    duals = np.array(solution.row_dual) / scale
    return Answer(OPTIMAL, info.objective_function_value / scale, x, duals)


def failure(model: Any, scenario: Scenario, status: str) -> SolverError:
    """The error for an inner problem that has no bound, with its model written as an LP file."""
    message = f"The inner problem of {scenario} is {status}."
    with tempfile.NamedTemporaryFile(prefix="pdmcts-", suffix=".lp", delete=False) as file:
        path = file.name
    try:
        with PYOMO:
            model.write(path, io_options={"symbolic_solver_labels": True})
    except (ValueError, RuntimeError, ArithmeticError, PyomoException):
        Path(path).unlink()
        return SolverError(f"{message} The LP format cannot hold it; see oracle.model(...).")
    return SolverError(f"{message} Its model is in the LP file {path}.", path)
