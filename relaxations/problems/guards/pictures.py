"""Pictures of values, which can be compared after the values themselves have changed."""

import dataclasses
import enum
import random
import zlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import islice
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from relaxations.problems.problem import Problem

_DEPTH = 8
_ITEMS = 2000  # Of one setting. A larger one is sampled evenly.
_BYTES = 2**18
_ATOMS = frozenset({int, bool, str, bytes, type(None)})
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def fingerprint(value: Any, depth: int = _DEPTH) -> Hashable:
    """A value's content, whatever its containers, with floats rounded to ten digits."""
    if type(value) in _ATOMS:
        return value  # type: ignore[no-any-return]
    if isinstance(value, float):
        return float(f"{value:.10g}") if value == value else "nan"
    if isinstance(value, np.ndarray | np.generic):
        return fingerprint(value.tolist(), depth)
    if not depth:
        return None
    if isinstance(value, list | tuple):
        return tuple([fingerprint(item, depth - 1) for item in value])
    if isinstance(value, set | frozenset):
        return frozenset([fingerprint(item, depth - 1) for item in value])
    if isinstance(value, Mapping):
        return frozenset([(key, fingerprint(item, depth - 1)) for key, item in value.items()])
    if isinstance(value, enum.Enum | Problem | ModuleType) or callable(value):
        return id(value)
    if parts := _attributes(value):
        return fingerprint(list(parts.values()), depth - 1)
    return value if isinstance(value, Hashable) else repr(value)


def _attributes(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif type(value).__module__.partition(".")[0] in ("pandas", "polars"):
        return {"cells": value.to_numpy()} if hasattr(value, "to_numpy") else {}
    else:
        names = [*getattr(value, "__dict__", ()), *getattr(type(value), "__slots__", ())]
    return {name: getattr(value, name, None) for name in names if not name.startswith("__")}


def settings_of(problem: Problem) -> dict[str, Any]:
    """What a problem's methods can read: its attributes, and the outer variables they name."""
    found: dict[str, Any] = {}
    for kind in reversed(type(problem).__mro__):
        if not kind.__module__.startswith(("builtins", "abc", "typing", "models.")):
            found |= {name: item for name, item in vars(kind).items() if name[:2] != "__"}
    found |= getattr(problem, "__dict__", {})
    found.pop("_abc_impl", None)
    for function in [item for item in found.values() if isinstance(item, FunctionType)]:
        if not function.__module__.startswith("relaxations."):
            found |= _outer_variables(function)
    return found


def _outer_variables(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name in names_in(function.__code__) & function.__globals__.keys():
        yield f"{function.__module__}.{name}", function.__globals__[name]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield f"{function.__qualname__}.{name}", cell.cell_contents
        except ValueError:  # Not assigned yet.
            continue


def names_in(code: CodeType) -> set[str]:
    """The globals and attributes that some code mentions."""
    inner = [names_in(part) for part in code.co_consts if isinstance(part, CodeType)]
    return set(code.co_names).union(*inner)


def sketch(setting: Any, room: int = _ITEMS, depth: int = 5) -> Any:
    """A quick picture of a setting, which looks at about `room` of its items."""
    if type(setting) in _ATOMS or isinstance(setting, float | np.generic):
        return setting if setting == setting else "nan"
    if isinstance(setting, np.ndarray) and setting.dtype != object:
        spaced = setting.flat[:: 1 + setting.nbytes // _BYTES]
        return setting.shape, zlib.crc32(spaced.tobytes())
    if not depth or isinstance(setting, (ModuleType, *_GENERATORS)) or callable(setting):
        return type(setting)
    items: Any
    if isinstance(setting, dict):
        items = setting.items()
    elif isinstance(setting, list | tuple | set | frozenset | range):
        items = setting[:_ITEMS] if isinstance(setting, range) else setting
    else:
        items = _attributes(setting).values()
    stride = 1 + len(items) // max(room, 1)
    seen = items[::stride] if isinstance(items, Sequence) else list(islice(items, room))
    share = max(room // max(len(seen), 1), 3 * (room > 3))
    return len(items), [sketch(item, share, depth - 1) for item in seen]


class Dice:
    """The generators, other than `rng`, that a problem could draw from."""

    def __init__(self, problem: Problem) -> None:
        settings = list(settings_of(problem).values())
        self._own = [
            item
            for item in settings
            if isinstance(item, _GENERATORS) and not isinstance(item, random.SystemRandom)
        ]
        self._first = self._last = self._states()

    def _states(self) -> list[Any]:
        states: list[Any] = [random.getstate(), np.random.get_state(legacy=False)]  # noqa: NPY002
        for own in self._own:
            if isinstance(own, np.random.Generator):
                states.append(own.bit_generator.state)
            else:
                states.append(own.getstate() if hasattr(own, "getstate") else own.get_state(False))
        return states

    def were_thrown(self) -> bool:
        """Whether any has moved since this was last asked."""
        before, self._last = self._last, self._states()
        return not _equal(before, self._last)

    def put_back(self) -> None:
        """Undo every throw, so that a seeded program runs as if it had not been examined."""
        if _equal(self._first, self._states()):
            return
        random.setstate(self._first[0])
        np.random.set_state(self._first[1])  # noqa: NPY002
        for own, state in zip(self._own, self._first[2:], strict=True):
            if isinstance(own, np.random.Generator):
                own.bit_generator.state = state
            else:
                (own.setstate if hasattr(own, "setstate") else own.set_state)(state)


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, list):
        return all(map(_equal, one, other))
    if isinstance(one, dict):
        return all(map(_equal, one.values(), other.values()))
    return bool(one.tobytes() == other.tobytes() if isinstance(one, np.ndarray) else one == other)
