"""The planner: budgets, episodes and workers around the search."""

import math
import operator
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from pdmcts.search.algorithm import Search
from pdmcts.search.decision import Decision, lead_of, report_actions
from pdmcts.search.improvement import search_for
from pdmcts.search.merging import merge, top_of
from pdmcts.search.nodes import StateNode
from pdmcts.search.settings import Settings
from pdmcts.search.tree import Tree
from relaxations import BoundOracle, InputError, Interrupted, Problem, fit
from relaxations.inner import (
    DRAWS,
    STEPS,
    Action,
    Budget,
    Policy,
    Reliance,
    State,
    Stream,
    check_root,
    choose_seed,
    count,
    derive,
    draws_repeat,
    fit_on,
    meanwhile,
    prepared,
    refresh,
    require_fit,
    require_mean,
    require_policy,
    sign,
    track,
    unguarded,
    validate,
    version_of,
    whole_number,
    width_of,
)

# A decision asks the problem again for what was compiled. A large one is asked in turns: for this
# share of a decision's time, and with no clock for at least so many seconds.
_ASKING, _LEAST_ASKING = 0.1, 0.25
_FITTING_ON = 0.6  # At a far state good values are worth more than many iterations.


class Planner:
    """Recommends actions by Primal-Dual MCTS. With `oracle=None` it is vanilla MCTS.

    `policy` is the default policy of the rollouts; with none they are random. A planner is itself
    a policy, with the budget in its `settings`. `guard=False` skips the examination of the problem.
    """

    def __init__(
        self,
        problem: Problem,
        oracle: BoundOracle | None = None,
        policy: Policy | None = None,
        *,
        settings: Settings | None = None,
        seed: int | None = None,
        guard: bool = True,
    ) -> None:
        validate(problem)
        require_mean(problem, "The search")
        if oracle is not None:
            if not hasattr(oracle, "bounds"):
                raise InputError(
                    f"Expected an oracle, such as FlowOracle(problem), not {oracle!r}."
                )
            with nullcontext() if guard else unguarded():
                # An oracle of the user's own may well work on a simpler model of the problem.
                needed = (
                    {DRAWS, STEPS} if type(oracle).__module__.startswith("relaxations.") else set()
                )
                require_fit(problem, getattr(oracle, "problem", problem), "oracle", needed)
        if policy is not None:
            require_policy(policy)
        self.problem, self.oracle, self.policy = problem, oracle, policy
        self.settings = settings or Settings()
        self.seed = self._episode_seed = choose_seed(seed)
        self._guard = guard
        self._version: object = None
        self._last_seconds = math.inf
        self._search: Search | None = None
        self._tree: Tree | None = None
        self._searched_with = self._parts()

    @classmethod
    def fit(
        cls,
        problem: Problem,
        seed: int | None = None,
        *,
        settings: Settings | None = None,
        seconds: float | None = None,
        policy: Policy | None = None,
        guard: bool = True,
    ) -> Self:
        """A planner with fitted values, their greedy policy and penalty, and the default oracle.

        `seconds` is the budget of the fit, and `policy` a rule of your own, as in `fit`. Where no
        bound can be had the planner warns, and has no oracle.
        """
        require_mean(problem, "The search")
        fitted = fit(problem, seed, seconds=seconds, policy=policy, guard=guard)
        if fitted.oracle is None:
            warnings.warn(
                f"There is no certificate, and the search has no bounds. {fitted.no_bound}",
                stacklevel=2,
            )
        return cls(
            problem, fitted.oracle, fitted.policy, settings=settings, seed=fitted.seed, guard=guard
        )

    @property
    def tree(self) -> Tree:
        """The tree of the last decision."""
        if self._tree is None:
            raise InputError("There is no tree yet. Call plan() first.")
        return self._tree

    def plan(
        self,
        t: int,
        state: State,
        iterations: int | None = None,
        seconds: float | None = None,
        *,
        callback: Callable[[Tree], object] | None = None,
        workers: int | None = None,
        executor: Any = None,
    ) -> Decision:
        """Search from a state until the budget ends, and for at least one iteration.

        Asked about its last root again, or about one of that root's successors, the planner carries
        on with that subtree. Otherwise it starts afresh. `callback(tree)` runs after each
        iteration. `workers` independent trees share the iterations, and are merged at the root:
        one grows here, and the others on `executor` or in new processes.
        """
        require_mean(self.problem, "The search")
        budget = self.settings.budgeted(iterations, seconds)
        began, parts = time.perf_counter(), [self.oracle, self.policy]
        reliance = Reliance.SEARCH | (Reliance.NONE if self.oracle is None else Reliance.HINDSIGHT)
        asking = (
            _ASKING * budget.seconds
            if budget.seconds
            else max(_ASKING * self._last_seconds, _LEAST_ASKING)
        )
        with prepared(self.problem, reliance, self._guard, parts, asking) as is_outermost:
            check_root(self.problem, t, state)
            if is_outermost:
                self._follow_changes()
                if fit_on(
                    self.problem, parts, t, state, Budget.of(budget.seconds).share(_FITTING_ON)
                ):
                    self._search = None
            if not draws_repeat(self.problem):  # Other trees would repeat this one's draws.
                workers = executor = None
            decision = self._plan(t, state, budget, began, callback, workers, executor)
        self._last_seconds = decision.seconds
        return decision

    def refresh(self) -> None:
        """Start afresh if the problem has changed. Each run begins with this."""
        refresh(self.problem, [self.oracle, self.policy])
        self._follow_changes()

    def _follow_changes(self) -> None:
        version = version_of(self.problem, [self.oracle, self.policy])
        if version != self._version:
            self._search, self._version = None, version

    def _plan(
        self,
        t: int,
        state: State,
        budget: Settings,
        began: float,
        callback: Callable[[Tree], object] | None,
        workers: int | None,
        executor: Any,
    ) -> Decision:
        trees = max(2, width_of(executor)) if executor is not None and workers is None else workers
        trees = min(
            whole_number("workers", 1 if trees is None else trees, 1), budget.iterations or 2**30
        )
        tree = self._tree_at(t, state)
        done = tree.iterations
        ends = (
            time.time() + began - time.perf_counter() + budget.seconds if budget.seconds else None
        )
        job = partial(self._grow_apart, (t, state), budget, trees, ends)
        try:
            with meanwhile(job, range(1, trees), executor) as collect:
                self._grow(tree, _share(budget, 0, trees), began, callback)
                others = collect()
        except BaseException as error:
            self._tree = None  # It may have stopped in the middle of an iteration.
            if isinstance(error, KeyboardInterrupt) and tree.iterations > done:
                tree._root.children[:] = [child for child in tree._root.children if child.visits]
                tree._root.race(afresh=True)
                so_far = self._decide(tree._root, tree.iterations - done, began)
                raise Interrupted(replace(so_far, partial=True)) from None
            raise
        root = self._merged([tree._root, *others]) if others else tree._root
        return self._decide(root, tree.iterations - done + sum(o.visits for o in others), began)

    def __call__(self, t: int, state: State, rng: np.random.Generator | None = None) -> Action:
        actions = check_root(self.problem, t, state)
        return actions[0] if count(actions) == 1 else self.plan(t, state).action

    def start(self, rng: np.random.Generator) -> None:
        """Begin an episode: forget the tree, and take a new seed, so episodes are independent."""
        self._episode_seed = int(rng.integers(2**48))
        self._search = self._tree = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_search": None, "_tree": None, "_version": None}

    def _parts(self) -> tuple[Problem, BoundOracle | None, Policy | None, Settings]:
        return self.problem, self.oracle, self.policy, self.settings

    def _tree_at(self, t: int, state: State) -> Tree:
        parts = self._parts()
        if self._search is None or any(map(operator.is_not, parts, self._searched_with)):
            self._search, self._tree = search_for(*parts, self._episode_seed), None
            self._searched_with = parts
        old = self._tree
        if old is None or (old._root.t, old._root.state) != (t, state):
            kept = _successor(old._root, t, state) if old else None
            self._tree = Tree(self.problem, kept or self._search.new_root(t, state))
        return self.tree

    def _grow(
        self, tree: Tree, budget: Settings, began: float, callback: Callable[[Tree], object] | None
    ) -> None:
        search, root, earlier = self._search, tree._root, tree.seconds
        assert search is not None
        search.begin_decision(began, budget)
        deadline = began + (budget.seconds or math.inf)
        last = tree.iterations + (budget.iterations or math.inf)
        with track("Searching", budget.iterations) as advance:
            while tree.iterations < last:
                search.iterate(root)
                now = time.perf_counter()
                if now >= deadline or tree.iterations + 1 >= last:
                    root.race(afresh=True)
                tree._record(self.settings.choice(root).action, earlier + now - began)
                if callback:
                    callback(tree)
                advance(1)
                if now >= deadline:
                    break
        search.end_decision()
        tree._take_snapshot()

    def _grow_apart(
        self, root: tuple[int, State], budget: Settings, trees: int, ends: float | None, number: int
    ) -> StateNode:
        """Tree `number`, on a worker. The time that the worker took to start counts."""
        budget = _share(budget, number, trees)
        if ends is not None and budget.seconds:
            budget = replace(budget, seconds=min(budget.seconds, max(ends - time.time(), 1e-9)))
        seed = derive(self._episode_seed, Stream.TREES, number)
        planner = Planner(
            self.problem, self.oracle, self.policy, settings=budget, seed=seed, guard=False
        )
        planner.plan(*root)
        return top_of(planner.tree._root)

    def _merged(self, roots: list[StateNode]) -> StateNode:
        root = merge(roots)
        # A decision in stages that comes from a worker has left its prices there.
        if priced := getattr(self.problem.actions(root.t, root.state), "with_prices_of", None):
            for child in root.children:
                child.action = priced(self.policy, child.action)
        return root

    def _decide(self, root: StateNode, iterations: int, began: float) -> Decision:
        chosen = self.settings.choice(root)
        runner_up, lead, error = lead_of(root, chosen)
        return Decision(
            action=chosen.action,
            value=sign(self.problem.sense) * chosen.score,
            runner_up=runner_up,
            lead=lead,
            lead_stderr=error,
            iterations=iterations,
            actions=report_actions(self.problem, root, untried=True),
            t=root.t,
            state=root.state,
            sense=self.problem.sense,
            seed=self._episode_seed,
            seconds=time.perf_counter() - began,
        )


def _successor(root: StateNode, t: int, state: State) -> StateNode | None:
    """The best-explored node for a state that follows the root. Any action may have led to it."""
    nodes = [node for child in root.children if (node := child.successors.get((t, state)))]
    kept = max(nodes, key=lambda node: node.visits, default=None)
    return kept if kept and kept.visits else None


def _share(budget: Settings, number: int, trees: int) -> Settings:
    if budget.iterations is None or trees == 1:
        return budget
    return replace(budget, iterations=len(range(number, budget.iterations, trees)))
