"""Which of some values is nearest to another."""

import zlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.numbers import frozen, numbers_in


class Nearness:
    """Each coordinate counts by its spread among the values."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.values, self.points = values, coordinates(values)
        self.weights = inverse_spread(self.points)

    @cached_property
    def numbers(self) -> Floats:
        """The values as rows. Raises NotOnlyNumbers."""
        return np.array([numbers_in(one) for one in self.values], dtype=float)

    def distances(self, point: Floats) -> Floats:
        distances: Floats = np.square((self.points - point) * self.weights).sum(axis=1)
        return distances

    def point_of(self, value: Any) -> Floats:
        first = self.values[0]
        if isinstance(first, dict) and isinstance(value, dict) and value.keys() >= first.keys():
            value = {key: value[key] for key in first}
        point: Floats = coordinates([value], self.points.shape[1])[0]
        return point

    def nearest(self, value: Any, preferences: Floats | None = None) -> int:
        """Its place. Among equally near ones, the most preferred."""
        if isinstance(value, str) and value not in self.values:
            raise InputError(f"{value!r} is none of the values {list(self.values[:8])}.")
        ties = np.zeros(len(self.points)) if preferences is None else -preferences
        return int(np.lexsort((ties, self.distances(self.point_of(value))))[0])


def _numbers(key: Hashable) -> Iterator[float]:
    """Coordinates by which outcomes are near or far. A text has an arbitrary one."""
    if isinstance(key, tuple):
        for part in key:
            yield from _numbers(part)
    elif isinstance(key, Real):
        yield float(key)
    else:
        yield float(zlib.crc32(str(key).encode(errors="replace")))


def coordinates(seens: Sequence[Any], width: int | None = None) -> Floats:
    """A row of numbers for each outcome, padded or cut to one width."""
    try:
        table = np.array(seens, dtype=float).reshape(len(seens), -1)
    except (TypeError, ValueError):
        rows = [list(_numbers(frozen(seen))) for seen in seens]
        longest = max(map(len, rows))
        table = np.array([row + [0.0] * (longest - len(row)) for row in rows])
    width = width or max(table.shape[1], 1)
    padded = np.zeros((len(seens), width))
    padded[:, : table.shape[1]] = table[:, :width]
    return np.nan_to_num(padded, posinf=1e30, neginf=-1e30)


def value_coordinates(seens: Sequence[Any], width: int | None = None) -> Floats:
    """The same without the keys of dicts, which are slow to read and tell no two apart."""
    plain = [tuple(one.values()) if isinstance(one, Mapping) else one for one in seens]
    return coordinates(plain, width)


def inverse_spread(points: Floats) -> Floats:
    varies = np.ptp(points, axis=0) > 0
    inverse: Floats = np.divide(1.0, points.std(axis=0), out=np.zeros(len(varies)), where=varies)
    return inverse
