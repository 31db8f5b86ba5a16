"""Values, penalty, policy and oracle in one call."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from relaxations.estimators.certificates import Certificate, certify
from relaxations.estimators.run import RunOptions
from relaxations.estimators.stopping import Until
from relaxations.fitting.tuning import Pilot
from relaxations.fitting.values import requested_values
from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.penalty import Penalty, ValuePenalty, closes_the_gap
from relaxations.penalties.policies import default_policy
from relaxations.penalties.preparation import afresh
from relaxations.penalties.values import ArrayValues, FittedValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.method import Method, Request, method_of
from relaxations.problems.problem import Policy, Problem, Values, validate
from relaxations.runtime.budget import Budget, OutOfTimeError, fit_budget
from relaxations.runtime.errors import Interrupted, whole_number
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.randomness import choose_seed
from relaxations.runtime.results import Result, Row, hidden
from relaxations.runtime.snapshots import running
from relaxations.runtime.workers import Workers
from relaxations.solver.options import SolverOptions, solver_options

_PILOTS_SHARE = 0.15  # Of a fit's time, where its penalty is to be scaled.
_PILOT_PATHS = 24
_LITTLE = 0.05
_MOST_SCALE = 2.0  # A penalty that hardly moves the bound could be scaled up into sheer noise.


@dataclass(frozen=True)
class Fit(Result):
    """Fitted `values`, the greedy `policy`, and an `oracle` with their `penalty` times `scale`."""

    scale: float
    seed: int
    values: Values = hidden()
    penalty: Penalty = hidden()
    policy: Policy = hidden()
    oracle: BoundOracle = hidden()
    guard: bool = hidden(default=True)
    shortfall: str = hidden(default="")

    def certify(self, paths: int | Until = 200, **options: Unpack[RunOptions]) -> Certificate:
        """How far the greedy policy is from optimal, on scenarios that the fit has not seen."""
        options.setdefault("guard", self.guard)
        return certify(self.oracle, self.policy, paths, self.seed, **options)

    def _headline(self) -> str:
        head = f"Values fitted with seed {self.seed}; the penalty's scale is {self.scale:.3g}."
        notes = self.values.notes() if isinstance(self.values, FittedValues) else []
        caveats = method_of(self.oracle.problem).caveats()
        return "\n".join(filter(None, [head, *caveats, *notes, self.shortfall]))

    def _shown_rows(self) -> list[Row]:
        return []


def fit(
    problem: Problem,
    seed: int | None = None,
    *,
    seconds: float | None = None,
    values: Values | None = None,
    regressor: Any = None,
    samples: int | None = None,
    solver: SolverOptions | None = None,
    workers: int | None = None,
    executor: Any = None,
    guard: bool = True,
) -> Fit:
    """All that bounds and search need, with nothing to tune.

    Counts set the effort, so one seed gives one result, unless you give `seconds`. `values`
    replaces `fit_values`, and the other keywords are as there. Poor values can make a bound looser
    than none, so the penalty is scaled where pilot scenarios show that to be better. `samples` are
    its nested samples, where it needs any. Ctrl-C raises `Interrupted` with a usable fit.
    `guard=False` skips the examination of the problem with which every run begins.
    """

    def made(values: Values, scale: float, shortfall: str) -> Fit:
        penalty = scaled_penalty(problem, values, samples, scale)
        oracle, policy = default_oracle(problem, penalty, solver), default_policy(problem, values)
        return Fit(scale, chosen, values, penalty, policy, oracle, guard, shortfall)

    chosen, budget, team = choose_seed(seed), fit_budget(seconds), Workers(workers, executor)
    validate(problem)
    solver_options(solver)
    if samples is not None:
        whole_number("samples", samples, 1)
    with team.warming(), afresh(problem, Reliance.FIT, guard, budget):
        try:
            if values is None:
                most = values_budget(problem, budget)
                asked = Request(
                    seed=chosen, regressor=regressor, for_bounds=True, budget=most, workers=team
                )
                values = requested_values(problem, asked)
            return made(values, *best_scale(problem, values, chosen, samples, budget))
        except KeyboardInterrupt as interrupt:
            values = interrupt.partial if isinstance(interrupt, Interrupted) else values
            if values is None:
                raise
            raise Interrupted(
                made(values, 1.0, "PARTIAL: the penalty's scale was not tried.")
            ) from None


def values_budget(problem: Problem, budget: Budget) -> Budget:
    """What is left of a fit's time if its penalty is to be scaled."""
    return budget.share(1 - _PILOTS_SHARE * (not method_of(problem).supplies(Method.penalty)))


def scaled_penalty(
    problem: Problem, values: Values, samples: int | None, scale: float = 1.0
) -> Penalty:
    suited = values.samples if isinstance(values, ArrayValues) else ArrayValues.samples
    penalty = method_of(problem).penalty(values) or ValuePenalty(
        problem, values, suited if samples is None else samples
    )
    return penalty if scale == 1 else scale * penalty


def best_scale(
    problem: Problem, values: Values, seed: int, samples: int | None, budget: Budget
) -> tuple[float, str]:
    """The scale of the values' penalty, and a word if time ran out. They learn their roughness."""
    if method_of(problem).supplies(Method.penalty):
        return 1.0, ""
    with running(problem):
        if closes_the_gap(penalty := scaled_penalty(problem, values, samples)):
            return 1.0, ""
        try:
            scale, roughness = _judged(problem, penalty, seed, budget)
        except OutOfTimeError:
            return 1.0, "There was no time to try other scales of the penalty."
    if isinstance(values, FittedValues):
        values.roughness = roughness
    return scale, ""


def _judged(problem: Problem, penalty: Penalty, seed: int, budget: Budget) -> tuple[float, float]:
    """A penalty's scale, and the share of plain hindsight's gap that it leaves when it is whole.

    The scale is 1 unless another is clearly tighter: the whole is the best control variate.
    """
    pilot = Pilot(problem, [penalty], _PILOT_PATHS, seed, default_oracle, budget)
    whole, none = pilot.scores(np.ones(1)), pilot.scores(np.zeros(1))
    left, plain = (float((scores - pilot.earned).mean()) for scores in (whole, none))
    if left <= _LITTLE * plain:  # No scale takes a bound past the policy.
        return 1.0, 0.0
    best = pilot.minimise(0.0, _MOST_SCALE)
    gain = Estimate.of(whole - pilot.scores(best))
    scale = float(best[0]) if gain.low > 0 or none.mean() < whole.mean() else 1.0
    return scale, left / plain if 0 < left < plain else 1.0
