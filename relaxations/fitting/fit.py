"""Values, penalty, policy and oracle in one call."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from relaxations.estimators.bounds import Certificate, certify
from relaxations.estimators.run import RunOptions
from relaxations.estimators.stopping import Until
from relaxations.fitting.simulation import fit_values
from relaxations.fitting.tuning import Pilot
from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.penalty import Penalty, ValuePenalty
from relaxations.penalties.policies import default_policy
from relaxations.penalties.values import FittedValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import guarded
from relaxations.problems.problem import Policy, Problem, Values, validate
from relaxations.problems.shortcuts import own
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.randomness import choose_seed
from relaxations.runtime.results import Result, Row, hidden
from relaxations.solver.options import SolverOptions

_PILOT_PATHS = 24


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

    def certify(self, paths: int | Until = 200, **options: Unpack[RunOptions]) -> Certificate:
        """How far the greedy policy is from optimal, on scenarios that the fit has not seen."""
        options.setdefault("guard", self.guard)
        return certify(self.oracle, self.policy, paths, self.seed, **options)

    def _headline(self) -> str:
        head = f"Values fitted with seed {self.seed}; the penalty's scale is {self.scale:.3g}."
        notes = self.values.notes() if isinstance(self.values, FittedValues) else []
        return "\n".join([head, *notes])

    def _shown_rows(self) -> list[Row]:
        return []


def fit(
    problem: Problem,
    seed: int | None = None,
    *,
    values: Values | None = None,
    samples: int = 100,
    solver: SolverOptions | None = None,
    guard: bool = True,
) -> Fit:
    """All that bounds and search need, with nothing to tune. `values` replaces `fit_values`.

    Poor values can make a bound looser than none, so the penalty is scaled where pilot scenarios
    show that to be better. `samples` are the penalty's nested samples, where it needs any.
    `guard=False` skips the examination of the problem with which every run begins.
    """
    seed = choose_seed(seed)
    validate(problem)
    with guarded(problem, Reliance.FIT, guard):
        values = fit_values(problem, seed=seed) if values is None else values
        scale, penalty = scaled_penalty(problem, values, seed, samples)
        oracle = default_oracle(problem, penalty, solver)
        return Fit(scale, seed, values, penalty, default_policy(problem, values), oracle, guard)


def scaled_penalty(
    problem: Problem, values: Values, seed: int, samples: int
) -> tuple[float, Penalty]:
    """The penalty of some values, and the scale that it was given."""
    if make_penalty := own(problem, "penalty"):
        return 1.0, make_penalty(values)
    penalty = ValuePenalty(problem, values, samples)
    scale = _scale(problem, penalty, seed)
    return scale, penalty if scale == 1 else scale * penalty


def _scale(problem: Problem, penalty: Penalty, seed: int) -> float:
    """1, unless another scale is clearly tighter: the whole penalty is the best control variate."""
    pilot = Pilot(problem, [penalty], _PILOT_PATHS, seed, default_oracle)
    best = pilot.minimise()
    whole, none = pilot.scores(np.ones(1)), pilot.scores(np.zeros(1))
    gain = Estimate.of(whole - pilot.scores(best))
    return float(best[0]) if gain.low > 0 or none.mean() < whole.mean() else 1.0
