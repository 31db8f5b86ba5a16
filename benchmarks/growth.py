"""Time and peak memory at the usual size and at ten times that, each in a fresh process."""

import numpy as np
from measuring import austin, in_fresh_process, rounded, show, timed

from models.rideshare import City, RideShare
from pdmcts import Planner
from relaxations import fit


def warm_up():
    small = RideShare(City.made_up(0, 20, 50), "D15", 5)
    Planner.fit(small, 0).plan(0, small.idle(0), 10)


def certified(problem):
    warm_up()
    return timed(lambda: fit(problem, 0).certify(200))[0]


def cells(number):
    return certified(RideShare(City.made_up(0, number, 6000), "D15"))


def horizon(number):
    return certified(RideShare(austin("D15").city, "D15", number))


def paths(number):
    fitted = fit(austin("D15"), 0)
    return timed(fitted.certify, number)[0]


def iterations(number):
    problem = austin("D15")
    planner = Planner.fit(problem, 0)
    warm_up()
    return timed(planner.plan, 0, problem.initial_state(np.random.default_rng(0)), number)[0]


if __name__ == "__main__":
    rows = []
    for work, usual in ((cells, 1000), (horizon, 40), (paths, 500), (iterations, 25_000)):
        (short, small), (long, large) = (in_fresh_process(work, n) for n in (usual, 10 * usual))
        rows.append(
            {
                "of": f"{work.__name__}, {usual:,} to {10 * usual:,}",
                "seconds": f"{rounded(short)} to {rounded(long)}",
                "times": rounded(long / short),
                "peak MB": f"{small:.0f} to {large:.0f}",
            }
        )
    show("Growth on D15, one run each. Cells and horizon: fit and certify 200 paths", rows)
