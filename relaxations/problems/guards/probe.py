"""A seeded sample of what any problem answers: to tell that it has changed, or is another."""

from collections.abc import Callable, Hashable, Iterator, Sequence, Set
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding
from relaxations.problems.guards.generators import undisturbed
from relaxations.problems.guards.steps import Point
from relaxations.problems.horizon import period_count, timing
from relaxations.problems.identity import same_problem
from relaxations.problems.method import Method, method_of
from relaxations.problems.problem import (
    Action,
    Outcome,
    Problem,
    State,
    count,
    distribution,
    offered,
    random_action,
)
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.errors import ModelError
from relaxations.runtime.fingerprints import content_of
from relaxations.runtime.snapshots import Question, Snapshot, compiled_of, current, scope

Ask = Callable[[Problem], Hashable]

DRAWS, START, STEPS = "draws", "start", "steps"
# A planner asks all of this before each decision, so it is held to a few milliseconds.
_PERIODS, _DRAWS_A_PERIOD, _STEPS, _SECONDS = 12, 4, 200, 0.004


class Probe(Snapshot):
    """It also keeps what a guard found in this problem, and some `points` that it stepped from."""

    def __init__(self, problem: Problem, budget: Budget = UNLIMITED) -> None:
        self.findings: list[Finding] | None = None
        self.points: list[Point] = []
        self.ignores_rng = False
        self._answers: list[tuple[str, Ask, Hashable]] = []
        with undisturbed(problem):
            for part, ask in _asks(problem, budget):
                if (answer := _answer(ask, problem)) == _answer(ask, problem):
                    self._answers.append((part, ask, answer))
        super().__init__(problem)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_answers": [], "points": []}  # They may hold ids of this process.

    def questions(self, problem: Problem) -> Sequence[Question]:
        return [lambda: not self.differences(problem)]

    def differences(self, problem: Problem) -> set[str]:
        """Which of DRAWS, START and STEPS are seen to be otherwise in `problem`."""
        with undisturbed(problem):
            answers = [(part, _answer(ask, problem), old) for part, ask, old in self._answers]
        return {part for part, new, old in answers if None not in (new, old) and new != old}


def probe_of(problem: Problem, budget: Budget = UNLIMITED) -> Probe | None:
    """The same object for as long as the problem stays the same. None where guards are off."""
    if not scope().guard:
        return None
    for compiled in compiled_of(problem):
        current(problem, type(compiled))
    return current(problem, Probe, budget)


def require_fit(
    problem: Problem, other: Problem, what: str, needed: Set[str] = frozenset({DRAWS, STEPS})
) -> set[str]:
    """Refuse a part made for `other`, if that differs in what is `needed`. Says how it differs."""
    if same_problem(problem, other):
        return set()
    probe = probe_of(problem)
    differences = probe.differences(other) if probe else set()
    are_named = all(method_of(one).supplies(Method.identity) for one in (problem, other))
    if are_named or differences & needed or _frame(problem) != _frame(other):
        raise ModelError(
            f"The {what} was made for another problem. Fit again, or make one for this problem."
        )
    return differences


def _answer(ask: Ask, problem: Problem) -> Hashable:
    try:
        return ask(problem)
    except Exception as error:  # The run itself reports it, if it goes there.
        return type(error).__name__


def _asks(problem: Problem, budget: Budget) -> Iterator[tuple[str, Ask]]:
    yield STEPS, _frame
    yield START, _starts
    if not compiled_of(problem):  # What is compiled is asked again in full.
        yield STEPS, _identity
    effort = Effort(_PERIODS, _SECONDS, least=4, budget=budget)
    periods = np.linspace(0, period_count(problem) - 1, _PERIODS).astype(int).tolist()
    for t in dict.fromkeys([*periods[::-3], 0, *periods]):
        if effort.spend():
            yield DRAWS, partial(_draws, t)
    rng, effort = np.random.default_rng(0), Effort(_STEPS, _SECONDS, least=3, budget=budget)
    with suppress(Exception):
        t, state, is_derived = 0, problem.initial_state(rng), method_of(problem).derives_steps
        while not is_derived and effort.spend():
            if count(actions := offered(problem, t, state)):
                step = t, state, random_action(actions, rng), problem.sample(t, rng)
                yield STEPS, partial(_step, *step)
                t, state = t + 1, problem.step(*step)[0]
            else:
                yield STEPS, partial(_end, state)
                t, state = 0, problem.initial_state(rng)


def _identity(problem: Problem) -> Hashable:
    return method_of(problem).identity()


def _frame(problem: Problem) -> Hashable:
    return period_count(problem), timing(problem), problem.sense


def _starts(problem: Problem) -> Hashable:
    return _law(problem.initial_states(), problem.initial_state)


def _draws(t: int, problem: Problem) -> Hashable:
    return _law(problem.outcomes(t), partial(problem.sample, t))


def _law(listing: Any, draw: Callable[[np.random.Generator], Any]) -> Hashable:
    rng = np.random.default_rng(0)
    pairs = distribution(listing, "outcomes") or []
    drawn = [draw(rng) for _ in range(_DRAWS_A_PERIOD)]
    return _Law(content_of(pairs[:: 1 + len(pairs) // 50]), content_of(drawn))


class _Law:
    """Two laws are compared by their listings if both have one, and otherwise by seeded draws."""

    def __init__(self, listed: Any, drawn: Hashable) -> None:
        self._listed, self._drawn = frozenset(listed), drawn

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Law):
            return False
        if self._listed and other._listed:
            return self._listed == other._listed
        return self._drawn == other._drawn

    def __hash__(self) -> int:
        return 0


def _step(t: int, state: State, action: Action, outcome: Outcome, problem: Problem) -> Hashable:
    choices = count(offered(problem, t, state))
    return choices, content_of(problem.step(t, state, action, outcome))


def _end(state: State, problem: Problem) -> Hashable:
    return content_of(problem.terminal_value(state))
