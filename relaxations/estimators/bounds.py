"""Estimating a bound or a policy's value, and what every estimator measures on a scenario."""

import dataclasses
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Unpack

import numpy as np

from relaxations.estimators.checkpoint import clocked
from relaxations.estimators.risk import controlled_for
from relaxations.estimators.run import Run, RunOptions, Trial
from relaxations.estimators.soundness import listed_bias
from relaxations.estimators.stopping import Until
from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.sweep import NetworkOracle
from relaxations.penalties.episodes import Player, Totals, require_policy
from relaxations.penalties.penalty import Penalty, ValuePenalty, as_penalty, closes_the_gap
from relaxations.penalties.policies import GreedyPolicy
from relaxations.penalties.preparation import values_in
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.problem import Policy, Problem, sign
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, SolverError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.results import plain
from relaxations.solver.options import OPTIMAL, SolverOptions

_STEPPED = 3


def estimate_bound(
    oracle: BoundOracle,
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """The information-relaxation bound: the mean inner optimum, which no policy can beat."""
    run = Run(problem_of(oracle), paths, seed, options)

    def summarise(rows: Floats) -> tuple[Estimate, Estimate]:
        return (bound := bound_of(run, oracle, rows[:, 0])), bound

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
    """A policy's mean total reward, on the scenarios that a bound with this seed uses.

    With a `risk` it is that objective, at a threshold from other scenarios, which never flatters.
    """
    require_policy(policy)
    run = Run(problem, paths, seed, options)

    def measure(trial: Trial) -> tuple[float, int]:
        totals = play(player, trial)
        return totals.rewards - totals.controls, 0

    def summarise(rows: Floats) -> tuple[Estimate, Estimate]:
        value = run.estimate(rows[:, 0], exact=is_steady(run, policy))
        return value.at_most(proved(run, policy), sign(problem.sense)), value

    with run.prepared(Reliance.DRAWS, policy):
        (player,) = controlled_for(run, [policy], Penalty()).players
        return run(measure, summarise, {"run": "evaluating", **clocked(policy, 0)})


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


def is_steady(run: Run, policy: Policy) -> bool:
    """Whether a policy is known to earn the same on every scenario."""
    if run.long_run:
        return run.long_run.is_exact(policy)
    return type(policy) is GreedyPolicy and run.is_certain()


def bound_of(run: Run, oracle: BoundOracle, samples: Floats, reach: float = 0.0) -> Estimate:
    """The whole penalty of some values gives a bound no weaker than the one that they prove."""
    bound = run.estimate(samples, reach=reach, exact=is_exact(run, oracle))
    is_whole = [weight for weight, _ in as_penalty(oracle.penalty).terms] == [1]
    return bound.at_most(proved(run, oracle) if is_whole else None, sign(run.problem.sense))


def proved(run: Run, *parts: object) -> float | None:
    """The best bound on the optimum that the parts' values give with no sampling."""
    root, direction = None if run.state is None else (run.t, run.state), sign(run.problem.sense)
    own = dict.fromkeys(one for one in values_in(parts) if one.problem is run.problem)
    found = [bound for one in own if (bound := one.proved_bound(root)) is not None]
    return None if run.is_foreign else min(found, key=lambda bound: direction * bound, default=None)


def reach_of(rewards: Floats) -> float:
    """How far a scenario that was not met is taken to lie: as far as episodes lie apart."""
    return float(np.ptp(rewards) or np.abs(rewards).max())


def lead(
    problem: Problem, first: Floats | float, second: Floats | float, rounding: float = 1e-12
) -> Floats:
    """How much better the first is than the second, path by path. Mere rounding counts as 0."""
    differences = sign(problem.sense) * (first - second)
    return np.where(np.abs(differences) > rounding * np.abs(first), differences, 0.0)


def problem_of(oracle: BoundOracle) -> Problem:
    if not isinstance(oracle, BoundOracle):
        hint = " A fit has none where no bound can be had, and its certify() says why."
        raise InputError(
            f"Expected an oracle, such as FlowOracle(problem), not {oracle!r}."
            + hint * (oracle is None)
        )
    return oracle.problem


def inner_optimum(oracle: BoundOracle, trial: Trial) -> tuple[float, bool]:
    """One sample of the bound, and whether its solve stopped early."""
    if trial.scenario.index >= _STEPPED and (proved := _by_the_table(oracle, trial)) is not None:
        return proved, False
    solution = oracle.solve(trial.t, trial.state, trial.scenario)
    if not np.isfinite(solution.value):
        raise SolverError(f"The inner problem of {trial.scenario} has the value {solution.value}.")
    if trial.long_run:
        bound = trial.long_run.bound(oracle.penalty, trial.t, trial.state, solution.value)
    else:
        bound = solution.value - start_charge(oracle.penalty, trial)
    return bound, solution.status != OPTIMAL


def _by_the_table(oracle: BoundOracle, trial: Trial) -> float | None:
    """With a table's optimal values every path's bound is the optimum, as the first solves show."""
    if not closes_the_gap(penalty := as_penalty(oracle.penalty)):
        return None
    if trial.long_run:
        return trial.long_run.gain
    ((_, part),) = penalty.terms
    if not (isinstance(oracle, NetworkOracle) and isinstance(part, ValuePenalty)):
        return None
    tabled = part.one_step.tabled if part.problem is oracle.problem else None
    value = tabled.value(trial.t, trial.state) if tabled else None
    return None if value is None else value - start_charge(penalty, trial)


def play(player: Player, trial: Trial) -> Totals:
    """One episode's totals, with the charge for its start."""
    if trial.long_run:
        episode = trial.t, trial.state, trial.scenario, trial.policy_rng()
        return Totals(
            average := trial.long_run.average(player.policy, *episode), 0, 0, abs(average)
        )
    # The first scenarios go through step() in any case, which holds the oracle to the simulator.
    compiled = player.compiled if trial.scenario.index >= _STEPPED else None
    totals = (compiled or player.totals)(trial.t, trial.state, trial.scenario, trial.policy_rng())
    charge = start_charge(player.penalty, trial)
    control = charge if player.control is player.penalty else start_charge(player.control, trial)
    return totals._replace(charges=totals.charges + charge, controls=totals.controls + control)


def start_charge(penalty: Penalty, trial: Trial) -> float:
    return as_penalty(penalty).at_start(trial.scenario) if trial.from_start else 0.0


def describe(oracle: BoundOracle) -> dict[str, Any]:
    """An oracle's settings, for a checkpoint."""
    solver = getattr(oracle, "solver", None)
    return {
        "oracle": type(oracle).__name__,
        "solver": plain(dataclasses.asdict(solver)) if isinstance(solver, SolverOptions) else None,
        "penalty weights": [weight for weight, _ in as_penalty(oracle.penalty).terms],
    }
