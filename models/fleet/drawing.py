"""The city, the requests and the advice to every driver, on Matplotlib axes."""

from typing import Any

import numpy as np

from models.fleet.states import FleetState, JointAction
from models.rideshare.city import City
from models.rideshare.drawing import ADVICE, draw_decision
from models.rideshare.states import Accept, Busy, Idle, Move


def draw_fleet(axes: Any, city: City, state: FleetState, action: JointAction) -> None:
    cells = [driver.location if isinstance(driver, Busy) else driver for driver in state.drivers]
    draw_decision(axes, city, Idle(cells[0], state.requests), None)
    miles = (city.locations - city.locations[city.start]) * city.cell_miles
    for cell, own in zip(cells, action, strict=True):
        if isinstance(own, Accept):
            axes.plot(*miles[[cell, own.origin]].T, ":", color=ADVICE, lw=1.5, zorder=5)
            axes.plot(*miles[list(own)].T, color=ADVICE, lw=2.5, zorder=5)
        elif isinstance(own, Move):
            axes.plot(*miles[own.to], "o", mfc="none", mec=ADVICE, mew=2, ms=17, zorder=5)
        colour = "black" if isinstance(own, Accept | Move) else "#999999"
        axes.plot(*miles[cell], "*", color=colour, ms=11, zorder=6)
    # The view was chosen for the first driver, and must now hold them all.
    corners = np.transpose([axes.get_xlim(), axes.get_ylim()])
    shown = np.vstack([corners, miles[cells] - 1, miles[cells] + 1])
    across, up = np.transpose([shown.min(axis=0), shown.max(axis=0)])
    axes.set(xlim=across, ylim=up)
