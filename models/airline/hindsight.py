"""Without a penalty the order of the requests does not matter, only how many are accepted."""

from collections import Counter

import numpy as np

from models.airline.market import Booking
from models.airline.simulator import ACCEPT, REFUSE, AirlineSimulator
from relaxations import Network, Scenario, SideRows
from relaxations.inner import Floats


class HindsightNetworks:
    """Each request is a unit of flow at its itinerary's node, with an arc to accept and to refuse.

    A row for each leg keeps within its seats.
    """

    def __init__(self, problem: AirlineSimulator) -> None:
        self._problem = problem

    def network(self, t: int, state: Booking, scenario: Scenario) -> Network:
        problem, (seats, request) = self._problem, self._problem.state_of_parts(state)
        requests = [request, *scenario.outcomes[t : problem.horizon - 1]]
        times = Counter(filter(None, requests))
        for trip in times.keys() - problem.routes.keys():
            problem.booking(None, trip)  # Refuses it.
        asked = [trip for trip in problem.itineraries if trip in times]
        usage = np.zeros((len(seats), 2 * len(asked)))
        for node, trip in enumerate(asked):
            usage[problem.routes[trip], 2 * node] = 1.0

        def decode(flow: Floats) -> list[str]:
            to_sell: Counter[object] = Counter(dict(zip(asked, flow[::2].tolist(), strict=True)))
            answers = []
            for trip in requests:
                answers.append(ACCEPT if to_sell[trip] > 0.5 else REFUSE)
                to_sell[trip] -= 1
            return answers

        sources = np.repeat(np.arange(len(asked)), [times[trip] for trip in asked])
        return Network(
            nodes=len(asked) + 1,
            tail=np.repeat(np.arange(len(asked)), 2),
            head=np.full(2 * len(asked), len(asked)),
            reward=np.outer([problem.market.fares[trip] for trip in asked], [1, 0]).ravel(),
            sources=sources if asked else np.zeros(1, np.int64),
            rows=SideRows(usage, np.full(len(seats), -np.inf), np.array(seats, dtype=float)),
            decode=decode,
            label=lambda node: asked[node] if node < len(asked) else "end",
        )
