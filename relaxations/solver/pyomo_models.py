"""From a Pyomo model to a program, or to an LP file."""

import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from relaxations.runtime.errors import SolverError
from relaxations.solver.options import UNPROVED
from relaxations.solver.program import Program

#: Pyomo is not thread-safe. Hold this while building or compiling a model.
PYOMO = threading.RLock()

# Rows keep their direction. Pyomo 6.11 renamed the option that asks for it.
_MIXED_FORM: dict[str, Any] = (
    {"format": "MIXED_STANDARD_FORM"}
    if "format" in LinearStandardFormCompiler.CONFIG
    else {"mixed_form": True}
)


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


def failure(model: Any, scenario: object, status: str) -> SolverError:
    """The error for an inner problem that has no bound, with its model written as an LP file."""
    message = f"The inner problem of {scenario} is {status}."
    if UNPROVED in status and (program := compile_model(model)):
        message += f" {program.extremes()}"
    with tempfile.NamedTemporaryFile(prefix="pdmcts-", suffix=".lp", delete=False) as file:
        path = file.name
    try:
        with PYOMO:
            model.write(path, io_options={"symbolic_solver_labels": True})
    except (ValueError, RuntimeError, ArithmeticError, PyomoException):
        Path(path).unlink()
        return SolverError(f"{message} The LP format cannot hold it; see oracle.model(...).")
    return SolverError(f"{message} Its model is in the LP file {path}.", path)
