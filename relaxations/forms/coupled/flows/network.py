"""The inner problem: a unit of flow for each part, with the limits as side rows."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from relaxations.forms.coupled.flows.integer import best_integer, is_searchable
from relaxations.forms.coupled.flows.unrolling import arcs_along, side_entries, unroll
from relaxations.forms.coupled.simulator import CoupledSimulator, advance, future_of, situation
from relaxations.forms.coupled.tables.situation import Situation
from relaxations.forms.coupled.values.charges import Terms
from relaxations.forms.coupled.values.greedy import best_arcs
from relaxations.forms.coupled.values.values import PartTerms
from relaxations.networks.contraction import shorten
from relaxations.networks.network import Network, Searched, SideRows
from relaxations.problems.problem import Action, State
from relaxations.problems.scenario import Scenario, factors_from, weights_of
from relaxations.runtime.compiled import Flags, Floats
from relaxations.runtime.errors import TooLargeError

MAX_ARCS = 20_000_000
QUICK_MILP = 3_000  # Above so many arcs, HiGHS needs far longer for the MILP than for its LP.
# The periods of a large endless problem whose limits are enforced. For 40 machines at a discount of
# 0.98, enforcing all would take the gap from 0.36% to 0.25%, in fifty times the time.
_ENFORCED = 14


class PartNetworks:
    def __init__(self, problem: CoupledSimulator, penalty: PartTerms) -> None:
        self._problem, self._penalty = problem, penalty

    def network(self, t: int, state: State, scenario: Scenario) -> Network:
        here = situation(self._problem, t, state)
        return _PartFlows(self._problem, here, self._penalty.on(here.tables), t, scenario).network()

    def shortened(self, t: int, state: State, scenario: Scenario) -> Network:
        here = situation(self._problem, t, state)
        flows = _PartFlows(self._problem, here, self._penalty.on(here.tables), t, scenario)
        return flows.shortened() if here.tables.is_cyclic else flows.network()

    def searched(self, t: int, state: State, scenario: Scenario) -> Searched | None:
        here = situation(self._problem, t, state)
        if not is_searchable(here.tables):
            return None
        return _PartFlows(self._problem, here, self._penalty.on(here.tables), t, scenario).search()


class _PartFlows:
    """One scenario's flows from one state."""

    def __init__(
        self, problem: CoupledSimulator, here: Situation, terms: Terms, t: int, scenario: Scenario
    ) -> None:
        self._problem, self._here, self._terms = problem, here, terms
        self._tables = tables = here.tables
        arrays, self._t, self._weights = (
            tables.arrays,
            t,
            weights_of(factors_from(problem, t, scenario)),
        )
        luck, later = future_of(problem, here, scenario.outcomes[t:])
        self._future = luck, np.append(here.signal, later)
        periods = (t + np.arange(len(luck))) % tables.horizon
        self._when = periods, self._future[1][:-1]  # Periods and signals.
        self._pages = arrays.page[arrays.sheet[periods], self._when[1]]
        self._prices = self._weights[:-1, None] * terms.mean_prices[self._when]
        self._is_searchable = is_searchable(tables)
        shown: Flags = ~arrays.idle[self._pages] | self._is_searchable
        cells = arrays.first_cell[self._pages]
        sizes = (
            arrays.first_arc[cells + np.diff(arrays.first_node)[periods]] - arrays.first_arc[cells]
        )
        if (room := int(sizes[shown].sum())) > MAX_ARCS:
            raise TooLargeError(
                f"The network of {scenario} could have {room:,} arcs, and at most {MAX_ARCS:,} are "
                "listed. Use fewer periods, parts or states."
            )
        self._flows = unroll(
            arrays, terms, (here.t, here.states), self._future, self._weights, shown, room
        )

    def network(self) -> Network:
        flows, tables = self._flows, self._tables
        return Network(
            nodes=len(flows.state) + 1,
            tail=flows.tail,
            head=flows.head,
            reward=tables.sign * flows.score,
            sources=flows.sources,
            sense=self._problem.sense,
            constant=tables.sign * flows.constant,
            rows=self._rows(),
            decode=self._decode,
            label=self._label,
            explain=self._play_to_dead_end,
            search=self.search if self._is_searchable else None,
        )

    def shortened(self) -> Network:
        whole = self.network()
        if whole.rows is None or len(self._pages) <= _ENFORCED:
            return whole
        is_early = np.append(self._places(np.arange(whole.sink))[1] < _ENFORCED, False)
        return shorten(whole, is_early, self._row_steps < _ENFORCED)

    def _places(self, nodes: Any) -> tuple[Any, Any]:
        """The part and the step of some nodes."""
        first_node = self._flows.first_node
        runs = first_node.ravel().searchsorted(nodes, side="right") - 1
        return runs // first_node.shape[1], runs % first_node.shape[1]

    def _rows(self) -> SideRows:
        from scipy.sparse import csr_array

        tables, rule = self._tables, self._tables.calendar.rule[self._when]
        lower, upper = tables.calendar.lower[rule].ravel(), tables.calendar.upper[rule].ravel()
        first_arc = self._flows.tail.searchsorted(self._flows.first_node)
        amounts, arcs, first = side_entries(tables.arrays, self._flows.arc, first_arc, self._pages)
        matrix = csr_array((amounts, arcs, first), shape=(len(lower), len(self._flows.arc)))
        is_bounded = np.isfinite(lower) | np.isfinite(upper)
        kept = np.flatnonzero(np.where(np.diff(first) > 0, is_bounded, (lower > 0) | (upper < 0)))
        guess = tables.sign * self._prices.ravel()
        self._row_steps = kept // max(self._prices.shape[1], 1)
        return SideRows(matrix[kept], lower[kept], upper[kept], guess[kept])

    def search(self) -> Searched:
        return best_integer(self._tables, self._flows, self._when, self._pages, self._prices)

    def _play_to_dead_end(self) -> None:
        """Where no flow keeps within the limits, any play meets a state that has no action."""
        here, (luck, signals) = self._here, self._future
        for step, t in enumerate(self._when[0].tolist()):
            arcs = best_arcs(here, self._terms.level_q[here.memory], 1)[0]
            states, _ = advance(here.tables.arrays, t, arcs, luck[step])
            here = Situation(
                here.tables, here.tables.calendar.phase(t + 1), int(signals[step + 1]), states
            )

    def _decode(self, flow: Floats) -> Sequence[Action]:
        here, flows, used = self._here, self._flows, np.flatnonzero(flow)
        (part, step), taken = self._places(flows.tail[used]), np.full(self._pages.shape, -1)
        taken[step, part] = flows.arc[used]
        arcs_along(self._tables.arrays, (here.t, here.states), self._future, taken)
        return [self._problem.action_from_parts(here.actions_of(arcs)) for arcs in taken]

    def _label(self, node: int) -> Hashable:
        if node == len(self._flows.state):
            return "end"
        part, step = self._places(node)
        states = self._tables.states[self._when[0][step]][part]
        return self._tables.parts[part], self._t + int(step), states[self._flows.state[node]]
