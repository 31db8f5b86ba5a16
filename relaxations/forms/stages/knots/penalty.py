"""The value penalty of the tables."""

from typing import NamedTuple

from relaxations.forms.stages.cutting.cost_to_go import START
from relaxations.forms.stages.knots.grids import Table
from relaxations.forms.stages.knots.tables import Knots
from relaxations.forms.stages.periods.noise import Arrival, Place
from relaxations.forms.stages.periods.penalty import OfValues
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Charge
from relaxations.problems.problem import Action, Outcome
from relaxations.problems.scenario import Scenario


class Step(NamedTuple):
    """From a node to the listed arrival of this `number`, with a table for each block.

    The charge, as a cost, is `constant` plus the `surprises`: those `after` it less their `means`.
    """

    number: int
    after: list[Table]
    means: list[Table]
    surprises: list[Table]
    constant: float


class KnotPenalty(OfValues):
    """The tables at what is carried on, once the noise is seen, less their mean over that noise."""

    def __init__(self, values: StageValues, knots: Knots) -> None:
        super().__init__(values)
        self.knots = knots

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
        branch, shift = knots.to_go.match(place, arrival, outcome, scenario)
        own, tables = knots.listings[place[0] + 1].parents[place], knots.tables[place[0] + 1]
        after = [Table(grid, values[own[branch]]) for grid, values in tables]
        means = [table for b in range(len(tables)) if (table := knots.mean(place, b))]
        pairs = zip(after, means, strict=True)
        surprises = [Table(one.grid, discount * one.values - mean.values) for one, mean in pairs]
        levels = (values[own].mean(axis=1) for _, values in tables)
        constant = 0.0 if shift is None else discount * float(shift @ sum(levels))
        return Step(int(own[branch]), after, means, surprises, constant)

    def _charge(
        self, place: Place, state: StageState, outcome: Outcome, scenario: Scenario
    ) -> float:
        step, x = self.step(place, state.arrival, outcome, scenario), state.before.vector()[None]
        parts = zip(step.surprises, self.knots.splitter.groups, strict=True)
        total = step.constant + sum(table.at(x[:, group])[0] for table, group in parts)
        return self.values.snapshot.flip * float(total)
