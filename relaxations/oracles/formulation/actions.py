"""One declaration of a period's action, read both ways: to fix it, and to find it in a solution."""

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from relaxations.problems.problem import Action
from relaxations.runtime.errors import ModelError

#: HiGHS meets integrality to a millionth, and an expression may add up several such errors.
INTEGRALITY = 1e-5


class Layout:
    """How an action is made of expressions: one, a tuple of layouts, or a 0-1 flag per choice."""

    def __init__(self, declared: Any, expressions: list[Any]) -> None:
        """Note the form of `declared`, and append its expressions to the list."""
        self._first = len(expressions)
        self._choices: dict[Action, int] | None = None
        self._parts: list[Layout] | None = None
        if isinstance(declared, Mapping):
            self._choices = {choice: self._first + n for n, choice in enumerate(declared)}
            expressions.extend(declared.values())
        elif isinstance(declared, tuple | list | Iterator | IndexedComponent_slice):
            self._make = getattr(type(declared), "_make", tuple)
            self._parts = [Layout(part, expressions) for part in declared]
        elif declared is None or isinstance(declared, str) or _is_indexed(declared):
            raise ModelError(
                f"action(model, t) gave {getattr(declared, 'name', declared)!r}. Return one "
                "variable or linear expression, a tuple of them, or a dict {action: 0-1 variable}."
            )
        else:
            expressions.append(declared)

    def pins(self, action: Action) -> dict[int, float]:
        """The values, by the number of their expression, that force the action."""
        try:
            if self._choices is not None:
                chosen = self._choices[action]
                return {row: float(row == chosen) for row in self._choices.values()}
            if self._parts is None:
                return {self._first: float(action)}
            pairs = zip(self._parts, action, strict=True)
            return {row: value for part, item in pairs for row, value in part.pins(item).items()}
        except (KeyError, TypeError, ValueError):
            raise ModelError(
                f"The action {action!r} does not fit what action(model, t) returns. Return an "
                "expression for a number, a tuple of the same length for a tuple, and otherwise "
                "a dict with a 0-1 variable for every action."
            ) from None

    def read(self, values: list[float]) -> Action:
        """The action that these values spell. A choice that is not made is `NotImplemented`."""
        if self._choices is not None:
            taken = [
                choice for choice, row in self._choices.items() if values[row] > 1 - INTEGRALITY
            ]
            return taken[0] if len(taken) == 1 else NotImplemented
        if self._parts is not None:
            return self._make([part.read(values) for part in self._parts])
        value = values[self._first]
        return round(value) if abs(value - round(value)) <= INTEGRALITY else round(value, 9)


def _is_indexed(declared: Any) -> bool:
    return hasattr(declared, "is_indexed") and bool(declared.is_indexed())
