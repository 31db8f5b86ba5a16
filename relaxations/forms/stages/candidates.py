"""The search's candidates: the first decisions of lookaheads on drawn futures."""

from collections.abc import Iterator

import numpy as np

from relaxations.forms.stages.cutting.lookahead import CutPolicy, look_ahead
from relaxations.forms.stages.oracle import chained
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.decisions import Decisions, decide
from relaxations.forms.stages.periods.model import compiled
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.state import StageState, columns_of
from relaxations.problems.problem import Policy, random_action
from relaxations.problems.scenario import Scenario, entered
from relaxations.runtime.errors import SolverError

_LOOKAHEADS, _LEAST_DEPTH, _INTEGER_PERIODS = 3, 2, 4
_RANDOM_SHARE = 0.2


def candidates(
    problem: Stated, t: int, state: StageState, policy: Policy, rng: np.random.Generator
) -> Iterator[Named]:
    """Their prices are the policy's. Those of one drawn future would be mostly noise."""
    offered = Decisions(compiled(problem), t, state)
    period = compiled(problem).period(t, state.arrival)
    cuts = policy.to_go.at(t, state.node) if isinstance(policy, CutPolicy) else None
    for decision in _decisions(problem, t, state, policy, rng):
        if not cuts or cuts.allows(columns_of(state, decision)[period.outgoing]):
            yield offered.with_prices_of(policy, decision)


def _decisions(
    problem: Stated, t: int, state: StageState, policy: Policy, rng: np.random.Generator
) -> Iterator[Named]:
    """Lookaheads end in the policy's cuts. For a policy without any, they run to the horizon."""
    for extra in range(_LOOKAHEADS):
        if isinstance(policy, CutPolicy):
            depth = max(policy.depth, _LEAST_DEPTH + extra)
            yield look_ahead(policy.to_go, t, state, depth, rng)
        elif decision := _with_hindsight(problem, t, state, rng):
            yield decision
    if isinstance(policy, CutPolicy) and policy.depth > 1:
        yield look_ahead(policy.to_go, t, state, 1)
    if rng.random() < _RANDOM_SHARE:
        yield random_action(Decisions(compiled(problem), t, state), rng)


def _with_hindsight(
    problem: Stated, t: int, state: StageState, rng: np.random.Generator
) -> Named | None:
    future = entered(problem, t, Scenario.draw(problem, int(rng.integers(2**63)), 0))
    _, chain = chained(problem, t, state, future)
    for places in chain.places[_INTEGER_PERIODS:]:
        chain.integer[places] = False
    try:
        return decide(compiled(problem), t, state, chain)
    except SolverError:  # That future has no plan. If this period has none, others will say so.
        return None
