"""From one period's Pyomo model to arrays: once for all its noise, where only numbers change."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo

from relaxations.forms.stages.periods.named import Carried, Named, Names
from relaxations.forms.stages.periods.period import Build, Layout, Period
from relaxations.forms.stages.periods.sides import Sides
from relaxations.forms.stages.periods.source import Source
from relaxations.oracles.formulation.arrays import Arrays, NotLinear
from relaxations.oracles.formulation.tracing import Template, Tracer, quiet_pyomo
from relaxations.oracles.formulation.unknowns import Fixed, Unknown
from relaxations.problems.problem import sign
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError, PdmctsError
from relaxations.runtime.numbers import with_numbers
from relaxations.solver.pyomo_models import PYOMO

_VECTORS = ("cost", "row_lower", "row_upper", "lower", "upper")


class Owner(Protocol):
    """What a compiler knows of the whole problem."""

    source: Source
    carried: Carried
    sense: str

    def carried_units(self) -> Floats | None: ...


class _Bound(Fixed):
    """A bound of what is carried in. Earlier periods are compiled only if a model asks for it."""

    def __init__(self, bounds: Callable[[], Floats], place: tuple[int, int]) -> None:
        self._bounds, self._place = bounds, place

    def __call__(self, exception: bool = True) -> float:
        return float(self._bounds()[self._place])

    value = property(__call__)


class Filled(NamedTuple):
    """A period's Pyomo model, its variables in the order of `names`, and those carried on."""

    model: Any
    names: Names
    variables: list[Any]
    outgoing: list[int]


class Compiler:
    """Compiles one node. Where its model looks at what is seen, it is built for each outcome.

    Periods share the `timeless` tracer, whose templates take `t` as one more unknown. They serve
    a model that neither looks at `t` nor reads the bounds of what is carried in.
    """

    def __init__(
        self,
        owner: Owner,
        t: int,
        node: str,
        bounds: Callable[[], Floats],
        patience: float,
        timeless: Tracer[Period] | None = None,
    ) -> None:
        self._source, self._carried, self._sense = owner.source, owner.carried, owner.sense
        self._t, self._node, self._is_last = t, node, owner.source.is_last(t, node)
        self._time: Any = t
        self._bounds, self._carried_units = bounds, owner.carried_units
        self._tracer, self._timeless = Tracer[Period](patience), timeless
        self._latest: Period | None = None

    def period(self, seen: Any) -> Period:
        with PYOMO:
            period = self._of_any_time(seen) or self._tracer((), seen, self._compile)
            period = period or self.afresh(seen)
        program = period.program
        numbers = [program.cost, program.matrix.data, [program.constant]]
        lower, upper = np.concatenate(program.limits[::2]), np.concatenate(program.limits[1::2])
        if not (
            np.isfinite(np.concatenate(numbers)).all()
            and ((lower < np.inf) & (upper > -np.inf)).all()
        ):
            raise ModelError(
                f"{self._call(seen)} has a cost, coefficient or limit that is not a finite number. "
                "Look for missing data, and forbid a choice by a bound, not by an infinite cost."
            )
        self._latest = _sharing(period, self._latest or period)
        return self._latest

    def _of_any_time(self, seen: Any) -> Period | None:
        def build(data: tuple[Any, Any], unknowns: int, unusable: Any) -> Template[Period]:
            return self._at(data[0], unusable)._compile(data[1], unknowns, unusable)

        if self._timeless is None or self._is_last:
            return None
        return self._timeless(self._node, (self._t, seen), build)

    def _at(self, time: Any, bounds: Any) -> "Compiler":
        """A copy that gives the model another `t`, and perhaps bounds that cannot be read."""
        other = copy.copy(self)
        other._time, other._bounds = time, self._bounds if bounds is None else bounds
        return other

    def afresh(self, seen: Any) -> Period:
        """The period, from a Pyomo model that is built for this very outcome."""
        try:
            with PYOMO, quiet_pyomo():
                return self._compile(seen, 0, None)([])
        except NotLinear as fault:
            raise ModelError(
                f"{self._call(seen)} is {str(fault).rstrip('.')}. In a period's model `before` "
                "counts as a variable, and `seen` as a number."
            ) from None
        except PdmctsError:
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
        self._source.fill(model, self._time, self._node, self._carried.shaped(before), seen)
        if not any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
            direction = pyo.minimize if self._sense == "min" else pyo.maximize
            model.pdmcts_no_cost = pyo.Objective(expr=0, sense=direction)
        found = self._source.variables(model, self._t, self._node)
        numbers, outside = dict[int, int](), set(map(id, before))
        variables, labelled, aliases, places = list[Any](), [], [], {}
        for label, carried_as, variable in (one for one in found if id(one[2]) not in outside):
            place = places[carried_as] = numbers.setdefault(id(variable), len(variables))
            if place < len(variables):
                aliases.append((place, label))
            else:
                variables.append(variable)
                labelled.append(label)
        labels = self._carried.names.labels
        missing = [n for n, one in enumerate(labels) if one not in places]
        if missing and not self._is_last:
            raise ModelError(
                f"Period {self._t} has no variable {self._carried.names.flat[missing[0]]}, which "
                "`carried` names. Give the model a Var of that name; if it is indexed, `carried` "
                "needs a dict with the same keys, or a list for 0, 1, 2, ..."
            )
        outgoing = [places[label] for label in labels if label in places]
        if len(set(outgoing)) < len(outgoing):
            raise ModelError(
                f"In period {self._t} two names in `carried` are one variable. Carry it once."
            )
        names = Names(labelled, outgoing, aliases, self._source.expressions(model))
        return Filled(model, names, variables, [] if self._is_last else outgoing)

    def row_names(self, seen: Any) -> list[str]:
        with PYOMO, quiet_pyomo():
            model = self._built(seen)[1].model
            rows = model.component_data_objects(pyo.Constraint, active=True)
            return [row.getname(fully_qualified=True, relative_to=model) for row in rows]

    def layout(self, seen: Any, build: Build) -> Layout:
        twin = self._at(Unknown(0, []), None) if build.is_timeless else self
        if build.is_traced:  # Pyomo may arrange a row otherwise when it is given plain numbers.
            seen = with_numbers(seen, (Unknown(place, []) for place in itertools.count()), True)
        with PYOMO, quiet_pyomo():
            sides = Sides()
            model = sides.watch(lambda: twin._built(seen))[1].model
            rows = list(model.component_data_objects(pyo.Constraint, active=True))
            labels = self._source.constraints(model, self._node, rows)
            return Layout(
                len(rows),
                np.array(list(labels), dtype=np.intp),
                Names(labels.values(), range(len(labels))),
                np.array([sides.sign(rows[row]) for row in labels], dtype=float),
            )

    def expressions(self, seen: Any, columns: Floats) -> Named:
        """The named expressions at a period's columns."""
        with PYOMO, quiet_pyomo():
            whole, filled = self._built(seen)
            variables = [*whole.before.values(), *filled.variables]
            for variable, value in zip(variables, columns.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            found = {
                (name, index): _value(expression)
                for name, component in self._source.expressions(filled.model).items()
                for index, expression in component.items()
            }
            return Named(Names(found), found.values())

    def _built(self, seen: Any) -> tuple[Any, Filled]:
        whole = pyo.ConcreteModel()
        whole.before = pyo.Var(range(len(self._carried)))
        for n, variable in whole.before.items():
            variable.bounds = _Bound(self._bounds, (0, n)), _Bound(self._bounds, (1, n))
        filled = self.fill(list(whole.before.values()), seen)
        whole.period = filled.model
        for variable in whole.before.values():
            variable.bounds = None, None
        return whole, filled

    def _compile(self, seen: Any, unknowns: int, unusable: Any) -> Template[Period]:
        (whole, filled), carried = self._built(seen), len(self._carried)
        columns = [*whole.before.values(), *filled.variables]
        arrays, flip = Arrays(whole, self._sense, [], unknowns, columns), -sign(self._sense)
        names, outgoing = filled.names, carried + np.array(filled.outgoing, dtype=np.intp)
        build = Build(is_traced=unknowns > 0, is_timeless=type(self._time) is Unknown)

        def template(numbers: Sequence[Any]) -> Period:
            program, _ = arrays.fill(numbers)
            if len(program.cost) != carried + len(names.flat):
                raise ModelError(
                    f"Period {self._t} uses a variable that is not on its model. Make each one in "
                    "stage(), as model.name = pyo.Var(), and reach earlier ones through `before`."
                )
            cost, constant = flip * program.cost, flip * program.constant
            program = replace(program, sense="min", cost=cost, constant=constant)
            return Period(program, names, carried, outgoing, self._carried_units, build)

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


def _value(expression: Any) -> float:
    """NaN where it has none, as a ratio to zero has not."""
    try:
        return float(pyo.value(expression))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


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
    ours, theirs = period.names, earlier.names
    is_alike = (ours.places, ours.expressions) == (theirs.places, theirs.expressions)
    names = theirs if is_alike else ours
    return replace(period, program=replace(new, **same), names=names)
