"""Optimal values: on a table, and on demand at the states that it lacks."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relaxations.problems.horizon import is_average, is_endless, period_count, phase
from relaxations.problems.problem import State
from relaxations.runtime.errors import ModelError, TooLargeError
from relaxations.tables.listing import Room, tabulate
from relaxations.tables.table import TransitionTable
from relaxations.tables.tabled import Tabled


class Induction:
    """`tabled` is the start's table. `tables` has it first, and then those listed on demand."""

    def __init__(self, table: TransitionTable, room: Room) -> None:
        self.tabled, self.tables = _solved(table, room), [table]
        self._shared = [self.tabled]  # Those that are too large to copy into `_further`.
        self._further: dict[tuple[int, State], float] = {}

    def known(self, t: int, state: State) -> float | None:
        for tabled in self._shared:
            if (value := tabled.value(t, state)) is not None:
                return value
        return self._further.get((phase(self.tabled.table.problem, t), state))

    def extend(self, t: int, roots: Iterable[State], room: Room) -> None:
        """Solve what follows some states, as far as it is not known, or raise a TooLargeError."""
        problem, outcomes_at = self.tabled.table.problem, self.tabled.table.outcomes.__getitem__
        if period_count(problem) != len(self.tabled.table.outcomes):
            raise ModelError("The horizon has changed since these values were fitted. Fit again.")
        table, roots = None, list(roots)
        if is_average(problem):
            return self._extend_average(t, roots, room)
        # Where periods share their steps, listing them all again may be less work than the rest.
        shares = problem.stationary and not is_endless(problem)
        most = len(self.tabled.table.arrays.successor) if shares else room.transitions
        with suppress(*[TooLargeError] * shares):
            small = replace(room, transitions=min(most, room.transitions))
            table = tabulate(
                problem, t, roots, outcomes_at, small, stationary=False, known=self.known
            )
        if table is None:
            table = tabulate(problem, t, roots, outcomes_at, room, stationary=True)
            self._shared.append(_solved(table, room))
        else:
            values = _solved(table, room).values
            for u in table.rows:
                found = zip(table.states_at(u), values[table.places(u)].tolist(), strict=True)
                self._further |= {(u, state): value for state, value in found}
        self.tables.append(table)

    def _extend_average(self, t: int, roots: list[State], room: Room) -> None:
        """Relative values hang together, so all that follows is solved, and shifted to match."""
        first = self.tabled
        problem, known = (
            first.table.problem,
            first.table.states_at(phase(first.table.problem, t))[0],
        )
        table = tabulate(problem, t, [known, *roots], first.table.outcomes.__getitem__, room)
        solved = _solved(table, room)
        solved.values += (first.value(t, known) or 0.0) - (solved.value(t, known) or 0.0)
        self._shared.append(solved)
        self.tables.append(table)


def _solved(table: TransitionTable, room: Room) -> Tabled:
    solved = Tabled.best(table, room.budget)
    if not np.isfinite(solved.values).all():
        raise ModelError("The rewards are too large to add up.")
    return solved
