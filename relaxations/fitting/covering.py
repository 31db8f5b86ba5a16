"""Values of every reachable state, where the table of all transitions is small enough."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.fitting.learned import LearnedValues, Period
from relaxations.fitting.regression.choosing import plain_surface
from relaxations.penalties.values import ArrayValues
from relaxations.problems.problem import State, listed_starts
from relaxations.runtime.compiled import Floats
from relaxations.runtime.randomness import draws_nothing
from relaxations.tables.reach import is_listed
from relaxations.tables.table import TransitionTable
from relaxations.tables.tabled import Tabled

_SAMPLES = 64


class CoveringValues(ArrayValues):
    """They are optimal for the table's chances. Off the table, and in a file, they are learned."""

    form, file_format, samples = LearnedValues.form, LearnedValues.file_format, _SAMPLES

    def __init__(self, table: TransitionTable) -> None:
        self.problem, self._tabled = table.problem, Tabled.best(table)
        has_all_starts = listed_starts(self.problem) or draws_nothing(self.problem.initial_state)
        self.is_exact = bool(has_all_starts) and is_listed(self.problem)

    @property
    def tabled(self) -> Tabled:
        return self._tabled

    def __call__(self, t: int, state: State) -> float:
        value = self._tabled.value(t, state)
        return self._learned(t, state) if value is None else value

    def batch(self, t: int, states: Sequence[State]) -> Floats:
        values = np.array([self._tabled.value(t, state) for state in states], float)
        if unknown := np.flatnonzero(np.isnan(values)).tolist():
            values[unknown] = self._learned.batch(t, [states[n] for n in unknown])
        return values

    def of_batch_form(self, t: int, state: Any, size: int) -> None:
        return None

    @cached_property
    def _learned(self) -> LearnedValues:
        learned, table = LearnedValues(self.problem), self._tabled.table
        learned.samples, learned.has_table = self.samples, True
        for t, rows in enumerate(table.spans[:-1]):
            live = np.flatnonzero(np.diff(table.arrays.first_pair[rows.start : rows.stop + 1]))
            if states := [table.states[rows.start + n] for n in live.tolist()]:
                values = self._tabled.values[table.places(t)][live]
                surface = plain_surface(self.problem, t, states, values)
                learned.periods[t] = Period(surface, learned.table_of(states, values))
        return learned

    def notes(self) -> list[str]:
        states = f"{len(set(self._tabled.table.states)):,}"
        if self.is_exact:
            return [f"The values are exact: the fit covers all {states} reachable states."]
        return [
            f"The fit covers the {states} states that its draws reach. "
            "With outcomes(), and initial_states() for a random start, its values would be exact."
        ]

    def content(self) -> dict[str, Any]:
        return self._learned.content()
