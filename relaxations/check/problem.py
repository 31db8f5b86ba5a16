"""Walking a problem at random, and examining each step."""

import copy
import random
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from relaxations.check.chances import check_listing, check_penalty, fingerprint
from relaxations.check.findings import CheckReport, Finding
from relaxations.errors import whole_number
from relaxations.penalties import Charge, Penalty, as_penalty
from relaxations.problem import (
    Action,
    Outcome,
    Problem,
    State,
    count,
    is_finite,
    offered,
    random_action,
    validate,
)
from relaxations.randomness import Stream, choose_seed, derive, generator

_PERIODS_EXAMINED = 25
_PENALTY_POINTS = 40
_ACTIONS_A_STATE = 3


def check_problem(
    problem: Problem,
    penalty: Penalty | Charge | None = None,
    seed: int | None = None,
    *,
    steps: int = 3000,
) -> CheckReport:
    """Look for breaches of the contract on about `steps` random steps. Finding none is no proof."""
    validate(problem)
    seed, steps = choose_seed(seed), whole_number("steps", steps, 1)
    walk = _Walk(problem, generator(seed, Stream.CHECK))
    for _ in range(steps):
        if walk.steps < steps:
            walk.episode()
    findings = [*walk.findings, *_check_listings(problem, walk)]
    # A penalty's mean says nothing while the problem beneath it is broken.
    if not findings and as_penalty(penalty, problem).terms:
        points = list(walk.points)
        chosen = sorted(walk.rng.permutation(len(points))[:_PENALTY_POINTS])
        scenarios = derive(seed, Stream.CHECK)
        findings += check_penalty(
            problem, as_penalty(penalty), [points[n] for n in chosen], scenarios
        )
    first = {finding.kind: finding for finding in reversed(findings)}
    return CheckReport(tuple(f for f in findings if first[f.kind] is f), walk.steps, seed)


def _check_listings(problem: Problem, walk: "_Walk") -> Iterator[Finding]:
    periods = walk.rng.permutation(problem.horizon)[:_PERIODS_EXAMINED]
    for t in sorted(periods.tolist()):
        names = (f"sample(t={t})", f"outcomes(t={t})")
        state, action = walk.first_at.get(t, (None, None))
        draw = partial(problem.sample, t)
        for finding in check_listing(draw, partial(problem.outcomes, t), names, walk.rng):
            yield replace(finding, t=t, state=state, action=action)
    names = ("initial_state()", "initial_states()")
    for finding in check_listing(problem.initial_state, problem.initial_states, names, walk.rng):
        yield replace(finding, t=0)


class _Walk:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self.rng = problem, rng
        self.findings: list[Finding] = []
        self.points: dict[tuple[int, State, Action], None] = {}
        self.first_at: dict[int, tuple[State, Action]] = {}
        self.steps = 0
        self._where: dict[str, Any] = {}

    def _note(self, kind: str, problem: str, cure: str) -> None:
        self.findings.append(Finding(kind=kind, problem=problem, cure=cure, **self._where))

    def episode(self) -> None:
        self._where = {"t": 0}
        try:
            self._episode()
        except Exception as error:
            self.steps += 1
            cure = "The model must handle every state and action that it offers."
            self._note("error", f"The model raised {type(error).__name__}: {error}.", cure)

    def _episode(self) -> None:
        problem, t = self._problem, 0
        state = problem.initial_state(self.rng)
        self._where["state"] = state
        self._is_hashable(state, "state", "initial_state() returned")
        while True:
            self._where = {"t": t, "state": copy.deepcopy(state)}
            actions = offered(problem, t, state)
            if not count(actions):
                return self._check_end(state)
            tried = [random_action(actions, self.rng) for _ in range(_ACTIONS_A_STATE)]
            successors = [self._step(t, state, a, problem.sample(t, self.rng)) for a in tried]
            t += 1
            # Prefer to carry on, so that late periods are seen too.
            state = next((s for s in successors if count(offered(problem, t, s))), successors[0])
            for ended in (s for s in successors if not count(offered(problem, t, s))):
                self._check_end(ended)

    def _check_end(self, state: State) -> None:
        if not is_finite(value := self._problem.terminal_value(state)):
            problem = f"terminal_value({state!r}) is {value!r}."
            self._note("reward not finite", problem, "Return a finite number.")

    def _is_hashable(self, value: object, what: str, source: str) -> bool:
        try:
            hash(value)
        except TypeError:
            problem = f"{source} {value!r}, which cannot be hashed."
            self._note(f"unhashable {what}", problem, "Use a tuple or a frozen dataclass.")
            return False
        return True

    def _step(self, t: int, state: State, action: Action, outcome: Outcome) -> State:
        self.steps += 1
        self._where["action"] = action
        self.first_at.setdefault(t, (state, action))
        given = {"state": state, "action": action, "outcome": outcome}
        lent, dice = copy.deepcopy(given), _global_dice()
        before = {name: fingerprint(value) for name, value in lent.items()}
        successor, reward = self._problem.step(t, *lent.values())
        for name in (name for name in lent if fingerprint(lent[name]) != before[name]):
            problem = f"step() changed its {name} from {given[name]!r} to {lent[name]!r}."
            self._note("step changes its arguments", problem, "Build and return a new state.")
        result = fingerprint((successor, reward))

        def differs_at(period: int) -> bool:
            again = self._problem.step(period, *copy.deepcopy(given).values())
            return fingerprint(tuple(again)) != result

        if differs_at(t) or _global_dice() != dice:
            problem = "step() draws random numbers, or gives two results for the same arguments."
            cure = "Draw all randomness in sample(), and read it from the outcome."
            self._note("step is random", problem, cure)
        elif self._problem.stationary and differs_at(0):
            problem = "step() gives another result at t=0."
            self._note("not stationary", problem, "Remove stationary = True.")
        if not is_finite(reward):
            cure = "Return a finite number, and leave a forbidden action out of actions()."
            self._note("reward not finite", f"step() returned the reward {reward!r}.", cure)
        self._is_hashable(successor, "state", "step() returned the state")
        if self._is_hashable(action, "action", "actions() offered") and not self.findings:
            self.points[t, state, action] = None
        return successor


def _global_dice() -> tuple[int, int]:
    """Where the two global generators stand."""
    position: Any = np.random.get_state()  # noqa: NPY002
    return random.getstate()[1][-1], position[2]
