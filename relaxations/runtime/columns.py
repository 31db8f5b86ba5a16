"""Users' states and actions as the columns of a data frame."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from enum import Enum
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from relaxations.runtime.results import Row

_INFERRED = 100  # Polars takes a column's type from so many rows.
_DEEPEST = 6  # A linked list or a history in nested pairs would give a column for every level.


class Columns(NamedTuple):
    """A decision as parts of a row. `further()` gives those that take work, such as prices."""

    state: Row
    action: Row
    #: The columns that summaries show, the most telling first.
    variables: Sequence[str]
    further: Callable[[], Row] = dict

    @classmethod
    def of(cls, state: Any, action: Any) -> "Columns":
        """A named state's fields go by their own names, and other parts as `state.0`."""
        fields, parts = _fields(state), dict(flattened("action", action))
        if fields is None:
            known = dict(flattened("state", state))
        else:
            known = dict(cell for field in fields.items() for cell in flattened(*field))
            known = {f"state.{k}" if _is_reserved(k) else k: cell for k, cell in known.items()}
        variables = [*(parts or ["action"]), *(known or ["state"])]
        return cls({"state": _cell(state)} | known, {"action": _cell(action)} | parts, variables)

    def whole(self) -> Row:
        return self.state | self.action | self.further()


_RESERVED = (
    *("episode", "t", "state", "action", "reward", "terminal_value"),
    *("visits", "policy", "row", "total"),
)


def _is_reserved(column: str) -> bool:
    """Whether the tables have a column of their own by this name."""
    return column.partition(".")[0] in _RESERVED


def is_part(column: str, name: str) -> bool:
    """Whether a column has this name, or is an entry of what has."""
    return column == name or column.startswith((f"{name}[", f"{name}."))


def flattened(name: str, value: Any, depth: int = _DEEPEST) -> Iterator[tuple[str, Any]]:
    """A cell for each number or text in a value, and none for None. A set also gives its size."""
    parts = _fields(value)
    if parts is None and isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        parts = {str(place): part for place, part in enumerate(value)}
    if parts is not None and depth:
        for key, part in parts.items():
            yield from flattened(f"{name}.{key}", part, depth - 1)
    elif value is not None:
        yield name, _cell(value)
        if isinstance(value, Set):
            yield f"{name}.size", len(value)


def _fields(value: Any) -> dict[str, Any] | None:
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {str(key): part for key, part in value.items()} if isinstance(value, Mapping) else None


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, Set):
        return f"{{{', '.join(map(str, in_order(value)))}}}"
    if type(value) is tuple:  # Equal states must read alike, whatever the order within their sets.
        parts = (repr(part) if isinstance(part, str) else str(_cell(part)) for part in value)
        return f"({', '.join(parts)}{',' * (len(value) == 1)})"
    return str(value)


def in_order(values: Collection[Any]) -> list[Any]:
    with suppress(TypeError):
        return sorted(values)
    return sorted(values, key=str)


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float)


def aligned(rows: Iterable[Row]) -> list[Row]:
    """Rows that all have every column, and columns of one type each, as Polars needs them.

    A blank is None. In a column that begins with too many of those, it is NaN or an empty text.
    """
    rows, kinds = list(rows), dict[str, set[type]]()
    for row in rows:
        for name, cell in row.items():
            kinds.setdefault(name, set()).add(type(cell))
    blank = dict.fromkeys(kinds)
    rows = [blank | row for row in rows]
    for name, found in kinds.items():
        found.discard(type(None))
        is_late = found and all(row[name] is None for row in rows[:_INFERRED])
        if is_late or len(found) > 1:
            common, empty = (str, "") if str in found else (float, math.nan)
            for row in rows:
                row[name] = (empty if is_late else None) if row[name] is None else common(row[name])
    return rows
