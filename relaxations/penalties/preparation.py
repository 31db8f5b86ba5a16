"""What every run does first: bring its parts up to date, and examine its problem."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from relaxations.penalties.penalty import Penalty, as_penalty
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import guarded
from relaxations.problems.guards.versions import is_inside_a_run
from relaxations.problems.problem import Problem


@contextmanager
def prepared(
    problem: Problem, reliance: Reliance, guard: bool, parts: Iterable[object]
) -> Iterator[None]:
    """Guard a run that uses these oracles, penalties and policies."""
    parts = list(parts)
    if guard and not is_inside_a_run():
        refresh(problem, parts)
    with guarded(problem, reliance | reliance_of(parts), guard):
        yield


def refresh(problem: Problem, parts: Iterable[object]) -> None:
    """Let each part follow a problem that has changed, or refuse to."""
    for part in parts:
        if isinstance(penalty := getattr(part, "penalty", None), Penalty):
            as_penalty(penalty, problem)  # Refuses one of another problem.
            penalty.refresh()
        if callable(follow := getattr(part, "refresh", None)):
            follow()


def reliance_of(parts: Iterable[object]) -> Reliance:
    """A penalty that knows its problem takes means over the outcomes, action by action."""
    for part in parts:
        penalty = getattr(part, "penalty", part)
        if isinstance(penalty, Penalty) and any(hasattr(p, "problem") for _, p in penalty.terms):
            return Reliance.MEANS | Reliance.ACTION_KEYS
    return Reliance.NONE
