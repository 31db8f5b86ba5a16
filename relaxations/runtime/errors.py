"""The one family of exceptions, and checks of plain arguments."""

import math
import sys
from numbers import Integral, Real
from typing import Any

_PACKAGES = ("relaxations.", "pdmcts.", "contextlib")


class PdmctsError(Exception):
    """The base of every error that the toolkit raises on purpose."""


class InputError(PdmctsError, ValueError):
    """An argument or a file is not what it must be."""


class ModelError(PdmctsError, ValueError):
    """A problem, policy or penalty breaks its contract."""


class TooLargeError(PdmctsError, ValueError):
    """The work asked for is above a stated limit."""


class SolverError(PdmctsError, RuntimeError):
    """An inner problem has no usable solution. `lp_file` holds its model, where it has one."""

    def __init__(self, message: str, lp_file: str | None = None) -> None:
        super().__init__(message)
        self.lp_file = lp_file


class Interrupted(KeyboardInterrupt):
    """Ctrl-C cut a long run short. `partial` is the result so far."""

    def __init__(self, partial: Any) -> None:
        super().__init__("interrupted; the result so far is in .partial")
        self.partial = partial


def users_level() -> int:
    """The `stacklevel` of a warning that names the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_PACKAGES):
        level, frame = level + 1, frame.f_back
    return level


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int, or raise an InputError that names it."""
    if type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool)):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def finite_number(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, or raise an InputError that names it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if math.isfinite(number) and (number > 0 or not positive):
            return number
    raise InputError(f"{name} must be a finite number{' above 0' * positive}, not {value!r}.")
