"""Where every path has shown the same numbers, and scenarios are few, all of them are tried."""

import itertools
import math

from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import Player
from relaxations.problems.horizon import is_endless, period_count
from relaxations.problems.problem import Problem, listed_outcomes, listed_starts
from relaxations.problems.scenario import Scenario
from relaxations.runtime.randomness import Stream, generator

MOST_SCENARIOS = 1000
_ROUNDING = 1e-9


def every_scenario(problem: Problem) -> list[Scenario]:
    """Empty unless starts and outcomes are listed, and make few enough scenarios."""
    if is_endless(problem):
        return []
    each = (listed_outcomes(problem, t) for t in range(period_count(problem)))
    choices, total = [], 1
    for listed in itertools.chain([listed_starts(problem)], each):
        if not listed or (total := total * len(listed)) > MOST_SCENARIOS:
            return []
        choices.append([choice for choice, _ in listed])
    return [Scenario(rest, start, 0) for start, *rest in itertools.product(*choices)]


def is_optimum(value: float, oracle: BoundOracle, player: Player) -> bool:
    """Whether the bound, and the policy's rewards less its control, are `value` on each scenario.

    Both means are then `value`, so the policy is optimal. That needs a policy which draws nothing,
    and charges whose mean is known to be zero.
    """
    penalty, rng = player.penalty, generator(0, Stream.POLICY)
    is_centred = bool(penalty.terms) and all(part.is_centred for _, part in penalty.terms)
    if not (is_centred and getattr(player.policy, "is_deterministic", False)):
        return False

    def agrees(scenario: Scenario) -> bool:
        bound = oracle.solve(0, scenario.start, scenario).value - penalty.at_start(scenario)
        earned = player(0, scenario.start, scenario, rng) - player.control.at_start(scenario)
        return all(math.isclose(one, value, rel_tol=_ROUNDING) for one in (bound, earned))

    scenarios = every_scenario(oracle.problem)
    return bool(scenarios) and all(map(agrees, scenarios))
