"""Judging policies where the objective has a CVaR: each at a threshold that suits it."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from relaxations.estimators.control import Controlled
from relaxations.estimators.run import Run, RunOptions, Trial
from relaxations.estimators.stopping import Until
from relaxations.penalties.episodes import Player, Totals, require_policy
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.preparation import values_in
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.problem import Policy, Problem, sign
from relaxations.problems.risk import CVaR, aversion, quantile, scored, stated_risk
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.results import Result, Row

_IN_THE_TAIL = 20  # Pilot paths. The threshold then costs about a fortieth of the tail's spread.
_SURELY = 0.999  # The pilot's threshold is fitted to the paths on which it is compared.
_FEW_IN_THE_TAIL = 10  # With fewer, the intervals of a skewed tail are too narrow.


class AtThreshold(Penalty):
    """A penalty whose charges depend on the threshold. Their mean is zero at any."""

    @abstractmethod
    def at(self, threshold: float) -> Self: ...


class _Scoring(Player):
    """Its rewards are what an episode's total counts for."""

    def __init__(self, plain: Player, risk: CVaR, threshold: float) -> None:
        def moved(penalty: Penalty) -> Penalty:
            parts = (
                weight * (part.at(threshold) if isinstance(part, AtThreshold) else part)
                for weight, part in penalty.terms
            )
            return sum(parts, Penalty())

        super().__init__(plain.problem, plain.policy, moved(plain.penalty), moved(plain.control))
        self._risk, self._threshold = risk, threshold

    def totals(self, *episode: Any, **named: Any) -> Totals:
        plain, direction = super().totals(*episode, **named), sign(self.problem.sense)
        score = float(scored(self._risk, plain.rewards, self._threshold, direction))
        return plain._replace(rewards=score, size=plain.size + abs(score))


def controlled_for(run: Run, policies: list[Policy], penalty: Penalty) -> Controlled:
    """The players of a prepared run, whose mean rewards are for the problem's objective."""
    controlled = Controlled(run.problem, policies, penalty)
    if risk := aversion(run.problem):
        controlled.players = [
            _Scoring(player, risk, _threshold(run, risk, player.policy))
            for player in controlled.players
        ]
    return controlled


def _threshold(run: Run, risk: CVaR, policy: Policy) -> float:
    """One that is chosen on the reported scenarios would flatter the policy.

    A fitted policy has its own, which stays unless that of the pilot is clearly better.
    """
    problem, direction = run.problem, sign(run.problem.sense)
    paths = math.ceil(_IN_THE_TAIL / risk.tail)
    totals = np.array(run.pilot(lambda trial: _total(problem, policy, trial), paths))
    found = quantile(risk, totals, direction)
    own: float | None = getattr(next(values_in([policy]), None), "threshold", None)
    if own is None:
        return found
    gains = scored(risk, totals, found, direction) - scored(risk, totals, own, direction)
    return found if Estimate.of(direction * gains, _SURELY).low > 1e-9 * abs(own) else own


def _total(problem: Problem, policy: Policy, trial: Trial) -> float:
    episode = trial.t, trial.state, trial.scenario, trial.policy_rng()
    return Player(problem, policy, Penalty()).totals(*episode).rewards


def thin_tail(risk: CVaR | None, estimate: Estimate) -> tuple[str, ...]:
    """A sentence, if the paths show too little of the tail."""
    if risk is None or estimate.exact or estimate.paths * risk.tail >= _FEW_IN_THE_TAIL:
        return ()
    enough = math.ceil(_FEW_IN_THE_TAIL / risk.tail)
    return (f"Few of these paths lie in the tail. To trust the intervals, take {enough:,}.",)


@dataclass(frozen=True)
class RiskComparison(Result):
    """Each policy's mean total, the mean of its worst totals, and the objective that they make.

    A further entry, such as `"b - a"`, has each later policy's difference from the first.
    """

    means: dict[str, Estimate]
    tails: dict[str, Estimate]
    objectives: dict[str, Estimate]
    tail: float
    weight: float

    def _measures(self, name: str) -> dict[str, Estimate]:
        return {
            "mean": self.means[name],
            "tail": self.tails[name],
            "objective": self.objectives[name],
        }

    def to_rows(self) -> list[Row]:
        return [
            {"policy": name, "measure": measure, **estimate.columns()}
            for name in self.means
            for measure, estimate in self._measures(name).items()
        ]

    def _shown_rows(self) -> list[Row]:
        return [
            {"policy": name, **{key: one.brief() for key, one in self._measures(name).items()}}
            for name in self.means
        ]

    def _headline(self) -> str:
        first = next(iter(self.tails.values()))
        head = (
            f"The mean total, and the mean of the worst {100 * self.tail:.4g}%, on the same "
            f"scenarios ({first.provenance()})."
        )
        return " ".join([head, *thin_tail(CVaR(self.tail, self.weight), first)])


def compare_risk(
    problem: Problem,
    policies: Mapping[str, Policy],
    paths: int | Until,
    seed: int | None,
    options: RunOptions,
) -> RiskComparison:
    if (risk := stated_risk(problem)) is None:
        raise InputError("This problem has no tail to show. Give it risk = CVaR(tail, weight).")
    if not isinstance(policies, Mapping) or not policies:
        raise InputError(f'Give the policies by name, as {{"mine": rule}}, not {policies!r}.')
    for policy in policies.values():
        require_policy(policy)
    run, direction = Run(problem, paths, seed, options), sign(problem.sense)
    first, *others = policies

    def measure(trial: Trial) -> list[float]:
        return [*(_total(problem, policy, trial) for policy in policies.values()), 0]

    def estimates(rows: Floats, weight: float) -> dict[str, Estimate]:
        samples = {
            name: scored(
                replace(risk, weight=weight), totals, quantile(risk, totals, direction), direction
            )
            for name, totals in zip(policies, rows.T, strict=False)
        }
        samples |= {f"{name} - {first}": samples[name] - samples[first] for name in others}
        reach = float(np.ptp(rows[:, :-1]))
        return {name: run.estimate(one, reach=reach) for name, one in samples.items()}

    def summarise(rows: Floats) -> tuple[RiskComparison, Estimate]:
        means, tails, objectives = (estimates(rows, weight) for weight in (0, 1, risk.weight))
        widest = max(tails.values(), key=lambda estimate: estimate.stderr)
        return RiskComparison(means, tails, objectives, risk.tail, risk.weight), widest

    with run.prepared(Reliance.DRAWS, *policies.values()):
        return run(
            measure, summarise, {"run": "comparing risks", "policies": [*map(str, policies)]}
        )
