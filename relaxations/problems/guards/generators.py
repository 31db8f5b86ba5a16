"""The random generators, other than `rng`, that a problem could draw from."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

from relaxations.problems.problem import Problem

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Generators:
    """Python's and NumPy's global ones, and those among the problem's attributes."""

    def __init__(self, problem: Problem) -> None:
        owners = (problem, *type(problem).__mro__)
        self._all: list[Any] = [random, np.random] + [
            item for owner in owners for item in vars(owner).values() if type(item) in _GENERATORS
        ]
        self._first = self._last = list(map(_state, self._all))

    def have_moved(self) -> bool:
        """Whether any has been used since this was last asked."""
        before, self._last = self._last, list(map(_state, self._all))
        return not all(map(_equal, before, self._last))

    def put_back(self) -> None:
        for one, state in zip(self._all, self._first, strict=True):
            if _equal(state, _state(one)):
                continue
            if isinstance(one, np.random.Generator):
                one.bit_generator.state = state
            else:
                (one.setstate if hasattr(one, "setstate") else one.set_state)(state)


@contextmanager
def undisturbed(problem: Problem) -> Iterator[None]:
    """Undo every draw, so that a seeded program runs as if it had not been examined."""
    generators = Generators(problem)
    try:
        yield
    finally:
        generators.put_back()


def _state(one: Any) -> Any:
    if isinstance(one, np.random.Generator):
        return one.bit_generator.state
    return one.getstate() if hasattr(one, "getstate") else one.get_state(legacy=False)


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return all(map(_equal, one.values(), other.values()))
    return bool(one.tobytes() == other.tobytes() if isinstance(one, np.ndarray) else one == other)


def seeds_a_generator(call: Callable[[], object]) -> bool:
    """Whether a call seeds one. NumPy then passes a SeedSequence on, and Python calls `seed`."""
    seeded = False

    def notice(frame: FrameType, event: str, called: Any) -> None:
        nonlocal seeded
        if event == "c_call":
            seeded |= called.__name__ == "seed"
        elif event == "call":
            given = frame.f_locals.get("args")
            seeded |= type(given) is tuple and np.random.SeedSequence in map(type, given)

    states = []
    for _ in range(2):  # NumPy's global generator is seeded unseen, and then ends in one state.
        np.random.random()  # noqa: NPY002
        call()
        states.append(_state(np.random))
    if _equal(*states) or sys.getprofile() is not None:  # A profiler could not be put back.
        return _equal(*states)
    sys.setprofile(notice)
    try:
        call()
    finally:
        sys.setprofile(None)
    return seeded
