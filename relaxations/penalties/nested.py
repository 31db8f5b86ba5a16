"""Weighted outcomes over which an expectation is taken."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxations.problems.problem import Outcome, Problem

_OVERSAMPLING = 10


class Weighted(NamedTuple):
    outcomes: Sequence[Outcome]
    chances: Sequence[float]


def draw_pool(problem: Problem, t: int, size: int, rng: np.random.Generator) -> list[Outcome]:
    """Independent outcomes, sorted if they are plain numbers."""
    pool = [problem.sample(t, rng) for _ in range(size)]
    return sorted(pool) if _are_numbers(pool) else pool


def thin(pool: Sequence[Outcome], size: int, rng: np.random.Generator) -> Weighted:
    """Evenly spaced outcomes from a random offset, so that each of the pool is equally likely.

    From a sorted pool their mean is nearly as steady as the whole pool's. Repeats are merged.
    """
    size = min(size, len(pool))
    places = (np.arange(size) * len(pool) + rng.integers(len(pool))) // size
    chosen = [pool[place] for place in places.tolist()]
    try:
        times = Counter(chosen)
    except TypeError:  # Outcomes need not be hashable.
        return Weighted(chosen, [1 / size] * size)
    return Weighted(list(times), [number / size for number in times.values()])


def draw_nested(problem: Problem, t: int, size: int, rng: np.random.Generator) -> Weighted:
    """An unbiased sample. Drawing is cheaper than evaluating, so numbers are drawn tenfold."""
    plain = _are_numbers([problem.sample(t, rng)])
    return thin(draw_pool(problem, t, size * _OVERSAMPLING if plain else size, rng), size, rng)


def _are_numbers(outcomes: Sequence[Outcome]) -> bool:
    kinds = set(map(type, outcomes))
    return all(issubclass(kind, int | float | np.integer | np.floating) for kind in kinds)
