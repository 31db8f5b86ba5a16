"""A generator whose draws cover their distribution evenly: randomised quasi-Monte Carlo.

Each call of a user's `sample` sees independent variates of the right distributions, so a mean over
the calls is unbiased. Across the calls, the k-th variates are spread out, so that mean is steady.
"""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.quantiles import QUANTILES, NoQuantileError, stressed

T = TypeVar("T")

_MOST_DIMENSIONS = 128
_EDGE = 2.0**-53
_Call = tuple[str, tuple[Any, ...], dict[str, Any]]


class _Column(NamedTuple):
    """What one call returns in each row, or None where it is left to NumPy."""

    call: _Call
    results: Any


class Stratified(np.random.Generator):
    """Serves `size` draws of one sampler. Methods that have no quantile draw as usual.

    `dimensions` counts the variates of a draw that were spread out. A `stress` above 1 makes draws
    that are no fair sample: they lie so many times as far out, on a normal scale.
    """

    def __init__(self, rng: np.random.Generator, size: int, stress: float = 1.0) -> None:
        super().__init__(rng.bit_generator)
        self._rng, self._size, self._stress = rng, size, stress
        self._order = rng.permutation(size + size % 2)[:size]
        self._columns: list[_Column] = []
        self._row: int | None = None
        self._calls = self.dimensions = 0
        self._are_counts = type(rng.bit_generator) is np.random.PCG64  # Its states compare.

    def one_by_one(self, sample: Callable[[np.random.Generator], T]) -> list[T]:
        """The result of `sample` for each draw.

        It may be slow, so it is not called again with whole numbers that it has already been given.
        """
        drawn, known, bits = [], dict[tuple[int, ...], T](), self._rng.bit_generator
        for row in range(self._size):
            counts = self._counts(row)
            if counts in known:
                drawn.append(known[counts])
                continue
            self._row, self._calls, before = row, 0, counts and bits.state
            drawn.append(sample(self))
            if counts and before == bits.state:  # It drew nothing else.
                known[counts] = drawn[-1]
        self._row = None
        return drawn

    def _counts(self, row: int) -> tuple[int, ...]:
        """What the calls return in a row, if each of them returns one whole number."""
        if not self._are_counts:
            return ()
        return tuple([int(column.results[row]) for column in self._columns])

    def _draw(self, call: _Call) -> Any:
        if self._row is None:
            return self._all_rows(call)
        place = self._calls
        self._calls = place + 1
        if place == len(self._columns):
            self._columns.append(self._column(call))
        known, results = self._columns[place]
        try:
            same = known == call
        except ValueError:  # An argument is an array.
            same = _same_arrays(known, call)
        return results[self._row] if same and results is not None else self._ordinary(call)

    def _ordinary(self, call: _Call) -> Any:
        name, arguments, keywords = call
        return getattr(self._rng, name)(*arguments, **keywords)

    def _column(self, call: _Call) -> _Column:
        example = self._ordinary(call)  # NumPy checks the arguments, and shows shape and type.
        results = self._spread(call, (self._size, *np.shape(example)), 0, np.result_type(example))
        if results is not None and type(example) in (int, float):
            results = results.tolist()
        elif results is not None and isinstance(example, np.ndarray):
            results = [results[row, ...] for row in range(self._size)]
        is_count = np.ndim(example) == 0 and np.result_type(example).kind in "iu"
        self._are_counts &= is_count and results is not None
        plain = not call[2] and all(type(argument) in (int, float) for argument in call[1])
        return _Column(call if plain else copy.deepcopy(call), results)

    def _all_rows(self, call: _Call) -> Any:
        """A batch sampler asks for all draws at once, along the one axis that has their number."""
        example = self._ordinary(call)
        shape = np.shape(example)
        if shape.count(self._size) != 1:
            return example
        results = self._spread(call, shape, shape.index(self._size), example.dtype)
        return example if results is None else results

    def _spread(self, call: _Call, shape: tuple[int, ...], axis: int, dtype: Any) -> Any:
        others = shape[:axis] + shape[axis + 1 :]
        width = int(np.prod(others)) if others else 1
        if not 0 < width <= _MOST_DIMENSIONS - self.dimensions:
            return None
        uniform = self._uniform(self.dimensions, width).reshape(*others, self._size)
        name, arguments, keywords = call
        try:
            with np.errstate(all="ignore"):
                placed = np.moveaxis(uniform, -1, axis) if others else uniform
                results = QUANTILES[name](placed, *arguments, **keywords)
        except (NoQuantileError, TypeError):  # Such as `out=`.
            return None
        if not np.isfinite(results).all():
            return None
        self.dimensions += width
        return results.astype(dtype, order="C")

    def _uniform(self, first: int, width: int) -> Floats:
        """A row for each dimension. Points come in mirrored pairs, which cancels linear terms.

        The first dimension has one point in each of equal cells. The others are Sobol's, with a
        random digital shift and a random place within their cells.
        """
        half = (self._size + 1) // 2
        points = self._rng.random((width, half))
        if first == 0:
            points[0] = (points[0] + np.arange(half)) / (2 * half)
        if first + width > 1:
            bits, rest = (half - 1).bit_length(), points[int(first == 0) :]
            cells = _sobol(bits)[max(first - 1, 0) : first + width - 1, :half]
            rest += cells ^ self._rng.integers(2**bits, size=(len(rest), 1))
            rest /= 2**bits
        if self._stress != 1:
            points = stressed(points, self._stress)
        np.maximum(points, _EDGE, out=points)
        np.minimum(points, 1 - _EDGE, out=points)
        return np.concatenate([points, 1 - points], axis=1)[:, self._order]


def _method(name: str) -> Callable[..., Any]:
    def draw(self: Stratified, *arguments: Any, **keywords: Any) -> Any:
        return self._draw((name, arguments, keywords))

    return draw


for _name in QUANTILES:
    setattr(Stratified, _name, _method(_name))


def _same_arrays(first: _Call, second: _Call) -> bool:
    if (first[0], len(first[1]), list(first[2])) != (second[0], len(second[1]), list(second[2])):
        return False
    one, other = ((*call[1], *call[2].values()) for call in (first, second))
    return all(map(np.array_equal, one, other))


@lru_cache(maxsize=16)
def _sobol(bits: int) -> Ints:
    """The cell, out of `2 ** bits`, of each of as many Sobol points, by dimension."""
    from scipy.stats import qmc

    points = qmc.Sobol(_MOST_DIMENSIONS, scramble=False).random_base2(bits)
    return np.ascontiguousarray(points.T * 2**bits, dtype=np.int64)
