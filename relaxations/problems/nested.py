"""Weighted outcomes over which an expectation is taken."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from relaxations.problems.batch import batch_method, draw_batch, stack_outcomes, unstack
from relaxations.problems.problem import Outcome, Problem, listed_outcomes
from relaxations.runtime.compiled import Floats
from relaxations.runtime.stratified import Stratified

_OVERSAMPLING = 10
_SPARING_OVERSAMPLING = 3


class Weighted:
    """Outcomes and their chances. If they were drawn, the first is a fair draw by itself."""

    def __init__(self, outcomes: Sequence[Outcome], chances: Sequence[float] | None = None) -> None:
        self.outcomes = outcomes
        self.chances: Floats = _equal(len(outcomes)) if chances is None else np.array(chances)

    @cached_property
    def stacked(self) -> Any:
        """The outcomes in the batch form."""
        return stack_outcomes(self.outcomes)

    @cached_property
    def first(self) -> "Weighted":
        return Weighted(self.outcomes[:1])

    @cached_property
    def positions(self) -> dict[Outcome, int]:
        """Where each outcome stands, as far as outcomes can be hashed."""
        try:
            return {outcome: place for place, outcome in enumerate(self.outcomes)}
        except TypeError:
            return {}


class _Stacked(Weighted):
    """Drawn in the batch form, and taken apart only if a plain `step` needs them."""

    def __init__(self, stacked: Any, size: int) -> None:
        self.stacked, self.chances = stacked, _equal(size)

    @cached_property
    def outcomes(self) -> Sequence[Outcome]:  # type: ignore[override]
        return unstack(self.stacked, len(self.chances), keep_arrays=True)


def _equal(size: int) -> Floats:
    return np.full(size, 1 / size)


def listed(problem: Problem, t: int) -> Weighted | None:
    pairs = listed_outcomes(problem, t)
    return Weighted(*zip(*pairs, strict=True)) if pairs else None


def draw_stratified(problem: Problem, t: int, size: int, rng: np.random.Generator) -> Weighted:
    """An unbiased sample that covers the outcomes evenly, with `size` calls of `sample`."""
    spread = Stratified(rng, size)
    if batch_method(problem, "sample"):
        drawn = _Stacked(draw_batch(problem, t, spread, size), size)
        return drawn if batch_method(problem, "step") else _merged(drawn.outcomes)
    pool = spread.one_by_one(partial(problem.sample, t))
    if spread.dimensions or not are_numbers(pool):
        return _merged(pool)
    pool += [problem.sample(t, rng) for _ in range(size * (_SPARING_OVERSAMPLING - 1))]
    thinned = _thin(sorted(pool), size, rng)
    return _merged([thinned[place] for place in rng.permutation(size)])


def draw_many(
    problem: Problem, t: int, size: int, rng: np.random.Generator, stress: float = 1.0
) -> tuple[Sequence[Outcome], int]:
    """Outcomes that are spread out, in a random order, and how many variates each one took."""
    spread = Stratified(rng, size, stress)
    if batch_method(problem, "sample"):
        drawn = unstack(draw_batch(problem, t, spread, size), size, keep_arrays=True)
    else:
        drawn = spread.one_by_one(partial(problem.sample, t))
    return drawn, spread.dimensions


def draw_plainly(problem: Problem, t: int, size: int, rng: np.random.Generator) -> Weighted:
    """An unbiased sample from an ordinary generator. Numbers are drawn tenfold and thinned."""
    plain = are_numbers([problem.sample(t, rng)])
    pool = [problem.sample(t, rng) for _ in range(size * _OVERSAMPLING if plain else size)]
    return _merged(_thin(sorted(pool) if are_numbers(pool) else pool, size, rng))


def _thin(pool: Sequence[Outcome], size: int, rng: np.random.Generator) -> list[Outcome]:
    """Evenly spaced outcomes from a random offset, so that each of the pool is equally likely.

    From a sorted pool their mean is nearly as steady as the whole pool's.
    """
    places = (np.arange(size) * len(pool) + rng.integers(len(pool))) // size
    return [pool[place] for place in places.tolist()]


def _merged(drawn: Sequence[Outcome]) -> Weighted:
    try:
        times = Counter(drawn)
    except TypeError:  # Outcomes need not be hashable.
        return Weighted(drawn)
    if len(times) == len(drawn):
        return Weighted(drawn)
    return Weighted(list(times), [number / len(drawn) for number in times.values()])


def are_numbers(outcomes: Sequence[Outcome]) -> bool:
    kinds = set(map(type, outcomes))
    return all(issubclass(kind, int | float | np.integer | np.floating) for kind in kinds)
