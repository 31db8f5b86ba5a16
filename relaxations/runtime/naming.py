"""Lasting names for states and data. Stored files hold them, so they never change."""

import dataclasses
import enum
import hashlib
import json
from numbers import Integral
from typing import Any

import numpy as np

from relaxations.runtime.errors import ModelError


def canonical(state: Any) -> str:
    """A text that is equal for equal states, in every process."""
    if isinstance(state, np.generic):
        state = state.item()
    if isinstance(state, enum.Enum) and not isinstance(state, int | str):
        return f"{type(state).__name__}.{state.name}"
    if isinstance(state, Integral) or (isinstance(state, float) and state.is_integer()):
        return str(int(state))
    if state is None or isinstance(state, str | float):
        return json.dumps(state)
    if isinstance(state, tuple):
        return f"({','.join(map(canonical, state))})"
    if isinstance(state, frozenset):
        return f"{{{','.join(sorted(map(canonical, state)))}}}"
    if dataclasses.is_dataclass(state):
        parts = [getattr(state, f.name) for f in dataclasses.fields(state) if f.compare]
        return f"{type(state).__name__}{canonical(tuple(parts))}"
    if repr(state) == object.__repr__(state):
        raise ModelError(
            f"A state of type {type(state).__name__} has no lasting name to store. "
            "Make it a tuple or a frozen dataclass, or give it a __repr__."
        )
    return repr(state)


def digest(*parts: Any) -> str:
    """A short hash of arrays and plain data."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(json.dumps(part.tolist() if isinstance(part, np.ndarray) else part).encode())
    return hashed.hexdigest()[:20]
