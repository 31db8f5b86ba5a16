"""Stand-ins for the numbers of a state and a scenario, and the arithmetic that is done on them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import Expr_ifExpression, NPV_Expr_ifExpression
from pyomo.core.expr.numvalue import NumericValue

from relaxations.runtime.compiled import Floats


class NotOnlyNumbers(Exception):
    """The model depends on its data in some way other than arithmetic."""


class Unknown(NumericValue):  # type: ignore[misc]
    """A Pyomo parameter with no value. Whatever tries to look at it is noted in `looks`.

    Code that never looked cannot have branched on the number, nor kept a stale copy of it.
    """

    __slots__ = ("_looks", "place")

    def __init__(self, place: int | None, looks: list[None]) -> None:
        self.place, self._looks = place, looks

    def is_parameter_type(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return True

    def _compute_polynomial_degree(self, result: Any) -> int:
        return 0

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._looks.append(None)  # The exception alone would not do: it may be caught.
        raise NotOnlyNumbers

    __call__ = __bool__ = __float__ = __int__ = __index__ = __hash__ = _refuse
    __str__ = __repr__ = __format__ = __deepcopy__ = __reduce_ex__ = _refuse
    value = property(_refuse)


def take_apart(data: Any, numbers: list[Any]) -> object:
    """Append the numbers in `data` to `numbers`, and return all else about it: its shape."""
    kind = type(data)
    if kind in (int, float) or isinstance(data, np.integer | np.floating):
        numbers.append(data)
        return None
    if kind is np.ndarray and data.dtype.kind in "iuf":
        numbers.extend(data.flat)
        return kind, data.shape
    if kind in (tuple, list) or (isinstance(data, tuple) and hasattr(data, "_make")):
        return kind, *[take_apart(item, numbers) for item in data]
    if kind is dict:
        return kind, *[(key, take_apart(item, numbers)) for key, item in data.items()]
    if dataclasses.is_dataclass(data):
        return kind, take_apart(_fields(data), numbers)
    if data is None:
        return kind
    raise NotOnlyNumbers


def disguise(data: Any, unknown: Callable[[], Unknown]) -> Any:
    """A copy of `data` with a new unknown for each number, in the order of `take_apart`."""
    if isinstance(data, np.ndarray):
        copy = np.empty(data.shape, dtype=object)
        for index in np.ndindex(data.shape):
            copy[index] = unknown()
        return copy
    if isinstance(data, tuple | list):
        return getattr(data, "_make", type(data))([disguise(item, unknown) for item in data])
    if isinstance(data, dict):
        return {key: disguise(item, unknown) for key, item in data.items()}
    if dataclasses.is_dataclass(data) and not isinstance(data, type):
        return dataclasses.replace(data, **disguise(_fields(data), unknown))
    return None if data is None else unknown()


def _fields(data: Any) -> dict[str, Any]:
    return {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}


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
