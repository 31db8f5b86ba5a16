"""The search around a given default policy, which it must not make worse.

Every sample is of one action and then that policy alone, so siblings' samples differ by nothing but
their action. What the tree finds below an action is added to its mean as a gain, once it is sure.
"""

import time
from functools import partial
from typing import Any

import numpy as np

from pdmcts.search.algorithm import Move, Search
from pdmcts.search.bank import ScenarioBank
from pdmcts.search.nodes import ActionNode, StateNode
from pdmcts.search.rules import Widening
from pdmcts.search.settings import Settings
from relaxations import BoundOracle, Problem
from relaxations.inner import (
    Method,
    Policy,
    State,
    Stream,
    content_of,
    draws_nothing,
    draws_repeat,
    generator,
    is_endless,
    lazy_scenario,
    method_of,
    take_step,
)

# A lead counts toward a gain from so many deviations. A tree has thousands of nodes, and what each
# passed up by luck would favour the actions with the most visits.
_SURE = 2.5
_WITHOUT_BOUNDS = Widening(4, 0.5)  # No bound picks the actions, and a race soon drops poor ones.
# A plain rule's rollout may cost a tenth of the tree's upkeep. So against a clock an iteration
# takes a batch of them: for so many seconds, unless that leaves too few to try every action.
_BATCH_SECONDS, _FEWEST_ITERATIONS = 5e-4, 200


def search_for(
    problem: Problem,
    oracle: BoundOracle | None,
    policy: Policy | None,
    settings: Settings,
    seed: int,
) -> Search:
    improves = policy is not None and settings.policy_first and settings.common_scenarios
    return (Improvement if improves else Search)(problem, oracle, policy, settings, seed)


def _has_one_scenario(method: Method[Any]) -> bool:
    """With the guards off, a problem may draw from a generator of its own."""
    if not draws_nothing(method.outcomes):
        return False
    first, second = (method.outcomes(np.random.default_rng(0)) for _ in range(2))
    return bool(content_of(first) == content_of(second))


class Improvement(Search):
    """A visit either samples an action afresh, or goes on to one of its old successors."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        if self._oracle is None and self._action_widening == Widening():
            self._action_widening = _WITHOUT_BOUNDS
        method = method_of(self._problem)
        self._is_certain = draws_repeat(self._problem) and _has_one_scenario(method)
        is_usual = not (method.supplies(Method.outcomes) or is_endless(self._problem))
        self._is_lazy = self._rollouts.is_plain and is_usual
        self._sampled, self._sampling = 0, 0.0  # In batches, and the seconds that those took.

    def new_root(self, t: int, state: State) -> StateNode:
        if self._is_lazy:
            rng = generator(self._seed, Stream.ROLLOUTS)
            self._futures = ScenarioBank(partial(lazy_scenario, self._problem, rng))
        return super().new_root(t, state)

    def begin_decision(self, began: float, budget: Settings) -> None:
        super().begin_decision(began, budget)
        has_batches = self._rollouts.is_plain and not (budget.iterations or self._is_certain)
        seconds = has_batches * (budget.seconds or 0.0)
        self._batch_seconds = min(_BATCH_SECONDS, seconds / _FEWEST_ITERATIONS)

    def iterate(self, root: StateNode) -> None:
        path, node = [], root
        while True:
            child = self._expand(node, is_root=node is root) or self._select(node)
            if self._needs_a_sample(node, child) or (successor := self._old_successor(child)).ended:
                break
            path.append(Move(node, child, successor, None))
            node = successor
        future = node.first_scenario + len(child.returns)
        path.append(move := self._draw(node, child, future))
        if not move.successor.draws:
            move.successor.first_scenario = future
        rollout = self._roll_out(root, move.successor, self._futures[future])
        self._count_draw(move, rollout)
        self._fill_batch(node, child)
        self._back_up(path, rollout)

    def _needs_a_sample(self, node: StateNode, child: ActionNode) -> bool:
        """Visits go deeper when samples have settled the action's place, or are many."""
        draws = len(child.drawn)
        if not draws:
            return True
        if node.is_certain or draws + 1 > self._outcome_widening(child.visits + 1):
            return False
        # Samples that agree do not rule out a rare loss, so half of the visits still look for one.
        # And little is learned below a successor that seldom comes again.
        if 2 * draws <= child.visits or 2 * len(child.successors) > draws:
            return True
        return node.is_contender(child)

    def _count_draw(self, move: Move, rollout: float) -> None:
        node, child, leaf, reward = move
        assert reward is not None
        leaf.discount = self._discount ** (leaf.t - node.t)
        node.is_certain = self._is_certain and not self._rollouts.is_random
        leaf.arrive(reward, rollout)
        child.drawn.append(leaf)
        child.record(reward + leaf.discount * rollout)
        child.gains += leaf.discount * leaf.gain

    def _fill_batch(self, node: StateNode, child: ActionNode) -> None:
        """Further samples, which leave no nodes. Siblings' k-th batches are of one size."""
        draw, size = len(child.drawn) - 1, len(child.returns)
        if draw == len(node.batches):
            rate = self._sampled / self._sampling if self._sampling else 0.0
            node.batches.append(size + int(self._batch_seconds * rate if rate else 1))
        if not self._batch_seconds or node.batches[draw] <= size:
            return
        began, returns, rng = time.perf_counter(), [], self._rng
        problem, t, state, action = self._problem, node.t, node.state, child.action
        rollouts = self._rollouts
        play = partial(rollouts.play, t) if rollouts.is_random else rollouts.remembered
        for index in range(size, node.batches[draw]):
            future = self._futures[node.first_scenario + index]
            successor, reward = take_step(problem, t, state, action, future.outcomes[t])
            rest = play(t + 1, successor, future, rng)
            returns.append(self._sign * (reward + self._discount * rest))
        child.record(*returns)
        self._sampled += len(returns)
        self._sampling += time.perf_counter() - began

    def _back_up(self, path: list[Move], outcome: float) -> None:
        change = 0.0
        for node, child, successor, reward in reversed(path):
            child.gains += successor.draws * successor.discount * change
            child.total = len(child.drawn) * child.mean_return + child.gains
            earned = successor.reward if reward is None else reward
            outcome = earned + successor.discount * outcome
            node.observe(child, outcome)
            self._settings.backup(node, child, successor, self._settings)
            if node is not path[0].node:
                change = (gain := self._gain_at(node)) - node.gain
                node.gain = gain

    def _gain_at(self, node: StateNode) -> float:
        """How much more than the default policy the tree is sure to earn from a node."""
        held = node.children[0]
        gain = held.score - held.mean_return
        if len(node.children) > 1 and (race := node.race()).verdict(_SURE) != race.held:
            lead, doubt = race.beliefs[race.verdict(_SURE)]
            gain += lead - (_SURE * doubt) ** 2 / lead  # Breiman's garrote spares large leads.
        if not self._rollouts.is_random:
            return gain
        # The held action is only one of those that the policy takes here, so its own mean counts.
        return self._settings.mixture(node.visits) * (gain + held.mean_return - node.rollout)
