"""The states at which values are fitted."""

from collections.abc import Sequence

import numpy as np

from relaxations.penalties.episodes import ask, begin
from relaxations.problems.problem import (
    Policy,
    Problem,
    State,
    count,
    listed_outcomes,
    offered,
    random_action,
    take_step,
)
from relaxations.problems.scenario import Scenario

_DETOUR_CHANCE = 0.3
_TRIES_TO_CARRY_ON = 8
_CLOSURE_STEPS = 400_000
_CLOSURE_STATES = 2_000

#: For each period, pairs of a scenario's position and a state with actions.
Visits = list[list[tuple[int, State]]]


def explore(
    problem: Problem, policy: Policy, scenarios: Sequence[Scenario], rng: np.random.Generator
) -> Visits:
    """Follow the policy with detours, since an inner problem goes where the policy does not."""
    visits: Visits = [[] for _ in range(problem.horizon)]
    for number, scenario in enumerate(scenarios):
        begin(policy, rng)
        state, detours = scenario.start, _DETOUR_CHANCE * (number % 3)
        for t in range(problem.horizon):
            actions = offered(problem, t, state)
            if not count(actions):
                break
            visits[t].append((number, state))
            strays = rng.random() < detours
            action = random_action(actions, rng) if strays else ask(problem, policy, t, state, rng)
            # An action that ends the episode would leave later periods without data.
            for _ in range(_TRIES_TO_CARRY_ON):
                successor, _ = take_step(problem, t, state, action, scenario.outcomes[t])
                if count(offered(problem, t + 1, successor)):
                    break
                action = random_action(actions, rng)
            state = successor
    return visits


def repeats(visits: Sequence[tuple[int, State]]) -> bool:
    """Whether a period's states come up often enough for a table."""
    return len({state for _, state in visits}) <= max(1, 0.75 * len(visits))


def add_neighbours(problem: Problem, visits: Visits, scenarios: Sequence[Scenario]) -> None:
    """Where states repeat, add the ones a step away that no path met, as far as that is cheap."""
    for t in range(problem.horizon - 1):
        if not repeats(visits[t + 1]):
            continue
        listed = listed_outcomes(problem, t) or [(s.outcomes[t], 1.0) for s in scenarios[:20]]
        outcomes = [outcome for outcome, _ in listed]
        known = {state for _, state in visits[t + 1]}
        budget = _CLOSURE_STEPS // problem.horizon
        found: dict[State, None] = {}
        for state in dict.fromkeys(state for _, state in visits[t]):
            actions = offered(problem, t, state)
            budget -= count(actions) * len(outcomes)
            if budget < 0 or len(found) > _CLOSURE_STATES:
                break
            steps = (take_step(problem, t, state, a, o) for a in actions for o in outcomes)
            found.update((successor, None) for successor, _ in steps if successor not in known)
        live = [state for state in found if count(offered(problem, t + 1, state))]
        # Twice each, on different scenarios, so that the period still counts as repeating.
        visits[t + 1] += [(n % len(scenarios), state) for n, state in enumerate(2 * live)]
