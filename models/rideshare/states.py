"""A driver's states and actions, and the requests of a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np

from relaxations import InputError
from relaxations.inner import Ints

Request: TypeAlias = tuple[int, int]


class Idle(NamedTuple):
    """Free at `location`, and looking at `requests`, each `(origin, destination)`."""

    location: int
    requests: tuple[Request, ...]


class Busy(NamedTuple):
    """On the way to `pickup` or, once that is None, with a passenger for `destination`."""

    location: int
    pickup: int | None
    destination: int


class Move(NamedTuple):
    """Decline the requests and go to a nearby location, or stay."""

    to: int


class Accept(NamedTuple):
    """Take a request."""

    origin: int
    destination: int


@dataclass(frozen=True)
class Drive:
    """The one action of a busy driver."""


class Requests(Sequence[tuple[Request, ...]]):
    """A scenario's outcomes, held as one array by period, request and end."""

    def __init__(self, array: Ints) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    @overload
    def __getitem__(self, t: int) -> tuple[Request, ...]: ...
    @overload
    def __getitem__(self, t: slice) -> Sequence[tuple[Request, ...]]: ...
    def __getitem__(self, t: int | slice) -> Any:
        if isinstance(t, slice):
            return tuple(Requests(self.array[t]))
        return tuple(map(tuple, self.array[t].tolist()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return repr(tuple(self))


def request_array(outcomes: Sequence[Sequence[Request]], cells: int) -> Ints:
    """Any outcomes as such an array. A period with fewer requests is filled up with -1."""
    if isinstance(outcomes, Requests):
        array = outcomes.array
    else:
        array = np.full((len(outcomes), max(map(len, outcomes), default=0), 2), -1)
        for period, requests in zip(array, outcomes, strict=True):
            period[: len(requests)] = np.reshape(requests, (-1, 2))
    if array.size and array.max() >= cells:
        raise InputError(f"A request names location {array.max()}, in a city of {cells} cells.")
    return array
