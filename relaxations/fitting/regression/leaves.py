"""The numbers and labels inside states, part by part, for many states at once."""

import dataclasses
import enum
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from relaxations.problems.problem import State
from relaxations.problems.steps import distinct
from relaxations.runtime.compiled import Floats, Ints

NAMES = frozenset({int, str})  # Members of these types only name something.

_HUGE = 1e100
_ALL = slice(None)
_TOP = 3  # A decision takes the best member, and its successor is worth about the next ones.


class Leaf(NamedTuple):
    """One part of the states in `rows`. Its `path` reads as in Python, such as `[1].price`.

    It has `numbers` or `labels`: one for each row, or a single one for them all. If it `has_sets`,
    each of its labels is a set of them.
    """

    path: str
    rows: slice | Ints
    numbers: Floats | float | None = None
    labels: Sequence[Any] = ()
    has_sets: bool = False


def leaves(parts: Sequence[State], path: str = "", rows: slice | Ints = _ALL) -> Iterator[Leaf]:
    """Take states apart. They need not have one shape."""
    first = parts[0]
    if isinstance(first, float | int) and (numbers := _ordinary_numbers(parts)) is not None:
        yield Leaf(path, rows, numbers)
    elif len(set(map(type, parts))) > 1:
        yield from _by_group(list(map(type, parts)), parts, path, rows)
    elif isinstance(first, tuple):
        if len(set(map(len, parts))) > 1:
            yield from _by_group(list(map(len, parts)), parts, path, rows)
            return
        yield from _of_tuples(parts, path, rows)
    elif isinstance(first, Real | Decimal | np.bool_):
        yield from _numbers(path, rows, np.array([_bounded(part) for part in parts]))
    elif isinstance(first, frozenset):
        yield from _of_sets(parts, path, rows)
    elif names := attributes(first):
        yield Leaf(f"type({path})", rows, labels=[type(first).__name__])
        for name in names:
            yield from leaves([getattr(p, name, None) for p in parts], f"{path}.{name}", rows)
    else:
        yield Leaf(path, rows, labels=parts)


def batch_leaves(part: Any, path: str = "") -> Iterator[Leaf]:
    """The same leaves, of a state in the batch form: it has an array in place of each number."""
    if isinstance(part, tuple | list) or (isinstance(part, np.ndarray) and part.ndim > 1):
        yield Leaf(f"len({path})", _ALL, len(part))
        for place, inner in enumerate(part):
            yield from batch_leaves(inner, f"{path}[{place}]")
    elif isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
        yield from _numbers(path, _ALL, part.astype(float, copy=False))
    elif isinstance(part, np.ndarray) and part.ndim:
        yield from leaves(part.tolist(), path)
    elif names := attributes(part):
        yield Leaf(f"type({path})", _ALL, labels=[type(part).__name__])
        for name in names:
            yield from batch_leaves(getattr(part, name), f"{path}.{name}")
    else:
        yield from leaves([part], path)


def attributes(part: Any) -> Sequence[str]:
    """The names of the fields by which a dataclass is compared."""
    return _fields(type(part))  # type: ignore[arg-type]


@cache
def _fields(kind: type) -> tuple[str, ...]:
    if not dataclasses.is_dataclass(kind) or issubclass(kind, enum.Enum):
        return ()
    return tuple(field.name for field in dataclasses.fields(kind) if field.compare)


def _ordinary_numbers(parts: Sequence[Any]) -> Floats | None:
    try:
        return np.frombuffer(array("d", parts)) if abs(sum(parts)) < _HUGE else None
    except (OverflowError, TypeError):
        return None


def _of_tuples(parts: Sequence[tuple[Any, ...]], path: str, rows: slice | Ints) -> Iterator[Leaf]:
    width, flat = len(parts[0]), list(chain.from_iterable(parts))
    yield Leaf(f"len({path})", rows, width)
    numbers = _ordinary_numbers(flat)
    for place in range(width):
        if numbers is None:
            yield from leaves(flat[place::width], f"{path}[{place}]", rows)
        else:
            yield Leaf(f"{path}[{place}]", rows, numbers[place::width])


def _of_sets(parts: Sequence[frozenset[Any]], path: str, rows: slice | Ints) -> Iterator[Leaf]:
    """Their sizes and members. Members that are more than names may never recur, such as jobs
    with their values and deadlines, so each of their numbers gives its sum and its largest few.
    """
    sets, places = distinct(parts)
    each = _ALL if places is None else places
    sizes = np.fromiter(map(len, sets), int, len(sets))
    yield Leaf(f"len({path})", rows, sizes[each].astype(float))
    yield Leaf(path, rows, labels=parts, has_sets=True)
    members = list(chain.from_iterable(sets))
    if NAMES.issuperset(map(type, members)):
        return
    kept = [n for n, member in enumerate(members) if type(member) not in NAMES]
    owners, found = np.repeat(np.arange(len(sets)), sizes)[kept], dict[str, Floats]()
    for leaf in leaves([members[n] for n in kept]):
        if leaf.numbers is not None and not leaf.path.startswith("len("):
            found.setdefault(leaf.path, np.full(len(kept), np.nan))[leaf.rows] = leaf.numbers
    for inner, numbers in found.items():
        order = np.lexsort((-numbers, owners))  # So no sum depends on the order of a set.
        order = order[~np.isnan(numbers[order])]
        owner, ordered = owners[order], numbers[order]
        rank = np.arange(len(order)) - np.searchsorted(owner, owner)
        is_last = np.append(owner[1:] != owner[:-1], True)[: len(order)]
        lacks = np.bincount(owner, minlength=len(sets)) == 0
        summaries = {"sum": rank >= 0, "min": is_last}
        for name, counts in (summaries | {f"top{n + 1}": rank == n for n in range(_TOP)}).items():
            total = np.bincount(owner[counts], ordered[counts], len(sets)).astype(float)
            total[lacks] = np.nan  # As when such a set is taken apart alone.
            yield Leaf(f"{name}({path}{{}}{inner})", rows, total[each])


def _numbers(path: str, rows: slice | Ints, numbers: Floats) -> Iterator[Leaf]:
    """An infinite number often stands for "none yet", so it becomes a label."""
    if np.abs(numbers).max() < _HUGE:
        yield Leaf(path, rows, numbers)
        return
    usable = np.abs(numbers) < _HUGE
    yield Leaf(path, rows, np.where(usable, numbers, np.nan))
    odd = ["above" if number > 0 else "below" for number in np.atleast_1d(numbers)[~usable]]
    yield Leaf(
        path, rows if numbers.size == 1 else _listed(rows, len(numbers))[~usable], labels=odd
    )


def _bounded(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return _HUGE if number > 0 else -_HUGE


def _by_group(
    keys: Sequence[Any], parts: Sequence[State], path: str, rows: slice | Ints
) -> Iterator[Leaf]:
    groups = defaultdict(list)
    for place, key in enumerate(keys):
        groups[key].append(place)
    for places in groups.values():
        yield from leaves([parts[n] for n in places], path, _listed(rows, len(parts))[places])


def _listed(rows: slice | Ints, size: int) -> Ints:
    return np.arange(size) if isinstance(rows, slice) else rows
