"""The paper's experiment: vanilla against primal-dual search, with true regret if it is known."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from pdmcts.search.decision import MAX_REPORTED, Snapshot
from pdmcts.search.planner import Planner
from pdmcts.search.settings import Settings
from pdmcts.search.tree import TreeStatistics
from relaxations import (
    Estimate,
    ExactSolution,
    InputError,
    Interrupted,
    ModelError,
    Penalty,
    Problem,
    RollingHorizonPolicy,
    Scenario,
    TooLargeError,
    fit,
    solve_exact,
)
from relaxations.inner import (
    Action,
    Result,
    Row,
    State,
    Stream,
    begin,
    choose_seed,
    count,
    default_oracle,
    derive,
    generator,
    hidden,
    html_table,
    in_order,
    offered,
    sign,
    text_table,
    track,
    whole_number,
)

log = logging.getLogger(__name__)

SEARCHES = ("vanilla", "paper", "ours")
_AVERAGED_SCENARIOS = 100
_EXACT_STATES = 100_000


@dataclass(frozen=True, kw_only=True)
class Design:
    """`runs` decisions on each problem, each at its own root and with its own seed.

    `root(problem, rng)` draws a time and a state; by default it is the start. With `rolling`, the
    vanilla and paper columns use the paper's default policy, and not the fitted greedy one.
    """

    runs: int = 10
    iterations: int = 1000
    rolling: bool = False
    root: Callable[[Any, np.random.Generator], tuple[int, State]] | None = None


@dataclass(frozen=True, kw_only=True)
class Score(Result):
    """One method on one problem, over all runs. What does not apply is None."""

    instance: str
    method: str
    regret: Estimate | None
    ms_per_iteration: Estimate | None = None
    expansions_per_node: Estimate | None = None
    depth: Estimate | None = None
    iterations_to_settle: Estimate | None = None
    seconds_to_settle: Estimate | None = None
    subtree_depths: tuple[int, ...] = ()
    history: tuple[Snapshot, ...] = ()  # Of the first run.


_TABLES = {
    "ms_per_iteration": "Milliseconds an iteration",
    "expansions_per_node": "Expansions a node",
    "depth": "Depth of the tree",
    "iterations_to_settle": "Iterations until the decision settles",
    "seconds_to_settle": "Seconds until the decision settles",
    "regret": "Regret",
}


@dataclass(frozen=True)
class Comparison(Result):
    scores: tuple[Score, ...]
    seed: int
    partial: bool
    design: Design = hidden()

    def to_rows(self) -> list[Row]:
        return [
            {"instance": score.instance, "method": score.method, "measure": name, **cell.columns()}
            for score in self.scores
            for name in _TABLES
            if (cell := getattr(score, name))
        ]

    def _tables(self) -> list[list[Row]]:
        tables = []
        for name, title in _TABLES.items():
            rows: dict[str, Row] = {}
            blank = dict.fromkeys(score.instance for score in self.scores)
            for score in self.scores:
                if cell := getattr(score, name):
                    row = rows.setdefault(score.method, {title: score.method, **blank})
                    row[score.instance] = cell.brief()
            tables += [list(rows.values())] if rows else []
        return tables

    def _headline(self) -> str:
        return (
            f"{self.design.runs:,} runs of {self.design.iterations:,} iterations "
            f"(seed {self.seed}), with 95% intervals." + " PARTIAL: interrupted." * self.partial
        )

    def __str__(self) -> str:
        return "\n\n".join([self._headline(), *map(text_table, self._tables())])

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{''.join(map(html_table, self._tables()))}"


class _Run(NamedTuple):
    action: Action
    statistics: TreeStatistics | None = None
    seconds: float = 0.0
    settled: tuple[int, float] = (0, 0.0)
    history: tuple[Snapshot, ...] = ()


def compare_searches(
    problems: Mapping[str, Problem],
    design: Design | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    executor: Any = None,
) -> Comparison:
    """Score three searches, the default policy alone, and the best mean hindsight bound.

    "vanilla" and "paper" have `Settings.paper()`, without and with plain hindsight bounds. "ours"
    is `Planner.fit`.
    """
    design, seed = design or Design(), choose_seed(seed)
    whole_number("runs", design.runs, 1)
    whole_number("iterations", design.iterations, 1)
    if not problems:
        raise InputError("compare_searches needs at least one named problem.")
    scores: list[Score] = []
    for name, problem in problems.items():
        results: list[dict[str, _Run]] = []
        try:
            contest, exact = _Contest(problem, design, seed), _exact(problem)
            runs = in_order(contest, range(design.runs), workers, executor)
            with closing(runs), track(f"Comparing on {name}", design.runs) as advance:
                for result in runs:
                    results.append(result)
                    advance(1)
        except KeyboardInterrupt:
            scores += contest.scores(name, results, exact) if results else []
            raise Interrupted(Comparison(tuple(scores), seed, True, design)) from None
        scores += contest.scores(name, results, exact)
    return Comparison(tuple(scores), seed, False, design)


def _exact(problem: Problem) -> ExactSolution | None:
    try:
        return solve_exact(problem, max_states=_EXACT_STATES)
    except (ModelError, TooLargeError) as error:
        log.info("Regret is not shown, as there is no exact solution: %s", error)
        return None


def regret_of(
    exact: ExactSolution, roots: Sequence[tuple[int, State]], actions: Sequence[Action]
) -> Estimate:
    """How far the chosen actions' `Q*` fall short of the best."""
    chosen = zip(roots, actions, strict=True)
    return Estimate.of([abs(exact.state_value(*r) - exact.action_value(*r, a)) for r, a in chosen])


class _Contest:
    """Every method at one root, for each run."""

    def __init__(self, problem: Problem, design: Design, seed: int) -> None:
        self._problem, self._design, self._seed = problem, design, seed
        self._fitted, self._hindsight = fit(problem, seed), default_oracle(problem, Penalty())
        self._is_warm = False

    def _root(self, run: int) -> tuple[int, State]:
        rng, draw = generator(self._seed, Stream.ROOTS, run), self._design.root
        return draw(self._problem, rng) if draw else (0, self._problem.initial_state(rng))

    def __call__(self, run: int) -> dict[str, _Run]:
        problem, fitted, seed = self._problem, self._fitted, derive(self._seed, Stream.TREES, run)
        policy = RollingHorizonPolicy(self._hindsight) if self._design.rolling else fitted.policy
        paper = partial(Planner, problem, policy=policy, settings=Settings.paper(), seed=seed)
        planners = [paper(None), paper(self._hindsight)]
        planners.append(Planner(problem, fitted.oracle, fitted.policy, seed=seed))
        root, rng = self._root(run), generator(seed, Stream.POLICY)
        for planner in () if self._is_warm else planners:  # Compiling is no part of an iteration.
            Planner(problem, planner.oracle, planner.policy, seed=0).plan(*root, 5)
        self._is_warm = True
        runs = {name: self._search(p, root) for name, p in zip(SEARCHES, planners, strict=True)}
        begin(policy, rng)
        runs["default policy"] = _Run(policy(*root, rng))
        actions = offered(problem, *root)
        if count(actions) <= MAX_REPORTED:
            scenarios = (Scenario.draw(problem, seed, n) for n in range(_AVERAGED_SCENARIOS))
            total = sum(self._hindsight.bounds(*root, list(actions), s) for s in scenarios)
            runs["mean hindsight"] = _Run(actions[int(np.argmax(sign(problem.sense) * total))])
        return runs

    def _search(self, planner: Planner, root: tuple[int, State]) -> _Run:
        began = time.perf_counter()
        action = planner.plan(*root, self._design.iterations).action
        seconds, tree = time.perf_counter() - began, planner.tree
        return _Run(action, tree.statistics(), seconds, tree.settled, tuple(tree.history))

    def scores(
        self, instance: str, results: Sequence[dict[str, _Run]], exact: ExactSolution | None
    ) -> list[Score]:
        roots, scores = [self._root(run) for run in range(len(results))], []
        for method in (name for name in results[0] if all(name in runs for runs in results)):
            runs = [result[method] for result in results]
            regret = regret_of(exact, roots, [run.action for run in runs]) if exact else None
            score = Score(instance=instance, method=method, regret=regret)
            scores.append(self._with_trees(score, runs) if method in SEARCHES else score)
        return scores

    def _with_trees(self, score: Score, runs: Sequence[_Run]) -> Score:
        trees = [run.statistics for run in runs if run.statistics]
        depths = zip_longest(*(tree.subtree_depths for tree in trees), fillvalue=0)
        return replace(
            score,
            ms_per_iteration=Estimate.of([1e3 * r.seconds / self._design.iterations for r in runs]),
            expansions_per_node=Estimate.of([tree.expansions_per_node for tree in trees]),
            depth=Estimate.of([tree.depth for tree in trees]),
            iterations_to_settle=Estimate.of([run.settled[0] for run in runs]),
            seconds_to_settle=Estimate.of([run.settled[1] for run in runs]),
            subtree_depths=tuple(map(sum, depths)),
            history=runs[0].history,
        )
