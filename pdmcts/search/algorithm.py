"""One iteration of Primal-Dual MCTS: section 3 of Jiang, Al-Kanj and Powell."""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pdmcts.search.bank import BANK_BYTES, ScenarioBank
from pdmcts.search.clock import LookaheadClock
from pdmcts.search.nodes import ActionNode, Bound, StateNode
from pdmcts.search.rollouts import Rollouts
from pdmcts.search.rules import UniformCandidates, Widening, promising
from pdmcts.search.settings import Settings
from relaxations import BoundOracle, ModelError, Problem, Scenario, SolverError, solve_exact
from relaxations.inner import (
    Action,
    Foresight,
    JumpingScenarios,
    Method,
    Policy,
    RandomPolicy,
    State,
    Stream,
    as_offered,
    as_penalty,
    ask,
    begin,
    charged,
    count,
    derive,
    discount_of,
    final_value,
    generator,
    is_average,
    is_endless,
    is_illegal,
    method_of,
    offered,
    random_action,
    sign,
    take_step,
    values_in,
)


class Move(NamedTuple):
    """One step down the tree. `reward` is None where an old successor was followed again."""

    node: StateNode
    child: ActionNode
    successor: StateNode
    reward: float | None


class Search:
    """Grows trees for one problem, from one seed."""

    def __init__(
        self,
        problem: Problem,
        oracle: BoundOracle | None,
        policy: Policy | None,
        settings: Settings,
        seed: int,
    ) -> None:
        self._problem, self._oracle, self._settings, self._seed = problem, oracle, settings, seed
        self._sign = sign(problem.sense)
        self._policy = policy or RandomPolicy(problem)
        self._policy_first = settings.policy_first and policy is not None
        self._action_widening = settings.action_widening
        self._outcome_widening = settings.outcome_widening or (_DEEP if policy is None else _BROAD)
        controls = oracle is not None and settings.control_variate
        self._control = as_penalty(getattr(oracle, "penalty", None) if controls else None).control
        self._is_controlled = bool(self._control.terms)
        self._discount, self._gain = discount_of(problem), _gain_of(problem, [policy, oracle])
        self._rollouts = Rollouts(
            problem, self._policy, self._control, settings.rollout_steps, self._gain
        )
        method = method_of(problem)
        self._own_candidates = method.candidates if method.supplies(Method.candidates) else None
        self._foresight = Foresight.of(problem, policy) if settings.policy_first else None
        budget = BANK_BYTES if settings.common_scenarios else 0
        self._futures = ScenarioBank(
            JumpingScenarios(problem, derive(seed, Stream.ROLLOUTS)), budget
        )
        self._lookaheads = ScenarioBank(
            partial(Scenario.draw, problem, derive(seed, Stream.LOOKAHEADS)), budget
        )
        self._clock = LookaheadClock(settings.lookahead_share)

    def new_root(self, t: int, state: State) -> StateNode:
        """A tree that owes nothing to the earlier ones."""
        self._rng = generator(self._seed, Stream.SEARCH)
        self._futures_used = self._lookaheads_used = 0
        self._rollouts.start()
        return StateNode(t, state)

    def begin_decision(self, began: float, budget: Settings) -> None:
        self._clock.start(began, budget.seconds or math.inf)

    def end_decision(self) -> None:
        self._rollouts.actions.clear()

    def iterate(self, root: StateNode) -> None:
        path, future = self._descend(root)  # Selection, and expansion where a bound allows it.
        self._back_up(path, self._roll_out(root, path[-1].successor, future))

    # Selection

    def _descend(self, root: StateNode) -> tuple[list[Move], Scenario]:
        path, node, future = [], root, self._futures_used
        while True:
            child = self._expand(node, is_root=node is root) or self._select(node)
            future = self._shared_future(node, child, future)
            self._futures_used = max(self._futures_used, future + 1)
            path.append(move := self._follow(node, child, future))
            node = move.successor
            if node.ended or not node.draws:
                return path, self._futures[future]

    def _select(self, node: StateNode) -> ActionNode:
        if len(node.children) == 1:
            return node.children[0]
        return self._settings.selection(node, self._rng)

    def _shared_future(self, node: StateNode, child: ActionNode, inherited: int) -> int:
        """The k-th visits of a node's children share the scenario of whichever came first."""
        if not self._settings.common_scenarios:
            return inherited
        if child.visits == len(node.scenarios):
            node.scenarios.append(inherited)
        return node.scenarios[child.visits]

    # Expansion of a state node

    def _expand(self, node: StateNode, *, is_root: bool) -> ActionNode | None:
        if node.children and node.widenings + 1 > self._action_widening(node.visits + 1):
            return None
        node.widenings += 1
        actions = offered(self._problem, node.t, node.state)
        if len(node.children) >= count(actions):
            return None
        if count(actions) == 1:
            return self._add(node, actions[0])
        if self._policy_first and not node.children:
            begin(self._policy, self._rng)
            action = ask(self._problem, self._policy, node.t, node.state, self._rng)
            if is_root and self._can_look_ahead(is_root):  # For the report: it shows every bound.
                self._look_ahead(
                    node, list(dict.fromkeys([action, *self._candidates(node, actions)]))
                )
            node.favourite = self._add(node, action)
            return node.favourite
        can_look_ahead = self._can_look_ahead(is_root)
        if self._oracle and node.children and not (can_look_ahead or is_root):
            return None
        candidates = self._candidates(node, actions)
        if not candidates and not node.children:
            candidates = [random_action(actions, self._rng)]
        if not candidates:
            return None
        if can_look_ahead:
            action, bound = self._look_ahead(node, candidates)
            return self._add(node, action) if not node.children or bound > node.score else None
        if self._oracle is None or not node.children:
            return self._add(node, random_action(candidates, self._rng))
        # With no time for a bound, the first candidate that no earlier one rules out is tried.
        known = node.bounds or {}
        hopeful = [one for one in candidates if one not in known or known[one].score > node.score]
        return self._add(node, hopeful[0]) if hopeful else None

    def _candidates(self, node: StateNode, actions: Sequence[Action]) -> list[Action]:
        rule = self._settings.candidates
        if rule is None and self._own_candidates:
            proposed = self._own_candidates(node.t, node.state, self._policy, self._rng) or ()
        elif rule is None and self._foresight:
            ranked = self._foresight.ranked(node.t, node.state, actions)
            proposed = promising(node, ranked, self._rng)
        else:
            proposed = (rule or _UNIFORM)(node, actions, self._rng)
        expanded = {child.action for child in node.children}
        proposed = [as_offered(action, actions) for action in proposed]
        candidates = [action for action in dict.fromkeys(proposed) if action not in expanded]
        for action in candidates if rule or self._own_candidates else ():
            if is_illegal(action, actions):
                raise ModelError(
                    f"The candidate {action!r} is not on offer at t={node.t}, state={node.state!r}."
                )
        return candidates

    def _can_look_ahead(self, is_root: bool) -> bool:
        return self._oracle is not None and self._clock.allows(is_root=is_root)

    def _sample_bounds(
        self, node: StateNode, candidates: list[Action], scenario: Scenario
    ) -> list[float]:
        """Scores of the first candidates: all of them, unless time is short."""
        assert self._oracle is not None
        began = time.perf_counter()
        is_probe = self._clock.needs_a_probe
        asked = candidates[: 1 if is_probe else max(1, self._clock.affordable(len(candidates)))]
        sampled = np.asarray(self._oracle.bounds(node.t, node.state, asked, scenario), float)
        if sampled.shape != (len(asked),) or not np.isfinite(sampled).all():
            raise SolverError(
                f"The oracle gave {sampled} for {len(asked)} actions at t={node.t}, on "
                f"{scenario}. It must give a finite bound for each."
            )
        self._clock.spend(time.perf_counter() - began, len(asked))
        if self._gain:
            sampled = sampled - self._gain * len(scenario.outcomes)
        scores: list[float] = (self._sign * sampled).tolist()
        if is_probe and candidates[1:] and self._clock.affordable(1):
            scores += self._sample_bounds(node, candidates[1:], scenario)
        return scores

    def _look_ahead(self, node: StateNode, candidates: list[Action]) -> tuple[Action, float]:
        """Smooth one scenario's bounds into those of the candidates, and return the best."""
        index = node.lookaheads if self._settings.common_scenarios else self._lookaheads_used
        node.lookaheads += 1
        self._lookaheads_used += 1
        scores = self._sample_bounds(node, candidates, self._lookaheads[index])
        candidates = candidates[: len(scores)]
        node.bounds = bounds = node.bounds or {}
        for action, score in zip(candidates, scores, strict=True):
            bound = bounds.get(action) or bounds.setdefault(action, Bound(score))
            bound.lookaheads += 1
            bound.score += self._settings.stepsize(bound.lookaheads) * (score - bound.score)
        best = max(candidates, key=lambda action: bounds[action].score)
        return best, bounds[best].score

    @staticmethod
    def _add(node: StateNode, action: Action) -> ActionNode:
        node.children.append(child := ActionNode(action))
        return child

    # Expansion of a state-action node

    def _follow(self, node: StateNode, child: ActionNode, future: int) -> Move:
        """Whether to draw is settled before the draw, so successors keep their true proportions."""
        if child.drawn and len(child.successors) + 1 > self._outcome_widening(child.visits + 1):
            return Move(node, child, self._old_successor(child), None)
        return self._draw(node, child, future)

    def _old_successor(self, child: ActionNode) -> StateNode:
        return child.drawn[int(self._rng.random() * len(child.drawn))]

    def _draw(self, node: StateNode, child: ActionNode, future: int) -> Move:
        t, state, reward, ended = self._advance(node, child.action, self._futures[future])
        successor = child.successors.get((t, state))
        if successor is None:
            successor = child.successors[t, state] = StateNode(t, state, ended=ended)
        successor.parent_variance = node.variance
        return Move(node, child, successor, reward)

    def _advance(
        self, node: StateNode, action: Action, future: Scenario
    ) -> tuple[int, State, float, bool]:
        """Take an action and every forced step after it: those get no node and no lookahead."""
        problem, t, state, total = self._problem, node.t, node.state, 0.0
        last = t + _MOST_FORCED if is_endless(problem) else None
        charge = self._control.on(future) if self._is_controlled else None
        while True:
            outcome = future.outcomes[t]
            successor, reward = take_step(problem, t, state, action, outcome)
            reward -= charged(charge, t, state, action, outcome) if charge else 0.0
            total += self._discount ** (t - node.t) * (reward - self._gain)
            t, state = t + 1, successor
            actions = offered(problem, t, state)
            if (choices := count(actions)) != 1 or t == last:
                return t, state, self._sign * total, not choices
            action = actions[0]

    # Simulation and backpropagation

    def _roll_out(self, root: StateNode, leaf: StateNode, future: Scenario) -> float:
        if leaf.ended:
            return self._sign * final_value(self._problem, leaf.state)
        return self._sign * self._rollouts.play(root.t, leaf.t, leaf.state, future, self._rng)

    def _back_up(self, path: list[Move], outcome: float) -> None:
        leaf = path[-1].successor
        before, leaf.score = leaf.score, outcome
        for node, child, successor, reward in reversed(path):
            successor.discount = discount = self._discount ** (successor.t - node.t)
            child.total += successor.draws * discount * (successor.score - before)
            if reward is None:
                reward = successor.reward
            else:
                child.drawn.append(successor)
                child.total += reward + discount * successor.score
                successor.draws += 1
                successor.reward += (reward - successor.reward) / successor.draws
            outcome, before = reward + discount * outcome, node.score
            node.observe(child, outcome)
            if node.scenarios:
                child.record(outcome)
            self._settings.backup(node, child, successor, self._settings)


def _gain_of(problem: Problem, parts: list[object]) -> float:
    """For a long-run average, rewards count by how far they are from the optimal one."""
    if not is_average(problem):
        return 0.0
    known = [values.gain for values in values_in(parts) if values.gain is not None]
    return known[0] if known else solve_exact(problem).value


_MOST_FORCED = 100  # An endless problem may never offer a choice again.
_UNIFORM, _BROAD, _DEEP = UniformCandidates(), Widening(4, 0.75), Widening(2, 0.5)
