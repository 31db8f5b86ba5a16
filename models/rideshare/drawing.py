"""The city, the requests and the advice, on Matplotlib axes."""

from typing import Any

import numpy as np

from models.rideshare.city import City
from models.rideshare.states import Accept, Busy, Idle, Move

ADVICE, _REQUEST, _ROAD = "#d55e00", "#0072b2", "#dddddd"


def draw_decision(axes: Any, city: City, state: Idle | Busy, action: object) -> None:
    from matplotlib.collections import LineCollection

    miles = (city.locations - city.locations[city.start]) * city.cell_miles
    pickups = np.bincount(city.trips[:, 0], minlength=len(miles))
    axes.add_collection(LineCollection(list(miles[city.roads]), colors=_ROAD, lw=0.6, zorder=0))
    sizes = 90 * np.sqrt(pickups / pickups.max())
    axes.scatter(*miles.T, s=sizes, c="#999999", lw=0, alpha=0.6, label="pickups")

    def arrow(start: int, end: int, colour: str, width: float, style: str = "-") -> None:
        shape = {"arrowstyle": "-|>", "color": colour, "lw": width, "ls": style, "shrinkB": 0}
        axes.annotate("", miles[end], miles[start], arrowprops=shape, zorder=4)

    requests = state.requests if isinstance(state, Idle) else ()
    for origin, destination in requests:
        arrow(origin, destination, _REQUEST, 1.3)
    origins = miles[[origin for origin, _ in requests]]
    axes.plot(*origins.T, "o", color=_REQUEST, ms=5, label="request")
    if isinstance(action, Accept):
        arrow(state.location, action.origin, ADVICE, 1.5, ":")
        arrow(action.origin, action.destination, ADVICE, 2.5)
    elif isinstance(action, Move):
        axes.plot(*miles[action.to], "o", mfc="none", mec=ADVICE, mew=2, ms=17, zorder=5)
    axes.plot([], [], color=ADVICE, lw=2.5, label="advice")
    axes.plot(*miles[state.location], "*", color="black", ms=11, zorder=6, label="driver")

    shown = miles[[state.location, *(cell for request in requests for cell in request)]]
    middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
    reach = np.ptp(shown, axis=0).max() / 2 + 6 * city.cell_miles
    axes.set(xlim=middle[0] + reach * np.array([-1, 1]), ylim=middle[1] + reach * np.array([-1, 1]))
    axes.set(xlabel="miles east of the start", ylabel="miles north", aspect="equal")
    axes.legend(loc="best", fontsize="small")
