"""Every way to share a capacity, without listing them."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any


class Orders(Sequence[tuple[int, ...]]):
    """The tuples with `0 <= order[i] <= room[i]` and a sum of at most `capacity`, in order."""

    def __init__(self, room: tuple[int, ...], capacity: int) -> None:
        self._room, self._capacity = room, capacity

    def __len__(self) -> int:
        return _ways(self._room, self._capacity)[0][-1]

    def __contains__(self, order: object) -> bool:
        return (
            isinstance(order, tuple)
            and len(order) == len(self._room)
            and all(
                isinstance(units, int | Integral) and 0 <= int(units) <= room
                for units, room in zip(order, self._room, strict=True)
            )
            and sum(order) <= self._capacity
        )

    def __getitem__(self, index: Any) -> Any:
        rank = range(self.__len__())[index]
        if isinstance(rank, range):
            return [self[each] for each in rank]
        order, left = [], self._capacity
        for later in _ways(self._room, self._capacity)[1:]:
            units = 0
            while rank >= later[left - units]:
                rank -= later[left - units]
                units += 1
            order.append(units)
            left -= units
        return tuple(order)


@lru_cache(maxsize=4096)
def _ways(room: tuple[int, ...], capacity: int) -> list[list[int]]:
    """`ways[i][c]` counts the orders of the items from `i` on that use at most `c`."""
    ways = [[1] * (capacity + 1)]
    for most in reversed(room):
        below = [0, *itertools.accumulate(ways[-1])]
        ways.append([below[c + 1] - below[max(c - most, 0)] for c in range(capacity + 1)])
    return ways[::-1]
