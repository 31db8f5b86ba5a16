"""One HiGHS object: its options, a run, and what may be read after it."""

import math
from typing import Any

import highspy
import numpy as np

from relaxations.runtime.compiled import Flags
from relaxations.runtime.errors import InputError
from relaxations.solver.options import (
    GAP_LIMIT,
    INFEASIBLE,
    OPTIMAL,
    OTHER_LIMIT,
    TIME_LIMIT,
    SolverOptions,
)
from relaxations.solver.program import Answer, Program

_STATUS = highspy.HighsModelStatus
_BASIC = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], object)
_LIMITS = {
    _STATUS.kTimeLimit: TIME_LIMIT,
    _STATUS.kIterationLimit: OTHER_LIMIT,
    _STATUS.kSolutionLimit: OTHER_LIMIT,
    _STATUS.kObjectiveTarget: OTHER_LIMIT,
    _STATUS.kInterrupt: OTHER_LIMIT,
}
# A cut-off makes HiGHS call a model infeasible or solved when it is neither.
_REFUSED = {
    "objective_bound": "would make the bound invalid",
    "objective_target": "has no meaning for the scaled objective that HiGHS is given",
    "solve_relaxation": "is relax=",
}
# These stop near an LP's optimum, on either side of it.
_INEXACT = {"solver": ("pdlp", "hipdlp"), "run_crossover": ("off", "choose")}


def new_highs(options: SolverOptions) -> Any:
    """A silent HiGHS with these options."""
    highs = highspy.Highs()
    defaults = {"output_flag": False, "mip_rel_gap": float(options.gap)}
    for name, value in {**defaults, **options.highs}.items():
        _set_option(highs, name, value)
    return highs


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


def load(highs: Any, program: Program, scale: float, *, relax: bool) -> bool:
    """Have HiGHS minimise `scale` times the objective. False if it refuses the numbers."""
    matrix = program.matrix
    highs.clearModel()
    status = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
        *(scale * program.constant, scale * program.cost + 0.0, program.lower, program.upper),
        *(program.row_lower, program.row_upper, matrix.indptr, matrix.indices, matrix.data),
        (program.integer & (not relax)).astype(np.int32),
    )
    return not is_error(status)


def set_basis(highs: Any, columns: Flags, rows: Flags) -> None:
    """Start from these basic columns and rows, with all others at their lower bounds."""
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = (_BASIC.take(part).tolist() for part in (columns, rows))
    basis.alien = False
    highs.setBasis(basis)


def is_error(status: Any) -> bool:
    return bool(status == highspy.HighsStatus.kError)


def run(highs: Any, seconds: float, *, is_mip: bool) -> None:
    """Solve what is loaded, in at most so many seconds."""
    # The clock of a Highs object runs over its whole life, except inside the MIP solver.
    used = 0.0 if is_mip else highs.getRunTime()
    highs.setOptionValue("time_limit", used + max(seconds, 0.0))
    if is_error(highs.run()) and highs.getOptionValue("threads")[1]:
        # Each thread has one pool of workers, sized by its first solve. Another size needs another.
        highs.resetThreadScheduler(True)
        highs.run()


def read(highs: Any, scale: float, *, is_mip: bool) -> Answer:
    """The answer of the last run, whose objective was `scale` times the program's."""
    status = highs.getModelStatus()
    if status == _STATUS.kInfeasible:
        return Answer(INFEASIBLE, math.nan)
    if status != _STATUS.kOptimal and status not in _LIMITS:
        return Answer(highs.modelStatusToString(status).lower(), math.nan)
    solution, found = highs.getSolution(), highs.getObjectiveValue()
    if is_mip:  # The dual bound, never the incumbent. After an LP it would read 0.
        info = highs.getInfo()
        feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        x, bound = np.array(solution.col_value) if feasible else None, info.mip_dual_bound
        closed = abs(found - bound) <= 2e-6 + 1e-9 * abs(bound)
        return Answer(_LIMITS.get(status, OPTIMAL if closed else GAP_LIMIT), bound / scale, x)
    if status in _LIMITS:
        return Answer(_LIMITS[status], -math.inf / scale)
    x, duals = np.array(solution.col_value), np.array(solution.row_dual)
    return Answer(OPTIMAL, found / scale, x, duals / scale)
