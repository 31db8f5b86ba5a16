"""Which side of a constraint was written on the right. Pyomo does not keep that.

It stores `a >= b` as `b <= a`. Python also turns `a == b` round where the class of `b` derives from
that of `a`, as a plain sum's does from that of a sum with brackets. So the model is built once more
from classes of which none derives from another, while each comparison that is turned is noted.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, numeric_expr

T = TypeVar("T")

_BASES = (
    (numeric_expr, "SumExpression"),
    (numeric_expr, "ProductExpression"),
    (pyo.Var, "_ComponentDataClass"),
    (pyo.Expression, "_ComponentDataClass"),
)
_LEAVES = [(*base, type("Leaf", (getattr(*base),), {"__slots__": ()})) for base in _BASES]
_BASE_OF = {leaf: leaf.__base__ for *_, leaf in _LEAVES}
_VALUE = numeric_expr.NumericValue
_AT_LEAST, _EQUALS = _VALUE.__ge__, _VALUE.__eq__


class Sides:
    """Watches a model being built. Hold `PYOMO` meanwhile."""

    def __init__(self) -> None:
        self._noted: dict[int, tuple[float, Any]] = {}  # Kept alive, so no id is used again.

    def watch(self, build: Callable[[], T]) -> T:
        def at_least(left: Any, right: Any) -> Any:
            return self._note(_AT_LEAST(left, right), -1)

        def equals(left: Any, right: Any) -> Any:
            if _derives(type(right), _BASE_OF.get(type(left))) and type(right) is not type(left):
                return self._note(_EQUALS(right, left), -1)
            is_unknown = _derives(type(left), type(right))
            return self._note(_EQUALS(left, right), math.nan if is_unknown else 1)

        noting = (_VALUE, "__ge__", at_least), (_VALUE, "__eq__", equals)
        with suppress(Exception):  # The user's code may take only Pyomo's own classes.
            return _built_with(build, *noting, *_LEAVES)
        return _built_with(build, *noting)

    def _note(self, relation: Any, sign: float) -> Any:
        self._noted[id(relation)] = sign, relation
        return relation

    def sign(self, constraint: Any) -> float:
        """How far the limits of its row move when its right side rises by one. NaN if unknown.

        A side without variables counts as the right one, since Python gives Pyomo `5 == x` as
        `x == 5`. Of a range both ends rise.
        """
        sides = constraint.expr.args
        if len(sides) > 2 or not all(map(pyo.is_potentially_variable, sides)):
            return 1
        # The row is now the first side less the second.
        first, second = (any(True for _ in identify_variables(side)) for side in sides)
        if first != second:
            return 1 if first else -1
        return self._noted.get(id(constraint.expr), (1, None))[0]


def _derives(kind: type, base: type | None) -> bool:
    return base in kind.__mro__[1:]


def _built_with(build: Callable[[], T], *changes: tuple[Any, str, Any]) -> T:
    with ExitStack() as undo:
        for owner, name, value in changes:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        return build()
