"""Steps that lead to the same successors, and so need their values averaged only once.

Filling a store to the same level from below or from above is the usual case. Which steps are alike
is judged on two fixed outcomes, and may be wrong. It only ever chooses a control variate, so a
wrong judgement costs precision and never adds a bias.
"""

from collections.abc import Sequence

import numpy as np

from relaxations.problems.nested import are_numbers
from relaxations.problems.problem import Action, Outcome, Problem, State
from relaxations.problems.steps import take_steps
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Ints
from relaxations.runtime.randomness import Stream, generator

_DRAWS = 32
STEPS_TO_SHARE = 3  # What a pair costs that is not averaged itself.


def probes(problem: Problem, t: int) -> list[Outcome]:
    """Two outcomes that are far apart, and independent of every scenario's draws."""
    rng = generator(0, Stream.FITTING, t)
    drawn = [problem.sample(t, rng) for _ in range(_DRAWS)]
    return [min(drawn), max(drawn)] if are_numbers(drawn) else drawn[:2]


def leaders(
    problem: Problem,
    t: int,
    states: Sequence[State],
    actions: Sequence[Action],
    outcomes: Sequence[Outcome],
    budget: Budget,
) -> Ints:
    """For each pair, the first whose successors are its own, and its rewards but for a constant."""
    successors, earned = take_steps(problem, t, states, actions, outcomes, budget)
    rewards = np.frombuffer(earned).reshape(len(states), -1)
    # Rounding must not part two steps. Where it still does, that costs only time.
    swings = np.rint((rewards[:, 1:] - rewards[:, :1]) / (1e-9 * np.abs(rewards).max() or 1.0))
    width = len(outcomes)
    keys = zip(*(successors[n::width] for n in range(width)), *swings.T.tolist(), strict=True)
    first: dict[object, int] = {}
    return np.fromiter(map(first.setdefault, keys, range(len(states))), np.int64, len(states))
