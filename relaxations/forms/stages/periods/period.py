"""From one period's Pyomo model to arrays: once for all its noise, where only numbers change."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from relaxations.forms.stages.periods.named import Carried, Names
from relaxations.forms.stages.periods.source import Source
from relaxations.oracles.formulation.arrays import Arrays, NotLinear
from relaxations.oracles.formulation.compiler import quiet_pyomo
from relaxations.oracles.formulation.unknowns import NotOnlyNumbers, Unknown, disguise, take_apart
from relaxations.problems.problem import sign
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import ModelError
from relaxations.solver.program import Program
from relaxations.solver.pyomo_models import PYOMO

_VECTORS = ("cost", "row_lower", "row_upper", "lower", "upper")
_TOLERANCE = 2e-6


@dataclass(frozen=True, eq=False)
class Period:
    """A period with its noise seen, as a program of costs.

    Its first `carried` columns are the values carried in, and are free. The others have `names`.
    `outgoing` are the columns that are carried on, and is empty where nothing follows.
    """

    program: Program
    names: Names
    carried: int
    outgoing: Ints

    def cost(self, columns: Floats) -> float:
        return float(self.program.cost @ columns) + self.program.constant

    def allows(self, columns: Floats) -> bool:
        """Whether the columns are feasible, to about a solver's tolerance."""
        program = self.program
        rows, slack = program.matrix @ columns, _TOLERANCE * (1 + np.abs(columns))
        row_slack = _TOLERANCE * (1 + abs(program.matrix) @ np.abs(columns))
        return bool(
            np.isfinite(columns).all()
            and ((program.lower - slack <= columns) & (columns <= program.upper + slack)).all()
            and (rows >= program.row_lower - row_slack).all()
            and (rows <= program.row_upper + row_slack).all()
            and (np.abs(columns - columns.round())[program.integer] <= _TOLERANCE).all()
        )

    def tidy(self, columns: Floats) -> Floats:
        """A solver's columns within their bounds, and whole where they must be."""
        program = self.program
        inside = np.clip(columns, program.lower, program.upper)
        short = inside.round(6)  # Decisions that differ only by rounding should be equal.
        inside = np.where(np.abs(short - inside) <= 1e-13 * (1 + np.abs(inside)), short, inside)
        return np.where(program.integer, inside.round(), inside) + 0.0

    @cached_property
    def size(self) -> float:
        """The largest limit that the period states: a scale for what it leaves unbounded."""
        limits = np.abs(np.concatenate([getattr(self.program, name) for name in _VECTORS[1:]]))
        return float(limits[limits < 1e9].max(initial=1.0))

    def vectors(self) -> list[Any]:
        """All its numbers, in a form that does not depend on how it was compiled."""
        program, matrix = self.program, self.program.matrix.sorted_indices()
        vectors = [getattr(program, name) for name in (*_VECTORS, "integer", "constant")]
        parts = [*vectors, matrix.indptr, matrix.indices, matrix.data, self.outgoing]
        return [np.atleast_1d(part).astype(float) for part in parts]


class Filled(NamedTuple):
    """A period's Pyomo model, its variables in the order of `names`, and those carried on."""

    model: Any
    names: Names
    variables: list[Any]
    outgoing: list[int]


Template = Callable[[Sequence[Any]], Period]


class Compiler:
    """Compiles one node. Where its model looks at what is seen, it is built for each outcome."""

    def __init__(
        self, source: Source, carried: Carried, sense: str, at: tuple[int, str], *, is_last: bool
    ) -> None:
        self._source, self._carried, self._sense = source, carried, sense
        (self._t, self._node), self._is_last = at, is_last
        self._templates: dict[object, Template | None] = {}
        self._latest: Period | None = None

    def period(self, seen: Any) -> Period:
        with PYOMO:
            period = self._from_template(seen) or self.afresh(seen)
        program = period.program
        numbers = [program.cost, program.matrix.data, [program.constant]]
        limits = [getattr(program, name) for name in _VECTORS[1:]]
        if not np.isfinite(np.concatenate(numbers)).all() or np.isnan(np.concatenate(limits)).any():
            raise ModelError(
                f"{self._call(seen)} has a cost, coefficient or limit that is not a finite number. "
                "Look for missing data, and forbid a choice by a bound, not by an infinite cost."
            )
        self._latest = _sharing(period, self._latest or period)
        return self._latest

    def afresh(self, seen: Any) -> Period:
        """The period, from a Pyomo model that is built for this very outcome."""
        try:
            with PYOMO, quiet_pyomo():
                return self._compile(seen, 0)([])
        except NotLinear as fault:
            raise ModelError(
                f"{self._call(seen)} is {str(fault).rstrip('.')}. In a period's model `before` "
                "counts as a variable, and `seen` as a number."
            ) from None
        except ModelError:
            raise
        except Exception as error:
            if any(words in str(error) for words in _MISUSES):
                cause = str(error).strip().splitlines()[0].rstrip(".")
                raise ModelError(
                    f"{self._call(seen)} uses a variable where Pyomo needs a number: {cause}. "
                    "`before` holds variables. Use them in constraints or the objective, not in "
                    "bounds, `if`, min or max."
                ) from error
            error.add_note(f"While building {self._call(seen)}.")
            raise

    def fill(self, before: Sequence[Any], seen: Any) -> Filled:
        """The Pyomo model, with one objective. Hold `PYOMO` while it is made and used."""
        model = pyo.ConcreteModel()
        self._source.fill(model, self._t, self._node, self._carried.shaped(before), seen)
        if not any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
            direction = pyo.minimize if self._sense == "min" else pyo.maximize
            model.pdmcts_no_cost = pyo.Objective(expr=0, sense=direction)
        found = self._source.variables(model, self._t, self._node)
        places = {label: place for place, (_, label, _) in enumerate(found)}
        labels = self._carried.names.labels
        if not self._is_last and (
            missing := [n for n, one in enumerate(labels) if one not in places]
        ):
            raise ModelError(
                f"Period {self._t} has no variable {self._carried.names.flat[missing[0]]}, which "
                "`carried` names. Give the model a Var of that name; if it is indexed, `carried` "
                "needs a dict with the same keys, or a list for 0, 1, 2, ..."
            )
        outgoing = [places[label] for label in labels if label in places]
        names = Names((label for label, _, _ in found), outgoing)
        variables = [variable for _, _, variable in found]
        return Filled(model, names, variables, [] if self._is_last else outgoing)

    def _from_template(self, seen: Any) -> Period | None:
        numbers: list[Any] = []
        try:
            shape = take_apart(seen, numbers)
            if numbers and shape not in self._templates and self._latest:
                self._templates[shape] = self._trace(seen, numbers)
            template = self._templates.get(shape)
            return template(numbers) if template else None
        except (NotOnlyNumbers, ArithmeticError, ValueError, TypeError):
            return None  # If these numbers break the model itself, it will now say how.

    def _trace(self, seen: Any, numbers: list[Any]) -> Template | None:
        looks: list[None] = []
        places = itertools.count()
        try:
            with quiet_pyomo():
                unknown = disguise(seen, lambda: Unknown(next(places), looks))
                template = self._compile(unknown, len(numbers))
            # A test of type, such as isinstance, looks at no value and can still branch.
            return template if not looks and _alike(template(numbers), self.afresh(seen)) else None
        except Exception:  # Code that was written for numbers may fail in any way on unknowns.
            return None

    def _compile(self, seen: Any, unknowns: int) -> Template:
        whole, carried = pyo.ConcreteModel(), len(self._carried)
        whole.before = pyo.Var(range(carried))
        filled = self.fill(list(whole.before.values()), seen)
        whole.period = filled.model
        arrays, flip = Arrays(whole, self._sense, [], unknowns), -sign(self._sense)
        names, outgoing = filled.names, carried + np.array(filled.outgoing, dtype=np.intp)

        def template(numbers: Sequence[Any]) -> Period:
            program, _ = arrays.fill(numbers)
            if len(program.cost) != carried + len(names.flat):
                raise ModelError(
                    f"Period {self._t} uses a variable that is not on its model. Make each one in "
                    "stage(), as model.name = pyo.Var(), and reach earlier ones through `before`."
                )
            cost, constant = flip * program.cost, flip * program.constant
            program = replace(program, sense="min", cost=cost, constant=constant)
            return Period(program, names, carried, outgoing)

        return template

    def _call(self, seen: Any) -> str:
        return f"stage(t={self._t}, seen={seen!r})"


# How Pyomo says that it was given a variable in place of a number.
_MISUSES = (
    "Potentially variable input",
    "Cannot convert non-constant",
    "Implicit conversion of Pyomo",
    "with a variable",
    "uninitialized",
)


def _alike(first: Period, second: Period) -> bool:
    return first.names.flat == second.names.flat and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0)
        for a, b in zip(first.vectors(), second.vectors(), strict=True)
    )


def _sharing(period: Period, earlier: Period) -> Period:
    """The period, with an earlier one's arrays wherever they are equal: noise changes few."""
    new, old = period.program, earlier.program
    same = {
        n: getattr(old, n) for n in _VECTORS if np.array_equal(getattr(new, n), getattr(old, n))
    }
    if new.matrix.shape == old.matrix.shape and all(
        np.array_equal(getattr(new.matrix, part), getattr(old.matrix, part))
        for part in ("indptr", "indices", "data")
    ):
        same["matrix"] = old.matrix
    names = earlier.names if earlier.names.flat == period.names.flat else period.names
    return replace(period, program=replace(new, **same), names=names)
