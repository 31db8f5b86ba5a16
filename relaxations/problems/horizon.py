"""How long a problem runs, and what its later rewards are worth."""

import math
from typing import Any, Protocol, Self

from relaxations.runtime.errors import InputError, finite_number, whole_number

MAX_HORIZON = 1_000_000
USE_A_DISCOUNT = "Use a discount near 1, such as Endless(0.999)."


class Periods(int):
    """A horizon of so many periods, in which a reward counts `discount` times as much each period.

    It is an int too. The terminal value is discounted like a reward of the period after the last.
    """

    _discount: float

    def __new__(cls, periods: int, discount: float = 1.0) -> Self:
        self = super().__new__(cls, whole_number("The number of periods", periods, 1, MAX_HORIZON))
        self._discount = _checked(discount)
        return self

    @property
    def discount(self) -> float:
        return self._discount

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (int(self), self.discount)

    def __repr__(self) -> str:
        return f"Periods({int(self)}, discount={self.discount!r})"

    __str__ = int.__repr__


class Endless(float):
    """A horizon without end. It compares as infinity does.

    With a `discount` below 1 the objective is the discounted total, and with none the long-run
    average of a period. The problem's methods may depend on `t` only through `t % cycle`.
    """

    _discount: float
    _cycle: int

    def __new__(cls, discount: float | None = None, cycle: int = 1) -> Self:
        self = super().__new__(cls, math.inf)
        self._discount = 1.0 if discount is None else _checked(discount)
        self._cycle = whole_number("cycle", cycle, 1, MAX_HORIZON)
        return self

    @property
    def discount(self) -> float:
        return self._discount

    @property
    def cycle(self) -> int:
        return self._cycle

    def __eq__(self, other: object) -> bool:
        return vars(self) == vars(other) if isinstance(other, Endless) else other == math.inf

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = float.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.discount, self.cycle)

    def __repr__(self) -> str:
        given = [repr(self.discount)] * (self.discount < 1)
        given += [f"cycle={self.cycle}"] * (self.cycle > 1)
        return f"{type(self).__name__}({', '.join(given)})"


class EndedByChance(Endless):
    """The horizon of a graph with cycles. Its own edges end each episode, and the total counts."""


class Timed(Protocol):
    """A problem, or what was compiled of one."""

    @property
    def horizon(self) -> int | Endless: ...


def _checked(discount: float) -> float:
    if not 0 < finite_number("discount", discount) <= 1:
        raise InputError(
            f"discount must be above 0 and at most 1, not {discount!r}. It is what a reward is "
            "worth one period earlier: for an interest rate of 5% a period, give 1 / 1.05."
        )
    return float(discount)


def discount_of(problem: Timed) -> float:
    return horizon.discount if isinstance(horizon := problem.horizon, Periods | Endless) else 1.0


def is_endless(problem: Timed) -> bool:
    return isinstance(problem.horizon, Endless)


def is_average(problem: Timed) -> bool:
    """Whether the objective is the long-run average."""
    return discount_of(problem) == 1 and is_endless(problem) and not ends_by_chance(problem)


def ends_by_chance(problem: Timed) -> bool:
    return isinstance(problem.horizon, EndedByChance)


def period_count(problem: Timed) -> int:
    """How many periods differ: all of a finite horizon, or those of one cycle."""
    return horizon.cycle if isinstance(horizon := problem.horizon, Endless) else int(horizon)


def phase(problem: Timed, t: int) -> int:
    """The first period that is like `t`."""
    return t % horizon.cycle if isinstance(horizon := problem.horizon, Endless) else t


def timing(problem: Timed) -> tuple[Any, ...]:
    """What a plain number of periods does not say of the horizon. Stored digests hold it."""
    if is_endless(problem):
        return "endless", discount_of(problem), period_count(problem)
    return ("discount", discount) if (discount := discount_of(problem)) < 1 else ()


def check_time(problem: Timed, t: object, name: str = "The time t") -> int:
    return whole_number(name, t, 0, None if is_endless(problem) else period_count(problem))
