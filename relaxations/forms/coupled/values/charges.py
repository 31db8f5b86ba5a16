"""Value penalties of part values, as arrays for kernels.

The values of a state are the parts' *levels*, which hold before the signal is seen, and the
*surprise* that the signal brings to parts that pay the prices. Both are counted from the period's
first memory, after which a surprise has mean zero. Their sum is the same from any memory.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxations.forms.coupled.tables.tables import Arrays, Tables, after, branch_of
from relaxations.runtime.compiled import Floats, Ints, inlined, kernel, signed


class Terms(NamedTuple):
    """A weighted sum of values. Levels add up, and the surprises have a first axis over terms."""

    weight: float  # Of all terms together.
    level: Floats  # By node.
    level_q: Floats  # By the next period's memory, and move.
    mean_prices: Floats  # Weighted: a first guess at an inner problem's prices.
    weights: Floats
    prices: Floats
    priced: Floats  # By node: each part's value at the prices.
    priced_q: Floats
    windfall: Floats  # By period and signal: the surprise in what the limits themselves are worth.
    leads: Ints  # As in the chain.


def no_terms(tables: Tables) -> Terms:
    nodes, moves = tables.arrays.first_node[-1, -1], tables.arrays.first_q[-1, -1]
    shape = tables.calendar.chance.shape
    return Terms(
        weight=0.0,
        level=np.zeros(nodes),
        level_q=np.zeros((tables.memories, moves)),
        mean_prices=np.zeros((*shape, len(tables.calendar.limits))),
        weights=np.zeros(0),
        prices=np.zeros((0, *shape, len(tables.calendar.limits))),
        priced=np.zeros((0, nodes)),
        priced_q=np.zeros((0, tables.memories, moves)),
        windfall=np.zeros(shape),
        leads=tables.calendar.chain.leads,
    )


def added(tables: Tables, weighted: Sequence[tuple[float, Terms]]) -> Terms:
    if len(weighted) == 1 and weighted[0][0] == 1:
        return weighted[0][1]
    total = no_terms(tables)
    for weight, terms in weighted:
        total = total._replace(
            weight=total.weight + weight * terms.weight,
            level=total.level + weight * terms.level,
            level_q=total.level_q + weight * terms.level_q,
            mean_prices=total.mean_prices + weight * terms.mean_prices,
            weights=np.concatenate([total.weights, weight * terms.weights]),
            prices=np.concatenate([total.prices, terms.prices]),
            priced=np.concatenate([total.priced, terms.priced]),
            priced_q=np.concatenate([total.priced_q, terms.priced_q]),
            windfall=total.windfall + weight * terms.windfall,
        )
    return total


@inlined
def node_score(arrays: Arrays, terms: Terms, t: int, signal: int, part: int, state: int) -> float:
    """A part's level and surprise."""
    node = arrays.first_node[t, part] + state
    score = terms.level[node]
    for term in range(len(terms.weights) if t < len(arrays.sheet) else 0):
        page = arrays.page[arrays.sheet[t], signal, part]
        cell, best = arrays.first_cell[page] + state, -np.inf
        memory, first = terms.leads[t, signal], arrays.first_q[t, part]
        for arc in range(arrays.first_arc[cell], arrays.first_arc[cell + 1]):
            q_values = terms.priced_q[term, memory, first + arrays.move[arc]]
            slot, cost = arrays.first_slot[page] + arrays.slot[arc], 0.0
            for limit in range(arrays.usage.shape[1]):
                cost += terms.prices[term, t, signal, limit] * arrays.usage[slot, limit]
            best = max(best, arrays.reward[arc] + q_values - cost)
        score += terms.weights[term] * (best - terms.priced[term, node])
    return float(score)


@inlined
def windfall(terms: Terms, t: int, signal: int) -> float:
    return float(terms.windfall[t, signal]) if t < len(terms.windfall) else 0.0


@kernel
def state_score(arrays: Arrays, terms: Terms, t: int, signal: int, states: Ints) -> float:
    score = windfall(terms, t, signal)
    for part, state in enumerate(states):
        score += node_score(arrays, terms, t, signal, part, state)
    return score


@inlined
def take_arc(
    arrays: Arrays, terms: Terms, t: int, memory: int, part: int, arc: int, luck: float
) -> tuple[int, float, float]:
    """A part's next state, its score, and its charge but for the next node's score."""
    branch = branch_of(arrays, t, part, arc, luck)
    expected = terms.level_q[memory, arrays.first_q[t, part] + arrays.move[arc]]
    gain = arrays.gain[branch]
    return (
        signed(arrays.successor[branch]),
        arrays.reward[arc] + gain,
        terms.weight * gain - expected,
    )


@kernel
def step_charge(
    arrays: Arrays, terms: Terms, t: int, memory: int, arcs: Ints, luck: Floats, signal: int
) -> float:
    """The charge for a step, after which `signal` is seen."""
    later = after(arrays, t)
    total = arrays.discount * windfall(terms, later, signal)
    for part, arc in enumerate(arcs):
        state, _, charge = take_arc(arrays, terms, t, memory, part, arc, luck[part])
        total += charge + arrays.discount * node_score(arrays, terms, later, signal, part, state)
    return total
