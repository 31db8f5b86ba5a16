"""Telling one StageProblem from another, and from what it was a moment ago."""

import hashlib
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np

from relaxations.forms.stages.cutting.future import places
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.noise import Arrival, frozen
from relaxations.forms.stages.periods.period import Period
from relaxations.forms.stages.periods.source import ONLY
from relaxations.runtime.randomness import Stream, generator

_OUTCOMES, _DRAWS, _REBUILT = 100, 3, 6


def identity(model: Model) -> str:
    """A digest of the noise and of every period's numbers. It is the same in every process."""

    def parts() -> Iterator[Any]:
        yield model.horizon, model.sense, model.carried.names.flat, model.carried.first
        for t, node in places(model):
            listed = model.listed(t, node)
            arrivals = listed.arrivals if listed else _drawn(model, t + 1)
            yield listed.chances if listed else None
            yield _rounded(frozen(arrivals))
            for arrival in arrivals[:: 1 + len(arrivals) // _OUTCOMES]:
                if arrival.node is not None:
                    yield from _parts_of(model.period(t + 1, arrival))

    return _digest(parts())


def symptoms(model: Model, attributes: dict[str, Any]) -> str:
    """A quick digest of a model that is still empty, which changes when a user's class does.

    Attributes show most changes. Some periods are built too, for what they read from elsewhere.
    """

    def parts() -> Iterator[Any]:
        for name, value in attributes.items():
            try:
                yield name, hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
            except Exception:  # It is no data, but something like a lock or an open file.
                yield name
        yield model.horizon, model.sense, model.carried.names.flat, model.carried.first
        rebuilt = np.linspace(0, model.horizon - 1, _REBUILT).round()
        for t in range(model.horizon):
            listed = model.outcomes(t)
            arrivals = [Arrival(ONLY, seen) for seen, _ in listed] if listed else _drawn(model, t)
            yield frozen(listed or arrivals)
            if t in rebuilt:
                yield from _parts_of(model.period(t, arrivals[t % len(arrivals)]))

    return _digest(parts())


def _drawn(model: Model, t: int) -> list[Arrival]:
    rng = generator(0, Stream.CHECK, t)
    return [Arrival(ONLY, model.source.draw(t, rng)) for _ in range(_DRAWS)]


def _parts_of(period: Period) -> tuple[Any, ...]:
    return "\n".join(period.names.flat), np.concatenate(period.vectors())


def _rounded(key: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(map(_rounded, key))
    return f"{float(key) + 0.0:.10g}" if isinstance(key, Real) else key


def _digest(parts: Iterable[Any]) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):  # The last bits of arithmetic differ between machines.
            fractions, exponents = np.frexp(part + 0.0)
            hashed.update(np.ldexp((fractions * 2**30).round(), exponents).astype("<f8").tobytes())
        else:
            hashed.update(repr(part).encode(errors="backslashreplace"))
    return hashed.hexdigest()
