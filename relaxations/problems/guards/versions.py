"""Telling that a problem has changed, or is another, by its settings and by replaying steps."""

import weakref
from collections.abc import Callable, Hashable, Iterator, Set
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding
from relaxations.problems.guards.pictures import Dice, fingerprint, settings_of, sketch
from relaxations.problems.guards.steps import Point
from relaxations.problems.identity import same_problem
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
from relaxations.problems.shortcuts import own
from relaxations.runtime.errors import ModelError

Question = Callable[[Problem], Hashable]

DRAWS, START, STEPS = "draws", "start", "steps"
_PERIODS = 4
_DRAWS_A_PERIOD = 6

_latest: dict[int, "Version"] = {}
# Inside a run, the problems that it has looked at. They are not looked at again until it ends.
_settled: ContextVar[dict[int, "Version"] | None] = ContextVar("settled", default=None)


class Version:
    """A problem as it was at one time. It pickles as None, so a copy starts afresh."""

    def __init__(self, problem: Problem) -> None:
        #: What a guard found, once one has looked, and some of the steps that it took.
        self.findings: list[Finding] | None = None
        self.points: list[Point] = []
        before = _sketches(problem)
        with _undisturbed(problem):
            asked = [(part, ask, _answer(ask, problem)) for part, ask in _questions(problem)]
            self._answers = [entry for entry in asked if _answer(entry[1], problem) == entry[2]]
        # A setting that the problem's own methods change, such as a counter, says nothing.
        now = _sketches(problem)
        self._settings = {name: now[name] for name in now if before.get(name) == now[name]}
        self._remember_glance(problem)

    def _remember_glance(self, problem: Problem) -> None:
        self._glance = {k: v for k, v in _glance(problem).items() if k in self._settings}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def differences(self, problem: Problem) -> set[str]:
        """Which of DRAWS, START and STEPS are seen to be otherwise in `problem`."""
        with _undisturbed(problem):
            answers = [(part, _answer(ask, problem), old) for part, ask, old in self._answers]
        return {part for part, new, old in answers if None not in (new, old) and new != old}

    def seems_to_describe(self, problem: Problem) -> bool:
        """Whether no attribute has been set anew. That takes about a microsecond."""
        return self._glance.items() <= _glance(problem).items()

    def describes(self, problem: Problem) -> bool:
        """Whether nothing at all suggests a change."""
        now = _sketches(problem)
        same = all(now.get(name) == old for name, old in self._settings.items())
        if same and not self.differences(problem):
            self._remember_glance(problem)
            return True
        return False


def version_of(problem: Problem) -> Version | None:
    """The same object for as long as the problem stays the same. None where guards are off."""
    if (settled := _settled.get()) is not None:
        return settled.get(id(problem))
    known = _latest.get(id(problem))
    if known is None or not known.describes(problem):
        if known is None:
            weakref.finalize(problem, _latest.pop, id(problem), None)
        known = _latest[id(problem)] = Version(problem)
    return known


def require_fit(
    problem: Problem, other: Problem, what: str, needed: Set[str] = frozenset({DRAWS, STEPS})
) -> set[str]:
    """Refuse a part made for `other`, if that differs in what is `needed`. Says how it differs."""
    if same_problem(problem, other):
        return set()
    version = version_of(problem)
    differences = version.differences(other) if version else set()
    are_named = own(problem, "identity") and own(other, "identity")
    if are_named or differences & needed or _frame(problem) != _frame(other):
        raise ModelError(
            f"The {what} was made for another problem. Fit again, or make one for this problem."
        )
    return differences


def is_inside_a_run() -> bool:
    return _settled.get() is not None


@contextmanager
def settled(versions: dict[int, Version]) -> Iterator[None]:
    """Inside, problems count as these versions, by their id, and others as of none."""
    token = _settled.set(versions)
    try:
        yield
    finally:
        _settled.reset(token)


@contextmanager
def _undisturbed(problem: Problem) -> Iterator[None]:
    dice = Dice(problem)
    try:
        yield
    finally:
        dice.put_back()


def _glance(problem: Problem) -> dict[str, Any]:
    items = vars(problem).items()
    return {name: item if type(item) in (int, float, str) else id(item) for name, item in items}


def _sketches(problem: Problem) -> dict[str, Any]:
    """A model that names itself keeps its data in that name, and caches in private attributes."""
    is_named = hasattr(problem, "own_identity")
    return {
        name: id(setting) if callable(setting) else sketch(setting, 30 if is_named else 2000)
        for name, setting in settings_of(problem).items()
        if not (is_named and name.startswith("_"))
    }


def _answer(ask: Question, problem: Problem) -> Hashable:
    try:
        return ask(problem)
    except Exception as error:  # The run itself reports it, if it goes there.
        return type(error).__name__


def _questions(problem: Problem) -> Iterator[tuple[str, Question]]:
    yield STEPS, _frame
    yield STEPS, _identity
    yield START, _starts
    for t in sorted({n * (problem.horizon - 1) // (_PERIODS - 1) for n in range(_PERIODS)}):
        yield DRAWS, partial(_draws, t)
    rng, effort = np.random.default_rng(0), Effort(40, seconds=0.005, least=3)
    with suppress(Exception):
        t, state = 0, problem.initial_state(rng)
        while effort.spend():
            if count(actions := offered(problem, t, state)):
                step = t, state, random_action(actions, rng), problem.sample(t, rng)
                yield STEPS, partial(_step, *step)
                t, state = t + 1, problem.step(*step)[0]
            else:
                yield STEPS, partial(_end, state)
                t, state = 0, problem.initial_state(rng)


def _identity(problem: Problem) -> Hashable:
    return str(identity()) if (identity := own(problem, "identity")) else None


def _frame(problem: Problem) -> Hashable:
    return problem.horizon, problem.sense


def _starts(problem: Problem) -> Hashable:
    return _law(problem.initial_states(), problem.initial_state)


def _draws(t: int, problem: Problem) -> Hashable:
    return _law(problem.outcomes(t), partial(problem.sample, t))


def _law(listing: Any, draw: Callable[[np.random.Generator], Any]) -> Hashable:
    rng = np.random.default_rng(0)
    pairs = distribution(listing, "outcomes") or []
    drawn = [draw(rng) for _ in range(_DRAWS_A_PERIOD)]
    return _Law(fingerprint(pairs[:: 1 + len(pairs) // 50]), fingerprint(drawn))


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
    return choices, fingerprint(problem.step(t, state, action, outcome))


def _end(state: State, problem: Problem) -> Hashable:
    return fingerprint(problem.terminal_value(state))
