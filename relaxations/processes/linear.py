"""A process whose memory is numbers, as affine maps that are fitted to its answers.

The fit is a guess. It steers forecasts and cuts, and no bound rests on its being right.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.problems.horizon import Timed, is_endless, period_count, phase
from relaxations.processes.independent import mean_of
from relaxations.processes.process import Memory, OwnProcess, picked
from relaxations.processes.soundness import path_of
from relaxations.runtime.compiled import Flags, Floats
from relaxations.runtime.numbers import NotOnlyNumbers, numbers_in, with_numbers

_SPARE = 8  # Memories beyond twice what the unknowns need: they show where a map is not affine.
_SETTLED, _LAPS = 24, 7  # An endless process is sampled after so many periods, on different laps.
_DRAWS, _ROUNDING = 64, 1e-8


class _Regression:
    """Least squares on some rows of inputs. A map has the intercept first."""

    def __init__(self, inputs: Floats) -> None:
        self.design = np.column_stack([np.ones(len(inputs)), inputs])
        self._centre, spread = inputs.mean(axis=0), np.ptp(inputs, axis=0)
        varies = spread > _ROUNDING * np.abs(self._centre)
        self._weights = np.divide(1, spread, out=np.zeros(len(spread)), where=varies)
        self._inverse = np.linalg.pinv((inputs - self._centre) * self._weights, rtol=_ROUNDING)

    def map_to(self, outputs: Floats) -> Floats:
        """For outputs by row and any further axes: by those axes, and then by input."""
        mean = outputs.mean(axis=0)
        slopes = np.moveaxis(outputs - mean, 0, -1) @ self._inverse.T
        rounding = 1e-2 * _ROUNDING * np.abs(outputs).max(axis=0)[..., None]
        slopes = slopes * (np.abs(slopes) > rounding) * self._weights
        intercepts = (mean - slopes @ self._centre)[..., None]
        return np.concatenate([intercepts * (np.abs(intercepts) > rounding), slopes], axis=-1)

    def fits(self, outputs: Floats) -> bool:
        misses = np.moveaxis(self.map_to(outputs) @ self.design.T, -1, 0) - outputs
        return bool((np.abs(misses) <= _ROUNDING * np.abs(outputs).max(axis=0)).all())


class LinearStep:
    """One period. With the memory `m` before it, it sees `shock @ (1, m)`.

    It leaves the memory `update @ (1, m, seen)`.
    """

    def __init__(self, linear: "Linearised", t: int, memories: list[Memory]) -> None:
        self._process, self._t, self._memories = linear.process, t, memories
        before = np.array([linear.numbers(memory) for memory in memories])
        self._on_memory = _Regression(before)
        lucks = np.random.default_rng(t).random(len(memories)).tolist()
        steps = [linear.process.advance(t, *pair) for pair in zip(memories, lucks, strict=True)]
        self._on_both = _Regression(np.hstack([before, [numbers_in(seen) for seen, _ in steps]]))
        self._after = np.array([linear.numbers(memory) for _, memory in steps])
        self.update = self._on_both.map_to(self._after)

    @cached_property
    def mean(self) -> Floats:
        means = [mean_of(self._process, self._t, memory, _DRAWS) for memory in self._memories]
        return self._on_memory.map_to(np.array(means))

    @cached_property
    def listed(self) -> tuple[Floats, Floats] | None:
        """The chances, and each memory's outcomes, if only those differ from memory to memory."""
        each = [self._process.transitions(self._t, memory) or () for memory in self._memories]
        chances = [[one.chance for one in listed] for listed in each]
        if not each[0] or any(other != chances[0] for other in chances):
            return None
        seens = [[numbers_in(one.seen) for one in listed] for listed in each]
        return np.array(chances[0]), np.array(seens, dtype=float)

    @cached_property
    def shocks(self) -> Floats:
        """Those of the listed outcomes, or of a few drawn ones."""
        return self._on_memory.map_to(self._seens())

    @cached_property
    def varies(self) -> Flags:
        """The entries in which shocks differ."""
        terms = self.shocks * np.abs(self._on_memory.design).max(axis=0)
        varies: Flags = np.ptp(terms, axis=0) > _ROUNDING * np.abs(terms).max(axis=(0, 2))[:, None]
        return varies

    def listed_shock(self, luck: float) -> Floats:
        assert self.listed
        shock: Floats = self.shocks[picked(self.listed[0], luck)]
        return shock

    def drawn(self, rng: np.random.Generator) -> Floats:
        """A shock, from the same random numbers at as few memories as settle it."""
        shock: Floats = self._drawn(rng, len(self._settling)).T @ self._settling
        return shock

    @cached_property
    def _settling(self) -> Floats:
        few = self._on_memory.design[: self._on_memory.design.shape[1] + 1, 1:]
        return _Regression(few).map_to(np.eye(len(few)))

    @property
    def is_affine(self) -> bool:
        is_drawn = self._process.outcomes(self._t, self._memories[0]) is None
        fits = (is_drawn or bool(self.listed)) and self._on_memory.fits(self._seens())
        return fits and self._on_both.fits(self._after)

    def _seens(self) -> Floats:
        if self.listed:
            return self.listed[1]
        rng = np.random.default_rng(0)
        return np.stack([self._drawn(rng, len(self._memories)) for _ in range(_DRAWS)], axis=1)

    def _drawn(self, rng: np.random.Generator, count: int) -> Floats:
        seens, state = [], rng.bit_generator.state
        for memory in self._memories[:count]:
            rng.bit_generator.state = state
            seens.append(numbers_in(self._process.draw(self._t, memory, rng)))
        return np.array(seens, dtype=float)


class Linearised:
    """`width` is the count of numbers in a memory. One that has fewer is padded with zeros.

    With a width of 0 it forgets the memory, and each shock is the mean over typical ones.
    """

    def __init__(self, process: OwnProcess, timed: Timed, width: int) -> None:
        self.process, self.horizon, self.width = process, timed.horizon, width
        self._steps: dict[int, LinearStep] = {}
        self._rng = np.random.default_rng(0)
        self._t, self._memories = 0, [process.start()] * (2 * width + 2 * _SPARE)
        if is_endless(self):
            cycle = period_count(self)
            laps = _SETTLED // cycle + 1 + np.arange(len(self._memories)) % _LAPS
            self._memories = [
                path_of(process, n * cycle, k)[-1][1] for k, n in enumerate(laps.tolist())
            ]

    @classmethod
    def of(cls, process: OwnProcess, timed: Timed, widest: int) -> "Linearised | None":
        """None unless it sees numbers, and remembers at most so many."""
        path = path_of(process, int(min(timed.horizon, 2 * widest)), 0)
        try:
            sizes = {(len(numbers_in(seen)), len(numbers_in(memory))) for seen, memory in path}
            width = max(len(numbers_in(process.start())), *(size for _, size in sizes))
        except NotOnlyNumbers:
            return None
        is_usable = len({size for size, _ in sizes}) == 1 and width <= widest
        return cls(process, timed, width) if is_usable else None

    def numbers(self, memory: Memory) -> Floats:
        numbers = np.zeros(self.width)
        given = numbers_in(memory)[: self.width] if self.width else []
        numbers[: len(given)] = given
        return numbers

    def step(self, t: int) -> LinearStep:
        while (u := len(self._steps)) <= (t := phase(self, t)):
            self._steps[u] = LinearStep(self, u, [*map(self._nudged, self._memories)])
            self._memories = [
                self.process.advance(u, memory, self._rng.random())[1] for memory in self._memories
            ]
        return self._steps[t]

    def _nudged(self, memory: Memory) -> Memory:
        """A fitted process may start from any memory, though all of these have one past."""
        if not (self.process.is_continuous and self.width):
            return memory
        numbers: list[Any] = numbers_in(memory)
        size = np.mean(np.abs(numbers))
        shifts = self._rng.uniform(0, 0.2 * size, len(numbers)).tolist()
        each = zip(numbers, shifts, strict=True)
        return with_numbers(memory, (x + shift if type(x) is float else x for x, shift in each))

    def forecasts(self, t: int, memories: Sequence[Memory], steps: int) -> Floats:
        """As a process's own. They are its means if it is affine, and else linear estimates."""
        known = np.array([[1.0, *self.numbers(memory)] for memory in memories])
        means = []
        for step in map(self.step, range(t, t + steps)):
            means.append(known @ step.mean.T)
            known[:, 1:] = np.hstack([known, means[-1]]) @ step.update.T
        return np.stack(means, axis=1)
