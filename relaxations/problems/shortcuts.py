"""Finding a problem's optional methods, which `forms/protocols.py` lists."""

from collections.abc import Callable
from typing import Any

from relaxations.problems.problem import Problem

_DYNAMICS = frozenset(
    {"initial_state", "initial_states", "actions", "sample", "step", "outcomes", "terminal_value"}
)


def own(problem: Problem, name: str) -> Callable[..., Any] | None:
    """The problem's method `own_<name>`, unless a subclass has since changed the dynamics.

    A compiled shortcut that was written for the parent would then answer for another problem.
    """
    method = f"own_{name}"
    for cls in type(problem).__mro__:
        if method in vars(cls):
            found: Callable[..., Any] | None = getattr(problem, method)
            return found
        if not _DYNAMICS.isdisjoint(vars(cls)):
            break
    return None
