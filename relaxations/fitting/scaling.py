"""The penalty of fitted values, and the scale that suits it."""

from contextlib import suppress

import numpy as np

from relaxations.fitting.learning.survey import Survey, survey
from relaxations.fitting.tuning import Pilot
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.penalty import Penalty, ValuePenalty, closes_the_gap
from relaxations.penalties.values import ArrayValues, FittedValues, ModelValues
from relaxations.problems.method import Method, method_of
from relaxations.problems.problem import Problem, Values
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.randomness import Stream, derive
from relaxations.runtime.snapshots import running
from relaxations.tables.reach import small_table

_PILOTS_SHARE = 0.15  # Of a fit's time, where its penalty is to be scaled.
_PILOT_PATHS, _LEAST_PILOT_PATHS = 24, 6
_PILOTS_STEPS = 12_000_000  # Of all their paths: no more than the values have taken.
_LITTLE = 0.05
_MOST_SCALE = 2.0  # A penalty that hardly moves the bound could be scaled up into sheer noise.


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


def survey_of(problem: Problem, values: Values, seed: int, budget: Budget) -> Survey:
    """That of the values' networks, if `step` must list them and there is time. Else a blank."""
    method = method_of(problem)
    if (
        isinstance(values, ModelValues)
        or (isinstance(values, ArrayValues) and values.tabled)
        or method.supplies(Method.penalty)
        or method.supplies(Method.oracle)
        or (method.supplies(Method.networks) and method.networks(ValuePenalty(problem, values)))
    ):
        return Survey()
    with running(problem), suppress(OutOfTimeError):
        seen = survey(problem, derive(seed, Stream.FITTING), budget)
        is_dear = seen.steps_a_path > _PILOTS_STEPS / _PILOT_PATHS
        if not (is_dear and not budget.is_limited and small_table(problem)):
            return seen
    return Survey()


def best_scale(
    problem: Problem, values: Values, seed: int, samples: int | None, budget: Budget
) -> tuple[float, str]:
    """The scale of the values' penalty, and a word if it was not tried.

    The values learn their roughness.
    """
    if method_of(problem).supplies(Method.penalty):
        return 1.0, ""
    with running(problem):
        penalty = scaled_penalty(problem, values, samples)
        # A merged table's values are nearly exact, and plain hindsight would have no table.
        tabled = values.tabled if isinstance(values, ArrayValues) else None
        if closes_the_gap(penalty) or (tabled and tabled.table.is_merged):
            return 1.0, ""
        if (seen := survey_of(problem, values, seed, budget)).no_bound:
            return 1.0, ""
        paths = min(_PILOT_PATHS, int(_PILOTS_STEPS / (seen.steps_a_path or 1)))
        if paths < _LEAST_PILOT_PATHS:
            return 1.0, (
                f"Each path of a certificate takes about {seen.steps_a_path / 1e6:,.0f} million "
                "steps. Give certify few paths, or Until(seconds=)."
            )
        try:
            scale, roughness = _judged(
                Pilot(problem, [penalty], paths, seed, default_oracle, budget)
            )
        except OutOfTimeError:
            return 1.0, "There was no time to try other scales of the penalty."
    if isinstance(values, FittedValues):
        values.roughness = roughness
    return scale, ""


def _judged(pilot: Pilot) -> tuple[float, float]:
    """A penalty's scale, and the share of plain hindsight's gap that it leaves when it is whole.

    The scale is 1 unless another is clearly tighter: the whole is the best control variate.
    """
    whole, none = pilot.scores(np.ones(1)), pilot.scores(np.zeros(1))
    left, plain = (float((scores - pilot.earned).mean()) for scores in (whole, none))
    if left <= _LITTLE * plain:  # No scale takes a bound past the policy.
        return 1.0, 0.0
    best = pilot.minimise(0.0, _MOST_SCALE)
    gain = Estimate.of(whole - pilot.scores(best))
    scale = float(best[0]) if gain.low > 0 or none.mean() < whole.mean() else 1.0
    return scale, left / plain if 0 < left < plain else 1.0
