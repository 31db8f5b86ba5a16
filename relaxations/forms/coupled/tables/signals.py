"""A problem's signals, from its method or from its process, in one form."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from relaxations.forms.coupled.contract import Parts, Signal
from relaxations.forms.coupled.tables.answers import TABULATING, signals_at
from relaxations.problems.horizon import period_count
from relaxations.problems.problem import require_hashable
from relaxations.processes.lattice import lattice_of
from relaxations.processes.process import Memory, OwnProcess, Process, own
from relaxations.processes.reduction import Reduction, reduced
from relaxations.processes.soundness import require_sound_process, sampled_identity
from relaxations.runtime.budget import Budget
from relaxations.runtime.errors import ModelError

#: What the tables know a signal by: itself, or from a process a `Seen`.
Key: TypeAlias = Any
#: Each memory of a period, with the chances of the signals that may follow it.
Period: TypeAlias = dict[Memory, dict[Key, float]]


class Seen(NamedTuple):
    """A signal of a process, and the memory that it leaves."""

    signal: Signal
    memory: Memory


class _Row(dict[Any, Any]):
    """A dict that can be part of a state."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def _refuse(self, *given: Any, **named: Any) -> NoReturn:
        raise ModelError("A signal is shared, and cannot be changed. Work on dict(signal).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def hashable(signal: Signal) -> Hashable:
    """A dict that cannot be changed, or a tuple for a list or an array."""
    if isinstance(signal, np.ndarray):
        signal = signal.tolist()
    if isinstance(signal, Mapping) and not isinstance(signal, Hashable):
        return _Row({name: hashable(item) for name, item in signal.items()})
    if type(signal) in (list, tuple):
        return tuple(map(hashable, signal))
    require_hashable(signal, "The signal is")
    return signal  # type: ignore[no-any-return]


def process_of(problem: Parts) -> OwnProcess | None:
    given: object = problem.signals
    if isinstance(given, Process):
        return own(given)
    if isinstance(given, type) or not callable(given):
        raise ModelError(
            f"{type(problem).__name__}.signals is {given!r}. Write a method signals(t), or give an "
            "instance of a Process, such as MarkovChain(values, matrix, first)."
        )
    return None


def read_signals(
    problem: Parts, budget: Budget, known: Reduction | None
) -> tuple[list[Period], Reduction | None]:
    """Each period, and the reduction if there is one. A `known` one serves if it still holds."""
    if (process := process_of(problem)) is None:
        periods = budget.watch(range(period_count(problem)), TABULATING)
        return [{None: signals_at(problem, t)} for t in periods], None
    require_sound_process(process, problem)
    reduction = known if known and known.identity == sampled_identity(process, problem) else None
    lattice = None if reduction else lattice_of(process, problem, budget)
    if lattice is None:
        reduction = reduction or reduced(process, problem, budget)
        lattice = reduction.lattice
    rows: dict[int, dict[Key, float]] = {}  # A chain has the same lists in every period.
    for onward in (onward for period in lattice for onward in period.values()):
        if id(onward) not in rows:
            row = rows[id(onward)] = {}
            for signal, memory, chance in onward:
                key = Seen(hashable(signal), memory)
                row[key] = row.get(key, 0.0) + chance
    return [{memory: rows[id(on)] for memory, on in each.items()} for each in lattice], reduction
