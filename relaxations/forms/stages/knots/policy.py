"""The policy: one period, with its integer variables, against the tables."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.lookahead import CutPolicy
from relaxations.forms.stages.knots.formulation import add_weights
from relaxations.forms.stages.knots.grids import Table
from relaxations.forms.stages.knots.ranges import carried_on
from relaxations.forms.stages.knots.tables import Knots
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import decide
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.prices import Sensitivity, sensitivity
from relaxations.forms.stages.periods.state import StageState, columns_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import SolverError

_BENDS = 8  # Binaries for an axis. A table's other bends are slight.


class KnotPolicy(CutPolicy):
    """It keeps every row of its period, and the feasibility cuts. No price enters its decision."""

    def __init__(self, knots: Knots, values: StageValues) -> None:
        super().__init__(knots.to_go, 1, values)
        self._knots = knots

    def decide(self, t: int, state: StageState) -> Named:
        """If the blocks' own best decisions keep the joining rows, they are the best together."""
        self.budget.require()
        model, tables = self.to_go.model, self._tables(t, state)
        period, split = model.period(t, state.arrival), self._knots.split(t, state.arrival)
        columns, free = np.zeros(len(period.program.cost)), np.zeros(len(split.joining))
        for block, table, box in zip(split.blocks, tables, self._knots.boxes(state), strict=True):
            columns[block.columns] = block.least(free, table, box).solutions[0]
        columns = period.tidy(columns)
        if period.allows(columns) and all(
            cuts.allows(columns[period.outgoing]) for _, cuts in self.to_go.near(t, state)
        ):
            return model.decision(period, columns)
        with suppress(SolverError):  # If the fault is the period's, it will now be named.
            return decide(model, t, state, self._chain(t, state, tables), self.budget)
        return super().decide(t, state)

    def outlook(self, t: int, state: StageState, columns: Floats) -> Sensitivity | None:
        chain = self._chain(t, state, self._tables(t, state))
        found = sensitivity(chain.scaled(chain.program()), columns)
        return found or super().outlook(t, state, columns)

    def _tables(self, t: int, state: StageState) -> list[Table | None]:
        groups, period = self._knots.splitter.groups, self.to_go.model.period(t, state.arrival)
        tables = [self._knots.ahead(t, state, block) for block in range(len(groups))]
        if not tables[0]:
            return tables
        limits = carried_on(period, np.array([state.before.vector()] * 2)).limits
        pairs = zip(tables, groups, strict=True)
        return [table and table.covering(limits[:, group]) for table, group in pairs]

    def _chain(self, t: int, state: StageState, tables: list[Table | None]) -> Chain:
        chain = Chain([self.to_go.model.period(t, state.arrival)], state.before.vector())
        for _, cuts in self.to_go.near(t, state):
            cuts.confine(chain)
        for table, group in zip(tables, self._knots.splitter.groups, strict=True):
            if table:
                add_weights(chain, chain.outgoing(0)[group], table, 1.0, _BENDS)
        return chain


class Played(Sequence[Named]):
    """A policy's decisions along some arrivals. They are made when they are first read."""

    def __init__(
        self, policy: KnotPolicy, t: int, state: StageState, arrivals: list[Arrival]
    ) -> None:
        self._policy, self._t, self._state, self._arrivals = policy, t, state, arrivals

    @cached_property
    def _decisions(self) -> tuple[Named, ...]:
        model, state, made = self._policy.to_go.model, self._state, list[Named]()
        for t, arrival in enumerate(self._arrivals[1:], self._t):
            made.append(self._policy.decide(t, state))
            carried = columns_of(state, made[-1])[model.period(t, state.arrival).outgoing]
            state = model.state(carried.tolist() or state.before.numbers, arrival)
        return tuple(made)

    def __len__(self) -> int:
        return len(self._arrivals) - 1

    def __getitem__(self, index: Any) -> Any:
        return self._decisions[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._decisions == tuple(other)

    def __hash__(self) -> int:
        return hash(self._decisions)

    def __repr__(self) -> str:
        return repr(self._decisions)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._decisions,)
