"""Walking a problem at random, and examining each step."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding, Reliance
from relaxations.problems.guards.generators import Generators
from relaxations.problems.horizon import period_count
from relaxations.problems.method import method_of
from relaxations.problems.problem import (
    Action,
    Outcome,
    Problem,
    State,
    as_number,
    count,
    offered,
    random_action,
)
from relaxations.runtime.fingerprints import content_of

_ACTIONS_A_STATE = 3
_SCANNED_ACTIONS = 64
_FOLLOWED_STEPS = 30
_REPEATS_IF_DRAWING = 40
_ENDLESS_STEPS = 100  # Then an endless walk starts again, so that it meets more than one start.

Point = tuple[int, State, Action]


class Walk:
    """`findings` has the worst fault of each kind, and `points` the sound steps."""

    def __init__(self, problem: Problem, rng: np.random.Generator, effort: Effort) -> None:
        self._problem, self._rng, self._effort = problem, rng, effort
        self._is_stationary = method_of(problem).is_stationary()
        self.findings: dict[str, Finding] = {}
        self.points: dict[Point, None] = {}
        self._where: dict[str, Any] = {}
        self._met: dict[tuple[int, State], tuple[State, Hashable]] = {}
        self._others, self._draws = Generators(problem), False
        while effort.spend():
            self._where = {"t": 0}
            try:
                self._episode()
            except Exception as error:
                cure = "The model must handle every state and action that it offers."
                self._note("error", f"The model raised {type(error).__name__}: {error}.", cure)

    def _note(self, kind: str, problem: str, cure: str, spoils: Reliance = Reliance.NONE) -> None:
        if kind not in self.findings or spoils not in self.findings[kind].spoils:
            self.findings[kind] = Finding(
                kind=kind, problem=problem, cure=cure, spoils=spoils, **self._where
            )

    def _episode(self) -> None:
        problem, t = self._problem, 0
        state = self._where["state"] = problem.initial_state(self._rng)
        self._is_hashable(state, "state", "initial_state() returned")
        last = max(_ENDLESS_STEPS, period_count(problem))
        while count(actions := offered(problem, t, state)):
            if t >= last or not self._effort.spend(_ACTIONS_A_STATE):
                return
            self._where = {"t": t, "state": state}
            self._compare_actions(t, state, actions)
            successors = [
                self._step(
                    t, state, random_action(actions, self._rng), self._sample(t), watch=not n
                )
                for n in range(_ACTIONS_A_STATE)
            ]
            t += 1
            state = successors[0]
            for successor in successors:
                if count(offered(problem, t, successor)):
                    state = successor  # Prefer to carry on, so that late periods are seen too.
                else:
                    self._check_end(successor)
        self._check_end(state)

    def _sample(self, t: int) -> Outcome:
        return self._problem.sample(t, self._rng)

    def _check_end(self, state: State) -> None:
        if not math.isfinite(as_number(value := self._problem.terminal_value(state))):
            problem = f"terminal_value({state!r}) is {value!r}."
            self._note("reward not finite", problem, "Return a finite number.")

    def _is_hashable(self, value: object, what: str, source: str) -> bool:
        try:
            hash(value)
        except TypeError:
            problem = f"{source} {value!r}, which cannot be hashed."
            spoils = Reliance.ACTION_KEYS if what == "action" else Reliance.NONE
            self._note(f"unhashable {what}", problem, "Use a tuple or a frozen dataclass.", spoils)
            return False
        return True

    def _step(self, t: int, state: State, action: Action, outcome: Outcome, watch: bool) -> State:
        """Take a step twice. With `watch`, which is slow, see whether other generators move."""
        self._where["action"] = action
        given = (state, action, outcome)
        before = [(content_of(value), _hash(value)) for value in given]
        if watch:
            self._others.have_moved()
        successor, reward = self._problem.step(t, *given)
        self._draws |= watch and self._others.have_moved()
        if not math.isfinite(as_number(reward)):
            cure = "Return a finite number, and leave a forbidden action out of actions()."
            self._note("reward not finite", f"step() returned the reward {reward!r}.", cure)
        is_keyed = self._is_hashable(successor, "state", "step() returned the state")
        if not self._changes_arguments(t, given, before, (successor, reward)) and is_keyed:
            self._repeat(t, given, successor, as_number(reward))
            self._compare_states(t + 1, successor)
            if self._is_hashable(action, "action", "actions() offered"):
                self.points[t, state, action] = None
        return successor

    def _changes_arguments(
        self, t: int, given: tuple[Any, ...], before: list[Any], result: tuple[State, Any]
    ) -> bool:
        for name, value, old in zip(("state", "action", "outcome"), given, before, strict=True):
            if content_of(value) != old[0]:
                # Filling a cache, or sorting an outcome, changes no result.
                matters = value is result[0] or _hash(value) != old[1]
                matters |= content_of(result) != content_of(self._problem.step(t, *given))
                self._note(
                    "step changes its arguments",
                    f"step() changed its {name} from {old[0]!r} to {content_of(value)!r}.",
                    "Build and return a new state, and leave the arguments as they are.",
                    Reliance.STATES if matters else Reliance.NONE,
                )
                return True
        return False

    def _repeat(self, t: int, given: tuple[Any, ...], successor: State, reward: float) -> None:
        problem = self._problem
        random = "step() draws random numbers, or gives two results for the same arguments."
        cure = "Draw all randomness in sample(), and read it from the outcome."
        for _ in range(_REPEATS_IF_DRAWING if self._draws else 1):
            again = problem.step(t, *given)
            if self._differ(t + 1, (successor, reward), again):
                return self._note("step is random", random, cure, Reliance.PURE_STEPS)
        if self._draws:
            self._note("step is random", random, cure)
        elif again[0] != successor and not _alike_but_for_rounding(again[0], successor):
            self._note(
                "states never compare equal",
                f"The same step gives two states {successor!r} that are not equal, so no state "
                "is ever met twice and nothing is learned about it.",
                "Use a tuple or a frozen dataclass, or define __eq__ and __hash__.",
                Reliance.NONE if problem.features(t, given[0]) is not None else Reliance.TABLES,
            )
        elif self._is_stationary and t and self._moves_with_time(t, given, (successor, reward)):
            cure = "Remove stationary = True."
            problem_text = "actions() or step() gives another result at t=0."
            self._note("not stationary", problem_text, cure, Reliance.STATIONARITY)

    def _moves_with_time(self, t: int, given: tuple[Any, ...], result: tuple[State, float]) -> bool:
        now, first = (count(offered(self._problem, period, given[0])) for period in (t, 0))
        return now != first or self._differ(t + 1, result, self._problem.step(0, *given))

    def _compare_actions(self, t: int, state: State, actions: Sequence[Action]) -> None:
        if count(actions) != count(offered(self._problem, t, state)):
            cure = "Draw all randomness in sample(), and keep what actions() needs in the state."
            problem = "actions() gives two results for the same arguments."
            self._note("actions are random", problem, cure, Reliance.PURE_STEPS)
        if not isinstance(actions, list | tuple):
            return
        first: dict[Action, Action] = {}
        for action in actions[:_SCANNED_ACTIONS]:
            twin = first.setdefault(action, action) if _hash(action) is not None else action
            if twin is not action and _looks(twin) != _looks(action):
                outcome = self._sample(t)
                results = [self._problem.step(t, state, one, outcome) for one in (twin, action)]
                if self._differ(t + 1, *results):
                    self._where["action"] = action
                    self._note_twins("actions", twin, action, Reliance.ACTION_KEYS)

    def _compare_states(self, t: int, state: State) -> None:
        looks = _looks(state)
        key = 0 if self._is_stationary else t, state
        twin, its_looks = self._met.setdefault(key, (state, looks))
        if its_looks != looks and self._behave_apart(t, twin, state):
            self._note_twins("states", twin, state, Reliance.STATES)

    def _note_twins(self, what: str, one: Any, other: Any, spoils: Reliance) -> None:
        if not {"step is random", "step changes its arguments"} & set(self.findings):
            self._note(
                f"different {what} compare equal",
                f"The {what} {one!r} and {other!r} are equal, and do not lead to the same rewards.",
                "Named tuples compare as plain tuples. Use frozen dataclasses that compare every "
                "field, or add a field that tells them apart.",
                spoils,
            )

    def _differ(self, t: int, one: Sequence[Any], other: Sequence[Any]) -> bool:
        """Whether two results of a step differ in their rewards, now or later."""
        if not _close(one[1], other[1]):
            return True
        if one[0] == other[0] and type(one[0]) is type(other[0]):
            return False
        return self._behave_apart(t, one[0], other[0])

    def _behave_apart(self, start: int, one: State, other: State) -> bool:
        """Whether two states earn different rewards on one random path."""
        problem = self._problem
        for t in range(start, start + _FOLLOWED_STEPS):
            self._effort.spend()
            first, second = offered(problem, t, one), offered(problem, t, other)
            if count(first) != count(second):
                return True
            if not count(first):
                return not _close(problem.terminal_value(one), problem.terminal_value(other))
            action, outcome = random_action(first, self._rng), self._sample(t)
            if isinstance(second, list | tuple | range) and action not in second:
                return content_of(first) != content_of(second)
            (one, reward), (other, its) = (
                problem.step(t, s, action, outcome) for s in (one, other)
            )
            if not _close(reward, its):
                return True
        return False


def _looks(value: Any) -> Hashable:
    return repr(value), content_of(value)


def _hash(value: Any) -> int | None:
    try:
        return hash(value)
    except TypeError:
        return None


def _close(one: Any, other: Any) -> bool:
    one, other = as_number(one), as_number(other)
    return math.isnan(one + other) or math.isclose(one, other, rel_tol=1e-7, abs_tol=1e-300)


def _alike_but_for_rounding(one: State, other: State) -> bool:
    """A step that calls a solver may not repeat its last digit."""
    return isinstance(one, tuple | float) and _numbers(one) != _numbers(other)


def _numbers(state: Any) -> list[float]:
    if isinstance(state, tuple):
        return [number for part in state for number in _numbers(part)]
    return [state] if isinstance(state, float) and state == state else []
