"""Noise without a past, as a process."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relaxations.processes.process import Memory, OwnProcess
from relaxations.runtime.compiled import Floats
from relaxations.runtime.numbers import numbers_in
from relaxations.runtime.stratified import Stratified

_DRAWS = 256  # They are stratified, so their mean is good to about a hundredth of their spread.


class Independent(OwnProcess):
    """Each period's noise has a `listing`, or else a `draw`. It repeats after `cycle` periods."""

    def __init__(
        self,
        listing: Callable[[int], Sequence[tuple[Any, float]] | None],
        draw: Callable[[int, np.random.Generator], Any] | None = None,
        cycle: int | None = None,
    ) -> None:
        self._listing, self._draw, self._cycle = listing, draw, cycle
        self._means: dict[int, Floats] = {}

    def start(self) -> Memory:
        return None

    def outcomes(self, t: int, memory: Memory) -> Sequence[tuple[Any, float]] | None:
        return self._listing(t)

    def draw(self, t: int, memory: Memory, rng: np.random.Generator) -> Any:
        if self._draw is None or self._listing(t):
            return super().draw(t, memory, rng)
        return self._draw(t, rng)

    def update(self, t: int, memory: Memory, seen: Any) -> Memory:
        return None

    def forecasts(self, t: int, memories: Sequence[Memory], steps: int) -> Floats:
        means = np.array([self._mean(u) for u in range(t, t + steps)])
        return np.broadcast_to(means, (len(memories), *means.shape))

    def _mean(self, t: int) -> Floats:
        if (t := t % self._cycle if self._cycle else t) not in self._means:
            self._means[t] = mean_of(self, t, None, _DRAWS)
        return self._means[t]


def mean_of(process: OwnProcess, t: int, memory: Memory, draws: int) -> Floats:
    """The mean of what a period sees: exact if that is listed, and else of stratified draws."""
    if listed := process.transitions(t, memory):
        seens, _, chances = zip(*listed, strict=True)
    else:
        spread = Stratified(np.random.default_rng(0), draws)
        seens, chances = tuple(spread.one_by_one(lambda rng: process.draw(t, memory, rng))), None
    mean: Floats = np.average(np.array(list(map(numbers_in, seens)), float), 0, chances)
    return mean
