"""Examining an endless problem: that it keeps to its cycle, and that its total is finite."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding, Reliance
from relaxations.problems.guards.steps import Point
from relaxations.problems.horizon import Timed, discount_of, period_count, phase
from relaxations.problems.problem import (
    Policy,
    Problem,
    count,
    listed_outcomes,
    offered,
    random_action,
    sign,
)
from relaxations.runtime.errors import ModelError
from relaxations.runtime.fingerprints import content_of, is_near

GROWS = (
    "The discounted rewards do not die away, so the total grows without limit. Use a smaller "
    "discount, or cap the part of the state that grows."
)

_SPOILS_ALL = Reliance.DRAWS | Reliance.STATES
_NEAR_PERIODS = 400  # Each of these is tried, and then ever fewer of the later ones.
# In mean lifetimes. Even rewards that grow as the fourth power of time are dying away by then.
_LIFETIMES, _MOST_STEPS = 20, 20_000


def later_periods(cycle: int) -> Iterator[int]:
    """Periods to hold against the first that are like them, near and far ones by turns."""
    far = np.geomspace(cycle + 1, 1000 * max(cycle, 1000), 12).astype(int).tolist()
    return iter(dict.fromkeys(chain([cycle], far[::-1], range(cycle, cycle + _NEAR_PERIODS))))


def cycle_fault(problem: Problem, points: Sequence[Point], effort: Effort) -> Finding | None:
    """A period that is seen to differ from the one that its cycle says it repeats."""
    by_phase: dict[int, list[Point]] = {}
    for point in points:
        by_phase.setdefault(phase(problem, point[0]), []).append(point)
    for t in later_periods(period_count(problem)):
        some = by_phase.get(first := phase(problem, t), [])
        some = some[t % 7 :: 7][:: 1 + len(some) // 28] or some[:1]
        if not effort.spend(4 + 2 * len(some)):
            break
        for name, ask in _asks(problem, some, t):
            if fault := _fault(ask, first, t):
                return _false_cycle(problem, t, f"{name} {fault}")
    return None


def require_repeated(problem: Timed, t: int, name: str, ask: Callable[[int], object]) -> None:
    """The same for a form, which asks about its own methods."""
    if fault := _fault(ask, phase(problem, t), t):
        raise ModelError(str(_false_cycle(problem, t, f"{name} {fault}")))


def _false_cycle(problem: Timed, t: int, fault: str) -> Finding:
    return Finding(
        kind="false cycle",
        t=t,
        problem=f"{problem.horizon!r} says that it is like t={phase(problem, t)}, and {fault}.",
        cure="Set cycle= to the number of periods after which the problem repeats. If you discount "
        "by hand, leave that to Endless(discount).",
        spoils=_SPOILS_ALL,
    )


def _asks(
    problem: Problem, points: Sequence[Point], seed: int
) -> Iterator[tuple[str, Callable[[int], object]]]:
    yield "outcomes()", lambda t: listed_outcomes(problem, t)
    yield "sample()", lambda t: problem.sample(t, np.random.default_rng(seed))
    if points:
        outcome = problem.sample(points[0][0], np.random.default_rng(seed))
        yield "actions()", lambda t: [count(offered(problem, t, state)) for _, state, _ in points]
        yield "step()", lambda t: [problem.step(t, *point[1:], outcome) for point in points]


def _fault(ask: Callable[[int], object], first: int, later: int) -> str:
    """Answers that differ even in one period show nothing of the cycle."""
    fault = _difference(ask, first, later)
    return fault if fault and not _difference(ask, first, first) else ""


def _difference(ask: Callable[[int], object], first: int, later: int) -> str:
    answers: list[Hashable] = []
    try:
        answers.extend(content_of(ask(t)) for t in (first, later))
    except Exception as error:
        return f"raises {type(error).__name__} there" if answers else ""
    return "" if is_near(*answers) else "differs between them"


def growth_fault(problem: Problem, effort: Effort) -> Finding | None:
    """Whether a plain rule already earns without limit. A loss may be that rule's own fault."""
    if 1 in (growth(problem, rule, effort) for rule in plain_rules(problem)):
        cause, _, cure = GROWS.partition(". ")
        return Finding(kind="total not finite", problem=f"{cause}.", cure=cure, spoils=_SPOILS_ALL)
    return None


def require_finite(problem: Problem, policy: Policy, effort: Effort) -> None:
    """Refuse a problem in which a fitted policy wins or loses without limit."""
    if growth(problem, policy, effort):
        raise ModelError(f"{type(problem).__name__}, under its fitted policy: {GROWS}")


def plain_rules(problem: Problem) -> list[Policy]:
    return [
        lambda t, state, rng: offered(problem, t, state)[0],
        lambda t, state, rng: (actions := offered(problem, t, state))[count(actions) - 1],
        lambda t, state, rng: random_action(offered(problem, t, state), rng),
    ]


def growth(problem: Problem, policy: Policy, effort: Effort) -> int:
    """1 if a policy's discounted gains are seen to grow for ever, -1 if its losses are, or 0."""
    discount, rng, rewards = discount_of(problem), np.random.default_rng(0), list[float]()
    steps = 4 * math.ceil(_LIFETIMES / 4 / (1 - discount)) if discount < 1 else math.inf
    if steps > _MOST_STEPS:
        return 0
    with suppress(Exception):  # The numbers may overflow, and any other fault is not this one.
        state = problem.initial_state(rng)
        for t in range(int(steps)):
            if not (effort.spend() and count(offered(problem, t, state))):
                return 0
            state, reward = problem.step(t, state, policy(t, state, rng), problem.sample(t, rng))
            if not math.isfinite(reward):
                break
            rewards.append(sign(problem.sense) * reward * discount**t)
    if len(rewards) < steps and abs(sum(rewards)) < 1e6 * abs(sum(rewards[:4]) or 1):
        return 0
    quarters = [float(some.sum()) for some in np.array_split(rewards, 4)]
    sizes = np.abs(quarters)
    return int(np.sign(quarters[-1])) if sizes[0] and (sizes[1:] >= 0.9 * sizes[:-1]).all() else 0
