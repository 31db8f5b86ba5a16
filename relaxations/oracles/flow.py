"""The default oracle: a flow model of each scenario's network, solved by HiGHS."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from relaxations.networks.contract import LongNetworks, SearchedNetworks, TimedNetworks
from relaxations.networks.network import Network, best_scores
from relaxations.networks.shortlist import Shortlist, Shortlister, shortlist_of
from relaxations.oracles.contract import BoundOracle, Solution
from relaxations.oracles.sweep import NetworkOracle, add_rows, best_flow
from relaxations.penalties.penalty import Charge, Penalty
from relaxations.problems.method import method_of
from relaxations.problems.problem import Action, Problem, State, sign
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import TooLargeError
from relaxations.solver.options import TIME_LIMIT, SolverOptions, solver_options, with_defaults

#: The arcs that HiGHS gets beside the best paths. A search asks for bounds at most iterations.
ROOM_TO_SOLVE, ROOM_TO_BOUND = 400, 60


class FlowOracle(NetworkOracle):
    """Writes each scenario's network as a flow model, and solves it with HiGHS.

    Sweeps first choose the arcs. Without side constraints HiGHS gets all of a small network and
    the most promising arcs of a large one, and it must agree with the sweep. Side constraints
    make the model a MILP, which `solver` may relax or limit, on the arcs that could matter.
    `reduce=False` hands over the whole network.
    """

    def __init__(
        self,
        problem: Problem,
        penalty: Penalty | Charge | None = None,
        *,
        reduce: bool = True,
        solver: SolverOptions | None = None,
    ) -> None:
        from relaxations.solver.solving import Solver

        self.reduce = reduce
        super().__init__(problem, penalty)
        self.solver = solver_options(solver)
        self._may_shorten = reduce and self.solver.relax is None
        if preferred := method_of(problem).solver():
            self.solver = with_defaults(self.solver, preferred)
        self._highs = Solver(self.solver)

    @property
    def solves(self) -> int:
        """How many times this oracle has run HiGHS in this process."""
        return self._highs.solves

    def model(self, t: int, state: State, scenario: Scenario) -> Any:
        """The Pyomo model of the whole network. `model.write("a.lp")` writes LP or MPS."""
        from relaxations.networks.flow_model import flow_model
        from relaxations.solver.pyomo_models import PYOMO

        network = self.network(t, state, scenario)
        with PYOMO:
            return flow_model(network, relax=bool(self.solver.relax))

    def _choose_networks(self) -> None:
        super()._choose_networks()
        if not self.reduce:
            self._finder = None
        self._shortlister = self._finder if isinstance(self._finder, Shortlister) else None

    def _check_paths(
        self,
        paths: Floats,
        t: int,
        state: State,
        actions: Sequence[Action] | None,
        scenario: Scenario,
    ) -> None:
        if self._shortlister:
            room = ROOM_TO_SOLVE if actions is None else ROOM_TO_BOUND
            shortlist = self._shortlister.shortlist(t, state, actions, scenario, room)
            return self._confirm(shortlist, paths, scenario)
        try:
            network = self.network(t, state, scenario)
        except (TooLargeError, NotImplementedError):
            return None  # Its finder is the only way to solve it.
        # Its arcs do not say which action they are, so only the best of all paths can be checked.
        if actions is not None:
            assert self._finder
            rewards, (first, *_) = self._finder.best_path(t, state, scenario)
            rows = [*paths, *([] if first in list(actions) else [rewards])]
            paths = max(rows, key=lambda row: sign(network.sense) * row.sum())[None]
        if network.rows is None and len(network.sources) == 1:
            self._confirm(_shortlist(network), np.append(paths, -network.constant)[None], scenario)

    def _confirm(self, shortlist: Shortlist, paths: Floats, scenario: Scenario) -> None:
        from relaxations.oracles.confirmation import confirm

        confirm(shortlist, paths, self.problem.sense, self._highs, scenario)

    def _bound_from(self, t: int, state: State, scenario: Scenario) -> float:
        """A tree search asks for many bounds, so HiGHS does not confirm those of an own search."""
        networks, relax = self._networks, self.solver.relax
        may_search = self.reduce and not relax and t < self.problem.horizon
        if may_search and isinstance(networks, SearchedNetworks):
            found = networks.searched(t, state, scenario)
            if found and np.isfinite(found.bound) and (found.is_proven or relax is None):
                return sign(self.problem.sense) * found.bound
        return super()._bound_from(t, state, scenario)

    def _solve_network(self, t: int, state: State, scenario: Scenario) -> Solution:
        from relaxations.oracles.restriction import solve_reduced, solve_whole

        deadline = time.perf_counter() + self._highs.time_limit
        if deadline < np.inf and isinstance(self._networks, TimedNetworks):
            network = self._networks.network_by(deadline, t, state, scenario)
            if not isinstance(network, Network):
                return Solution(network, (), TIME_LIMIT)
        else:
            networks = self._networks
            if self._may_shorten and self.solver.relax and isinstance(networks, LongNetworks):
                network = networks.shortened(t, state, scenario)
            else:
                network = self.network(t, state, scenario)
            deadline = time.perf_counter() + self._highs.time_limit
        if not self.reduce:
            return solve_whole(network, self._highs, scenario, deadline)
        if network.rows is not None:
            return solve_reduced(network, self._highs, scenario, deadline)
        paths, actions = best_flow(network, scenario)
        self._confirm(_shortlist(network), paths, scenario)
        return Solution(network.constant + float(add_rows(paths).sum()), actions)


def _shortlist(network: Network) -> Shortlist:
    sources = network.sources
    return shortlist_of(
        network, best_scores(network), sources, np.zeros(len(sources)), ROOM_TO_SOLVE
    )


def default_oracle(
    problem: Problem, penalty: Penalty, solver: SolverOptions | None = None
) -> BoundOracle:
    """A FlowOracle, unless the model has an oracle of its own."""
    own = method_of(problem).oracle(penalty, solver_options(solver))
    return own or FlowOracle(problem, penalty, solver=solver)
