"""What the user of a process writes, and what the library asks of one."""

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxations.problems.problem import distribution, require_hashable
from relaxations.processes.nearness import Nearness
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError
from relaxations.runtime.numbers import numbers_in

Memory: TypeAlias = Any

# The memories that a forecast follows. One takes about a millisecond a period with so many.
_EXACT, _SAMPLE = 100, 32
_SPREAD = 9


class Process(ABC):
    """Noise with a past. All that the past says of the future is in a hashable `memory`.

    Write `start`, `update`, and `outcomes` or `draw`. They keep no state of their own.
    """

    @abstractmethod
    def start(self) -> Memory:
        """The memory before period 0."""

    def outcomes(self, t: int, memory: Memory) -> Sequence[tuple[Any, float]] | None:
        """Every value that period `t` may see, with its probability."""
        return None

    def draw(self, t: int, memory: Memory, rng: np.random.Generator) -> Any:
        """Draw what period `t` sees. By default it is drawn from `outcomes`."""
        listed = listed_by(self, t, memory)
        if listed is None:
            raise ModelError(
                f"{type(self).__name__} needs outcomes(t, memory) or draw(t, memory, rng)."
            )
        return listed[picked([chance for _, chance in listed], rng.random())][0]

    @abstractmethod
    def update(self, t: int, memory: Memory, seen: Any) -> Memory:
        """The memory once period `t` has seen this."""


class Transition(NamedTuple):
    seen: Any
    memory: Memory
    chance: float


class OwnProcess(Process):
    """A process as the library uses it. Ours have quicker ways than these to the same answers.

    What happens in a period is decided by its `luck`, a uniform number from 0 to 1. Luck is
    independent over time, so it serves as a problem's outcome.
    """

    #: Whether its memories are too many to be worth listing, over however few periods.
    is_continuous = False

    @property
    def season(self) -> int:
        """The periods after which a clock in its memory comes round."""
        return 1

    def identity(self) -> str | None:
        """A digest of all its numbers, if it can never change."""
        return None

    def transitions(self, t: int, memory: Memory) -> Sequence[Transition] | None:
        """The outcomes with the memories that they leave, in the order in which luck picks them."""
        listed = listed_by(self, t, memory)
        return [Transition(s, self.update(t, memory, s), p) for s, p in listed or ()] or None

    def advance(self, t: int, memory: Memory, luck: float) -> tuple[Any, Memory]:
        """What period `t` sees, and the memory that this leaves."""
        if listed := listed_by(self, t, memory):
            seen = listed[picked([chance for _, chance in listed], luck)][0]
        else:
            seen = self.draw(t, memory, generator_of(luck))
        return seen, self.update(t, memory, seen)

    def forecasts(self, t: int, memories: Sequence[Memory], steps: int) -> Floats:
        """The mean of what periods `t` and later see: by memory, period and `numbers_in(seen)`."""
        return np.array([self._forecast(t, memory, steps) for memory in memories])

    def _forecast(self, first: int, memory: Memory, steps: int) -> Floats:
        """Exact while the memories are listed and few. From then on a sample stands for them."""
        chances, means = {memory: 1.0}, []
        for t in range(first, first + steps):
            rng, later = np.random.default_rng(t - first), defaultdict[Memory, float](float)
            mean: Any = 0.0
            for memory, chance in chances.items():
                draws = math.ceil(_SAMPLE * chance)
                for seen, after, share in self.transitions(t, memory) or [
                    Transition(seen, self.update(t, memory, seen), 1 / draws)
                    for seen in (self.draw(t, memory, rng) for _ in range(draws))
                ]:
                    later[after] += chance * share
                    mean += chance * share * np.array(numbers_in(seen), dtype=float)
            means.append(mean)
            chances = _thinned(later) if len(later) > _EXACT else dict(later)
        return np.array(means)

    def after(self, t: int, memory: Memory, seens: Sequence[Any]) -> Memory:
        """The memory once periods `t` and later have seen these."""
        for period, seen in enumerate(seens, t):
            memory = self.update(period, memory, seen)
        return memory

    def resumed(self, memory: Memory) -> Memory:
        """The memory before a history's next episode, when the last one has left this."""
        return self.start()

    def memory_before(self, t: int, known: int) -> Memory:
        """A memory from which `known` values, seen in periods `t` and later, give the right one."""
        return self.start()

    def period_at(self, time: np.datetime64) -> int | None:
        """The period of a time, if it was fitted on a history with times."""
        return None


class _Written(OwnProcess):
    """A user's process."""

    def __init__(self, process: Process) -> None:
        self.process = process

    def start(self) -> Memory:
        return self._checked(self.process.start(), "start()")

    def outcomes(self, t: int, memory: Memory) -> Sequence[tuple[Any, float]] | None:
        return self.process.outcomes(t, memory)

    def draw(self, t: int, memory: Memory, rng: np.random.Generator) -> Any:
        is_listed = self.process.outcomes(t, memory) is not None
        return super().draw(t, memory, rng) if is_listed else self.process.draw(t, memory, rng)

    def update(self, t: int, memory: Memory, seen: Any) -> Memory:
        return self._checked(self.process.update(t, memory, seen), "update()")

    def _checked(self, memory: Hashable, call: str) -> Memory:
        require_hashable(memory, f"{type(self.process).__name__}.{call} returned the memory")
        return memory


def own(process: Process) -> OwnProcess:
    """A subclass of one of ours may have changed anything, and so is asked like any other."""
    is_ours = isinstance(process, OwnProcess) and type(process).__module__.startswith(
        "relaxations."
    )
    return process if is_ours and isinstance(process, OwnProcess) else _Written(process)


def generator_of(luck: float) -> np.random.Generator:
    return np.random.default_rng(int(luck * 2**53))


def typical_step(process: OwnProcess, t: int, memory: Memory) -> tuple[Any, Memory]:
    """Of a few evenly spread outcomes, the one nearest to their mean."""
    steps = [process.advance(t, memory, (k + 0.5) / _SPREAD) for k in range(_SPREAD)]
    near = Nearness([seen for seen, _ in steps])
    return steps[near.distances(near.points.mean(axis=0)).argmin()]


def listed_by(process: Process, t: int, memory: Memory) -> Sequence[tuple[Any, float]] | None:
    listed = process.outcomes(t, memory)
    if listed is None or (isinstance(process, OwnProcess) and process.is_continuous):
        return listed
    return distribution(listed, f"the process's outcomes(t={t}, memory)")


def picked(chances: Sequence[float] | Floats, luck: float) -> int:
    """The place of the outcome that this luck brings."""
    return int(np.cumsum(chances)[:-1].searchsorted(luck, side="right"))


def _thinned(chances: Mapping[Memory, float]) -> dict[Memory, float]:
    """A systematic sample."""
    spots, memories = (np.arange(_SAMPLE) + 0.5) / _SAMPLE, list(chances)
    picks = Counter(np.cumsum([*chances.values()])[:-1].searchsorted(spots).tolist())
    return {memories[place]: times / _SAMPLE for place, times in picks.items()}
