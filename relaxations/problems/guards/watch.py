"""Noticing that something which a function reads has changed, so that cached work is dropped."""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MOST_VALUES = 500
_MOST_ITEMS = 20_000  # In all lists, dicts and sets together. One that does not fit is passed over.
_MOST_NUMBERS = 50_000  # A larger array is sampled.
_ABSENT = object()
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic, range)
_LIBRARIES = {"numba", "numpy", "pandas", "polars", "pyomo", "scipy", *sys.stdlib_module_names}

Reader = Callable[[], Any]


class Watch:
    """What some functions can name: globals, closures, defaults, and attributes of those objects.

    This is a quick guard for direct calls. It does not see into libraries, files or very large
    data, so a run begins with `refresh()`, which takes nothing on trust.
    """

    def __init__(self, *functions: Any) -> None:
        self._functions = functions
        self._seen: list[tuple[Reader, Any]] | None = None

        self._has_changed = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_seen": None}

    def changed(self) -> bool:
        """Whether anything differs since the last call. The first call says that it does."""
        if self._seen is not None and all(_same(read(), then) for read, then in self._seen):
            return False
        self._has_changed = self._seen is not None or self._has_changed
        self._seen = [(read, read()) for read in _Walk(self._functions).readers]
        return True

    def has_ever_changed(self) -> bool:
        """Whether anything has differed since the first look."""
        return self._has_changed or (self.changed() and self._has_changed)

    def excuse(self) -> None:
        """Call after running the functions. What they change themselves is their bookkeeping."""
        self._seen = [(read, then) for read, then in self._seen or () if _same(read(), then)]


def _same(now: Any, then: Any) -> bool:
    try:
        return now is then or (type(now) is type(then) and bool(now == then))
    except (TypeError, ValueError):  # Arrays, which are not the same object.
        return False


class _Walk:
    """Follows names from code to values, and from values to more code, nearest first."""

    def __init__(self, roots: tuple[Any, ...]) -> None:
        self.readers: list[Reader] = []
        self._found = {id(root): root for root in roots}
        self._queue, self._names = list(roots), {"__call__": None}
        self._room = _MOST_ITEMS
        self._owners: list[tuple[Any, set[str]]] = []
        while self._queue:
            queue, self._queue = self._queue, []
            for value in queue:
                self._open(value)
            for owner, asked in self._owners:
                for name in [name for name in self._names if name not in asked]:
                    asked.add(name)
                    self._attribute(owner, name)

    def _add(self, *values: Any) -> None:
        for value in values:
            is_new = not isinstance(value, _PLAIN) and id(value) not in self._found
            if is_new and len(self._found) < _MOST_VALUES:
                self._found[id(value)] = value
                self._queue.append(value)

    def _follow(self, read: Reader) -> None:
        self.readers.append(read)
        self._add(read())

    def _open(self, value: Any) -> None:
        if isinstance(value, MethodType):
            self._add(value.__func__, value.__self__)
        elif isinstance(value, partial):
            self._add(value.func, *value.args, value.keywords)
        elif isinstance(value, property):
            self._add(value.fget)
        elif isinstance(value, list | dict | set | tuple):
            self._container(value)
        elif hasattr(type(value), "__array__"):
            self.readers.append(partial(_numbers, value))
        elif hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):
            self._add(value.__wrapped__)
        elif isinstance(value, FunctionType):
            if not _is_library(value.__module__):
                self._function(value)
        elif isinstance(value, ModuleType | type):
            if not _is_library(getattr(value, "__module__", value.__name__)):
                self._owners.append((value, set()))
        elif hasattr(value, "__dict__") or not _is_library(type(value).__module__):
            self._owners.append((value, set()))

    def _container(self, items: list[Any] | dict[Any, Any] | set[Any] | tuple[Any, ...]) -> None:
        if len(items) <= self._room:
            self._room -= len(items)
            if not isinstance(items, tuple):
                self.readers.append(items.copy)
            self._add(*(items.values() if isinstance(items, dict) else items))

    def _function(self, function: FunctionType) -> None:
        names = dict.fromkeys(_names_in(function.__code__))
        self._names |= names
        for name in names:
            if name in function.__globals__:
                self._follow(partial(function.__globals__.get, name))
        for cell in function.__closure__ or ():
            self._follow(partial(_content, cell))
        self._add(function.__defaults__, function.__kwdefaults__)

    def _attribute(self, owner: Any, name: str) -> None:
        # The static look-up runs none of the user's code, such as a property.
        value = inspect.getattr_static(owner, name, _ABSENT)
        if inspect.ismemberdescriptor(value):
            self._follow(partial(getattr, owner, name, _ABSENT))
        elif value is not _ABSENT:
            kinds = owner.__mro__ if isinstance(owner, type) else (owner, *type(owner).__mro__)
            for space in (getattr(kind, "__dict__", {}) for kind in kinds):
                self._follow(partial(space.get, name, _ABSENT))
                if name in space:
                    break
            # A method that calls super() runs its parents' code too.
            self._add(*(vars(kind).get(name) for kind in type(owner).__mro__))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
        elif isinstance(constant, str) and constant.isidentifier():  # As for getattr.
            yield constant


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # Its variable has no value yet.
        return _ABSENT


def _numbers(table: Any) -> object:
    array = np.asarray(table)
    sample = array if array.size <= _MOST_NUMBERS else array.flat[:: array.size // 1000]
    return sample.tolist() if array.dtype.hasobject else sample.tobytes()
