"""The state of a fleet, and its joint actions as a lazy sequence."""

import math
import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np

from models.rideshare.states import Accept, Busy, Drive, Move, Request, request_array
from relaxations import Scenario
from relaxations.inner import Ints

JointAction: TypeAlias = tuple[Move | Accept | Drive, ...]

DRIVE = Drive()


class FleetState(NamedTuple):
    """Each of `drivers` is the cell where it is idle, or `Busy`. All see the same `requests`."""

    drivers: tuple[int | Busy, ...]
    requests: tuple[Request, ...]


def requests_seen(t: int, state: FleetState, scenario: Scenario, cells: int) -> Ints:
    """The requests on offer from period `t` on, by period, request and end, filled up with -1."""
    drawn, now = request_array(scenario.outcomes, cells), request_array([state.requests], cells)[0]
    seen = np.full((len(drawn), max(drawn.shape[1], len(now)), 2), -1, np.int64)
    seen[t, : len(now)] = now
    seen[t + 1 :, : drawn.shape[1]] = drawn[t:-1]
    return seen


@dataclass(frozen=True)
class JointActions(Sequence[JointAction]):
    """One action for each driver, with no request accepted more often than it is on offer.

    `moves` has each driver's moves: none if it is busy, and otherwise equally many. An index names
    the takers of the first distinct request, then of the next, and last the other drivers' moves.
    """

    moves: tuple[tuple[Move, ...], ...]
    requests: tuple[Request, ...]

    @cached_property
    def _copies(self) -> Counter[Request]:
        return Counter(self.requests)

    @cached_property
    def _idle(self) -> list[int]:
        return [driver for driver, moves in enumerate(self.moves) if moves]

    @cached_property
    def _ways(self) -> list[list[int]]:
        moves = max(map(len, self.moves))
        return _count_ways(len(self._idle), moves, tuple(self._copies.values()))

    def __len__(self) -> int:
        return self._ways[0][-1]

    def __bool__(self) -> bool:
        return True  # Without this, truth would be asked of len(), which can overflow.

    @overload
    def __getitem__(self, index: int) -> JointAction: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[JointAction]: ...
    def __getitem__(self, index: int | slice) -> Any:
        size = self.__len__()
        if isinstance(index, slice):
            return [self[number] for number in range(size)[index]]
        if not -size <= (rest := operator.index(index)) < size:
            raise IndexError(f"There are {size:,} joint actions, and none has the index {index}.")
        rest %= size
        action: list[Move | Accept | Drive] = [DRIVE] * len(self.moves)
        free = self._idle.copy()
        for request, later in zip(self._copies, self._ways[1:], strict=True):
            takers = 0
            while rest >= (block := math.comb(len(free), takers) * later[len(free) - takers]):
                rest, takers = rest - block, takers + 1
            subset, rest = divmod(rest, later[len(free) - takers])
            for position in _subset(subset, takers, len(free)):
                action[free.pop(position)] = Accept(*request)
        for driver in free:
            rest, move = divmod(rest, len(self.moves[driver]))
            action[driver] = self.moves[driver][move]
        return tuple(action)

    def __contains__(self, action: object) -> bool:
        if not isinstance(action, tuple) or len(action) != len(self.moves):
            return False
        left = list(self.requests)
        for own, moves in zip(action, self.moves, strict=True):
            if moves and isinstance(own, Accept) and own in left:
                left.remove(own)
            elif not (isinstance(own, Move) and own in moves if moves else isinstance(own, Drive)):
                return False
        return True


@lru_cache(maxsize=1024)
def _count_ways(idle: int, moves: int, copies: tuple[int, ...]) -> list[list[int]]:
    """`ways[k][free]`: the joint actions of `free` drivers, given the requests from number k on."""
    ways = [[moves**free for free in range(idle + 1)]]
    for most in reversed(copies):
        later = ways[-1]
        ways.append(
            [
                sum(math.comb(free, n) * later[free - n] for n in range(min(most, free) + 1))
                for free in range(idle + 1)
            ]
        )
    return ways[::-1]


def _subset(number: int, size: int, among: int) -> list[int]:
    """A subset of `range(among)`, largest first, from the combinatorial number system."""
    members = []
    for left in range(size, 0, -1):
        among -= 1
        while math.comb(among, left) > number:
            among -= 1
        members.append(among)
        number -= math.comb(among, left)
    return members
