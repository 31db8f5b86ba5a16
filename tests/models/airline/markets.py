"""Airlines small enough to solve exactly."""

import numpy as np

from models.airline import Airline, Market
from models.airline.values import LegValues


def tiny(seed, periods=6):
    """Three spokes, with idle periods, an unused leg, and legs of no seats and of too many."""
    rng = np.random.default_rng(seed)
    seats = {(1, 0): 2, (0, 2): 1, (2, 0): seed % 3, (0, 1): 2, (0, 3): 1 + 9 * (seed % 2)}
    trips = [(1, 2, 0), (1, 2, 1), (1, 0, 0), (0, 2, 0), (2, 1, 0), (1, 3, 0), (2, 3, 0)]
    fares = {trip: float(rng.integers(10, 100)) for trip in trips}
    chances = rng.dirichlet(np.ones(len(trips) + 1), periods)[:, 1:]
    return Airline(Market({**seats, (3, 0): 1}, fares, chances))


def any_values(problem, seed):
    """Leg values of a random split and means: the penalty must be valid however poor they are."""
    rng = np.random.default_rng(seed)
    split = rng.random(problem.market.chances.shape)
    table = LegValues(problem, split).table
    return LegValues(problem, split, table * rng.uniform(0.7, 1.3, table.shape))


def random_root(problem, rng):
    seats = [rng.integers(most + 1) for most in problem.market.seats.values()]
    t = int(rng.integers(problem.horizon))
    return t, problem.booking(seats, problem.sample(t - 1, rng))
