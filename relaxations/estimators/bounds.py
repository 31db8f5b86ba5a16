"""Estimating a bound, a policy's value, and the gap between them."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, Unpack

import numpy as np

from relaxations.estimators.advice import advice
from relaxations.estimators.checkpoint import clocked
from relaxations.estimators.enumeration import is_optimum
from relaxations.estimators.run import Run, RunOptions, Trial
from relaxations.estimators.soundness import listed_bias, require_dominance, require_zero_mean
from relaxations.estimators.stopping import Until
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import Player, Totals, require_policy
from relaxations.penalties.penalty import Penalty, as_penalty, closes_the_gap
from relaxations.penalties.policies import GreedyPolicy, is_optimal
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import SWITCH, unguarded
from relaxations.problems.problem import Policy, Problem, sign
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, Interrupted, ModelError, SolverError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.results import Result, Row, figure, plain
from relaxations.solver.options import OPTIMAL, SolverOptions

_STEPPED = 3
R = TypeVar("R")


@dataclass(frozen=True)
class Certificate(Result):
    """The optimum lies between `policy` and `bound`. `gap` is positive in either sense."""

    bound: Estimate
    policy: Estimate
    gap: Estimate
    seed: int
    stopped_early: int
    partial: bool
    #: What would narrow a wide gap, the most promising first.
    advice: tuple[str, ...] = dataclasses.field(default=(), kw_only=True, compare=False)

    def to_rows(self) -> list[Row]:
        return [
            {"estimate": name, **getattr(self, name).columns()}
            for name in ("bound", "policy", "gap")
        ]

    def _headline(self) -> str:
        return f"{self._claim()} ({self.bound.provenance()}). {self.gap.caveat()}".rstrip()

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *self.advice])

    def _claim(self) -> str:
        gap = self.gap
        if gap.exact and not gap.mean:
            return "The policy is optimal, and its value is exact"
        if not gap.samples.any():
            return f"No gap was seen on {gap.paths:,} path{'s' * (gap.paths > 1)}"
        if gap.mean <= 1e-12 * abs(self.bound.mean):
            if not 0 < gap.high < math.inf:
                return "By chance the policy came out ahead of the bound, so take more paths"
            return f"No gap shows above the noise, which allows one of up to {figure(gap.high)}"
        claim = f"The policy is within {gap.brief()} of optimal"
        if abs(self.bound.mean) > gap.mean:
            claim += f", or {100 * gap.mean / abs(self.bound.mean):.3g}% of the bound"
        return claim


def estimate_bound(
    oracle: BoundOracle,
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """The information-relaxation bound: the mean inner optimum, which no policy can beat."""
    run = Run(problem_of(oracle), paths, seed, options)

    def summarise(rows: Floats) -> tuple[Estimate, Estimate]:
        return (bound := run.estimate(rows[:, 0], exact=is_exact(run, oracle))), bound

    with bounding(run, oracle):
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
        exact = type(policy) is GreedyPolicy and run.is_certain()
        return (worth := run.estimate(rows[:, 0], exact=exact)), worth

    with run.prepared(Reliance.DRAWS, policy):
        return run(
            lambda trial: (play(player, trial).rewards, 0),
            summarise,
            {"run": "evaluating", **clocked(policy, 0)},
        )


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
    A path on which the policy beats the bound, or a penalty whose mean is not zero, raises.
    """
    require_policy(policy)
    run = Run(problem_of(oracle), paths, seed, options)
    player = Player(oracle.problem, policy, as_penalty(oracle.penalty))

    def summarise(rows: Floats) -> tuple[Certificate, Estimate]:
        return (proof := certificate_of(run, oracle, policy, rows)), proof.gap

    proof = certified(run, oracle, [player], summarise, {"run": "certifying"})
    if not run.may_go_on or proof.gap.exact:
        return proof
    could_be_exact = run.is_guarded and run.trial(0).from_start and _seems_closed(proof)
    try:
        with unguarded():
            if could_be_exact and is_optimum(proof.bound.mean, oracle, player):
                return _as_exact(proof)
            sentences = advice(oracle, policy, proof.bound, proof.gap, run.trial)
    except KeyboardInterrupt:
        raise Interrupted(proof) from None
    return dataclasses.replace(proof, advice=sentences)


def _seems_closed(proof: Certificate) -> bool:
    numbers = np.concatenate([proof.bound.samples, proof.policy.samples])
    return bool(np.ptp(numbers) <= 1e-9 * abs(proof.bound.mean))


def _as_exact(proof: Certificate) -> Certificate:
    gap = dataclasses.replace(proof.gap, mean=0.0, stderr=0.0, samples=0 * proof.gap.samples)
    return dataclasses.replace(
        proof, bound=proof.bound.as_exact(), policy=proof.policy.as_exact(), gap=gap.as_exact()
    )


def certified(
    run: Run,
    oracle: BoundOracle,
    players: Sequence[Player],
    summarise: Callable[[Floats], tuple[R, Estimate]],
    settings: Mapping[str, Any],
) -> R:
    """Run with rows of the bound and then each player's rewards and controls, and check them."""
    problem, controls = oracle.problem, np.zeros(0)

    def measure(trial: Trial) -> list[float]:
        bound, stopped = inner_optimum(oracle, trial)
        row = [bound]
        for totals in (play(player, trial) for player in players):
            if is_guarded:
                require_dominance(problem, bound, totals, trial)
            row += [totals.rewards, totals.controls]
        return [*row, stopped]

    def noting_controls(rows: Floats) -> tuple[R, Estimate]:
        nonlocal controls
        controls = rows[:, -2]
        return summarise(rows)

    with run.prepared(Reliance.HINDSIGHT, oracle, *(player.policy for player in players)):
        if (is_guarded := run.is_guarded) and (fault := listed_bias(problem, players[0].penalty)):
            raise ModelError(f"In every scenario that takes this step: {fault} {SWITCH}")
        result = run(
            measure,
            noting_controls,
            {**settings, **describe(oracle), **clocked(players[0].policy, 1, 2)},
        )
        if is_guarded:
            require_zero_mean(players[-1], controls, run.trial)
    return result


@contextmanager
def bounding(
    run: Run, *parts: BoundOracle | Policy, reliance: Reliance = Reliance.HINDSIGHT
) -> Iterator[None]:
    """Guard a run that gives bounds alone. A penalty that favours hindsight keeps those valid."""
    with run.prepared(reliance, *parts):
        for oracle in (part for part in parts if isinstance(part, BoundOracle) and run.is_guarded):
            if fault := listed_bias(oracle.problem, as_penalty(oracle.penalty)):
                warnings.warn(str(fault), stacklevel=1)
        yield


def is_exact(run: Run, oracle: BoundOracle) -> bool:
    """Whether every scenario is known to have the same bound."""
    return closes_the_gap(as_penalty(oracle.penalty)) or run.is_certain()


def certificate_of(run: Run, oracle: BoundOracle, policy: Policy, rows: Floats) -> Certificate:
    """From rows that begin with the bound, the policy's rewards and its controls."""
    worth, reach = controlled(rows[:, 1], rows[:, 2]), reach_of(rows[:, 1])
    is_steady = is_optimal(policy) or (type(policy) is GreedyPolicy and run.is_certain())
    bound = run.estimate(rows[:, 0], reach=reach, exact=is_exact(run, oracle))
    exact = bound.exact and is_steady
    value = run.estimate(worth, solved=False, reach=reach, exact=exact)
    gaps = lead(oracle.problem, rows[:, 0], worth)
    gap = run.estimate(gaps, reach=reach, exact=exact, is_gap=True)
    return Certificate(bound, value, gap, run.seed, bound.stopped_early, bound.partial)


def reach_of(rewards: Floats) -> float:
    """How far a scenario that was not met is taken to lie: as far as episodes lie apart."""
    return float(np.ptp(rewards) or np.abs(rewards).max())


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


def play(player: Player, trial: Trial) -> Totals:
    """One episode's totals, with the charge for its start."""
    # The first scenarios go through step() in any case, which holds the oracle to the simulator.
    compiled = player.compiled if trial.scenario.index >= _STEPPED else None
    totals = (compiled or player.totals)(trial.t, trial.state, trial.scenario, trial.policy_rng())
    charge = start_charge(player.penalty, trial)
    control = charge if player.control is player.penalty else start_charge(player.control, trial)
    return totals._replace(charges=totals.charges + charge, controls=totals.controls + control)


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
