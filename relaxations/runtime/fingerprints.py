"""Users' values, read so that they can be compared, or put back after they were changed."""

import dataclasses
import enum
import logging
import math
from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy
from types import ModuleType
from typing import Any

import numpy as np

_DEPTH = 12  # Deeper than any state or outcome. It ends the walk of one that refers to itself.
_ATOMS = frozenset({int, bool, str, bytes, type(None)})


class _Itself:
    """Equal only to the same object. It keeps that alive, so its id cannot pass to another."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value

    def __hash__(self) -> int:
        return hash(type(self.value))


def fingerprint(value: Any, *, loose: bool = False, depth: int = _DEPTH) -> Any:
    """Equal only for values that no code could tell apart. What cannot be read equals only itself.

    A `loose` one is the content alone, whatever its types, with floats rounded to ten digits. It
    serves to notice faults, and never to merge.
    """
    kind = type(value)
    if kind in _ATOMS:
        return value if loose else (kind, value)
    if isinstance(value, float):
        number = "nan" if value != value else float(f"{value:.10g}") if loose else float(value)
        return number if loose else (kind, number, value == 0 and math.copysign(1, value))

    def each(items: Any) -> tuple[Hashable, ...]:
        return tuple([fingerprint(item, loose=loose, depth=depth - 1) for item in items])

    content: Hashable
    if not depth:
        return None if loose else _Itself(value)
    if isinstance(value, np.ndarray | np.generic):
        content = fingerprint(value.tolist(), loose=loose, depth=depth)
        return content if loose else (kind, value.dtype, value.shape, content)
    if isinstance(value, list | tuple):
        content = each(value)
    elif isinstance(value, set | frozenset):
        content = frozenset(each(value))
    elif isinstance(value, Mapping):
        content = frozenset(each(value.items())) if loose else each(value.items())
        if not loose and (default := getattr(value, "default_factory", None)):
            content = content, _Itself(default)
    elif _is_frame(value):
        labels = [list(getattr(value, axis, ())) for axis in ("index", "columns")]
        name = value.name if len(value.shape) == 1 else None
        if hasattr(value, "axes"):
            labels += [[list(axis.names) for axis in value.axes], [value.attrs]]
        content = each([labels, name, str(getattr(value, "dtypes", "")), value.to_numpy()])
    elif _is_opaque(value) and not (loose and callable(value)):
        return _Itself(value)
    elif loose or _is_record(value):
        parts = attributes_of(value)
        content = each(parts.values()) if parts else _unread(value)
    else:
        return (kind, value, repr(value)) if _is_value(value) else _Itself(value)
    if loose or kind in (list, tuple, dict, set, frozenset) or _is_frame(value):
        return content if loose else (kind, content)
    return kind, content, each(attributes_of(value).items())


def content_of(value: Any) -> Hashable:
    content: Hashable = fingerprint(value, loose=True)
    return content


def _is_frame(value: Any) -> bool:
    library = type(value).__module__.partition(".")[0]
    return library in ("pandas", "polars") and bool(getattr(value, "shape", None))


def _is_opaque(value: Any) -> bool:
    """Whether it is code or a fixture, whose inside is no part of an outcome."""
    is_fixture = isinstance(value, enum.Enum | ModuleType | logging.Logger)
    return is_fixture or callable(value) or hasattr(value, "initial_state")


def _is_record(value: Any) -> bool:
    return dataclasses.is_dataclass(value) and type(value).__eq__ is not object.__eq__


def _is_value(value: Any) -> bool:
    """Whether it is one of Python's own, such as a date or a decimal, whose `==` tells all."""
    return type(value).__module__ in ("builtins", "datetime", "decimal", "fractions") and (
        isinstance(value, Hashable) and type(value).__eq__ is not object.__eq__
    )


def _unread(value: Any) -> Hashable:
    if callable(value):
        return getattr(value, "__qualname__", None) or repr(value)
    return value if isinstance(value, Hashable) else repr(value)


def attributes_of(value: Any) -> dict[str, Any]:
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
    names = [] if callable(value) else [*getattr(value, "__dict__", ()), *slots]
    return {name: getattr(value, name, None) for name in names if not name.startswith("__")}


@contextmanager
def restored(value: Any) -> Iterator[None]:
    """Undo what the block changes in place. A copy would not do: code may ask which one it is."""
    saved = [(part, _contents(part)) for part in _changeable(value, {}, _DEPTH)]
    try:
        yield
    finally:
        for part, contents in saved:
            with suppress(AttributeError, ValueError):  # It is read-only, and so has not changed.
                _put_back(part, contents)


def _changeable(value: Any, met: dict[int, Any], depth: int) -> Iterator[Any]:
    if type(value) in _ATOMS or isinstance(value, float | np.generic) or not depth:
        return
    if id(value) in met or _is_opaque(value):
        return
    met[id(value)] = value
    if not isinstance(value, tuple | frozenset):
        yield value
    if isinstance(value, list | tuple | dict | deque):
        inside = value.values() if isinstance(value, dict) else value
    else:
        inside = () if _is_frame(value) else attributes_of(value).values()
    for item in inside:
        yield from _changeable(item, met, depth - 1)


def _contents(part: Any) -> Any:
    if isinstance(part, list | dict | set | deque | np.ndarray):
        return copy(part)
    return attributes_of(copy(part) if _is_frame(part) else part)


def _put_back(part: Any, contents: Any) -> None:
    if isinstance(part, list | np.ndarray):
        part[... if isinstance(part, np.ndarray) else slice(None)] = contents  # type: ignore[index]
    elif isinstance(part, dict | set):
        part.clear()
        part.update(contents)
    elif isinstance(part, deque):
        part.clear()
        part.extend(contents)
    else:
        for name in () if _is_frame(part) else attributes_of(part).keys() - contents.keys():
            object.__delattr__(part, name)
        for name, item in contents.items():
            if getattr(part, name, None) is not item:
                object.__setattr__(part, name, item)


def is_near(one: Hashable, other: Hashable) -> bool:
    """Whether two contents differ at most by rounding, as `sin` does a thousand turns later."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(is_near, one, other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return one == other or math.isclose(one, other, rel_tol=1e-7, abs_tol=1e-7)
    return one == other
