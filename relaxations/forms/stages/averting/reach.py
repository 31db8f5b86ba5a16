"""How far out the first passes look for a threshold. It only steers: the threshold is free."""

from collections.abc import Iterator
from contextlib import suppress

from relaxations.forms.stages.oracle import chained
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.effort import solve_for_decision
from relaxations.problems.scenario import Scenario
from relaxations.runtime.budget import Budget, OutOfTimeError

# The cuts close on the threshold only once a pass has put it beyond all that the pass costs, and
# early passes decide badly. Much further out, the cuts' constants would lose digits.
_MARGIN = 16
_SCENARIOS = 3  # Only the order of magnitude matters.


def reach_of_totals(problem: Stated, budget: Budget) -> float:
    sizes = [0.0]
    with suppress(OutOfTimeError):
        for index in range(_SCENARIOS):
            sizes += _totals(problem, Scenario.draw(problem, 0, index), budget)
    return _MARGIN * max(sizes)


def _totals(problem: Stated, scenario: Scenario, budget: Budget) -> Iterator[float]:
    """Those of hindsight and of myopic decisions. Either alone may be zero, or not exist."""
    if scenario.start.node is None:
        return
    _, whole = chained(problem, 0, scenario.start, scenario)
    answer = solve_for_decision(whole.scaled(whole.program()), budget, relax=True)
    if answer.x is not None:
        yield abs(answer.bound)
    before, total = scenario.start.before.vector(), 0.0
    for period, weight in zip(whole.periods, whole.weights, strict=True):
        alone = Chain([period], before)
        answer = solve_for_decision(alone.scaled(alone.program()), budget, relax=True)
        if answer.x is None:
            break
        before, total = answer.x[period.outgoing], total + weight * abs(answer.bound)
    yield total
