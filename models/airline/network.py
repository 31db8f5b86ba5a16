"""Compact networks: one for each leg under a penalty, and one node an itinerary without."""

from collections.abc import Hashable

import numpy as np

from models.airline.legs import Terms, add_charges
from models.airline.market import Booking
from models.airline.simulator import ACCEPT, NOTHING, REFUSE, AirlineSimulator
from models.airline.values import leg_terms
from relaxations import Network, Penalty, Scenario, SideRows, TooLargeError
from relaxations.inner import Flags, Floats, Ints, Networks, kernel

MAX_ARCS = 20_000_000


def compact_networks(problem: AirlineSimulator, penalty: Penalty) -> Networks | None:
    terms = leg_terms(problem, penalty)
    if terms is None:
        return None
    return LegNetworks(problem, terms) if len(terms.weights) else HindsightNetworks(problem)


class HindsightNetworks:
    """Without a penalty the order of the requests does not matter, only how many are accepted.

    Each request is a unit of flow at its itinerary's node, with an arc to accept and an arc to
    refuse. A row for each leg keeps within its seats.
    """

    def __init__(self, problem: AirlineSimulator) -> None:
        self._problem = problem

    def network(self, t: int, state: Booking, scenario: Scenario) -> Network:
        problem, market = self._problem, self._problem._arrays
        seats, requests = problem._future(t, state, scenario)
        periods = np.flatnonzero(requests != NOTHING)
        asked, sources = np.unique(requests[periods], return_inverse=True)
        usage = np.zeros((len(seats), 2 * len(asked)))
        usage[:, ::2] = (market.routes[asked] == np.arange(len(seats))[:, None, None]).any(axis=2)

        def decode(flow: Floats) -> list[str]:
            accepted = np.zeros(len(requests), dtype=bool)
            for node, sold in enumerate(flow[::2].tolist()):
                accepted[periods[sources == node][: round(sold)]] = True
            return _answers(accepted)

        return Network(
            nodes=len(asked) + 1,
            tail=np.repeat(np.arange(len(asked)), 2),
            head=np.full(2 * len(asked), len(asked)),
            reward=np.outer(market.fares[asked], [1, 0]).ravel(),
            sources=sources if len(sources) else np.zeros(1, np.int64),
            rows=SideRows(usage, np.full(len(seats), -np.inf), seats.astype(float)),
            decode=decode,
            label=lambda node: problem.itineraries[asked[node]] if node < len(asked) else "end",
        )


class LegNetworks:
    """A unit of flow for each leg, over nodes (period in which it is asked for, seats left).

    An arc accepts or refuses, and bears the leg's charges until it is next asked for. A row for
    each two-leg request makes its legs agree. Arcs earn the fitted shares of the fares, under
    which the legs nearly agree already, so the rows need no first guess at their prices.
    """

    def __init__(self, problem: AirlineSimulator, terms: Terms) -> None:
        self._problem, self._terms = problem, terms

    def network(self, t: int, state: Booking, scenario: Scenario) -> Network:
        from scipy.sparse import csr_array

        problem, market = self._problem, self._problem._arrays
        seats, requests = problem._future(t, state, scenario)
        routes = np.where(requests[:, None] == NOTHING, NOTHING, market.routes[requests])
        asked = np.bincount(routes[routes != NOTHING], minlength=len(seats))
        room = int((2 * asked * np.minimum(asked, seats + 1)).sum())
        if room > MAX_ARCS:
            raise TooLargeError(
                f"The network of {scenario} could have {room:,} arcs, and at most {MAX_ARCS:,} are "
                "listed. Use fewer periods or seats."
            )
        places, tail, head, reward, sells, sources, constant = _list_arcs(
            self._terms, seats, requests, routes, room
        )
        selling = np.flatnonzero(sells)
        leg, period, _ = places[tail[selling]].T
        period = period - t
        connects = routes[:, 1] != NOTHING
        tied = connects[period]
        signs = np.where(routes[period, 0] == leg, 1.0, -1.0)
        matrix = csr_array(
            (signs[tied], (connects.cumsum()[period[tied]] - 1, selling[tied])),
            shape=(int(connects.sum()), len(tail)),
        )

        def decode(flow: Floats) -> list[str]:
            return _answers(np.bincount(period, flow[selling], len(requests)) > 0)

        def label(node: int) -> Hashable:
            if node == len(places):
                return "end"
            return problem.legs[places[node, 0]], *places[node, 1:].tolist()

        return Network(
            nodes=len(places) + 1,
            tail=tail,
            head=np.where(head == NOTHING, len(places), head),
            reward=reward,
            sources=np.where(sources == NOTHING, len(places), sources),
            constant=constant,
            rows=SideRows(matrix, *np.zeros((2, matrix.shape[0]))),
            decode=decode,
            label=label,
        )


def _answers(accepted: Flags) -> list[str]:
    return [ACCEPT if sold else REFUSE for sold in accepted.tolist()]


@kernel
def _list_arcs(
    terms: Terms, seats: Ints, requests: Ints, routes: Ints, room: int
) -> tuple[Ints, Ints, Ints, Floats, Flags, Ints, float]:
    """Each node's (leg, period, seats), the arcs, each leg's source, and the charges before it.

    The sink is given as NOTHING, since its number is not known until the end.
    """
    horizon = terms.shares.shape[1]
    start = horizon - len(requests)
    places, sources = np.empty((room, 3), np.int64), np.empty(len(seats), np.int64)
    tail, head = np.empty(room, np.int64), np.empty(room, np.int64)
    reward, sells = np.empty(room), np.empty(room, np.bool_)
    nodes, arcs, before = 0, 0, np.zeros(1)
    for leg in range(len(seats)):
        steps, hops = np.nonzero(routes == leg)
        stops = [(start + steps[n], requests[steps[n]], hops[n]) for n in range(len(steps))]
        stops.append((horizon - 1, NOTHING, 0))
        most, sources[leg] = seats[leg], nodes if len(steps) else NOTHING
        if stops[0][0] > start:
            add_charges(terms, leg, (start + 1, stops[0][0]), stops[0][1:], most, before)
        for n in range(len(steps)):
            (t, request, hop), then = stops[n], stops[n + 1]
            charges, width = np.zeros(min(n + 1, most) + 1), min(n, most) + 1
            add_charges(terms, leg, (t + 1, then[0]), then[1:], most, charges)
            share, following = terms.shares[0, t, request, hop], nodes + width
            for gone in range(width):
                places[nodes, 0], places[nodes, 1], places[nodes, 2] = leg, t, most - gone
                for sold in range(min(most - gone, 1), -1, -1):
                    tail[arcs], sells[arcs] = nodes, sold == 1
                    head[arcs] = following + gone + sold if n + 1 < len(steps) else NOTHING
                    reward[arcs] = sold * share - charges[gone + sold]
                    arcs += 1
                nodes += 1
    constant = -float(before[0])
    return places[:nodes], tail[:arcs], head[:arcs], reward[:arcs], sells[:arcs], sources, constant
