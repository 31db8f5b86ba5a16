"""Each part's own dynamic program, in which it pays `prices[t, signal, limit]` for what it uses.

A node's value is what its part scores from then on, before that period's signal is seen. A move's
Q-value is the mean over its branches of the reward and the next node's value.
"""

import numpy as np

from relaxations.forms.coupled.tables.tables import Arrays
from relaxations.runtime.compiled import Flags, Floats, Ints, inlined, kernel

_RARE = 1e-9  # A state that is less likely adds nothing that would move a price.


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
                mean += chance[branch] * (arrays.gain[branch] + after[successor[branch]])
            own[move] = mean


@kernel
def all_q_values(arrays: Arrays, values: Floats) -> Floats:
    q_values = np.empty(arrays.first_q[-1, -1])
    for t in range(len(arrays.sheet)):
        fill_q_values(arrays, t, values, q_values)
    return q_values


@kernel
def solve_parts(arrays: Arrays, chances: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """The value of every node and the Q-value of every move, given `chances[t, signal]`."""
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


@kernel
def mean_usage(arrays: Arrays, chances: Floats, prices: Floats, q_values: Floats) -> Floats:
    """`[t, signal, limit]`: what the parts use on average, when each does its own best."""
    reward, move, slot, usage = arrays.reward, arrays.move, arrays.slot, arrays.usage
    used, likelihood = np.zeros(prices.shape), np.zeros(arrays.first_node[-1, -1])
    for part in range(arrays.page.shape[2]):
        likelihood[arrays.first_node[0, part]] = 1.0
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
    return used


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
