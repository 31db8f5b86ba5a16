"""Telling one StageProblem from another in stored files. These digests never change."""

import hashlib
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import CostToGo, places
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.period import Period
from relaxations.runtime.numbers import frozen

_OUTCOMES = 100


def identity(model: Model) -> str:
    """A digest of the noise and of every period's numbers. It is the same in every process."""

    def parts() -> Iterator[Any]:
        yield model.frame
        if model.source.process and (digest := model.source.process.identity()):
            yield digest
        for t, node in places(model):
            listed = model.listed(t, node)
            arrivals = listed.arrivals if listed else model.drawn(t + 1)
            yield listed.chances if listed else None
            yield _rounded(frozen(arrivals))
            for arrival in arrivals[:: 1 + len(arrivals) // _OUTCOMES]:
                if arrival.node is not None:
                    yield from _parts_of(model.period(t + 1, arrival))

    return _digest(parts())


def unsampled(to_go: CostToGo) -> str | None:
    """A digest of all listed periods, where `identity` has only some of them."""
    model, listings = to_go.model, [(t, to_go.model.listed(t, node)) for t, node in to_go.cuts]
    long = [(t, one.arrivals) for t, one in listings if one and len(one) >= _OUTCOMES]
    periods = (
        model.period(t + 1, one) for t, arrivals in long for one in arrivals if one.node is not None
    )
    return _digest(part for period in periods for part in _parts_of(period)) if long else None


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
