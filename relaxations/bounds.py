"""Estimating a bound, a policy's value, and the gap between them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from relaxations.compiled import Floats
from relaxations.episodes import Player, require_policy
from relaxations.errors import InputError, SolverError
from relaxations.estimate import Estimate
from relaxations.oracles.contract import OPTIMAL, BoundOracle, SolverOptions
from relaxations.penalties import Penalty, as_penalty
from relaxations.problem import Policy, Problem, sign
from relaxations.results import Result, Row, plain
from relaxations.sampling.run import Run, RunOptions, Trial
from relaxations.sampling.stopping import Until


@dataclass(frozen=True)
class Certificate(Result):
    """The optimum lies between `policy` and `bound`. `gap` is positive in either sense."""

    bound: Estimate
    policy: Estimate
    gap: Estimate
    seed: int
    stopped_early: int
    partial: bool

    def to_rows(self) -> list[Row]:
        return [
            {"estimate": name, **getattr(self, name).columns()}
            for name in ("bound", "policy", "gap")
        ]

    def _headline(self) -> str:
        claim = f"The policy is within {self.gap.brief()} of optimal"
        if abs(self.bound.mean) > abs(self.gap.mean):
            claim += f", or {100 * self.gap.mean / abs(self.bound.mean):.3g}% of the bound"
        return f"{claim} ({self.bound.provenance()})."


def estimate_bound(
    oracle: BoundOracle,
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """The information-relaxation bound: the mean inner optimum, which no policy can beat."""
    run = Run(problem_of(oracle), paths, seed, options)

    def summarise(rows: Floats) -> tuple[Estimate, Estimate]:
        return (bound := run.estimate(rows[:, 0])), bound

    settings = {"run": "bounding", **describe(oracle)}
    return run(lambda trial: inner_optimum(oracle, trial), summarise, settings)


def evaluate_policy(
    problem: Problem,
    policy: Policy,
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """A policy's mean total reward, on the scenarios that a bound with this seed uses."""
    require_policy(policy)
    run, player = Run(problem, paths, seed, options), Player(problem, policy, Penalty())

    def summarise(rows: Floats) -> tuple[Estimate, Estimate]:
        return (worth := run.estimate(rows[:, 0])), worth

    return run(lambda trial: (play(player, trial)[0], 0), summarise, {"run": "evaluating"})


def certify(
    oracle: BoundOracle,
    policy: Policy,
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Certificate:
    """How far a policy is from optimal, at most: its value and the bound, on the same scenarios.

    The penalty has mean zero under the policy, and is subtracted from its rewards where that
    lowers their variance. With `Until(width=)`, it is the gap's interval that must be narrow.
    """
    require_policy(policy)
    run = Run(problem_of(oracle), paths, seed, options)
    player = Player(oracle.problem, policy, as_penalty(oracle.penalty))

    def measure(trial: Trial) -> tuple[float, ...]:
        bound, stopped = inner_optimum(oracle, trial)
        return bound, *play(player, trial), stopped

    def summarise(rows: Floats) -> tuple[Certificate, Estimate]:
        return (proof := certificate_of(run, oracle.problem, rows)), proof.gap

    return run(measure, summarise, {"run": "certifying", **describe(oracle)})


def certificate_of(run: Run, problem: Problem, rows: Floats) -> Certificate:
    """From rows that begin with the bound, the policy's rewards and its charges."""
    worth = controlled(rows[:, 1], rows[:, 2])
    bound, value = run.estimate(rows[:, 0]), run.estimate(worth, solved=False)
    gap = run.estimate(lead(problem, rows[:, 0], worth))
    return Certificate(bound, value, gap, run.seed, bound.stopped_early, bound.partial)


def lead(problem: Problem, first: Floats, second: Floats) -> Floats:
    """How much better the first is than the second, path by path. Mere rounding counts as 0."""
    differences = sign(problem.sense) * (first - second)
    return np.where(np.abs(differences) > 1e-12 * np.abs(first), differences, 0.0)


def problem_of(oracle: BoundOracle) -> Problem:
    if not isinstance(oracle, BoundOracle):
        raise InputError(f"Expected an oracle, such as FlowOracle(problem), not {oracle!r}.")
    return oracle.problem


def inner_optimum(oracle: BoundOracle, trial: Trial) -> tuple[float, bool]:
    """One sample of the bound, and whether its solve stopped early."""
    solution = oracle.solve(trial.t, trial.state, trial.scenario)
    if not np.isfinite(solution.value):
        raise SolverError(f"The inner problem of {trial.scenario} has the value {solution.value}.")
    return solution.value - start_charge(oracle.penalty, trial), solution.status != OPTIMAL


def play(player: Player, trial: Trial) -> tuple[float, float]:
    """One episode's total reward, and its total charge."""
    rewards, charges = player.totals(trial.t, trial.state, trial.scenario, trial.policy_rng())
    return rewards, charges + start_charge(player.penalty, trial)


def start_charge(penalty: Penalty, trial: Trial) -> float:
    return as_penalty(penalty).at_start(trial.scenario) if trial.from_start else 0.0


def controlled(rewards: Floats, charges: Floats) -> Floats:
    """Rewards less charges, unless that raises the variance.

    The even paths decide for the odd ones and the odd for the even, so the choice adds no bias.
    """
    samples = rewards - charges
    if len(rewards) >= 10:
        even, odd = slice(0, None, 2), slice(1, None, 2)
        for judged, judge in ((even, odd), (odd, even)):
            if np.var(rewards[judge]) < np.var(rewards[judge] - charges[judge]):
                samples[judged] = rewards[judged]
    return samples


def describe(oracle: BoundOracle) -> dict[str, Any]:
    """An oracle's settings, for a checkpoint."""
    solver = getattr(oracle, "solver", None)
    return {
        "oracle": type(oracle).__name__,
        "solver": plain(dataclasses.asdict(solver)) if isinstance(solver, SolverOptions) else None,
        "penalty weights": [weight for weight, _ in as_penalty(oracle.penalty).terms],
    }
