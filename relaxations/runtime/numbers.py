"""The numbers inside a user's value: taking them out, and putting others in their places."""

import copy
import dataclasses
import enum
import math
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from relaxations.runtime.fingerprints import attributes_of, fingerprint


class NotOnlyNumbers(Exception):
    """A value holds more than numbers, or a model does more with them than arithmetic."""


def take_apart(data: Any, numbers: list[Any]) -> Any:
    """Append the numbers in `data` to `numbers`, and return all else about it: its shape."""
    kind = type(data)
    if kind in (int, float) or isinstance(data, np.integer | np.floating):
        if math.isfinite(data):
            numbers.append(data)
            return kind
    elif kind is np.ndarray and data.dtype.kind in "iuf":
        if data.ndim and np.isfinite(data).all():
            numbers.extend(data.flat)
            return data.dtype, data.shape
    elif kind in (tuple, list) or (hasattr(kind, "_make") and not attributes_of(data)):
        return kind, *[take_apart(item, numbers) for item in data]
    elif kind is dict:
        return (
            kind,
            fingerprint(list(data)),
            *[take_apart(item, numbers) for item in data.values()],
        )
    elif dataclasses.is_dataclass(data) and not isinstance(data, type):
        return kind, take_apart(attributes_of(data), numbers)
    elif data is None:
        return kind
    raise NotOnlyNumbers


def with_numbers(data: Any, numbers: Iterator[Any], are_unknown: bool = False) -> Any:
    """A copy of `data` with other numbers, in the order of `take_apart`. No user's code runs."""
    if isinstance(data, np.ndarray):
        kind = object if are_unknown else data.dtype
        return np.fromiter(numbers, kind, data.size).reshape(data.shape)
    if isinstance(data, tuple | list):
        return getattr(data, "_make", type(data))(
            [with_numbers(item, numbers, are_unknown) for item in data]
        )
    if isinstance(data, dict):
        return {key: with_numbers(item, numbers, are_unknown) for key, item in data.items()}
    if dataclasses.is_dataclass(data):
        made = copy.copy(data)
        for name, item in with_numbers(attributes_of(data), numbers, are_unknown).items():
            object.__setattr__(made, name, item)
        return made
    return None if data is None else next(numbers)


def numbers_in(data: Any) -> list[Any]:
    numbers: list[Any] = []
    take_apart(data, numbers)
    return numbers


def shaped_like(data: Any, numbers: Any) -> Any:
    """`with_numbers` for a vector of floats, which no array of whole numbers rounds."""
    if isinstance(data, np.ndarray):
        return np.array(numbers, dtype=float).reshape(data.shape)
    return with_numbers(data, iter(np.asarray(numbers, dtype=float).tolist()))


def frozen(seen: Any, inside: tuple[int, ...] = ()) -> Hashable:
    """What stored files know of a value: its content, as far as that can be read, and no type."""
    if seen is None or isinstance(seen, str | bytes | int | float | enum.Enum):
        return seen if seen == seen else "nan"
    if id(seen) in inside:
        return None
    of = partial(frozen, inside=(*inside, id(seen)))
    if isinstance(seen, np.ndarray | np.generic):
        return of(seen.tolist())
    if isinstance(seen, tuple | list):
        return tuple(map(of, seen))
    if isinstance(seen, set | frozenset):
        return tuple(sorted(map(of, seen), key=repr))
    if isinstance(seen, Mapping):
        return tuple((of(key), of(item)) for key, item in seen.items())
    if dataclasses.is_dataclass(seen):
        return of([getattr(seen, field.name) for field in dataclasses.fields(seen)])
    if hasattr(seen, "__array__"):  # A row of a data frame.
        return of([list(getattr(seen, "keys", list)()), np.asarray(seen)])
    if isinstance(seen, Hashable) and type(seen).__hash__ != vars(object)["__hash__"]:
        return seen
    slots = [name for kind in type(seen).__mro__ for name in getattr(kind, "__slots__", ())]
    names = [*getattr(seen, "__dict__", ()), *slots]
    kept = (n for n in names if not isinstance(getattr(type(seen), n, None), cached_property))
    return getattr(seen, "__qualname__", type(seen).__qualname__), of(
        {n: getattr(seen, n, None) for n in kept}
    )
