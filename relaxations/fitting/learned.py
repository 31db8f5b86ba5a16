"""The values that a fit gives any problem: a table where states repeat, and else a regressor."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from relaxations.fitting.regression.leaves import batch_leaves
from relaxations.fitting.regression.regressors import Regressor, finite
from relaxations.fitting.support import Support
from relaxations.penalties.values import ArrayValues
from relaxations.problems.horizon import period_count, phase
from relaxations.problems.problem import Problem, State, count, final_value, offered
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import whole_number
from relaxations.runtime.naming import canonical


@dataclass(frozen=True)
class Period:
    """`table` has values by the states' numbers, and the `regressor` answers for all other states.

    `ends` says that an episode was seen to end here in a state that holds numbers. The batch form
    cannot tell those from the others, so it is then not used for this period's values.
    `support` has the states on which it was fitted, where that is known.
    """

    regressor: Regressor
    table: dict[int, float] = field(default_factory=dict)
    ends: bool = False
    support: Support = field(default_factory=dict)


class LearnedValues(ArrayValues):
    form = "learned"
    file_format = 2

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.periods = [Period(Regressor.flat())] * period_count(problem)
        self.remarks: list[str] = []
        self.has_table = False  # Whether they were fitted on the table of all transitions.
        #: The rounds that made them, and the states a period of the last whole one, if known.
        self.effort: tuple[int, int] | None = None
        self._numbers: dict[State, int] = {}
        self._stored: dict[str, int] = {}  # The numbers of the states in a file, by name.
        self._added = 0  # The states that have been given a number besides those.

    def copied(self) -> Self:
        """Values that further rounds on these leave as they are."""
        other = copy(self)
        other.periods, other._numbers = list(self.periods), dict(self._numbers)
        return other

    def __call__(self, t: int, state: State) -> float:
        if t < 0 or not count(offered(self.problem, t, state)):
            whole_number("The time t", t)
            return final_value(self.problem, state)
        self.meet(t := phase(self.problem, t), state)
        value = self.periods[t].table.get(self._number(state)) if self.periods[t].table else None
        return float(self.batch(t, [state])[0]) if value is None else value

    def batch(self, t: int, states: Sequence[State]) -> Floats:
        period = self.periods[t := phase(self.problem, t)]
        if not period.table:
            return period.regressor(self.problem, t, states)
        values = np.array([period.table.get(self._number(state), np.nan) for state in states])
        if unknown := np.flatnonzero(np.isnan(values)).tolist():
            values[unknown] = period.regressor(self.problem, t, [states[n] for n in unknown])
        return values

    def of_batch_form(self, t: int, state: Any, size: int) -> Floats | None:
        period = self.periods[phase(self.problem, t)] if t < self.problem.horizon else None
        if period is None or period.table or period.ends or period.regressor.uses_features:
            return None
        return period.regressor.at(batch_leaves(state), size)

    def table_of(self, states: Sequence[State], values: Floats) -> dict[int, float]:
        """A period's table."""
        numbers = []
        for state in states:
            if (number := self._number(state)) < 0:
                number = self._numbers[state] = len(self._stored) + self._added
                self._added += 1
            numbers.append(number)
        return dict(zip(numbers, values.tolist(), strict=True))

    def _unstored(self) -> list[State]:
        return [state for state, number in self._numbers.items() if number >= len(self._stored)]

    def _number(self, state: State) -> int:
        number = self._numbers.get(state)
        if number is None and self._stored:
            number = self._stored.get(canonical(state))
            if number is not None:
                self._numbers[state] = number
        return -1 if number is None else number

    def notes(self) -> list[str]:
        return [*self.remarks, *self.shortfalls]

    def content(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "shares": self.shares,
            "has_table": self.has_table,
            **({"effort": list(self.effort)} if self.effort else {}),
            "states": [*self._stored, *map(canonical, self._unstored())],
            "periods": [
                {
                    "states": list(period.table),
                    "values": list(period.table.values()),
                    "ends": period.ends,
                    **period.regressor.content(),
                    **({"support": period.support} if period.support else {}),
                }
                for period in self.periods
            ],
        }

    @classmethod
    def from_content(cls, problem: Problem, content: Mapping[str, Any]) -> Self:
        values = cls(problem)
        values.samples = whole_number("samples", content["samples"], 1, 10**6)
        values.shares, values.has_table = bool(content["shares"]), bool(content["has_table"])
        if "effort" in content:
            rounds, size = (whole_number("effort", one, 1, 10**9) for one in content["effort"])
            values.effort = rounds, size
        values._stored = {str(name): number for number, name in enumerate(content["states"])}
        values.periods = [
            Period(
                Regressor.from_content(saved),
                dict(zip(saved["states"], map(finite, saved["values"]), strict=True)),
                bool(saved["ends"]),
                {p: [finite(a), finite(b)] for p, (a, b) in saved.get("support", {}).items()},
            )
            for saved in content["periods"]
        ]
        if len(values.periods) != period_count(problem):
            raise ValueError(f"it has {len(values.periods)} periods, not {period_count(problem)}")
        known = set(values._stored.values())
        if not all(known.issuperset(period.table) for period in values.periods):
            raise ValueError("a table names a state that the file lacks")
        return values
