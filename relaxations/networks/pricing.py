"""Lagrangian relaxation of a network's side rows. Scores are signed: larger is better."""

from typing import NamedTuple

import numpy as np

from relaxations.compiled import Floats, Ints, kernel
from relaxations.networks.network import Network
from relaxations.networks.sweeps import sweep_back, sweep_slack
from relaxations.problem import sign

_STEPS = 200


class Priced(NamedTuple):
    """No feasible flow scores above `best`, nor above `best - slack[arc]` with a unit on `arc`."""

    best: float
    slack: Floats


def price(network: Network, prices: Floats) -> Priced:
    """Charge the side rows at any prices, in place of enforcing them, and sweep both ways."""
    rows = network.rows
    score = sign(network.sense) * network.reward
    best = sign(network.sense) * network.constant
    if rows is not None:
        # A row can be charged only toward a bound that it has.
        limit = np.where(prices > 0, rows.upper, rows.lower)
        prices = np.where(np.isfinite(limit), prices, 0.0)
        score = score - rows.matrix.T @ prices
        best += float(prices @ np.where(prices != 0, limit, 0.0))
    value, _ = sweep_back(network.nodes, network.tail, network.head, score)
    slack = sweep_slack(value, network.sources, network.tail, network.head, score)
    return Priced(best + float(value[network.sources].sum()), slack)


def good_prices(network: Network) -> Floats:
    """Prices that make the relaxed best low, by a fixed number of subgradient steps."""
    rows = network.rows
    assert rows is not None
    direction = sign(network.sense)
    start = np.zeros(len(rows.lower)) if rows.prices is None else direction * rows.prices
    by_arc = rows.matrix.tocsc()
    return _descend(
        (network.nodes, network.tail, network.head, network.sources),
        direction * network.reward,
        (by_arc.indptr.astype(np.int64), by_arc.indices.astype(np.int64), by_arc.data),
        (rows.lower, rows.upper),
        np.asarray(start, dtype=float),
        _STEPS,
    )


@kernel
def _descend(
    graph: tuple[int, Ints, Ints, Ints],
    score: Floats,
    by_arc: tuple[Ints, Ints, Floats],
    limits: tuple[Floats, Floats],
    start: Floats,
    steps: int,
) -> Floats:
    """Averaged subgradient steps from the best prices so far (Barahona and Anbil's volume idea)."""
    nodes, tail, head, sources = graph
    starts, row_of, weight = by_arc
    lower, upper = limits
    floor = np.where(np.isfinite(lower), -np.inf, 0.0)
    ceiling = np.where(np.isfinite(upper), np.inf, 0.0)
    prices = np.minimum(np.maximum(start, floor), ceiling)
    best_prices, best, length, failures = prices.copy(), np.inf, 0.0, 0
    usage, charged = np.zeros(len(prices)), score.copy()
    for step in range(steps):
        for arc in range(len(score)):
            charge = 0.0
            for k in range(starts[arc], starts[arc + 1]):
                charge += weight[k] * prices[row_of[k]]
            charged[arc] = score[arc] - charge
        value, choice = sweep_back(nodes, tail, head, charged)
        share = 1.0 if step == 0 else 0.1
        usage *= 1 - share
        total = size = taken = 0.0
        for source in sources:
            total += value[source]
            node = source
            while choice[node] >= 0:
                arc = choice[node]
                size, taken = size + abs(score[arc]), taken + 1
                for k in range(starts[arc], starts[arc + 1]):
                    usage[row_of[k]] += share * weight[k]
                node = head[arc]
        for row in range(len(prices)):
            if prices[row] != 0:
                total += prices[row] * (upper[row] if prices[row] > 0 else lower[row])
        if step == 0:
            length = 0.1 * size / max(taken, 1.0)
        if total < best:
            best, best_prices, length, failures = total, prices.copy(), 1.2 * length, 0
        else:
            failures += 1
            if failures % 4 == 0:
                length *= 0.75
        high = np.maximum(best_prices + length * (usage - upper), 0.0)
        low = np.minimum(best_prices + length * (usage - lower), 0.0)
        prices = np.where(ceiling > 0, high, 0.0) + np.where(floor < 0, low, 0.0)
    return best_prices
