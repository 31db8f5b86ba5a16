"""What an oracle is: all that the search and the estimators know of inner problems."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

from relaxations.compiled import Floats
from relaxations.errors import InputError, finite_number, whole_number
from relaxations.penalties import Penalty
from relaxations.problem import Action, Problem, State, check_root, is_illegal, require_hashable
from relaxations.results import Result
from relaxations.scenario import Scenario

OPTIMAL = "optimal"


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

    No result depends on what was solved before.
    """

    problem: Problem
    penalty: Penalty

    def bounds(self, t: int, state: State, actions: Sequence[Action], scenario: Scenario) -> Floats:
        """The inner optimum for each first action."""

    def solve(self, t: int, state: State, scenario: Scenario) -> Solution:
        """The inner optimum over all first actions."""


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How HiGHS solves each inner problem. Every choice gives a valid bound.

    `relax` solves the LP relaxation of a MILP; None means the MILP, unless the model is too large
    by its own judgement. `time_limit` is in seconds for one inner problem, `gap` is the relative
    gap at which a MILP may stop, and `highs` has HiGHS options by name.
    """

    relax: bool | None = None
    time_limit: float | None = None
    gap: float = 0.0
    highs: Mapping[str, bool | int | float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            finite_number("time_limit", self.time_limit, positive=True)
        if finite_number("gap", self.gap) < 0:
            raise InputError(f"gap must be at least 0, not {self.gap!r}.")


def with_defaults(chosen: SolverOptions, defaults: SolverOptions) -> SolverOptions:
    """A user's options, with a model's `relax` and `highs` where the user made no choice."""
    relax = defaults.relax if chosen.relax is None else chosen.relax
    return replace(chosen, relax=relax, highs={**defaults.highs, **chosen.highs})


def check_question(
    problem: Problem, t: int, state: State, scenario: Scenario, actions: Sequence[Action] = ()
) -> None:
    """Refuse a question to an oracle that has no answer."""
    whole_number("The time t", t, 0, problem.horizon)
    require_hashable(state, "The state is")
    if not isinstance(scenario, Scenario) or len(scenario.outcomes) != problem.horizon:
        raise InputError(
            f"Expected a Scenario with {problem.horizon} outcomes, one for each period. "
            "Make one with Scenario.draw(problem, seed, index)."
        )
    if len(actions):
        on_offer = check_root(problem, t, state)
        for action in actions:
            if is_illegal(action, on_offer):
                raise InputError(f"{action!r} is not on offer at t={t}, state={state!r}.")
