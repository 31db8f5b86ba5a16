"""Whole episodes with a planner at every step, certified."""

from dataclasses import dataclass
from typing import Unpack

from pdmcts.search.planner import Planner
from relaxations import BoundOracle, Certificate, Estimate, InputError, Until
from relaxations.bounds import certificate_of, controlled, describe, inner_optimum, play
from relaxations.compiled import Floats
from relaxations.episodes import Player
from relaxations.policies import RandomPolicy
from relaxations.problem import sign
from relaxations.results import Row
from relaxations.sampling.run import Run, RunOptions, Trial


@dataclass(frozen=True)
class Simulation(Certificate):
    """A planner's certificate, and its `improvement` on its own `default_policy`."""

    default_policy: Estimate
    improvement: Estimate

    def to_rows(self) -> list[Row]:
        return [
            *super().to_rows(),
            {"estimate": "default policy", **self.default_policy.columns()},
            {"estimate": "improvement", **self.improvement.columns()},
        ]


def simulate(
    planner: Planner,
    paths: int | Until = 20,
    seed: int | None = None,
    *,
    oracle: BoundOracle | None = None,
    **options: Unpack[RunOptions],
) -> Simulation:
    """Play the planner and its default policy on the same scenarios, and bound them both.

    `oracle` gives the bound and the control variate. It is the planner's own unless one is named.
    """
    problem, judge = planner.problem, oracle or planner.oracle
    if judge is None:
        raise InputError("A vanilla planner has no oracle to bound it with. Give oracle=.")
    run = Run(problem, paths, seed, options)
    policies = (planner, planner.policy or RandomPolicy(problem))
    players = [Player(problem, policy, judge.penalty) for policy in policies]

    def measure(trial: Trial) -> tuple[float, ...]:
        bound, stopped = inner_optimum(judge, trial)
        return bound, *play(players[0], trial), *play(players[1], trial), stopped

    def summarise(rows: Floats) -> tuple[Simulation, Estimate]:
        proof = certificate_of(run, problem, rows)
        rewards, charges = rows[:, 1] - rows[:, 3], rows[:, 2] - rows[:, 4]
        lead = run.estimate(sign(problem.sense) * controlled(rewards, charges) + 0.0, solved=False)
        default = run.estimate(controlled(rows[:, 3], rows[:, 4]), solved=False)
        return Simulation(**vars(proof), default_policy=default, improvement=lead), proof.gap

    budget = [planner.settings.iterations, planner.settings.seconds]
    return run(measure, summarise, {"run": "simulating", "budget": budget, **describe(judge)})
