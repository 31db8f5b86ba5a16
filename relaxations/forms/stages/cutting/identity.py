"""Telling one StageProblem from another in stored files. These digests never change."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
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


def outline(model: Model) -> dict[str, Any]:
    """Short digests of all that `identity` covers, part by part."""
    parts: list[dict[str, list[Any]]] = [
        {"noise": [], "costs": [], "rows": []} for _ in range(model.periods)
    ]
    met: dict[Period, tuple[str, str]] = {}
    for t, node in places(model):
        listed, own = model.listed(t, node), parts[min(model.phase(t + 1), model.periods - 1)]
        arrivals = listed.arrivals if listed else model.drawn(t + 1)
        own["noise"] += [listed.chances if listed else None, _rounded(frozen(arrivals))]
        for period in (model.period(t + 1, one) for one in arrivals if one.node is not None):
            if period not in met:
                costs = np.append(period.program.cost, period.program.constant)
                free = replace(period.program, cost=np.zeros(0), constant=0.0)
                met[period] = _digest([costs]), _digest(_parts_of(replace(period, program=free)))
            own["costs"].append(met[period][0])
            own["rows"].append(met[period][1])
    process, (periods, sense, names, first, *rest) = model.source.process, model.frame
    return {
        "horizon or objective": _short([periods, sense, *rest]),
        "carried variables": _short([names]),
        "periods": [{name: _short(part) for name, part in own.items()} for own in parts],
        "process": _short([process and process.identity()]),
        "first state": _short([first]),
    }


def _short(parts: Iterable[Any]) -> str:
    return _digest(parts)[:16]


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
