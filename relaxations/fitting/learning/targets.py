"""What a period's states are worth, given the values of the next."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice, pairwise, repeat
from typing import NamedTuple

import numpy as np

from relaxations.fitting.learning.exploration import Visits
from relaxations.networks.unrolled import Unrolled
from relaxations.penalties.episodes import ask, begin
from relaxations.penalties.expectation import OneStep
from relaxations.penalties.penalty import Penalty
from relaxations.problems.horizon import period_count
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import Action, Policy, Problem, State, sign
from relaxations.problems.steps import pairs_of
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.workers import ALONE, Workers

_GROUP = 48
_MOST_GROUPS = 48
_CALLS_IN_A_TABLE = 32
_DRAWS_TO_RANK = 2  # Half those of a target. An action that is misjudged is one more detour.
_RARE = 0.05
_ENOUGH_TO_SHARE = 20_000


class _Found(NamedTuple):
    targets: Floats
    first_action: Action
    pairs: int


def repeats(visits: Sequence[State]) -> bool:
    """Whether a table suits: the share of states met once foretells how often it would miss."""
    return sum(times == 1 for times in Counter(visits).values()) <= max(1, _RARE * len(visits))


class Lookaheads:
    """Targets that look one step ahead: with the best action, or with a policy's.

    `pairs` counts the pairs of state and action that were averaged. With `always_draws`, listed
    outcomes are too many to go through.
    """

    def __init__(
        self,
        one_step: OneStep,
        policy: Policy | None,
        rng: np.random.Generator,
        workers: Workers,
        *,
        always_draws: bool,
    ) -> None:
        self._always_draws = always_draws
        self._one_step, self._problem = one_step, one_step.problem
        self._policy, self._rng, self._workers = policy, rng, workers
        self.pairs = 0

    def __call__(
        self, t: int, states: Sequence[State], draws: int, *, is_table: bool
    ) -> tuple[Floats, float]:
        """The targets, and the deviation of a step's lookahead over its outcomes.

        A table's states share their draws, so that they compare fairly. Others take different
        ones, whose errors average out in the regression.
        """
        count = 1 if is_table else min(max(1, len(states) // _GROUP), _MOST_GROUPS)
        ends = np.linspace(0, len(states), count + 1).astype(int).tolist()
        groups = [states[first:last] for first, last in pairwise(ends)]
        seeds = self._rng.integers(2**63, size=count).tolist()

        def group_targets(number: int) -> _Found:
            over = self._over(t, draws, np.random.default_rng(seeds[number]))
            if self._policy:
                return self._followed(t, groups[number], over, _CALLS_IN_A_TABLE if is_table else 1)
            return self._best(t, groups[number], over)

        # A user's policy may keep state, and a few steps are not worth a journey to a worker.
        is_shared = self._policy is None and count > 1 and len(states) * draws >= _ENOUGH_TO_SHARE
        found = list((self._workers if is_shared else ALONE).each(group_targets, count))
        self.pairs += sum(one.pairs for one in found)
        chosen = [(some[0], one.first_action) for some, one in zip(groups, found, strict=True)]
        return np.concatenate([one.targets for one in found]), self._deviation(t, chosen)

    def ranked(self, t: int, states: list[State]) -> list[list[Action]]:
        """Each state's actions, roughly from the best to the worst."""
        each, actions, counts = pairs_of(self._problem, t, states, "fit_values")
        means = self._one_step.means(t, each, actions, self._over(t, _DRAWS_TO_RANK, self._rng))
        owners = np.repeat(np.arange(len(states)), counts)
        order = iter(np.lexsort((-sign(self._problem.sense) * means, owners)).tolist())
        self.pairs += len(each) // 2
        return [[actions[n] for n in islice(order, size)] for size in counts]

    def _over(self, t: int, draws: int, rng: np.random.Generator) -> Weighted | None:
        is_exact = self._one_step.is_exact(t) and not self._always_draws
        return None if is_exact else self._one_step.draw(t, draws, rng)

    def _best(self, t: int, states: Sequence[State], over: Weighted | None) -> _Found:
        each, actions, counts = pairs_of(self._problem, t, states, "fit_values")
        direction = sign(self._problem.sense)
        scores = direction * self._one_step.means(t, each, actions, over)
        best = np.maximum.reduceat(scores, np.cumsum(counts) - counts)
        return _Found(direction * best, actions[int(np.argmax(scores[: counts[0]]))], len(each))

    def _followed(
        self, t: int, states: Sequence[State], over: Weighted | None, calls: int
    ) -> _Found:
        """A policy may be random, so it is asked many times about a state in a table."""
        policy = self._policy
        assert policy
        places, actions, shares = list[int](), list[Action](), list[int]()
        for place, state in enumerate(self._one_step.lookahead.budget.watch(states)):
            begin(policy, self._rng)
            tally = Counter(ask(self._problem, policy, t, state, self._rng) for _ in range(calls))
            places += repeat(place, len(tally))
            actions += tally
            shares += tally.values()
        means = self._one_step.means(t, [states[place] for place in places], actions, over)
        return _Found(np.bincount(places, means * shares) / calls, actions[0], len(actions))

    def _deviation(self, t: int, pairs: list[tuple[State, Action]]) -> float:
        over = self._one_step.draw(t, 16, self._rng)
        found = self._one_step.lookahead(t, [s for s, _ in pairs], [a for _, a in pairs], over)
        return float(
            np.sqrt(np.mean((found - (found @ over.chances)[:, None]) ** 2 @ over.chances))
        )


def hindsight(
    problem: Problem, visits: Visits, budget: Budget
) -> Callable[[int, Sequence[State]], Floats]:
    """Targets of hindsight: a state's value on its own scenario, or in a table on every one."""
    tabled = {t: list(dict.fromkeys(s)) for t, s in enumerate(visits.states) if s and repeats(s)}
    roots = [dict(tabled) for _ in visits.scenarios]
    for t in set(range(period_count(problem))) - set(tabled):
        for number, state in zip(visits.numbers[t], visits.states[t], strict=True):
            roots[number].setdefault(t, []).append(state)
    totals, times = Counter[tuple[int, State]](), Counter[tuple[int, State]]()
    for scenario, by_period in budget.watch(zip(visits.scenarios, roots, strict=True)):
        if by_period:
            network = Unrolled(problem, Penalty(), scenario, by_period)
            places = [(t, state) for t, states in by_period.items() for state in states]
            totals.update({place: network.value(*place) for place in places})
            times.update(places)
    return lambda t, states: np.array([totals[t, state] / times[t, state] for state in states])
