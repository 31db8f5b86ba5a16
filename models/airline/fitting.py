"""Lagrangian relaxation: a split of the fares that makes the legs' values add up to little."""

import numpy as np

from models.airline.legs import acceptance, shares_of, solve_legs
from models.airline.problem import Airline
from models.airline.values import LegValues
from relaxations.progress import track

ROUNDS = 3
STEPS_PER_ROUND = 50

# The split with the very least sum gives no tighter a penalised bound, and a worse greedy policy.
PULL_TO_EVEN = 0.2


def fit_legs(problem: Airline, rounds: int | None) -> LegValues:
    """Start from even shares, and move each toward the leg that is less willing to accept.

    That is a subgradient step, divided by the chance of the request so that rare ones move too.
    """
    market, steps = problem._arrays, STEPS_PER_ROUND * (ROUNDS if rounds is None else rounds)
    split = np.full(market.chances.shape, 0.5)
    with track("Splitting fares", steps) as advance:
        for length in np.geomspace(0.2, 0.005, steps):
            shares = shares_of(market, split)
            accepts = acceptance(market, shares, solve_legs(market, shares))
            slope = accepts[..., 0] - accepts[..., 1] + PULL_TO_EVEN * (split - 0.5)
            split = np.clip(split - length * slope, 0.0, 1.0)
            advance(1)
    return LegValues(problem, split)
