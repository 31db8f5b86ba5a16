"""The default oracle: a Pyomo flow model, solved by HiGHS."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxations.compiled import Floats
from relaxations.errors import SolverError
from relaxations.networks.network import Network
from relaxations.oracles.contract import Solution, SolverOptions, with_defaults
from relaxations.oracles.sweep import NetworkOracle, add_rows
from relaxations.penalties import Charge, Penalty
from relaxations.problem import Problem, State
from relaxations.protocols import own
from relaxations.scenario import Scenario

if TYPE_CHECKING:
    from relaxations.solver.program import Program


class FlowOracle(NetworkOracle):
    """Writes each scenario's network as a Pyomo flow model, and solves it with HiGHS.

    Sweeps first remove the arcs that provably cannot matter. Without side constraints that leaves
    one best path for each candidate, so HiGHS gets a very small LP. `reduce=False` hands it the
    whole network. Side constraints make the model a MILP, which `solver` may relax or limit.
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

        super().__init__(problem, penalty)
        self.reduce = reduce
        self.solver = solver or SolverOptions()
        if preferred := own(problem, "solver"):
            self.solver = with_defaults(self.solver, preferred())
        self._highs = Solver(self.solver)
        if not reduce:
            self._finder = None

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

    def _add_up(self, paths: Floats, scenario: Scenario) -> Floats:
        # Padding to a power of two makes shapes repeat, so few models are ever compiled.
        costs = np.zeros((len(paths), 1 << max(paths.shape[1] - 1, 1).bit_length()))
        costs[:, : paths.shape[1]] = paths
        program, arcs = _paths_program(*costs.shape)
        program = replace(program, sense=self.problem.sense, cost=costs.ravel()[arcs])
        answer = self._highs.solve(program, math.inf)  # Too small to be worth a time limit.
        if answer.x is None:
            raise SolverError(f"HiGHS found the best paths of {scenario} {answer.status}.")
        flow = np.empty(costs.size)
        flow[arcs] = answer.x
        return add_rows(costs * flow.reshape(costs.shape))

    def _solve_network(self, network: Network, scenario: Scenario) -> Solution:
        from relaxations.oracles.restriction import solve_reduced, solve_whole

        if not self.reduce:
            return solve_whole(network, self._highs, scenario)
        if network.rows is None:
            return self._solve_unconstrained(network, scenario)
        return solve_reduced(network, self._highs, scenario)


@lru_cache(maxsize=256)
def _paths_program(paths: int, length: int) -> tuple["Program", Any]:
    """The block-diagonal LP of separate paths, and the arc in each of its columns."""
    from relaxations.networks.flow_model import flow_model, parallel_paths
    from relaxations.solver.pyomo_models import PYOMO, compile_model

    with PYOMO:
        program = compile_model(flow_model(parallel_paths(paths, length)))
    assert program is not None
    arcs = np.array([column.index() for column in program.columns])
    return replace(program, columns=[], rows=[]), arcs
