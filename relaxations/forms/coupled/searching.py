"""What the tree search asks of a coupled problem: candidates and rollouts."""

import numpy as np

from relaxations.forms.coupled.simulator import (
    CoupledSimulator,
    arcs_of,
    as_seen,
    future_of,
    situation,
)
from relaxations.forms.coupled.tables.situation import Situation
from relaxations.forms.coupled.values.greedy import play
from relaxations.forms.coupled.values.values import PartTerms, PartValues
from relaxations.penalties.episodes import Totals
from relaxations.problems.horizon import phase
from relaxations.problems.problem import Action, Policy, State, count, random_action
from relaxations.problems.scenario import Scenario, entered, factors_from, weights_of

_BEST = 4  # Always proposed, beside `_DRAWN` of the next best.
_DRAWN = 2
_RANKED = 16
_ANY_ACTION = 0.1


def candidates(
    problem: CoupledSimulator,
    at: tuple[int, State],
    policy: Policy,
    values: PartValues | None,
    rng: np.random.Generator,
) -> list[Action]:
    """The policy's action and the next best under its values, and now and then any action.

    Where those are not known, actions that differ from the policy's in a part or two stand in.
    """
    if count(actions := problem.actions(*at)) <= _BEST + _DRAWN:
        return list(actions)
    found = values.best_actions(*at, _RANKED) if values else [policy(*at, rng)]
    if len(found) == 1:
        found += _neighbours(problem, at, found[0], rng)
    others = found[_BEST:]
    found[_BEST:] = [others[n] for n in rng.permutation(len(others))[:_DRAWN]]
    if rng.random() < _ANY_ACTION:
        found.append(random_action(actions, rng))
    return found


def _neighbours(
    problem: CoupledSimulator, at: tuple[int, State], action: Action, rng: np.random.Generator
) -> list[Action]:
    here, found = as_seen(problem, *at), dict[Action, None]()
    own, (first, sizes) = arcs_of(problem, here, at[1], action), here.menus()
    for parts in rng.integers(len(first), size=(_RANKED, 2)):
        arcs = own.copy()
        arcs[parts] = first[parts] + rng.integers(sizes[parts])
        if (arcs != own).any() and here.allows(arcs):
            found[problem.action_from_parts(here.actions_of(arcs))] = None
    return list(found)


class Rollouts:
    """The greedy policy's total reward, less a penalty, by compiled play."""

    def __init__(self, problem: CoupledSimulator, values: PartValues, penalty: PartTerms) -> None:
        self._problem, self._values, self._penalty = problem, values, penalty

    def __call__(self, t: int, state: State, scenario: Scenario, rng: np.random.Generator) -> float:
        totals = self.totals(t, state, scenario, rng)
        return totals.rewards - totals.charges

    def totals(self, t: int, state: State, scenario: Scenario, rng: np.random.Generator) -> Totals:
        problem = self._problem
        if t >= problem.horizon:
            return Totals(end := problem.terminal_value(state), 0.0, 0.0, abs(end))
        here, scenario = situation(problem, t, state), entered(problem, t, scenario)
        tables = here.tables
        luck, later = future_of(problem, here, scenario.outcomes[t:])
        assert tables.diagrams is not None
        q_values, terms = self._values.laid_on(tables).guide_q, self._penalty.on(tables)
        signals = np.append(here.signal, later)
        visited = np.empty((1, len(luck) + 1, luck.shape[1]), np.int64)
        visited[0, 0], futures = (
            here.states,
            (luck[None], signals[None], weights_of(factors_from(problem, t, scenario))),
        )
        (sums,), (stuck,) = play(
            tables.arrays, tables.diagrams, q_values, terms, here.t, futures, visited
        )
        if stuck >= 0:
            raise Situation(
                tables, phase(problem, t + stuck), signals[stuck], visited[0, stuck]
            ).dead_end()
        rewards, charges, size = sums.tolist()
        return Totals(tables.sign * rewards, tables.sign * charges, tables.sign * charges, size)
