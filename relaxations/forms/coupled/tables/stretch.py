"""Some periods of a problem, whose signals are known."""

from collections.abc import Sequence
from typing import Any

from relaxations.forms.coupled.contract import Part, Parts, Signal
from relaxations.forms.coupled.tables.answers import parts_of
from relaxations.problems.problem import State


class Stretch(Parts):
    """Its period 0 is period `first` of the problem, and there is no discount.

    The signals need not be any that the problem lists.
    """

    def __init__(
        self, problem: Parts, first: int, starts: Sequence[State], signals: Sequence[Signal]
    ) -> None:
        self.parts, self.horizon, self.sense = parts_of(problem), len(signals), problem.sense
        self.transitions_by_place, self.first_period = problem.transitions_by_place, first
        self._problem, self._signals = problem, signals
        self._starts = dict(zip(self.parts, starts, strict=True))

    def signals(self, t: int) -> list[tuple[Signal, float]]:
        return [(self._signals[t], 1.0)]

    def limits(self, t: int, signal: Signal) -> Any:
        return self._problem.limits(self.first_period + t, signal)

    def part_start(self, part: Part) -> State:
        return self._starts[part]

    def part_signal(self, part: Part, signal: Signal) -> Any:
        return self._problem.part_signal(part, signal)

    def part_actions(self, t: int, *asked: Any) -> Any:
        return self._problem.part_actions(self.first_period + t, *asked)

    def part_transitions(self, t: int, *asked: Any) -> Any:
        return self._problem.part_transitions(self.first_period + t, *asked)

    def part_usage(self, t: int, *asked: Any) -> Any:
        return self._problem.part_usage(self.first_period + t, *asked)

    def part_terminal_value(self, part: Part, state: State) -> float:
        is_last = self.first_period + self.horizon == self._problem.horizon
        return self._problem.part_terminal_value(part, state) if is_last else 0.0
