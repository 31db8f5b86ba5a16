"""A linear Pyomo model as arrays whose entries may be formulas of unknown numbers.

Pyomo's own compiler freezes parameters, and drops the fixed and unused variables that actions and
penalties may still name. Here every variable keeps a column.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from relaxations.oracles.formulation.cures import SPACED, cure_for_kind, cure_for_term
from relaxations.oracles.formulation.unknowns import Arithmetic, mark_constant_choices
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError
from relaxations.solver.program import Program

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Piecewise, pyo.Suffix)


class NotLinear(Exception):
    """The model is no MILP. The message says which part is at fault, and then the cure."""


class Affine(NamedTuple):
    """Some linear expressions, as `matrix @ x + constants`."""

    matrix: Any
    constants: Floats

    def at(self, x: Floats) -> Floats:
        values: Floats = self.matrix @ x + self.constants
        return values


def objective_of(model: Any, sense: str) -> Any:
    """The model's one objective, which must point the way that the problem does."""
    if isinstance(model, IBlock):
        raise ModelError(
            "build() returned a pyomo.kernel block, which cannot be compiled. Write the model with "
            "pyomo.environ: ConcreteModel, Var, Constraint and Objective."
        )
    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise ModelError(f"build() returned {model!r}. Return a pyomo.environ.ConcreteModel.")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise ModelError(
            f"The model has {len(objectives)} active objectives. Give it one: the total reward."
        )
    if objectives[0].is_minimizing() != (sense == "min"):
        raise ModelError(
            f'The problem\'s sense is "{sense}", and the objective {objectives[0].name} has the '
            f"other. Write the total in the problem's own units, with sense=pyo.{sense}imize."
        )
    return objectives[0]


class Arrays:
    """A model, and groups of further expressions that are read from it, such as its actions.

    Its columns begin with the variables that are given `first`.
    """

    def __init__(
        self,
        model: Any,
        sense: str,
        groups: Iterable[Sequence[Any]],
        unknowns: int,
        first: Sequence[Any] = (),
    ) -> None:
        objective = objective_of(model, sense)
        for kind in model.collect_ctypes(active=True):
            if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
                raise NotLinear(
                    f"no MILP, since it has a {kind.__name__}. {cure_for_kind(model, kind)}"
                )
        self._sense, self._arithmetic = sense, Arithmetic(unknowns)
        variables = {id(v): v for v in (*first, *model.component_data_objects(pyo.Var))}
        column = {key: number for number, key in enumerate(variables)}

        def rows(expressions: Iterable[tuple[Any, Any]]) -> tuple[Any, ...]:
            starts, columns, weights, constants = [0], [], [], []
            for expression, owner in expressions:
                if unknowns:
                    mark_constant_choices(expression)
                form = generate_standard_repn(
                    expression, compute_values=not unknowns, quadratic=False
                )
                if not form.is_linear():
                    name = getattr(owner, "name", owner)
                    raise NotLinear(f"not linear in {name}. {cure_for_term(form.nonlinear_expr)}")
                for variable in form.linear_vars:
                    variables.setdefault(id(variable), variable)
                    columns.append(column.setdefault(id(variable), len(column)))
                weights.extend(form.linear_coefs)
                constants.append(form.constant)
                starts.append(len(columns))
            places = np.array(columns, dtype=np.int32), np.array(starts, dtype=np.int32)
            return self._slots(weights), *places, self._slots(constants)

        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        sides = [constraint.to_bounded_expression() for constraint in constraints]
        self._objective = rows([(objective.expr, objective)])
        self._constraints = rows(zip([body for _, body, _ in sides], constraints, strict=True))
        self._groups = [rows((e, "an action or a penalty") for e in group) for group in groups]
        self._row_limits = self._limits([(low, high) for low, _, high in sides])
        self._column_limits = self._limits([_range_of(v) for v in variables.values()])
        self._integer = np.array(
            [v.is_integer() and not v.fixed for v in variables.values()], dtype=bool
        )
        self._last: tuple[Any, Any] = None, None

    def _slots(self, numbers: Iterable[Any]) -> Any:
        return np.array([self._arithmetic.slot(number) for number in numbers], dtype=np.intp)

    def _limits(self, pairs: list[tuple[Any, Any]]) -> Any:
        lower = self._slots(-math.inf if low is None else low for low, _ in pairs)
        upper = self._slots(math.inf if high is None else high for _, high in pairs)
        return np.array([lower, upper])

    def fill(self, numbers: Sequence[Any]) -> tuple[Program, list[Affine]]:
        """The program and the groups, when the unknowns are these numbers."""
        values = self._arithmetic.work_out(numbers)

        def affine(weights: Any, columns: Any, starts: Any, constants: Any) -> Affine:
            shape = len(constants), len(self._integer)
            matrix = csr_array((values[weights], columns.copy(), starts.copy()), shape=shape)
            matrix.eliminate_zeros()
            return Affine(matrix, values[constants])

        weights, columns, _, constant = self._objective
        entries, constants = values[self._constraints[0]], values[self._constraints[-1]]
        known, matrix = self._last
        if not np.array_equal(entries, known):  # Making the matrix takes most of the time.
            _, matrix = self._last = entries, affine(*self._constraints).matrix.tocsc()
        limits = values[self._row_limits]
        is_open = limits == [[-np.inf], [np.inf]]
        with np.errstate(invalid="ignore"):  # The solver names a NaN for what it is.
            row_lower, row_upper = np.where(
                is_open & np.isinf(constants), limits, limits - constants
            )
        lower, upper = values[self._column_limits]
        program = Program(
            sense=self._sense,
            cost=np.bincount(columns, values[weights], len(self._integer)).astype(float),
            constant=float(values[constant[0]]),
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=self._integer,
        )
        return program, [affine(*group) for group in self._groups]


def _range_of(variable: Any) -> tuple[Any, Any]:
    if variable.fixed:
        return variable.value, variable.value
    if not (variable.is_integer() or variable.is_continuous()):
        raise NotLinear(
            f"no MILP, since {variable.name} is neither integer nor continuous. " + SPACED
        )
    return variable.lower, variable.upper
