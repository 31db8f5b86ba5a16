"""Values of every reachable state, where the table of all transitions is small enough."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.fitting.learned import LearnedValues, Period
from relaxations.fitting.regression.choosing import plain_regressor
from relaxations.penalties.values import ArrayValues
from relaxations.problems.horizon import is_average
from relaxations.problems.nested import draw_many
from relaxations.problems.problem import State, count, final_value, listed_starts, offered
from relaxations.problems.scenario import mean_length
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import TooLargeError, whole_number
from relaxations.runtime.randomness import Stream, draws_nothing, generator
from relaxations.runtime.results import figure
from relaxations.runtime.snapshots import Refreshed, Snapshot, is_inside_a_run
from relaxations.tables.induction import Induction
from relaxations.tables.merging import audits_of
from relaxations.tables.reach import fitting_table, is_listed, room_for
from relaxations.tables.table import TransitionTable
from relaxations.tables.tabled import Tabled

_SAMPLES = 64
_MOST_SAMPLES, _LEAST_SAMPLES = 128, 16  # Of a merged table, where more means vie for the best.
_STEPS_A_PATH = 25_000  # Off the table. Two hundred paths then take a quarter of a minute.


class CoveringValues(ArrayValues):
    """They are optimal for the table's chances. A state that it lacks is solved on demand.

    A regression answers where that would be too large, and in a run on drawn outcomes: the rarest
    of those always lead off the table, and a penalty needs values that stay as they are.
    """

    form, file_format, samples = LearnedValues.form, LearnedValues.file_format, _SAMPLES

    def __init__(self, table: TransitionTable, budget: Budget = UNLIMITED) -> None:
        self.problem = problem = table.problem
        self._induction, self._is_full = Induction(table, room_for(problem, budget)), False
        self.gain = self.tabled.gain if is_average(problem) else None
        self._is_listed = is_listed(problem)
        self._gave_up: Refreshed | None = None  # In the run that had no time for it.
        has_all_starts = listed_starts(problem) or draws_nothing(problem.initial_state)
        self.is_exact = bool(has_all_starts) and self._is_listed and not table.is_merged
        if table.is_merged and not self._is_listed:
            self.samples = _affordable_samples(table)

    @classmethod
    def of_stored(cls, stored: LearnedValues) -> ArrayValues | None:
        """The values of today's table, which save as `stored`. None if its exact ones differ."""
        problem = stored.problem
        if (table := fitting_table(problem, UNLIMITED)) is None:
            return stored
        values = cls(table)
        values._learned = stored
        is_same = all(
            np.allclose(stored.batch(t, states), found, 1e-9, 1e-9 * np.abs(found).max())
            for t, states, found in values._periods()
        )
        return values if is_same or not values._is_listed else None

    @property
    def tabled(self) -> Tabled:
        return self._induction.tabled

    def snapshots(self) -> Sequence[Snapshot]:
        return self._induction.tables

    def __call__(self, t: int, state: State) -> float:
        if (value := self._induction.known(t, state)) is not None:
            return value
        if not count(offered(self.problem, whole_number("The time t", t), state)):
            return final_value(self.problem, state)
        self.meet(t, state)
        return float(self.batch(t, [state])[0])

    def batch(self, t: int, states: Sequence[State]) -> Floats:
        if self._is_listed:
            self._solve(t, states, UNLIMITED)
        values = np.array([self._induction.known(t, state) for state in states], float)
        if unknown := np.flatnonzero(np.isnan(values)).tolist():
            values[unknown] = self._learned.batch(t, [states[n] for n in unknown])
        return values

    def is_far(self, t: int, state: State) -> bool:
        return self._induction.known(t, state) is None

    def meet(self, t: int, state: State) -> None:
        if not is_inside_a_run():
            self.fit_on(t, state, UNLIMITED)
            self.warn_if_far(t, state)

    def fit_on(self, t: int, state: State, budget: Budget) -> bool:
        is_far = self.is_far(t, state)
        self._solve(t, [state], budget)
        return is_far

    def _solve(self, t: int, states: Sequence[State], budget: Budget) -> None:
        roots = [] if self._is_full or self._gave_up else [s for s in states if self.is_far(t, s)]
        if roots:
            try:
                room = room_for(self.problem, budget, merges=self.tabled.table.is_merged)
                self._induction.extend(t, roots, room)
            except OutOfTimeError:
                self._gave_up = Refreshed()
            except TooLargeError:
                self._is_full, self.is_exact = True, False

    def of_batch_form(self, t: int, state: Any, size: int) -> None:
        return None

    def _periods(self) -> Iterator[tuple[int, list[State], Floats]]:
        """The table's states that have actions, and their values."""
        table = self.tabled.table
        for t, rows in enumerate(table.spans[:-1]):
            live = np.flatnonzero(np.diff(table.arrays.first_pair[rows.start : rows.stop + 1]))
            if states := [table.states[rows.start + n] for n in live.tolist()]:
                yield t, states, self.tabled.values[table.places(t)][live]

    @cached_property
    def _learned(self) -> LearnedValues:
        learned = LearnedValues(self.problem)
        learned.samples, learned.has_table = self.samples, True
        for t, states, values in self._periods():
            regressor = plain_regressor(self.problem, t, states, values)
            learned.periods[t] = Period(regressor, learned.table_of(states, values))
        return learned

    def notes(self) -> list[str]:
        states = f"{len(set(self.tabled.table.states)):,}"
        if self.is_exact:
            average = f"The optimal long-run average is {figure(self.gain)} a period."
            exact = f"The values are exact: the fit covers all {states} reachable states."
            return [exact] if self.gain is None else [exact, average]
        if self.tabled.table.is_merged:
            return [f"The fit covers {states} states.", *self.caveats()]
        return [
            f"The fit covers the {states} states that its draws reach. "
            "With outcomes(), and initial_states() for a random start, its values would be exact."
        ]

    def caveats(self) -> tuple[str, ...]:
        if not (table := self.tabled.table).is_merged:
            return ()
        pairs, posts = len(table.arrays.post), len(table.arrays.first_entry) - 1
        return (
            f"Its {pairs:,} pairs of state and action are taken to share {posts:,} post-decision "
            f"states. Each pair was checked on {audits_of(self.problem)} random outcomes, and not "
            "on all.",
        )

    def content(self) -> dict[str, Any]:
        return self._learned.content()


def _affordable_samples(table: TransitionTable) -> int:
    """Each nested sample that a table lacks costs a step for every post-decision state."""
    problem, last = table.problem, max(table.outcomes)
    over, samples = table.outcomes[last], _MOST_SAMPLES
    assert over
    drawn = draw_many(problem, last, 8 * samples, generator(0, Stream.PILOT))[0]
    lacking = np.mean([outcome not in over.positions for outcome in drawn])
    steps = lacking * len(table.posts(last)) * mean_length(problem)
    while samples > _LEAST_SAMPLES and samples * steps > _STEPS_A_PATH:
        samples //= 2
    return samples
