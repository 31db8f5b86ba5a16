"""Bounds taken apart, with no search: by action, by penalty and by period."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np

from relaxations.estimators.bounds import (
    bound_of,
    bounding,
    describe,
    inner_optimum,
    is_exact,
    play,
    problem_of,
    reach_of,
)
from relaxations.estimators.control import Controlled
from relaxations.estimators.run import Run, RunOptions, Trial
from relaxations.estimators.stopping import Until
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import Player, Step, ask, begin, require_policy
from relaxations.penalties.penalty import as_penalty
from relaxations.penalties.policies import is_optimal
from relaxations.problems.choices import as_choices, as_offered
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.probe import require_fit
from relaxations.problems.horizon import is_endless, period_count, phase
from relaxations.problems.method import Method, method_of
from relaxations.problems.problem import Action, Policy, check_root, count, offered, sign
from relaxations.problems.risk import require_mean
from relaxations.problems.scenario import factors_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, TooLargeError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.results import Result, Row, action_text
from relaxations.solver.options import OPTIMAL

MAX_ACTIONS = 1000
_FIRST_PERIODS = 12


@dataclass(frozen=True)
class ActionBound(Result):
    action: Action
    bound: Estimate
    ruled_out: bool


@dataclass(frozen=True)
class ActionBounds(Result):
    """An action is ruled out when even its bound falls short of what the policy earns."""

    actions: tuple[ActionBound, ...]
    policy: Estimate

    def to_rows(self) -> list[Row]:
        return [
            {"action": str(one.action), **one.bound.columns(), "ruled_out": one.ruled_out}
            for one in self.actions
        ]

    def _shown_rows(self) -> list[Row]:
        rows = zip(self.to_rows(), self.actions, strict=True)
        return [{**row, "action": action_text(one.action)} for row, one in rows]

    def _headline(self) -> str:
        stops = max((one.bound.stopped_early for one in self.actions), default=0)
        return f"Bounds by action. The policy's value here is {self.policy}." + (
            f" {stops:,} solves stopped early." if stops else ""
        )


def bound_actions(
    oracle: BoundOracle,
    policy: Policy,
    paths: int | Until = 200,
    seed: int | None = None,
    *,
    actions: Sequence[Action] | None = None,
    **options: Unpack[RunOptions],
) -> ActionBounds:
    """A bound on `Q*` for each action at `t=` and `state=`, and which actions that rules out.

    Each bound is compared with the policy on the same scenarios. The confidence holds for all the
    comparisons together (Bonferroni). Of too many actions, the model's own candidates are taken.
    """
    require_policy(policy)
    problem = problem_of(oracle)
    require_mean(problem, "bound_actions")
    run = Run(problem, paths, seed, options)
    if "state" not in options:
        raise InputError("bound_actions needs the state: give state=, and t= if it is not 0.")

    def measure(trial: Trial) -> list[float]:
        before = getattr(oracle, "stopped_early", 0)
        bounds = oracle.bounds(trial.t, trial.state, listed, trial.scenario)
        stops = getattr(oracle, "stopped_early", 0) - before
        if long_run := trial.long_run:
            episode = trial.t, trial.state, trial.scenario, trial.policy_rng()
            relative = np.atleast_1d(long_run.relative_bound(oracle.penalty, trial.t, bounds))
            return [*relative, long_run.relative_value(policy, *episode), 0.0, stops]
        totals = play(controlled.players[0], trial)
        return [*bounds, totals.rewards, totals.controls, stops]

    def summarise(rows: Floats) -> tuple[ActionBounds, Estimate]:
        totals = controlled.samples(rows[:, -3], rows[:, -2])
        joint = 1 - (1 - run.confidence) / max(len(listed), 1)
        rounding = 1e-9 * np.abs(rows[:, :-1]).max()
        results, reach, exact = [], reach_of(rows[:, -3]), is_exact(run, oracle)
        for action, samples in zip(listed, rows.T, strict=False):
            bound = run.estimate(samples, reach=reach, exact=exact)
            margin = Estimate.of(run.steadied(sign(problem.sense) * (samples - totals)), joint)
            margin = margin if bound.exact else margin.allowing_for_rare_paths(reach)
            results.append(ActionBound(action, bound, bool(margin.high < -rounding)))
        value = run.estimate(totals, solved=False, reach=reach, exact=exact and is_optimal(policy))
        return ActionBounds(tuple(results), value), _widest([value, *(r.bound for r in results)])

    with bounding(run, oracle, policy, reliance=Reliance.HINDSIGHT | Reliance.ACTION_KEYS):
        listed = _asked(run, policy, actions)
        controlled = Controlled(problem, [policy], oracle.penalty)
        return run(measure, summarise, {"run": "bounding actions", **describe(oracle)})


def _asked(run: Run, policy: Policy, actions: Sequence[Action] | None) -> list[Action]:
    """Of too many actions: the policy's, and those that the model proposes."""
    root, method = (run.t, run.state), method_of(run.problem)
    asked = check_root(run.problem, *root) if actions is None else as_choices(actions)
    if actions is None and count(asked) > MAX_ACTIONS and method.supplies(Method.candidates):
        begin(policy, rng := generator(run.seed, Stream.SEARCH))
        found = [ask(run.problem, policy, *root, rng)]
        found += [one for _ in range(3) for one in method.candidates(*root, policy, rng) or ()]
        asked = list(dict.fromkeys(found))
    if count(asked) > MAX_ACTIONS:
        raise TooLargeError(
            f"The state has {count(asked):,} actions, and at most {MAX_ACTIONS:,} are bounded at "
            "once. Name some with actions=."
        )
    return [as_offered(action, offered(run.problem, *root)) for action in asked]


@dataclass(frozen=True)
class NamedBound(Result):
    """`variance` is that of one path, and `seconds` the time that all paths took."""

    name: str
    bound: Estimate
    variance: float
    seconds: float


@dataclass(frozen=True)
class BoundComparison(Result):
    bounds: tuple[NamedBound, ...]

    def to_rows(self) -> list[Row]:
        return [
            {"penalty": b.name, **b.bound.columns(), "variance": b.variance, "seconds": b.seconds}
            for b in self.bounds
        ]

    def _headline(self) -> str:
        return f"Bounds on the same scenarios ({self.bounds[0].bound.provenance()})."


def compare_bounds(
    oracles: Mapping[str, BoundOracle],
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> BoundComparison:
    """Several oracles, usually one for each penalty, side by side on the same scenarios."""
    if not oracles or options.get("checkpoint") is not None:
        raise InputError("compare_bounds takes at least one named oracle, and no checkpoint.")
    problem, *others = map(problem_of, oracles.values())
    for other in others:
        require_fit(problem, other, "oracle")
    run, warmed = Run(problem, paths, seed, options), set[str]()

    def measure(trial: Trial) -> list[float]:
        row, stops = [], 0
        for name, oracle in oracles.items():
            if name not in warmed:  # Loading a solver is no part of a penalty's cost.
                warmed.add(name)
                inner_optimum(oracle, Trial(problem, run_seed + 1, 0, trial.t, start))
            began = time.perf_counter()
            bound, stopped = inner_optimum(oracle, trial)
            row += [bound, time.perf_counter() - began]
            stops += stopped
        return [*row, stops]

    def summarise(rows: Floats) -> tuple[BoundComparison, Estimate]:
        results, reach = [], reach_of(rows[:, :-1:2])
        for name, samples, seconds in zip(oracles, rows.T[::2], rows.T[1::2], strict=False):
            bound = bound_of(run, oracles[name], samples, reach)
            variance = bound.stderr**2 * bound.paths
            results.append(NamedBound(name, bound, variance, float(seconds.sum())))
        return BoundComparison(tuple(results)), _widest([result.bound for result in results])

    run_seed, start = run.seed, run.state
    with bounding(run, *oracles.values()):
        return run(measure, summarise, {"run": "comparing penalties"})


class Tracer:
    """What hindsight, net of the penalty, gains over each decision of an episode."""

    def __init__(self, oracle: BoundOracle, policy: Policy) -> None:
        self.problem, self._oracle, penalty = oracle.problem, oracle, as_penalty(oracle.penalty)
        self._player = Player(oracle.problem, policy, penalty, penalty)

    def __call__(self, trial: Trial) -> tuple[list[tuple[Step, float]], int]:
        """Each step with a choice and its loss, and the number of solves that stopped early."""
        problem, oracle, scenario, losses = self.problem, self._oracle, trial.scenario, []
        weight = 1 / trial.long_run.window if trial.long_run else 1.0
        before, factor = oracle.solve(trial.t, trial.state, scenario), factors_of(problem, scenario)
        ahead, stops = weight * before.value, int(before.status != OPTIMAL)
        rounding = 1e-12 * abs(ahead)
        steps = self._player.steps(trial.t, trial.state, scenario, trial.policy_rng())
        for step, charge, _ in steps:
            ahead -= weight * (step.reward - charge)
            weight *= factor(step.t)
            if count(offered(problem, step.t, step.state)) > 1:
                after = oracle.solve(step.t + 1, step.successor, scenario)
                loss = sign(problem.sense) * (ahead - weight * after.value)
                losses.append((step, loss * (abs(loss) > rounding)))
                ahead, stops = weight * after.value, stops + (after.status != OPTIMAL)
        return losses, stops


@dataclass(frozen=True)
class GapByPeriod(Result):
    """What hindsight, net of the penalty, gains over the policy's decision in each period."""

    periods: tuple[Estimate, ...]
    gap: Estimate
    first_period: int

    def to_rows(self) -> list[Row]:
        periods = enumerate(self.periods, self.first_period)
        return [{"period": t, **estimate.columns()} for t, estimate in periods]

    def _headline(self) -> str:
        return f"The gap by period. In all it is {self.gap}."


def gap_by_period(
    oracle: BoundOracle,
    policy: Policy,
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> GapByPeriod:
    """Where the gap comes from. It takes one inner problem for each of the policy's decisions.

    A period's part is the inner optimum before the policy's step, less the step's net reward and
    the inner optimum after it. The parts add up to the gap of the penalised policy. An endless
    problem has a part for each period of its cycle, or with no cycle for its first periods, of
    which the last stands for all later ones.
    """
    require_policy(policy)
    problem = problem_of(oracle)
    require_mean(problem, "gap_by_period")
    run = Run(problem, paths, seed, options)
    by_phase, size = is_endless(problem) and period_count(problem) > 1, period_count(problem)
    size = size if by_phase else _FIRST_PERIODS if is_endless(problem) else size - run.t

    def measure(trial: Trial) -> list[float]:
        (losses, stops), parts = tracer(trial), [0.0] * size
        for step, loss in losses:
            parts[phase(problem, step.t) if by_phase else min(step.t - trial.t, size - 1)] += loss
        return [*parts, stops]

    def summarise(rows: Floats) -> tuple[GapByPeriod, Estimate]:
        gaps, exact = rows[:, :-1].sum(axis=1), is_exact(run, oracle) and is_optimal(policy)
        estimate = partial(run.estimate, reach=reach_of(gaps), exact=exact, is_gap=True)
        gap = estimate(gaps)
        return GapByPeriod(tuple(map(estimate, rows.T[:-1])), gap, 0 if by_phase else run.t), gap

    with bounding(run, oracle, policy):
        tracer = Tracer(oracle, policy)
        return run(measure, summarise, {"run": "tracing the gap", **describe(oracle)})


def _widest(estimates: Sequence[Estimate]) -> Estimate:
    return max(estimates, key=lambda estimate: estimate.stderr)
