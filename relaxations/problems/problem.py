"""The base class of every problem, and checked calls of its methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np

from relaxations.problems.choices import (
    MAX_LISTED_ACTIONS,
    as_choices,
    as_integer,
    as_offered,
    in_lasting_order,
    why_not,
)
from relaxations.problems.horizon import MAX_HORIZON, Endless, check_time
from relaxations.problems.risk import stated_risk
from relaxations.runtime.errors import (
    InputError,
    ModelError,
    PdmctsError,
    TooLargeError,
    whole_number,
)

State: TypeAlias = Any
Action: TypeAlias = Any
Outcome: TypeAlias = Any
Policy: TypeAlias = Callable[[int, State, np.random.Generator], Action]
Values: TypeAlias = Callable[[int, State], float]


class Problem(ABC):
    """A decision problem over periods `t = 0 .. horizon-1`.

    States and actions are hashable. Outcomes are independent over time and of the decisions.
    With `sense = "min"` rewards are read as costs. `stationary = True` promises that `actions`,
    `step` and `outcomes` ignore `t`, which lets `solve_exact` list each transition once.
    `horizon` is a number of periods, `Periods(n, discount)`, or `Endless(discount, cycle)`.
    """

    horizon: int | Endless
    sense: str = "max"
    stationary: bool = False
    #: Whether its form can have a `risk`.
    takes_risk: ClassVar[bool] = False

    @abstractmethod
    def initial_state(self, rng: np.random.Generator) -> State:
        """The state at `t = 0`, which may be random."""

    @abstractmethod
    def actions(self, t: int, state: State) -> Sequence[Action]:
        """The actions on offer, perhaps lazily. None at all means that the episode is over."""

    @abstractmethod
    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        """Draw the outcome that is revealed after decision `t`."""

    @abstractmethod
    def step(self, t: int, state: State, action: Action, outcome: Outcome) -> tuple[State, float]:
        """The next state and the reward. Pure: it changes nothing and draws nothing."""

    def outcomes(self, t: int) -> Sequence[tuple[Outcome, float]] | None:
        """Every outcome with its probability, or None where they cannot be listed."""
        return None

    def initial_states(self) -> Sequence[tuple[State, float]] | None:
        """Every initial state with its probability, for a random start."""
        return None

    def terminal_value(self, state: State) -> float:
        """What a state is worth at the horizon or at an earlier end."""
        return 0.0

    def features(self, t: int, state: State) -> Sequence[float] | None:
        """A vector on which values are fitted where states do not repeat."""
        return None


def validate(problem: object) -> None:
    """Refuse what is not a problem, before it fails somewhere obscure."""
    if not isinstance(problem, Problem):
        raise ModelError(
            f"Expected an instance of a relaxations.Problem, not {problem!r}.{gym_hint(problem)}"
        )
    if not isinstance(horizon := getattr(problem, "horizon", None), Endless):
        is_meant = isinstance(horizon, float) and (horizon == math.inf or 0 < horizon < 1)
        if is_meant or horizon is Endless:
            raise InputError("For a problem without end, set a horizon such as Endless(0.99).")
        whole_number("The problem's horizon", horizon, 1, MAX_HORIZON)
    sign(problem.sense)
    if (risk := stated_risk(problem)) and not problem.takes_risk:
        raise ModelError(
            f"{type(problem).__name__} has risk = {risk}, which only a StageProblem can have. "
            "State it as one, or leave the risk out."
        )
    if risk and isinstance(horizon, Endless):
        raise ModelError(
            f"risk = {risk} needs a finite horizon, and this one has no end. Give a horizon such "
            "as Periods(100, discount=0.95), or leave the risk out."
        )


def gym_hint(given: object) -> str:
    """A further sentence, if what was given as a problem is an environment."""
    is_environment = all(callable(getattr(given, name, None)) for name in ("reset", "step"))
    return is_environment * (
        " It looks like a Gymnasium environment. Wrap it in the GymProblem of "
        "examples/gym_environment.py, as docs/simulators.md shows under 'A Gymnasium environment'."
    )


def sign(sense: str) -> float:
    """The factor that turns rewards into scores, where larger is better, and back."""
    if sense not in ("max", "min"):
        raise ModelError(f'sense must be "max" or "min", not {sense!r}.')
    return 1.0 if sense == "max" else -1.0


def count(actions: Sequence[Action]) -> int:
    """`len`, also for a lazy sequence that is longer than a machine word can say."""
    try:
        return len(actions)
    except OverflowError:
        if isinstance(actions, range):
            return -((actions.start - actions.stop) // actions.step)
        return actions.__len__()


def random_action(actions: Sequence[Action], rng: np.random.Generator) -> Action:
    """One action, uniformly by index."""
    size = count(actions)
    if size < 2**32:
        return actions[int(rng.random() * size)]
    return actions[int.from_bytes(rng.bytes(size.bit_length() // 8 + 9)) % size]


def offered(problem: Problem, t: int, state: State) -> Sequence[Action]:
    """The actions at a state, and none at the horizon."""
    return as_choices(problem.actions(t, state)) if t < problem.horizon else ()


def listed_actions(problem: Problem, t: int, state: State, purpose: str) -> Sequence[Action]:
    """The actions at a state, for work that visits every one."""
    actions = offered(problem, t, state)
    if count(actions) > MAX_LISTED_ACTIONS:
        raise TooLargeError(
            f"actions(t={t}, state={state!r}) has {count(actions):,} actions, and {purpose} "
            f"lists at most {MAX_LISTED_ACTIONS:,}. Search with Planner(problem, None), or give "
            "the model its own network or a PyomoOracle."
        )
    return actions


def is_illegal(action: Action, actions: Sequence[Action]) -> bool:
    """Whether `action` is not on offer, where that can be told without a long search."""
    if isinstance(actions, range):  # Only a plain int is looked up without a scan.
        number = action if type(action) is int else as_integer(action)
        return number is None or number not in actions
    scans = getattr(type(actions), "__contains__", None) in (None, Sequence.__contains__)
    try:
        return not (scans and count(actions) > 10_000) and action not in actions
    except PdmctsError:
        raise
    except ValueError:  # An array, where no action is one.
        return True


def take_step(
    problem: Problem, t: int, state: State, action: Action, outcome: Outcome
) -> tuple[State, float]:
    """`problem.step`, refusing a state that cannot be hashed and a reward that is not finite."""
    result = problem.step(t, state, action, outcome)
    try:
        successor, reward = result
        hash(successor)
        if type(reward) is not float:
            reward = as_number(reward)
        if math.isfinite(reward):
            return successor, reward
    except (TypeError, ValueError):
        pass
    call = f"step(t={t}, state={state!r}, action={action!r}, outcome={outcome!r})"
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ModelError(f"{call} returned {result!r}. Return a pair: (next_state, reward).")
    require_hashable(result[0], f"{call} returned the state")
    raise ModelError(
        f"{call} returned the reward {result[1]!r}. Rewards must be finite numbers. To forbid an "
        "action, leave it out of actions(), or give it a large finite cost such as 1e9."
    )


def final_value(problem: Problem, state: State) -> float:
    """`problem.terminal_value`, refusing what is not finite."""
    value = problem.terminal_value(state)
    if not math.isfinite(number := as_number(value)):
        raise ModelError(f"terminal_value({state!r}) returned {value!r}. Return a finite number.")
    return number


def as_number(value: Any) -> float:
    """A number, or an array of one, as a float. Anything else is NaN."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return float(value) if is_finite(value) else math.nan


def is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except (TypeError, OverflowError):
        return False


def require_offered(action: Action, actions: Sequence[Action], t: int, state: State) -> Action:
    """The action as it is on offer, refusing a question about one that is not."""
    if is_illegal(action, actions):
        reason = why_not(action, actions)
        raise InputError(
            f"The action {action!r} is not on offer at t={t}, state={state!r}. {reason}".strip()
        )
    return as_offered(action, actions)


def require_hashable(value: object, source: str) -> None:
    try:
        hash(value)
    except TypeError:
        raise ModelError(
            f"{source} {value!r}, a {type(value).__name__} that cannot be hashed. "
            "Use a tuple or a frozen dataclass, with no list, dict or array inside."
        ) from None


def check_root(problem: Problem, t: int, state: State) -> Sequence[Action]:
    """The actions at a point where a decision is asked for. There must be some."""
    check_time(problem, t)
    require_hashable(state, "The state is")
    actions = offered(problem, t, state)
    if not count(actions):
        why = "that is the horizon" if t == problem.horizon else f"{state!r} has no action"
        raise InputError(f"The episode is over at t={t}: {why}. There is nothing to decide.")
    return actions


def distribution(
    pairs: Sequence[tuple[Any, float]] | None, source: str
) -> list[tuple[Any, float]] | None:
    """The pairs that have a positive probability, once those are known to add up to 1."""
    if pairs is None:
        return None
    given: Any = pairs.items() if isinstance(pairs, Mapping) else pairs
    given = in_lasting_order(given) if isinstance(given, set | frozenset) else given
    try:
        weighted = [(item, float(chance)) for item, chance in given]
    except (TypeError, ValueError):
        raise ModelError(
            f"{source} must return (value, probability) pairs, or a dict of the probabilities."
        ) from None
    total = sum(chance for _, chance in weighted)
    if not abs(total - 1) <= 1e-6 or any(chance < 0 for _, chance in weighted):
        raise ModelError(
            f"The probabilities of {source} add up to {total:.8g}. "
            "Make them add up to 1, with none below 0."
        )
    return [(item, chance / total) for item, chance in weighted if chance > 0]


def listed_outcomes(problem: Problem, t: int) -> list[tuple[Outcome, float]] | None:
    return distribution(problem.outcomes(t), f"outcomes(t={t})")


def listed_starts(problem: Problem) -> list[tuple[State, float]] | None:
    starts = distribution(problem.initial_states(), "initial_states()")
    for state, _ in starts or ():
        require_hashable(state, "initial_states() returned")
    return starts
