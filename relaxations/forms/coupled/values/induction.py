"""Each part's own dynamic program, in which it pays `prices[t, signal, limit]` for what it uses.

A node's value is what its part scores from then on, before that period's signal is seen. A move's
Q-value is the mean over its branches of the reward and the next node's discounted value.
"""

from collections.abc import Callable

import numpy as np

from relaxations.forms.coupled.tables.tables import Arrays, Tables
from relaxations.runtime.compiled import Flags, Floats, Ints, inlined, kernel

_RARE = 1e-9  # A state that is less likely adds nothing that would move a price.
_ROUNDING = 4e-15
_MOST_LAPS, _SETTLED = 100, 1e-3  # Usage only steers the prices, and the next step goes on from it.


@inlined
def end_with_terminal(arrays: Arrays, values: Floats) -> None:
    for node in range(len(arrays.terminal)):
        values[arrays.first_node[-1, 0] + node] = arrays.terminal[node]


@inlined
def fill_q_values(arrays: Arrays, t: int, values: Floats, q_values: Floats) -> None:
    """Fill in the Q-value of period `t`'s moves, from the next period's values."""
    first_branch, chance, successor = arrays.first_branch, arrays.chance, arrays.successor
    for part in range(arrays.page.shape[2]):
        after = values[arrays.first_node[t + 1, part] :]
        own = q_values[arrays.first_q[t, part] : arrays.first_q[t, part + 1]]
        first = arrays.first_move[arrays.sheet[t], part]
        for move in range(len(own)):
            mean = 0.0
            for branch in range(first_branch[first + move], first_branch[first + move + 1]):
                later = arrays.discount * after[successor[branch]]
                mean += chance[branch] * (arrays.gain[branch] + later)
            own[move] = mean


@kernel
def all_q_values(arrays: Arrays, values: Floats) -> Floats:
    q_values = np.empty(arrays.first_q[-1, -1])
    for t in range(len(arrays.sheet)):
        fill_q_values(arrays, t, values, q_values)
    return q_values


def solve_parts(
    tables: Tables, prices: Floats, near: Floats | None = None, error: float = 1e-12
) -> tuple[Floats, Floats]:
    """The value of every node and the Q-value of every move.

    Round a cycle they begin at values that are `near`, and end too high by at most a share `error`.
    """
    arrays, chances, first = tables.arrays, tables.calendar.chance, tables.layer(0)
    if tables.is_cyclic:

        def lap(ends: Floats) -> Floats:
            return _back(arrays._replace(terminal=ends), chances, prices)[0][first]

        start = arrays.terminal if near is None else near[first].copy()
        ends = fixed_point(lap, start, arrays.first_node[0, :-1], tables.lap, error)
        arrays = arrays._replace(terminal=ends)
    return _back(arrays, chances, prices)


def fixed_point(
    lap: Callable[[Floats], Floats], scores: Floats, firsts: Ints, discount: float, error: float
) -> Floats:
    """Value iteration that ends above its limit (MacQueen, 1966). `firsts` begin separate runs."""
    sizes, ahead = np.diff(firsts, append=len(scores)), discount / (1 - discount)
    while True:
        change = (reached := lap(scores)) - scores
        least, most = np.fmin.reduceat(change, firsts), np.fmax.reduceat(change, firsts)
        is_settled = (np.isnan(reached) == np.isnan(scores)).all()
        scores = np.asarray(reached + ahead * np.repeat(most, sizes))
        allowed = max(error / ahead, _ROUNDING) * np.fmax.reduce(np.abs(scores))
        if is_settled and not (most - least).max() > allowed:
            return scores


@kernel
def _back(arrays: Arrays, chances: Floats, prices: Floats) -> tuple[Floats, Floats]:
    values, q_values = np.zeros(arrays.first_node[-1, -1]), np.empty(arrays.first_q[-1, -1])
    end_with_terminal(arrays, values)
    reward, move, slot = arrays.reward, arrays.move, arrays.slot
    cost, weights = np.empty(arrays.widest), np.empty(chances.shape[1])
    for t in range(len(chances) - 1, -1, -1):
        fill_q_values(arrays, t, values, q_values)
        for part in range(arrays.page.shape[2]):
            own = values[arrays.first_node[t, part] : arrays.first_node[t, part + 1]]
            onward = q_values[arrays.first_q[t, part] :]
            pages = arrays.page[arrays.sheet[t], :, part]
            weigh_signals(pages, arrays.idle, chances[t], weights)
            for signal, weight in enumerate(weights):
                if not weight:
                    continue
                page = pages[signal]
                _charge(arrays.usage, arrays.first_slot, page, prices[t, signal], cost)
                first_arc = arrays.first_arc[arrays.first_cell[page] :]
                for state in range(len(own)):
                    best, arc = -np.inf, np.uint64(first_arc[state])
                    while arc < first_arc[state + 1]:
                        best = max(best, reward[arc] + onward[move[arc]] - cost[slot[arc]])
                        arc += np.uint64(1)
                    own[state] += weight * best
    return values, q_values


def mean_usage(
    tables: Tables, prices: Floats, q_values: Floats, near: Floats | None = None
) -> tuple[Floats, Floats]:
    """`[t, signal, limit]`: what the parts use on average, when each does its own best.

    Also the chances of the first period's nodes, which round a cycle are discounted over all laps.
    """
    start = np.zeros(tables.layer(0).stop)
    start[tables.arrays.first_node[0, :-1]] = 1.0
    first = start if near is None else near
    for _ in range(_MOST_LAPS):
        used, last = _forward(tables.arrays, tables.calendar.chance, prices, q_values, first)
        if not tables.is_cyclic:
            break
        before, first = first, (1 - tables.lap) * start + tables.lap * last
        if np.abs(first - before).max() < _SETTLED:
            break
    return used, first


@kernel
def _forward(
    arrays: Arrays, chances: Floats, prices: Floats, q_values: Floats, start: Floats
) -> tuple[Floats, Floats]:
    reward, move, slot, usage = arrays.reward, arrays.move, arrays.slot, arrays.usage
    used, likelihood = np.zeros(prices.shape), np.zeros(arrays.first_node[-1, -1])
    for node in range(len(start)):
        likelihood[node] = start[node]
    cost, weights = np.empty(arrays.widest), np.empty(chances.shape[1])
    by_slot, by_move = np.zeros(arrays.widest), np.zeros(arrays.widest)
    for t in range(len(chances)):
        for part in range(arrays.page.shape[2]):
            own = likelihood[arrays.first_node[t, part] : arrays.first_node[t, part + 1]]
            onward = q_values[arrays.first_q[t, part] : arrays.first_q[t, part + 1]]
            pages = arrays.page[arrays.sheet[t], :, part]
            weigh_signals(pages, arrays.idle, chances[t], weights)
            for signal, weight in enumerate(weights):
                if not weight:
                    continue
                page = pages[signal]
                _charge(usage, arrays.first_slot, page, prices[t, signal], cost)
                first_arc = arrays.first_arc[arrays.first_cell[page] :]
                first = arrays.first_slot[page]
                for state in range(len(own)):
                    if own[state] < _RARE:
                        continue
                    best, arc = -np.inf, np.uint64(first_arc[state])
                    chosen = arc
                    while arc < first_arc[state + 1]:
                        score = reward[arc] + onward[move[arc]] - cost[slot[arc]]
                        best, chosen = (score, arc) if score > best else (best, chosen)
                        arc += np.uint64(1)
                    by_slot[slot[chosen]] += own[state]
                    by_move[move[chosen]] += weight * own[state]
                for each in range(arrays.first_slot[page + 1] - first):
                    for k in range(usage.shape[1]):
                        used[t, signal, k] += by_slot[each] * usage[first + each, k]
                    by_slot[each] = 0.0
            after = likelihood[arrays.first_node[t + 1, part] :]
            first_branch = arrays.first_branch[arrays.first_move[arrays.sheet[t], part] :]
            for each in range(len(onward)):
                if by_move[each]:
                    for branch in range(first_branch[each], first_branch[each + 1]):
                        after[arrays.successor[branch]] += by_move[each] * arrays.chance[branch]
                    by_move[each] = 0.0
    return used, likelihood[arrays.first_node[-1, 0] :]


@inlined
def weigh_signals(pages: Ints, idle: Flags, chances: Floats, weights: Floats) -> None:
    """Each signal's chance. Those that leave a part idle in the same way are moved onto one."""
    shared = -1
    for signal in range(len(pages)):
        weights[signal] = chances[signal]
        if idle[pages[signal]]:
            if shared >= 0 and pages[shared] == pages[signal]:
                weights[shared] += chances[signal]
                weights[signal] = 0.0
            else:
                shared = signal


@inlined
def _charge(usage: Floats, first_slot: Ints, page: int, prices: Floats, cost: Floats) -> None:
    """What each of a page's slots costs."""
    for slot in range(first_slot[page + 1] - first_slot[page]):
        cost[slot] = 0.0
        for limit in range(len(prices)):
            cost[slot] += prices[limit] * usage[first_slot[page] + slot, limit]
