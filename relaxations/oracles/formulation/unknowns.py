"""Stand-ins for the numbers of a state and a scenario, and the arithmetic that is done on them."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import Expr_ifExpression, NPV_Expr_ifExpression
from pyomo.core.expr.numvalue import NumericValue

from relaxations.runtime.compiled import Floats
from relaxations.runtime.numbers import NotOnlyNumbers


class Fixed(NumericValue):  # type: ignore[misc]
    """What Pyomo takes for a parameter."""

    __slots__ = ()

    def is_parameter_type(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return True

    def _compute_polynomial_degree(self, result: Any) -> int:
        return 0


class Unknown(Fixed):
    """A Pyomo parameter with no value. Whatever tries to look at it is noted in `looks`.

    Code that never looked cannot have branched on the number, nor kept a stale copy of it.
    """

    __slots__ = ("_looks", "place")

    def __init__(self, place: int | None, looks: list[None]) -> None:
        self.place, self._looks = place, looks

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._looks.append(None)  # The exception alone would not do: it may be caught.
        raise NotOnlyNumbers

    __call__ = __bool__ = __float__ = __int__ = __index__ = __hash__ = _refuse
    __str__ = __repr__ = __format__ = __deepcopy__ = __reduce_ex__ = _refuse
    value = property(_refuse)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` asks for this. Any code but Pyomo's and ours may branch on the answer."""
        frame: Any = sys._getframe(1)
        while (package := frame.f_globals.get("__name__", "").partition(".")[0]) in (
            "abc",
            "numpy",
        ):
            frame = frame.f_back
        if package not in ("pyomo", "relaxations"):
            self._looks.append(None)
        return Unknown


def mark_constant_choices(expression: Any) -> None:
    """Mark each `Expr_if` that has no variable in it as a constant, in place.

    Pyomo takes any that tests a comparison for a variable, and so its products for nonlinear.
    """
    if hasattr(expression, "is_expression_type") and expression.is_expression_type():
        for part in expression.args:
            mark_constant_choices(part)
        if type(expression) is Expr_ifExpression and not any(
            pyo.is_potentially_variable(part) for part in expression.args
        ):
            expression.__class__ = NPV_Expr_ifExpression


class Arithmetic:
    """Numbers, each a constant or a formula of the unknowns, kept in numbered slots.

    Equal formulas share a slot, so a coefficient that recurs is worked out once.
    """

    def __init__(self, unknowns: int) -> None:
        self._start: list[Any] = [0.0] * unknowns
        self._steps: list[tuple[int, Callable[[list[Any]], Any], list[int]]] = []
        self._slots: dict[object, int] = {}

    def slot(self, number: Any) -> int:
        if isinstance(number, Unknown):
            if number.place is None:
                raise NotOnlyNumbers
            return number.place
        if not hasattr(number, "is_expression_type"):
            return self._keep(number, number)
        if number.is_named_expression_type():
            return self.slot(number.expr)
        if not number.is_expression_type():
            return self.slot(number.value if number.is_parameter_type() else pyo.value(number))
        parts = [self.slot(part) for part in number.args]
        key = type(number), getattr(number, "_fcn", None), getattr(number, "_strict", None), *parts
        if key not in self._slots:
            self._steps.append((self._keep(key, 0.0), number._apply_operation, parts))
        return self._slots[key]

    def _keep(self, key: object, value: Any) -> int:
        if key not in self._slots:
            self._slots[key] = len(self._start)
            self._start.append(value)
        return self._slots[key]

    def work_out(self, numbers: Sequence[Any]) -> Floats:
        """The value in every slot, when the unknowns are these numbers."""
        values = [*numbers, *self._start[len(numbers) :]]
        for slot, operation, parts in self._steps:
            values[slot] = operation([values[part] for part in parts])
        return np.array(values, dtype=float)
