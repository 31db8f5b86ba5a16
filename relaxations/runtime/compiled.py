"""Kernels that Numba compiles on first use, so that importing them costs nothing."""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from relaxations.runtime.progress import mention

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

#: In a kernel, `int` leaves an unsigned number unsigned, and mixing those with ints gives floats.
signed = cast(Callable[[Any], int], np.int64)

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)


def kernel(function: F) -> F:
    """Compile `function` when it is first called, and cache the code on disk.

    Numba renews a cached kernel only when its own file changes. After editing a kernel that is
    called from another file, delete the `__pycache__` folders.
    """
    return cast(F, _Kernel(function))


def inlined(function: F) -> F:
    """A helper that only kernels call, and that makes no array. It is compiled into each caller."""
    return cast(F, _Helper(function))


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        try:
            dispatcher = numba.njit(cache=True)(self._function)
        except (OSError, RuntimeError) as error:  # No folder for a cache can be written.
            _OptionalCache.warn("written", error)
            return numba.njit(self._function)
        if hasattr(dispatcher, "_cache"):  # Numba has no public way to survive a failing cache.
            dispatcher._cache = _OptionalCache(dispatcher._cache)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """How Numba types this object when another kernel calls it."""
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._dispatcher(*arguments)
        except SystemError as error:
            # Numba reports a Ctrl-C that lands while it hands back an array as a SystemError.
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise


class _Helper(_Kernel):
    """With no wrapper for Python and no counting of references, it compiles and runs sooner."""

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
        return numba.njit(forceinline=True, **options)(self._function)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


class _OptionalCache:
    """Numba's cache of one kernel. It only saves time, so its failures cost only time."""

    _warned = False

    def __init__(self, cache: Any) -> None:
        self._cache = cache
        if hasattr(cache, "_cache_file"):
            cache._cache_file = _CheckedFiles(cache._cache_file)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            if (code := self._cache.load_overload(*arguments)) is not None:
                return code
        except Exception as error:  # A damaged pickle may raise anything.
            self.warn("read", error)
            with suppress(OSError):
                self._cache.flush()  # An empty index, so that the new code can be saved.
        mention("Compiling, which may take half a minute. Later runs use the cached code.")
        return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._cache.save_overload(*arguments)
        except Exception as error:
            self.warn("written", error)
            with suppress(OSError):
                self._cache.flush()  # The index may now name a file of older code.

    @classmethod
    def warn(cls, verb: str, error: Exception) -> None:
        if not cls._warned:
            cls._warned = True
            log.warning(
                "Warning: Numba's cache of compiled code cannot be %s (%s). The run goes on, and "
                "compiles what it needs. If this recurs, name another folder in NUMBA_CACHE_DIR.",
                verb,
                error,
            )


class _CheckedFiles:
    """The files of a cache, with checksums: damaged machine code would crash the process."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def save(self, key: Any, data: Any) -> None:
        from numba.core.serialize import dumps

        packed = dumps(data)
        self._files.save(("checked", key), (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        if (entry := self._files.load(("checked", key))) is None:
            return None
        checksum, packed = entry
        if zlib.crc32(packed) != checksum:
            raise ValueError("a file is damaged")
        return pickle.loads(packed)
