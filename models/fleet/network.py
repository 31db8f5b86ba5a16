"""A fleet's inner problem: a unit of flow for each driver, and a side row for each request.

A value penalty falls on the nodes at which a driver is idle, apart from the prices of the requests
on offer, which are a constant of the scenario.
"""

import math
import time
from collections.abc import Hashable
from functools import partial

import numpy as np

from models.fleet.legs import Legs, list_legs, waiting_route
from models.fleet.market import request_prices
from models.fleet.simulator import FleetSimulator
from models.fleet.states import DRIVE, FleetState, JointAction, requests_seen
from models.fleet.sweeps import Future, admit_priced
from models.fleet.values import FleetValues
from models.rideshare.simulator import driving_of
from models.rideshare.states import Accept, Drive, Move
from relaxations import Network, Penalty, Scenario, SideRows, SolverOptions, TooLargeError
from relaxations.inner import Floats, Ints, model_terms

MAX_LEGS = 2_000_000
#: Above so many drivers times periods, the MILP takes far longer than its LP and is hardly tighter.
MAX_WHOLE = 200

# These MILPs are small and nearly solved by their LP. HiGHS's defaults spend most of the time on
# cuts and heuristics, where a few branches do.
_HIGHS: dict[str, bool | int | float | str] = {
    "presolve": "off",
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


def fleet_solver(problem: FleetSimulator) -> SolverOptions:
    return SolverOptions(relax=problem.drivers * problem.horizon > MAX_WHOLE, highs=_HIGHS)


def fleet_networks(problem: FleetSimulator, penalty: Penalty) -> "FleetNetworks | None":
    terms = model_terms(problem, penalty, FleetValues)
    return None if terms is None else FleetNetworks(problem, terms)


class FleetNetworks:
    """Networks of the legs that an optimal schedule can use.

    At any prices, a schedule scores at most the priced bound less the slack of each of its paths.
    So a leg whose slack is above that bound less the score of a known schedule is left out.
    """

    def __init__(self, problem: FleetSimulator, terms: list[tuple[float, FleetValues]]) -> None:
        self._problem = problem
        # The means take a while. Found now, they do not come out of a search's budget.
        self._terms = [(weight, values.market, values.means) for weight, values in terms]

    def network(self, t: int, state: FleetState, scenario: Scenario) -> Network:
        network = self.network_by(math.inf, t, state, scenario)
        assert isinstance(network, Network)
        return network

    def network_by(
        self, deadline: float, t: int, state: FleetState, scenario: Scenario
    ) -> Network | float:
        """The network, or the priced bound if time runs out first."""
        from models.fleet.shifts import bracket

        lone = self._problem._lone
        earned, periods, cells = self._problem._next_idle(t, state)
        future, guess, charged = self._future(t, state, scenario)
        starts = np.column_stack([periods, cells])
        priced, upper, width = bracket(driving_of(lone).rules, future, starts, guess, deadline)
        if time.perf_counter() > deadline:
            return upper + float(earned.sum()) - charged
        listed = list_legs(driving_of(lone).rules, future, priced, starts, width, MAX_LEGS)
        if len(listed) > MAX_LEGS:
            raise TooLargeError(
                f"The network of {scenario} has more than {MAX_LEGS:,} arcs that could matter. "
                "Use larger cells or a shorter horizon."
            )
        columns = np.array(listed).reshape(-1, 5).T
        tail, turn, request, head = columns[:4].astype(np.int64)
        legs = Legs(tail, turn, request, head, columns[4])
        firsts = periods * lone.cells + cells
        places = np.union1d(firsts, legs.head)
        places = places[places < lone.horizon * lone.cells]  # The sink stands for all the rest.

        def label(node: int) -> Hashable:
            return divmod(int(places[node]), lone.cells) if node < len(places) else "end"

        return Network(
            nodes=len(places) + 1,
            tail=np.searchsorted(places, legs.tail),
            head=np.searchsorted(places, legs.head),
            reward=legs.reward,
            sources=np.searchsorted(places, firsts),
            constant=float(earned.sum() - future.charges[periods, cells].sum()) - charged,
            rows=self._request_rows(legs, priced.prices),
            decode=partial(self._decode, future, legs, firsts),
            label=label,
        )

    def _future(
        self, t: int, state: FleetState, scenario: Scenario
    ) -> tuple[Future, Floats, float]:
        """The requests and charges to come, the fitted prices, and the penalty's constant part."""
        lone = self._problem._lone
        seen = requests_seen(t, state, scenario, lone.cells)
        charges = np.zeros((lone.horizon + 1, lone.cells))
        guess, constant = np.zeros(seen.shape[:2]), 0.0
        for weight, market, means in self._terms:
            for period in range(t, lone.horizon):
                prices = request_prices(driving_of(lone).rules, market, period, seen[period])
                guess[period] += weight * prices
                if period > t:  # The requests of period t are already known, and cost nothing.
                    own = market.moves[period].copy()
                    admit_priced(
                        driving_of(lone).rules, market.table, period, seen[period], prices, own
                    )
                    charges[period] += weight * (own - means.own[period])
                    constant += weight * (prices.sum() - means.prices[period])
        return Future(t, seen, charges), np.maximum(guess, 0.0), float(constant)

    def _request_rows(self, legs: Legs, prices: Floats) -> SideRows | None:
        from scipy.sparse import csr_array

        rides = np.flatnonzero(legs.request >= 0)
        if self._problem.drivers == 1 or not len(rides):
            return None
        rows = legs.turn[rides] // self._problem._lone.cells * prices.shape[1] + legs.request[rides]
        matrix = csr_array((np.ones(len(rides)), (rows, rides)), (prices.size, len(legs.tail)))
        return SideRows(matrix, np.full(prices.size, -np.inf), np.ones(prices.size), prices.ravel())

    def _decode(self, future: Future, legs: Legs, firsts: Ints, flow: Floats) -> list[JointAction]:
        lone, left = self._problem._lone, flow.copy()
        shifts = []
        for place in firsts.tolist():
            shift: list[Move | Accept | Drive] = [DRIVE] * lone.horizon
            while place < lone.horizon * lone.cells:
                leg = int(np.argmax((legs.tail == place) & (left > 0)))
                left[leg] -= 1
                turn, request = int(legs.turn[leg]), legs.request[leg]
                route = waiting_route(driving_of(lone).rules, future.charges, place, turn)
                t = turn // lone.cells
                shift[t - len(route) : t] = map(Move, route.tolist())
                if request >= 0:
                    shift[t] = Accept(*future.seen[t, request].tolist())
                place = int(legs.head[leg])
            shifts.append(shift[future.start :])
        return list(zip(*shifts, strict=True))
