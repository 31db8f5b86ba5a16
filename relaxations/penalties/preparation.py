"""What every run does first: examine its problem, and bring its parts up to date."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from relaxations.penalties.penalty import Penalty, as_penalty
from relaxations.penalties.values import OwnValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import require_sound
from relaxations.problems.guards.probe import probe_of
from relaxations.problems.method import method_of
from relaxations.problems.problem import Problem, State, count, offered
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.snapshots import forget, running, scope

_GUARDS_SHARE = 0.15  # Of a fit's time. They need a tenth of a second, unless steps are slow.


@contextmanager
def prepared(
    problem: Problem,
    reliance: Reliance,
    guard: bool,
    parts: Sequence[object],
    seconds: float = math.inf,
) -> Iterator[bool]:
    """A run on these oracles, penalties and policies. It says whether it is no part of another.

    It spends up to `seconds` on asking the problem again for each thing that they compiled.
    """
    with running(problem, guard, seconds) as is_outermost:
        if is_outermost:
            require_sound(problem, reliance | _reliance_of(parts))
            refresh(problem, parts)
        yield is_outermost


@contextmanager
def afresh(
    problem: Problem, reliance: Reliance, guard: bool, budget: Budget = UNLIMITED
) -> Iterator[None]:
    """A run that takes nothing from earlier ones, unless it is part of a run on this problem."""
    if scope().problem is not problem:
        forget(problem)
    with running(problem, guard) as is_outermost:
        method_of(problem).compile(budget.with_grace())
        if is_outermost:
            require_sound(problem, reliance, Budget.of(_GUARDS_SHARE * budget.left + 0.1))
        yield


def refresh(problem: Problem, parts: Iterable[object]) -> None:
    """Let each part follow a problem that has changed, or refuse to."""
    for part in parts:
        if isinstance(penalty := getattr(part, "penalty", None), Penalty):
            as_penalty(penalty, problem)  # Refuses one of another problem.
            penalty.refresh()
        if callable(follow := getattr(part, "refresh", None)):
            follow()


def fit_on(problem: Problem, parts: Sequence[object], t: int, state: State, budget: Budget) -> bool:
    """Have the parts' values fit on from a state that is far from their data. Says if any did."""
    found = dict.fromkeys(values_in(parts) if count(offered(problem, t, state)) else ())
    grown = [one for one in found if one.problem is problem and one.fit_on(t, state, budget)]
    for values in grown:
        values.warn_if_far(t, state)
    refresh(problem, parts if grown else ())
    return bool(grown)


def version_of(problem: Problem, parts: Sequence[object]) -> object:
    """Inside a run, something that stays equal for as long as no change has been seen."""
    snapshots = [one for values in values_in(parts) for one in values.snapshots()]
    return probe_of(problem), all(one.holds(problem) for one in snapshots)


def values_in(parts: Iterable[object]) -> Iterator[OwnValues]:
    """The library's own values behind some oracles, penalties, policies and planners."""
    for part in (part for part in parts if part is not None):
        if isinstance(values := getattr(part, "values", None), OwnValues):
            yield values
        elif isinstance(part, Penalty):
            yield from values_in(one for _, one in part.terms if one is not part)
        else:
            yield from values_in(getattr(part, name, None) for name in _holders(part))


def _holders(part: object) -> tuple[str, ...]:
    return ("oracle", "policy") if hasattr(part, "plan") else ("penalty",)


def _reliance_of(parts: Iterable[object]) -> Reliance:
    """A penalty that knows its problem takes means over the outcomes, action by action."""
    for part in parts:
        penalty = getattr(part, "penalty", part)
        if isinstance(penalty, Penalty) and any(hasattr(p, "problem") for _, p in penalty.terms):
            return Reliance.MEANS | Reliance.ACTION_KEYS
    return Reliance.NONE
