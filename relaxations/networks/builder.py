"""The networks of any problem: looked up in a table of transitions, or found by calling `step`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.networks.looked_up import LookedUp
from relaxations.networks.network import Network
from relaxations.networks.shortlist import Shortlist
from relaxations.networks.table_charges import TableCharges, table_charges
from relaxations.networks.unrolled import Unrolled
from relaxations.penalties.penalty import Penalty
from relaxations.problems.problem import Action, Problem, State, count, offered
from relaxations.problems.scenario import Scenario, ScenarioCache
from relaxations.runtime.compiled import Floats
from relaxations.tables.table import TransitionTable


class GenericNetworks:
    """Networks of any problem and any penalty. A scenario's network serves all its states."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self._problem, self._penalty = problem, penalty
        self._table: TransitionTable | None = None
        self.refresh()

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_on_table"} | {
            "_table": None
        }

    def refresh(self) -> None:
        """Forget every network, and a table to which the problem no longer keeps."""
        if self._table and not self._table.holds(self._problem):
            self._table = None
            del self._on_table
        self._looked_up: ScenarioCache[LookedUp] = ScenarioCache()
        self._unrolled: ScenarioCache[Unrolled] = ScenarioCache()
        # The latest question's, which its shortlist needs even if the cache does not keep it.
        self._latest: ScenarioCache[tuple[object, Unrolled]] = ScenarioCache(0)

    @cached_property
    def _on_table(self) -> TableCharges | None:
        charges = table_charges(self._problem, self._penalty)
        self._table = charges.table if charges else None
        return charges

    def network(self, t: int, state: State, scenario: Scenario) -> Network:
        return Unrolled(self._problem, self._penalty, scenario, {t: [state]}).network

    def best_paths(
        self, t: int, state: State, actions: Sequence[Action], scenario: Scenario
    ) -> Floats:
        return padded(self._having(t, state, actions, scenario).best_paths(t, state, actions))

    def best_path(self, t: int, state: State, scenario: Scenario) -> tuple[Floats, list[Action]]:
        return self._having(t, state, None, scenario).best_path(t, state)

    def shortlist(
        self, t: int, state: State, actions: Sequence[Action] | None, scenario: Scenario, room: int
    ) -> Shortlist:
        return self._having(t, state, actions, scenario).shortlist(t, state, actions, room)

    def _having(
        self, t: int, state: State, actions: Sequence[Action] | None, scenario: Scenario
    ) -> LookedUp | Unrolled:
        """A network that has the state."""
        return self._look_up(t, state, scenario) or self._unroll(t, state, actions, scenario)

    def _look_up(self, t: int, state: State, scenario: Scenario) -> LookedUp | None:
        if self._on_table is None or self._on_table.table.row(t, state) is None:
            return None
        found = self._looked_up.get(scenario)
        if (found is None or found.start > t) and (found := self._on_table.network(t, scenario)):
            self._looked_up.put(scenario, found, found.size)
        return found

    def _unroll(
        self, t: int, state: State, actions: Sequence[Action] | None, scenario: Scenario
    ) -> Unrolled:
        """If the state offers far more actions than are asked about, only those are listed."""
        first = None
        if actions is not None and count(offered(self._problem, t, state)) > 4 * len(actions) + 32:
            first = list(dict.fromkeys(actions))
        cached, latest = self._unrolled.get(scenario), self._latest.get(scenario)
        if first is None and cached and cached.node(t, state) is not None:
            return cached
        if latest and latest[0] == (t, state, first):
            return latest[1]
        unrolled = Unrolled(self._problem, self._penalty, scenario, {t: [state]}, first)
        self._latest.put(scenario, ((t, state, first), unrolled), 0)
        if first is None and (cached is None or unrolled.size >= cached.size):
            self._unrolled.put(scenario, unrolled, 2000 + 200 * unrolled.size)
        return unrolled


def padded(paths: Sequence[Floats]) -> Floats:
    """Paths as the rows of one matrix, with zeros after their ends."""
    matrix = np.zeros((len(paths), max(map(len, paths))))
    for row, path in zip(matrix, paths, strict=True):
        row[: len(path)] = path
    return matrix
