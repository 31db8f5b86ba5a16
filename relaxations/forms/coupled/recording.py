"""Signals that were recorded: replaying a history of them, and deciding on the latest."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from relaxations.forms.coupled.contract import Draw, Parts, Signal
from relaxations.forms.coupled.flows.network import QUICK_MILP, PartNetworks
from relaxations.forms.coupled.simulator import CoupledSimulator, Known, has_own_shapes, tables_of
from relaxations.forms.coupled.tables.answers import signals_at
from relaxations.forms.coupled.tables.signals import Key, Seen, hashable, process_of
from relaxations.forms.coupled.values.values import PartTerms
from relaxations.oracles.contract import Solution
from relaxations.problems.horizon import check_time, period_count, phase
from relaxations.problems.method import Method
from relaxations.problems.problem import Outcome, State
from relaxations.problems.scenario import Replay, Scenario
from relaxations.processes.independent import Independent
from relaxations.processes.observing import memory_after
from relaxations.processes.process import Memory, OwnProcess
from relaxations.runtime.errors import InputError, TooLargeError
from relaxations.solver.options import SolverOptions

S = TypeVar("S", bound=CoupledSimulator)

_MOST_ARCS = 2_500_000  # Of a hindsight problem. They take most of a minute to list and price.
_SECONDS = 10.0  # For HiGHS, which on a long history improves little on the bound of those prices.


class RecordingMethod(Method[S]):
    """What the methods of a coupled problem share: they answer for its signals."""

    discounts = True

    def caveats(self) -> tuple[str, ...]:
        reduction = tables_of(self.problem).calendar.reduction
        return (reduction.note(),) if reduction else ()

    def is_stationary(self) -> bool:
        """A process begins with one memory, so its first periods are unlike the others."""
        return self.problem.stationary and process_of(self.problem) is None

    def recorded(self) -> OwnProcess | None:
        return None if has_own_shapes(self.problem) else _model_of(self.problem)

    def replayed(
        self, rows: Sequence[Any], memory: Any, rng: np.random.Generator
    ) -> tuple[Sequence[Outcome], State]:
        if has_own_shapes(self.problem):
            return super().replayed(rows, memory, rng)
        process, tables, keys = _model_of(self.problem), tables_of(self.problem), []
        for t, row in enumerate(rows):
            memory = process.update(t, memory, row)
            keys.append(_key(self.problem, t, row, memory))
        luck = map(tuple, rng.random((len(rows), len(tables.parts))).tolist())
        outcomes = tuple(map(Draw, luck, [*keys[1:], keys[-1]]))
        return outcomes, tables.calendar.state(tables.starts, keys[0])

    def hindsight(self, scenario: Scenario) -> Solution | None:
        from relaxations.oracles.restriction import solve_reduced
        from relaxations.solver.solving import Solver

        if has_own_shapes(self.problem):
            return None
        tables, (parts, first, *_) = tables_of(self.problem), scenario.start
        arcs = (tables.arcs.sum(axis=2) * tables.calendar.chance).sum(axis=1).mean()
        if (arcs := arcs * len(scenario.outcomes)) > _MOST_ARCS:
            raise TooLargeError(
                f"Hindsight over {len(scenario.outcomes):,} periods has about {arcs:,.0f} arcs, "
                f"and at most {_MOST_ARCS:,} are solved. Use a shorter history."
            )
        signals = [first, *(tables.calendar.seen(key) for _, key in scenario.outcomes[:-1])]
        known, start = Known(self.problem, 0, parts, signals), (parts, first)
        outcomes = [
            Draw(o.luck, s) for o, s in zip(scenario.outcomes, [*signals[1:], None], strict=True)
        ]
        replay = Replay(outcomes, start, scenario.seed, scenario.index)
        network = PartNetworks(known, PartTerms([])).network(0, start, replay)
        is_large = network.search is None and len(network.tail) > QUICK_MILP
        solver = Solver(SolverOptions(relax=is_large or None))
        return solve_reduced(network, solver, replay, time.perf_counter() + _SECONDS)


def observed_state(
    problem: CoupledSimulator, parts: Sequence[State] | None, observed: Any, t: int | None
) -> State:
    tables = tables_of(problem)
    if has_own_shapes(problem):
        raise InputError(
            f"{type(problem).__name__} has states of its own shape. Give one of those."
        )
    parts = tables.starts if parts is None else tuple(parts)
    if len(parts) != len(tables.parts):
        raise InputError(f"Give a state for each of the {len(tables.parts)} parts, not {parts!r}.")
    if isinstance(observed, list | tuple) and not observed:
        if tables.calendar.has_signals:
            raise InputError("Give the latest signals, the present one last, as observed=[...].")
        return tables.calendar.state(parts, None)
    t, seen, memory = memory_after(_model_of(problem), observed, t)
    return tables.calendar.state(parts, _key(problem, check_time(problem, t), seen, memory))


def _model_of(problem: CoupledSimulator) -> OwnProcess:
    if not tables_of(problem).calendar.has_signals:
        raise InputError(
            f"{type(problem).__name__} has no signals, and so nothing to record: all its luck is "
            "the parts' own. State what was recorded as its signals."
        )
    return process_of(problem) or Independent(partial(_listing, problem))


def _listing(problem: Parts, t: int) -> list[tuple[Signal, float]]:
    return list(signals_at(problem, t % period_count(problem)).items())


def _key(problem: CoupledSimulator, t: int, signal: Signal, memory: Memory) -> Key:
    """What the tables know a true signal by. In a reduced process a node stands for the memory."""
    if (process := process_of(problem)) is None:
        return hashable(signal)
    reduction = tables_of(problem).calendar.reduction
    if reduction and t < problem.horizon:
        memory = reduction.node(process, phase(problem, t), signal, memory)
    return Seen(hashable(signal), memory)
