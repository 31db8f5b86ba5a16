"""The value penalty of the tables."""

from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START, nested
from relaxations.forms.stages.knots.grids import Table
from relaxations.forms.stages.knots.tables import Knots
from relaxations.forms.stages.periods.noise import Arrival, Key, Match, Place, Sample
from relaxations.forms.stages.periods.penalty import OfValues
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Charge
from relaxations.problems.problem import Action, Outcome
from relaxations.problems.scenario import Scenario
from relaxations.processes.nearness import inverse_spread
from relaxations.runtime.compiled import Flags, Floats

_CROWD = 2400  # Fresh draws. An inner problem gains from their mean's error, at its best point.
_MOVES = 0.2  # A slope, in deviations. With less it is mostly the chance of a small sample.


class Step(NamedTuple):
    """From a node to an arrival: the `prices` there, and a table of each kind for each block.

    The charge, as a cost, is the sum of the `surprises`: the tables `after` it less their `means`.
    """

    prices: Floats
    after: list[Table]
    means: list[Table]
    surprises: list[Table]


class KnotPenalty(OfValues):
    """The tables at what is carried on, once the noise is seen, less their mean over that noise."""

    def __init__(self, values: StageValues, knots: Knots) -> None:
        super().__init__(values)
        self.knots = knots
        self._last: dict[int, tuple[object, list[Match]]] = {}
        self._views: dict[int, list[Sample]] = {}

    def on(self, scenario: Scenario) -> Charge:
        def charge(t: int, state: StageState, action: Action, outcome: Outcome) -> float:
            if (t, state.node) not in self.knots.to_go.cuts:
                return 0.0
            successor = self.successor(t, state, action, outcome)
            return self._charge((t, state.node), successor, outcome, scenario)

        return charge

    def at_start(self, scenario: Scenario) -> float:
        start = scenario.start
        return 0.0 if start is None else self._charge(START, start, None, scenario)

    def step(self, place: Place, arrival: Arrival, outcome: Outcome, scenario: Scenario) -> Step:
        knots, discount = self.knots, self.knots.discount_after(place)
        own, tables = knots.listings[place[0] + 1].parents[place], knots.tables[place[0] + 1]
        matches, after = self._matches(place, arrival, outcome, scenario), []
        for (grid, values), (branch, shift) in zip(tables, matches, strict=True):
            after.append(
                Table(grid, values[own[branch]] + (0 if shift is None else shift @ values[own]))
            )
        means = [table for b in range(len(tables)) if (table := knots.mean(place, b))]
        pairs = zip(after, means, strict=True)
        surprises = [Table(one.grid, discount * one.values - mean.values) for one, mean in pairs]
        return Step(knots.prices[place[0] + 1][own[matches[0].branch]], after, means, surprises)

    def _matches(
        self, place: Place, arrival: Arrival, outcome: Outcome, scenario: Scenario
    ) -> list[Match]:
        knots, t = self.knots, place[0] + 1
        sample, count = knots.to_go.cuts[place].branches, len(knots.tables[t])
        if not isinstance(sample, Sample):
            return [knots.to_go.match(place, arrival, outcome, scenario)] * count
        if t not in self._views:
            each = self._numbers(t) if knots.sample_before(t) else ()
            self._views[t] = [sample.along(_moving(sample, one)) for one in each] or [sample]
        key = scenario.seed, scenario.index, Key(arrival.seen)
        if (last := self._last.get(t)) is None or last[0] != key:  # The bound, and then the policy.
            matches = sample.matches(arrival, nested(place, scenario), self._views[t], _CROWD)
            last = self._last[t] = key, matches * (count // len(matches))
        return last[1]

    def _numbers(self, t: int) -> list[Floats]:
        """For each block, its own costs, entries and rows' limits after each member."""
        splits = [self.knots.split(t, arrival) for arrival in self.knots.listings[t].arrivals]
        each = [[block.numbers for block in split.blocks] for split in splits]
        return [
            np.array([np.resize(one, len(own[0])) for one in own])
            for own in zip(*each, strict=True)
        ]

    def _charge(
        self, place: Place, state: StageState, outcome: Outcome, scenario: Scenario
    ) -> float:
        step, x = self.step(place, state.arrival, outcome, scenario), state.before.vector()[None]
        parts = zip(step.surprises, self.knots.splitter.groups, strict=True)
        total = sum(table.at(x[:, group])[0] for table, group in parts)
        return self.values.snapshot.flip * float(total)


def _moving(sample: Sample, numbers: Floats) -> Flags:
    """Which of the noise's numbers move these. A wrong guess only loosens the bound."""
    numbers = np.nan_to_num(numbers, posinf=0.0, neginf=0.0)
    scaled = (numbers - numbers.mean(axis=0)) * inverse_spread(numbers)
    slopes = np.linalg.lstsq(sample.points, scaled)[0]
    moving: Flags = np.abs(slopes).max(axis=1, initial=0.0) > _MOVES
    return moving
