"""Cities small enough to enumerate, and values that no fit would give."""

import numpy as np

from models.fleet.market import GAINS, RIVALS
from models.fleet.values import FleetValues
from models.rideshare import City

LANE = City([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]], [[0, 2], [1, 1], [1, 1]], start=1)
TOWN = City.made_up(seed=1, cells=25, trips=40)


def arbitrary_values(problem, seed):
    """Random tables and prices, under which a penalty must be as valid as under fitted ones."""
    rng, periods, cells = np.random.default_rng(seed), problem.horizon, len(problem.city.locations)
    content = {
        "table": rng.uniform(0, 3, (periods, cells)),
        "adding": rng.uniform(0, 3, (periods, cells)),
        "idle": rng.uniform(1.5, 4, periods),
        "rivals": rng.integers(cells, size=(periods, RIVALS)),
        "appeal": np.sort(rng.random((periods, GAINS)) ** 0.2),
        "step": 0.1,
        "crowding": {"cost": 0.5, "periods": 2.0, "roads": 2.0},
    }
    return FleetValues.from_content(problem, content)
