"""What an oracle is: all that the search and the estimators know of inner problems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from relaxations.penalties.penalty import Penalty
from relaxations.problems.choices import as_choices
from relaxations.problems.horizon import check_time, is_endless
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    check_root,
    require_hashable,
    require_offered,
)
from relaxations.problems.scenario import Scenario, end_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.results import Result
from relaxations.solver.options import OPTIMAL


@dataclass(frozen=True)
class Solution(Result):
    """One solved inner problem.

    `value` is always a valid bound. `status` is "optimal", or the limit that stopped the solve:
    "time limit", "gap limit" or "limit". `actions` has one action a period, and is empty where
    the solution is fractional or none was found.
    """

    value: float
    actions: tuple[Action, ...] = ()
    status: str = OPTIMAL


@runtime_checkable
class BoundOracle(Protocol):
    """Solves inner problems: the best total of reward less penalty, given the whole future.

    Under a discount the total is in the money of period `t`. No result depends on what was solved
    before.
    """

    problem: Problem
    penalty: Penalty

    def bounds(self, t: int, state: State, actions: Sequence[Action], scenario: Scenario) -> Floats:
        """The inner optimum for each first action."""

    def solve(self, t: int, state: State, scenario: Scenario) -> Solution:
        """The inner optimum over all first actions."""


def check_question(
    problem: Problem, t: int, state: State, scenario: Scenario, actions: Sequence[Action] = ()
) -> list[Action]:
    """Refuse a question to an oracle that has no answer, and give its actions as on offer."""
    check_time(problem, t)
    require_hashable(state, "The state is")
    if not isinstance(scenario, Scenario) or not (
        t <= end_of(scenario) if is_endless(problem) else end_of(scenario) == problem.horizon
    ):
        needed = f"at least {t}" if is_endless(problem) else problem.horizon
        raise InputError(
            f"Expected a Scenario with {needed} outcomes, one for each period. "
            "Make one with Scenario.draw(problem, seed, index)."
        )
    asked = as_choices(actions)
    on_offer = check_root(problem, t, state) if len(asked) else ()
    return [require_offered(action, on_offer, t, state) for action in asked]
