"""Prices for the limits: those that make the parts, each on its own, keep them on average.

Any prices give a valid bound. Good ones make it tighter.
"""

import math

import numpy as np

from relaxations.forms.coupled.tables.tables import Tables
from relaxations.forms.coupled.values.fluid import distinct_parts, fluid_prices
from relaxations.forms.coupled.values.induction import mean_usage, solve_parts
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import Interrupted
from relaxations.runtime.progress import track

MAX_LP_ARCS = 10_000
_LEAST_MASS = 1e-5  # The duals of a period that counts for less are lost in HiGHS's tolerances.
_ROUGHLY = 1e-5  # The error allowed in the values of a step, round a cycle.
_ARCS_A_ROUND = 15_000_000
_STEPS_A_ROUND = 7, 50
_PATIENCE = 6  # So many steps in one direction, and they begin to grow.
_LENGTHS = 0.2, 0.003  # Of the first and the last step, as shares of a usual price.


def allowed(tables: Tables, prices: Floats) -> Floats:
    """A limit can be charged only toward a bound that it has."""
    return np.where(np.isfinite(_charged_bounds(tables, prices)), prices, 0.0)


def allowances(tables: Tables, prices: Floats) -> Floats:
    """By period and signal: what the limits themselves are worth at these prices."""
    bounds = np.where(prices != 0, _charged_bounds(tables, prices), 0.0)
    allowance: Floats = (prices * bounds).sum(axis=2)
    return allowance


def relaxed_score(tables: Tables, prices: Floats, values: Floats) -> float:
    """The Lagrangian bound, given the parts' values at these prices."""
    own = values[0, tables.arrays.first_node[0, :-1]].sum()
    return float(
        own + tables.mass @ (tables.calendar.chance * allowances(tables, prices)).sum(axis=1)
    )


def _charged_bounds(tables: Tables, prices: Floats) -> Floats:
    calendar = tables.calendar
    return np.where(prices > 0, calendar.upper[calendar.rule], calendar.lower[calendar.rule])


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
    """The best prices met in some subgradient steps from `start`, or else from zero.

    As in Adam (Kingma and Ba, 2015), each price moves by its limit's smoothed excess, divided by
    that excess's usual size. So rare signals are priced as quickly as common ones.
    """
    calendar, values, chances = tables.calendar, None, None
    lower, upper = calendar.lower[calendar.rule], calendar.upper[calendar.rule]
    drift = square = run = np.zeros(lower.shape)
    best = prices = drift if start is None else start
    scale, scores = _usual_price(tables), [np.inf]
    try:
        with track("Pricing the limits", steps) as advance:
            for step, length in enumerate(np.geomspace(*_LENGTHS, steps), 1):
                values, q_values = solve_parts(tables, prices, values, _ROUGHLY)
                if (score := relaxed_score(tables, prices, values)) < min(scores):
                    best = prices
                scores.append(score)
                if not budget.left:
                    break
                advance(1)
                if score > 2 * scores[1] - min(
                    scores
                ):  # Far worse than at first: the scale is wrong.
                    scale, prices = scale / 3, best + (prices - best) / 3
                    continue
                used, chances = mean_usage(tables, prices, q_values, chances)
                aim = np.where(
                    prices != 0, _charged_bounds(tables, prices), np.clip(used, lower, upper)
                )
                excess = (used - aim) * (calendar.chance > 0)[..., None]
                drift, square = (drift + excess) / 2, 0.9 * square + 0.1 * excess**2
                direction = drift / np.sqrt(square / (1 - 0.9**step) + 1e-300)
                run = np.where(run * excess > 0, run, 0) + np.sign(excess)
                haste = 1.5 ** np.clip(np.abs(run) - _PATIENCE, 0, 60)
                reach = np.maximum(
                    length * haste * scale, np.minimum(length * haste, 0.5) * np.abs(prices)
                )
                prices = allowed(tables, prices + reach * direction)
    except KeyboardInterrupt:
        raise Interrupted(best) from None
    return best


def _usual_price(tables: Tables) -> Floats:
    """For each limit, a usual reward for a usual amount. The steps soon correct a poor guess."""
    arrays = tables.arrays
    rewards = np.concatenate([arrays.reward, arrays.gain, arrays.terminal])

    def usual(numbers: Floats) -> float:
        return float(np.median(np.abs(numbers[numbers != 0]))) if numbers.any() else 1.0

    return np.array([usual(rewards) / usual(amounts) for amounts in arrays.usage.T])
