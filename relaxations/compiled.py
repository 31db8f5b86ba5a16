"""Kernels that Numba compiles on first use, so that importing them costs nothing."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

#: In a kernel, `int` leaves an unsigned number unsigned, and mixing those with ints gives floats.
signed = cast(Callable[[Any], int], np.int64)

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` when it is first called, and cache the code on disk.

    Numba renews a cached kernel only when its own file changes. After editing a kernel that is
    called from another file, delete the `__pycache__` folders.
    """
    return cast(F, _Kernel(function))


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        try:
            return numba.njit(cache=True)(self._function)
        except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
            return numba.njit(self._function)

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
