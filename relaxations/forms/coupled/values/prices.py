"""Prices for the limits: those that make the parts, each on its own, keep them on average.

Any prices give a valid bound. Good ones make it tighter.
"""

import math
from collections.abc import Callable

import numpy as np

from relaxations.forms.coupled.tables.tables import Tables
from relaxations.forms.coupled.values.fluid import distinct_parts, fluid_prices
from relaxations.forms.coupled.values.induction import mean_usage, solve_parts
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats
from relaxations.solver import subgradients
from relaxations.solver.subgradients import Limits, usual_size

MAX_LP_ARCS = 10_000
_LEAST_MASS = 1e-5  # The duals of a period that counts for less are lost in HiGHS's tolerances.
_ROUGHLY = 1e-5  # The error allowed in the values of a step, round a cycle.
_ARCS_A_ROUND = 15_000_000
_STEPS_A_ROUND = 7, 50


def _limits(tables: Tables) -> Limits:
    calendar = tables.calendar
    return Limits(calendar.lower[calendar.rule], calendar.upper[calendar.rule])


def allowed(tables: Tables, prices: Floats) -> Floats:
    return _limits(tables).allowed(prices)


def allowances(tables: Tables, prices: Floats) -> Floats:
    """By period and signal: what the limits themselves are worth at these prices."""
    return _limits(tables).worth(prices)


def relaxed_score(tables: Tables, prices: Floats, values: Floats) -> float:
    """The Lagrangian bound, given the parts' values at these prices."""
    own = values[0, tables.arrays.first_node[0, :-1]].sum()
    return float(
        own + tables.mass @ (tables.calendar.chance * allowances(tables, prices)).sum(axis=1)
    )


def best_prices(tables: Tables, rounds: int, budget: Budget, start: Floats | None = None) -> Floats:
    """By an LP where that is small, and otherwise by subgradient steps. No rounds, no prices."""
    copies, arcs = distinct_parts(tables), tables.arcs * (tables.calendar.chance > 0)[..., None]
    rounds *= bool(tables.arrays.usage.any())
    is_small = (
        rounds and arcs[..., list(copies)].sum() <= MAX_LP_ARCS and tables.mass[-1] > _LEAST_MASS
    )
    if is_small and (solved := fluid_prices(tables, copies, budget.left / 2)):
        prices = allowed(tables, solved[0])
        values, _ = solve_parts(tables, prices)
        # Duals are the best prices only if they give the LP's own value.
        if math.isclose(
            relaxed_score(tables, prices, values), solved[1], rel_tol=1e-6, abs_tol=1e-9
        ):
            return prices
    steps = int(np.clip(_ARCS_A_ROUND // arcs.sum(), *_STEPS_A_ROUND))
    return descend(tables, rounds * steps, budget, start)


def descend(
    tables: Tables, steps: int, budget: Budget = UNLIMITED, start: Floats | None = None
) -> Floats:
    """The best prices met in some subgradient steps from `start`, or else from zero."""
    limits, values, chances = _limits(tables), None, None

    def relaxation(prices: Floats) -> tuple[float, Callable[[], Floats]]:
        nonlocal values
        values, q_values = solve_parts(tables, prices, values, _ROUGHLY)

        def usage() -> Floats:
            nonlocal chances
            used, chances = mean_usage(tables, prices, q_values, chances)
            return used

        return relaxed_score(tables, prices, values), usage

    first = np.zeros(limits.lower.shape) if start is None else start
    is_met = (tables.calendar.chance > 0)[..., None]
    scale = _usual_price(tables)
    return subgradients.descend(relaxation, limits, first, scale, steps, budget, is_met)


def _usual_price(tables: Tables) -> Floats:
    """For each limit, a usual reward for a usual amount. The steps soon correct a poor guess."""
    arrays = tables.arrays
    reward = usual_size(np.concatenate([arrays.reward, arrays.gain, arrays.terminal]))
    return np.array([reward / usual_size(amounts) for amounts in arrays.usage.T])
