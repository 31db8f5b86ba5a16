"""Leg values by Lagrangian relaxation, with means that allow for the other leg of a trip."""

import numpy as np

from models.airline.coupling import coupled_table, occupancy
from models.airline.legs import acceptance, shares_of, solve_legs
from models.airline.simulator import AirlineSimulator, Arrays
from models.airline.values import LegValues
from relaxations.inner import Floats, track

ROUNDS = 3
STEPS_PER_ROUND = 50
SWEEPS_PER_ROUND = 5

# The split with the least Lagrangian bound gives no tighter a penalised bound.
PULL_TO_EVEN = 0.2


def fit_legs(problem: AirlineSimulator, rounds: int | None) -> LegValues:
    """With no rounds, these are the Lagrangian values of even shares."""
    market, rounds = problem._arrays, ROUNDS if rounds is None else rounds
    split = _split_fares(market, STEPS_PER_ROUND * rounds)
    means = solve_legs(market, shares_of(market, split))
    chances = occupancy(market, means)
    for _ in range(SWEEPS_PER_ROUND * rounds):
        means = coupled_table(market, chances)
        chances += 0.3 * (occupancy(market, means) - chances)  # Damped, so that it settles.
    return LegValues(problem, split, means)


def _split_fares(market: Arrays, steps: int) -> Floats:
    """Start from even shares, and move each toward the leg that is less willing to accept.

    That is a subgradient step, divided by the chance of the request so that rare ones move too.
    """
    split = np.full(market.chances.shape, 0.5)
    with track("Splitting fares", steps) as advance:
        for length in np.geomspace(0.2, 0.005, steps):
            shares = shares_of(market, split)
            accepts = acceptance(market, shares, solve_legs(market, shares))
            slope = accepts[..., 0] - accepts[..., 1] + PULL_TO_EVEN * (split - 0.5)
            split = np.clip(split - length * slope, 0.0, 1.0)
            advance(1)
    return split
