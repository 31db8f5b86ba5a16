"""What the user of a coupled problem writes."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from relaxations.problems.problem import Action, Problem, State

Part: TypeAlias = Any
Signal: TypeAlias = Any


class CoupledState(NamedTuple):
    """Each part's state, in the order of `problem.parts`, and the signal that all of them see."""

    parts: tuple[State, ...]
    signal: Signal = None


class ProcessState(NamedTuple):
    """The same where the signals are a process, with the memory that this signal has left."""

    parts: tuple[State, ...]
    signal: Signal
    memory: Any


class Draw(NamedTuple):
    """An outcome: a uniform number for each part, which picks its transition, and a new signal.

    With a process, one more uniform number stands for the signal, which the memory makes of it.
    """

    luck: tuple[float, ...]
    signal: Signal = None


class Parts(Problem):
    """Independent parts, whose actions together must keep within some limits.

    `parts_stationary = True` promises that the `part_...` methods ignore `t`, so they are tabulated
    once for all periods. `stationary = True` promises the same of `limits` and `signals` too.
    """

    parts: Sequence[Part]
    parts_stationary: bool = False
    #: Whether an outcome gives each part's transition by its place in the list, and not by luck.
    transitions_by_place: bool = False

    @abstractmethod
    def part_start(self, part: Part) -> State:
        """A part's state at `t = 0`."""

    @abstractmethod
    def part_actions(self, t: int, part: Part, state: State, signal: Signal) -> Iterable[Action]:
        """What a part could do if there were no limits. There must be something."""

    @abstractmethod
    def part_transitions(
        self, t: int, part: Part, state: State, action: Action, signal: Signal
    ) -> Iterable[tuple[float, State, float]]:
        """Every `(probability, next_state, reward)` that may follow a part's action."""

    @abstractmethod
    def part_usage(
        self, t: int, part: Part, state: State, action: Action, signal: Signal
    ) -> Mapping[Any, float]:
        """`{limit: amount}` for a part's action. It uses none of a limit that is left out."""

    @abstractmethod
    def limits(self, t: int, signal: Signal) -> Mapping[Any, Any]:
        """`{limit: at_most}` or `{limit: (at_least, at_most)}`, for all parts together."""

    def signals(self, t: int) -> Iterable[tuple[Signal, float]]:
        """Every `(signal, probability)` that the parts may see before decision `t`.

        Signals that have a past are given as a `Process` in this method's place.
        """
        return [(None, 1.0)]

    def part_terminal_value(self, part: Part, state: State) -> float:
        """What a part's state is worth at the horizon."""
        return 0.0

    def part_states(self, part: Part) -> Iterable[State]:
        """States to tabulate in every period, beside those that the start leads to."""
        return ()

    def part_signal(self, part: Part, signal: Signal) -> Hashable:
        """What a part's methods are given as their `signal`. Equal answers are tabulated once."""
        return signal  # type: ignore[no-any-return]
