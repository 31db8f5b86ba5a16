"""Compiling a user's model once for all data of one shape, where only its numbers change."""

import itertools
import logging
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from relaxations.oracles.formulation.unknowns import Unknown
from relaxations.runtime.numbers import NotOnlyNumbers, take_apart, with_numbers

_KEPT = 256


class Compiled(Protocol):
    def vectors(self) -> list[Any]:
        """All its numbers, in a form that does not depend on how it was compiled."""


T = TypeVar("T", bound=Compiled)
Template = Callable[[Sequence[Any]], T]
#: Builds a model of some data, with so many unknowns. The last stands for all else that varies.
Build = Callable[[Any, int, Any], Template[T]]


class Tracer(Generic[T]):
    """Builds with unknowns in place of numbers, once a shape has been met `patience` times."""

    def __init__(self, patience: float) -> None:
        self._patience, self._met = patience, Counter[Hashable]()
        self._templates: OrderedDict[Hashable, Template[T] | None] = OrderedDict()

    def __call__(self, key: Hashable, data: Any, build: Build[T]) -> T | None:
        """The compiled model, or None where it must be built for these very data."""
        numbers: list[Any] = []
        try:
            key = key, take_apart(data, numbers)
            if key not in self._templates:
                if len(self._met) > _KEPT:
                    self._met.clear()
                self._met[key] += 1
                if self._met[key] <= self._patience:
                    return None
                self._templates[key] = _traced(data, numbers, build)
                if len(self._templates) > _KEPT:
                    self._templates.popitem(last=False)
            self._templates.move_to_end(key)
            return template(numbers) if (template := self._templates[key]) else None
        except (NotOnlyNumbers, ArithmeticError, ValueError, TypeError):
            return None  # If these numbers break the model itself, it will now say how.


def _traced(data: Any, numbers: list[Any], build: Build[T]) -> Template[T] | None:
    """`type(x) is int` looks at no value and still branches. So plain builds must agree too."""
    looks, places = list[None](), itertools.count()
    try:
        with quiet_pyomo():
            unknowns = with_numbers(data, (Unknown(place, looks) for place in places), True)
            template = build(unknowns, len(numbers), Unknown(None, looks))
            trials = [numbers, *([_other(x, n, k) for n, x in enumerate(numbers)] for k in (1, 9))]
            is_sound = not looks and all(
                are_alike(
                    template(trial), build(with_numbers(data, iter(trial), False), 0, None)([])
                )
                for trial in trials
            )
    except Exception:  # Code that was written for numbers may fail in any way on unknowns.
        return None
    return template if is_sound else None


def _other(number: Any, place: int, step: int) -> Any:
    """A number of the same type that is not zero, and differs from this one and its neighbours."""
    shift, size = step * (1 + place % 7), abs(number)
    is_integer = isinstance(number, int | np.integer)
    return type(number)(size * step + shift if is_integer else (size or 1) * (0.61 + 0.13 * shift))


def are_alike(one: Compiled, other: Compiled) -> bool:
    pairs = zip(map(np.asarray, one.vectors()), map(np.asarray, other.vectors()), strict=True)
    return all(
        a.shape == b.shape and (np.array_equal(a, b) or np.allclose(a, b, 1e-11, 0))
        for a, b in pairs
    )


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Pyomo logs the errors that it raises, also those that are expected here."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
