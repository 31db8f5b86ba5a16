"""Prices for limits that a Lagrangian relaxation keeps only on average."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Flags, Floats
from relaxations.runtime.errors import Interrupted
from relaxations.runtime.progress import track

_PATIENCE = 6  # So many steps in one direction, and they begin to grow.
_LENGTHS = 0.2, 0.003  # Of the first and the last step, as shares of a usual price.

#: At some prices: the Lagrangian bound on the score, and a way to the mean usage of each limit.
Relaxation = Callable[[Floats], tuple[float, Callable[[], Floats]]]


class Limits(NamedTuple):
    """A positive price is charged toward `upper`, and a negative one toward `lower`."""

    lower: Floats
    upper: Floats

    def charged(self, prices: Floats) -> Floats:
        return np.where(prices > 0, self.upper, self.lower)

    def allowed(self, prices: Floats) -> Floats:
        """A limit can be charged only toward a bound that it has."""
        return np.where(np.isfinite(self.charged(prices)), prices, 0.0)

    def worth(self, prices: Floats) -> Floats:
        """What the limits themselves are worth at these prices, summed over the last axis."""
        total: Floats = (prices * np.where(prices != 0, self.charged(prices), 0.0)).sum(axis=-1)
        return total


def descend(
    relaxation: Relaxation,
    limits: Limits,
    start: Floats,
    scale: Floats,
    steps: int,
    budget: Budget,
    is_met: Flags | bool = True,
) -> Floats:
    """The best prices met in some subgradient steps. `scale` is a guess at each one's size.

    As in Adam (Kingma and Ba, 2015), each price moves by its limit's smoothed excess, divided by
    that excess's usual size. So rare cases are priced as quickly as common ones.
    """
    drift = square = run = np.zeros(start.shape)
    best, prices, scores = start, start, [np.inf]
    try:
        with track("Pricing the limits", steps) as advance:
            for step, length in enumerate(np.geomspace(*_LENGTHS, steps), 1):
                score, usage = relaxation(prices)
                if score < min(scores):
                    best = prices
                scores.append(score)
                if not budget.left:
                    break
                advance(1)
                if score > 2 * scores[1] - min(scores):  # Far worse: the scale is wrong.
                    scale, prices = scale / 3, best + (prices - best) / 3
                    continue
                used = usage()
                aim = np.where(prices != 0, limits.charged(prices), np.clip(used, *limits))
                excess = (used - aim) * is_met
                drift, square = (drift + excess) / 2, 0.9 * square + 0.1 * excess**2
                direction = drift / np.sqrt(square / (1 - 0.9**step) + 1e-300)
                run = np.where(run * excess > 0, run, 0) + np.sign(excess)
                haste = 1.5 ** np.clip(np.abs(run) - _PATIENCE, 0, 60)
                reach = np.maximum(
                    length * haste * scale, np.minimum(length * haste, 0.5) * np.abs(prices)
                )
                prices = limits.allowed(prices + reach * direction)
    except KeyboardInterrupt:
        raise Interrupted(best) from None
    return best


def usual_size(numbers: Floats) -> float:
    return float(np.median(np.abs(numbers[numbers != 0]))) if numbers.any() else 1.0
