"""Certificates: a policy's value and a bound, on the same scenarios."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np

from relaxations.estimators.advice import advice
from relaxations.estimators.bounds import (
    bound_of,
    describe,
    inner_optimum,
    is_steady,
    lead,
    play,
    problem_of,
    proved,
    reach_of,
)
from relaxations.estimators.checkpoint import clocked
from relaxations.estimators.control import Controlled
from relaxations.estimators.enumeration import is_optimum
from relaxations.estimators.risk import controlled_for, thin_tail
from relaxations.estimators.run import Run, RunOptions, Trial
from relaxations.estimators.soundness import listed_bias, require_dominance, require_zero_mean
from relaxations.estimators.stopping import Until
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import require_policy
from relaxations.penalties.penalty import as_penalty
from relaxations.penalties.policies import is_optimal
from relaxations.penalties.preparation import values_in
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import SWITCH
from relaxations.problems.method import method_of
from relaxations.problems.problem import Policy, sign
from relaxations.problems.risk import aversion
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import Interrupted, ModelError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.results import Result, Row, figure

R = TypeVar("R", bound="Certificate")

_FAR_WIDER = 5
_SOLVED = 1e-10  # The rounding in a long-run average, which comes from a system of equations.
_TOGETHER = (
    "Bound and policy rise and fall together from path to path, so the gap between them is known "
    "far better than either."
)
_SOLVER_NOISE = 1e-7  # Of the bound. Gaps that differ by less show nothing of the scenarios.


@dataclass(frozen=True)
class Certificate(Result):
    """The optimum lies between `policy` and `bound`. `gap` is positive in either sense."""

    bound: Estimate
    policy: Estimate
    gap: Estimate
    seed: int
    stopped_early: int
    partial: bool
    #: What the proof does not cover, and what would narrow a wide gap, the most promising first.
    advice: tuple[str, ...] = dataclasses.field(default=(), kw_only=True, compare=False)

    def to_rows(self) -> list[Row]:
        return [
            {"estimate": name, **getattr(self, name).columns()}
            for name in ("bound", "policy", "gap")
        ]

    def _headline(self) -> str:
        gap, bound, caveat = self.gap, self.bound, self.gap.caveat()
        if not caveat and bound.high - bound.low > _FAR_WIDER * gap.high > 0:
            caveat = bound.caveat() or _TOGETHER
        return f"{self._claim()} ({bound.provenance()}). {caveat}".rstrip()

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *self.advice])

    def _claim(self) -> str:
        gap = self.gap
        if gap.exact and not gap.mean:
            return "The policy is optimal, and its value is exact"
        if not gap.samples.any():
            return f"No gap was seen on {gap.paths:,} path{'s' * (gap.paths > 1)}"
        if gap.mean <= 1e-12 * abs(self.bound.mean):
            return f"No gap shows above the noise, which allows one of up to {figure(gap.high)}"
        claim = f"The policy is within {gap.brief()} of optimal"
        if abs(self.bound.mean) > gap.mean:
            claim += f", or {100 * gap.mean / abs(self.bound.mean):.3g}% of the bound"
        return claim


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
    with run.prepared(Reliance.HINDSIGHT, oracle, policy):
        controlled = controlled_for(run, [policy], as_penalty(oracle.penalty))
        proof = _certified(run, oracle, controlled, Certificate, {"run": "certifying"})
        if run.long_run:
            return dataclasses.replace(proof, advice=(*proof.advice, *run.long_run.caveat(policy)))
        if not run.may_go_on or proof.gap.exact:
            return proof
        could_be_exact = run.is_guarded and run.state is None and _seems_closed(proof)
        try:
            if could_be_exact and is_optimum(proof.bound.mean, oracle, controlled.players[0]):
                return _as_exact(proof, method_of(run.problem).caveats())
            sentences = advice(oracle, policy, proof.bound, proof.gap, run.trial)
        except KeyboardInterrupt:
            raise Interrupted(proof) from None
    return dataclasses.replace(proof, advice=(*proof.advice, *sentences))


def certify_pair(
    run: Run,
    oracle: BoundOracle,
    policies: list[Policy],
    kind: Callable[..., R],
    settings: Mapping[str, Any],
) -> R:
    """The first policy's certificate, as a `kind` with the second's value and its lead on that."""
    with run.prepared(Reliance.HINDSIGHT, oracle, *policies):
        controlled = controlled_for(run, policies, as_penalty(oracle.penalty))
        return _certified(run, oracle, controlled, kind, settings)


def _seems_closed(proof: Certificate) -> bool:
    numbers = np.concatenate([proof.bound.samples, proof.policy.samples])
    return bool(np.ptp(numbers) <= 1e-9 * abs(proof.bound.mean))


def _as_exact(proof: Certificate, caveats: tuple[str, ...]) -> Certificate:
    gap = dataclasses.replace(proof.gap, mean=0.0, stderr=0.0, samples=0 * proof.gap.samples)
    bound, policy = proof.bound.as_exact(), proof.policy.as_exact()
    return dataclasses.replace(
        proof, bound=bound, policy=policy, gap=gap.as_exact(), advice=caveats
    )


def _certified(
    run: Run,
    oracle: BoundOracle,
    controlled: Controlled,
    kind: Callable[..., R],
    settings: Mapping[str, Any],
) -> R:
    """Run with rows of the bound and then each player's rewards and controls, and check them."""
    problem = run.problem
    players = controlled.players
    is_guarded = run.is_guarded
    controls = np.zeros(0)

    def measure(trial: Trial) -> list[float]:
        bound, stopped = inner_optimum(oracle, trial)
        row = [bound]
        for totals in (play(player, trial) for player in players):
            if is_guarded and not trial.long_run:
                require_dominance(problem, bound, totals, trial)
            row += [totals.rewards, totals.controls]
        return [*row, stopped]

    def summarise(rows: Floats) -> tuple[R, Estimate]:
        nonlocal controls
        controls, controlled.is_kept = rows[:, -2], controlled.is_kept and not run.is_foreign
        bound, value, gap = _estimates(run, oracle, controlled, rows)
        others = _beside(run, controlled, rows) if players[1:] else ()
        facts = bound, value, gap, run.seed, bound.stopped_early, bound.partial, *others
        assumed = dict.fromkeys(one for values in values_in([oracle]) for one in values.caveats())
        caveats = *method_of(problem).caveats(), *assumed, *thin_tail(aversion(problem), gap)
        return kind(*facts, advice=caveats), gap

    if is_guarded and (fault := listed_bias(problem, players[0].penalty)):
        raise ModelError(f"In every scenario that takes this step: {fault} {SWITCH}")
    proof = run(
        measure, summarise, {**settings, **describe(oracle), **clocked(players[0].policy, 1, 2)}
    )
    if is_guarded:
        require_zero_mean(players[-1], controls, run.trial)
    return proof


def _estimates(
    run: Run, oracle: BoundOracle, controlled: Controlled, rows: Floats
) -> tuple[Estimate, Estimate, Estimate]:
    policy, reach = controlled.players[0].policy, reach_of(rows[:, 1])
    totals = controlled.samples(rows[:, 1], rows[:, 2])
    bound = bound_of(run, oracle, rows[:, 0], reach)
    is_exact = is_steady(run, policy) or (bound.exact and is_optimal(policy))
    estimate = partial(run.estimate, reach=reach, exact=bound.exact and is_exact)
    value = estimate(totals, solved=False, exact=is_exact).at_most(
        proved(run, oracle, policy), sign(run.problem.sense)
    )
    gaps = lead(run.problem, rows[:, 0], totals, _SOLVED if run.long_run else 1e-12)
    if not bound.has_spread and np.ptp(gaps) <= _SOLVER_NOISE * abs(bound.mean):
        gaps = np.full(len(gaps), gaps.mean())
    gap = estimate(gaps, is_gap=True)
    if gap.paths > 1 and not gap.has_spread:  # What the gap allows for, the policy may lose.
        worst = bound.mean - sign(run.problem.sense) * gap.high
        value = dataclasses.replace(value, low=min(value.low, worst), high=max(value.high, worst))
    return bound, value, gap


def _beside(run: Run, controlled: Controlled, rows: Floats) -> tuple[Estimate, Estimate]:
    estimate = partial(run.estimate, solved=False, reach=reach_of(rows[:, 3]))
    leads = controlled.samples(rows[:, 1] - rows[:, 3], rows[:, 2] - rows[:, 4])
    second = controlled.samples(rows[:, 3], rows[:, 4])
    return estimate(second), estimate(sign(run.problem.sense) * leads + 0.0)
