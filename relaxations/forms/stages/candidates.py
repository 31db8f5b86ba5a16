"""The search's candidates: the first decisions of lookaheads on drawn futures."""

from collections.abc import Iterator

import numpy as np

from relaxations.forms.stages.cutting.lookahead import CutPolicy, look_ahead
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import Decisions, decide
from relaxations.forms.stages.periods.model import Model, StageState
from relaxations.forms.stages.periods.named import Named
from relaxations.problems.problem import Policy, random_action
from relaxations.runtime.errors import SolverError

_LOOKAHEADS, _LEAST_DEPTH, _WHOLE_PERIODS = 3, 2, 4
_RANDOM_SHARE = 0.2


def candidates(
    model: Model, t: int, state: StageState, policy: Policy, rng: np.random.Generator
) -> Iterator[Named]:
    """Lookaheads end in the policy's cuts. For a policy without any, they run to the horizon."""
    for extra in range(_LOOKAHEADS):
        if isinstance(policy, CutPolicy):
            depth = max(policy.depth, _LEAST_DEPTH + extra)
            yield look_ahead(policy.future, t, state, depth, rng)
        elif decision := _with_hindsight(model, t, state, rng):
            yield decision
    if isinstance(policy, CutPolicy) and policy.depth > 1:
        yield look_ahead(policy.future, t, state, 1)
    if rng.random() < _RANDOM_SHARE:
        yield random_action(Decisions(model, t, state), rng)


def _with_hindsight(
    model: Model, t: int, state: StageState, rng: np.random.Generator
) -> Named | None:
    outcomes = [model.sample(period + 1, rng) for period in range(model.horizon)]
    arrivals = model.arrivals(t, state, outcomes)[:-1]
    chain = Chain([model.period(*pair) for pair in enumerate(arrivals, t)], state.before.vector())
    for places in chain.places[_WHOLE_PERIODS:]:
        chain.integer[places] = False
    try:
        return decide(model, t, state, chain)
    except SolverError:  # That future has no plan. If this period has none, others will say so.
        return None
