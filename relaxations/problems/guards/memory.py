"""Catching draws that depend on earlier draws. Every bound takes them to be independent."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding, Reliance
from relaxations.problems.guards.generators import Generators
from relaxations.problems.problem import Problem
from relaxations.runtime.fingerprints import content_of

_PERIODS = 400  # From the start. A longer replay would leave time for too few.
_ERRORS = 6.5  # Standard errors. Chance passes them about once in ten billion trials.

Draw = Callable[[np.random.Generator], Any]


def memory_fault(problem: Problem, rng: np.random.Generator, effort: Effort) -> Finding | None:
    """The first period whose draw is seen to depend on those before it."""
    draws: list[Draw] = [problem.initial_state]
    draws += [partial(problem.sample, t) for t in range(int(min(problem.horizon, _PERIODS)))]
    with suppress(Exception):  # Such as recorded draws that have run out.
        if (place := _first_dependent(draws, Generators(problem), rng, effort)) is not None:
            return Finding(
                kind="draws remember the past",
                t=max(place - 1, 0),
                problem="What is drawn after this decision depends on earlier draws, and bounds "
                "and searches take each period's draw to be independent.",
                cure="Keep what is remembered in the state, and draw only the fresh shock.",
                spoils=Reliance.MEANS | Reliance.INDEPENDENCE,
            )
    return None


def _first_dependent(
    draws: Sequence[Draw], others: Generators, rng: np.random.Generator, effort: Effort
) -> int | None:
    """Each draw keeps its seed, while those before it get new ones."""
    twin, seeds = np.random.default_rng(0), [_next_seed(rng) for _ in draws]

    def replay(renewed: Sequence[bool]) -> list[Any]:
        drawn = []
        for draw, seed, is_new in zip(draws, seeds, renewed, strict=True):
            twin.bit_generator.state = seed
            if effort.spend():
                drawn.append(content_of(draw(rng if is_new else twin)))
        return drawn

    none, places = [False] * len(draws), np.arange(len(draws))
    first, again = replay(none), replay(none)
    if others.have_moved() or len(again) < len(draws):
        return None
    if first != again:  # A hidden generator, or a memory that no start wipes.
        before = rng.bit_generator.state
        paths = []
        while not effort.is_spent:
            paths.append(replay([True] * len(draws)))
        return _correlated(paths[:-1]) if rng.bit_generator.state != before else None
    turn = 0
    while not effort.is_spent:
        sides = places % 2 == turn if turn < 2 else rng.random(len(draws)) < 0.5
        renewed, turn = sides.tolist(), turn + 1
        for place, drawn in enumerate(replay(renewed)):
            if (
                not renewed[place]
                and drawn != first[place]
                and replay(none)[: place + 1] == first[: place + 1]
            ):
                return place
    return None


def _next_seed(rng: np.random.Generator) -> Any:
    rng.bit_generator.advance(2**20)  # type: ignore[attr-defined]
    return rng.bit_generator.state


def _correlated(paths: list[list[Any]]) -> int | None:
    """1 if the total of a draw's numbers tends to follow that of the draw before."""
    numbers = np.array([[_total(drawn) for drawn in path] for path in paths])
    sides = (numbers > np.median(numbers, axis=0)).astype(float)
    sides -= sides.mean(axis=0)
    products = sides[:, 1:] * sides[:, :-1]
    return 1 if abs(products.sum()) > _ERRORS * np.sqrt((products**2).sum()) else None


def _total(content: Any) -> float:
    if isinstance(content, tuple | frozenset):
        return sum(map(_total, content))
    return float(content) if isinstance(content, int | float) else 0.0
