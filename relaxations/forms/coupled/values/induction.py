"""Each part's own dynamic program, in which it pays `prices[t, signal, limit]` for what it uses.

A node's value is what its part scores from then on, before that period's signal is seen. A move's
Q-value is the mean over its branches of the reward and the next node's discounted value. Values
have a row for each memory, and Q-values for each memory of the next period.
"""

from collections.abc import Callable

import numpy as np

from relaxations.forms.coupled.tables.chain import Chain, credit, edges_into, first_chances
from relaxations.forms.coupled.tables.tables import Arrays, Tables
from relaxations.runtime.compiled import Flags, Floats, Ints, inlined, kernel

_RARE = 1e-9  # A state that is less likely adds nothing that would move a price.
_ROUNDING = 4e-15
_MOST_LAPS, _SETTLED = 100, 1e-3  # Usage only steers the prices, and the next step goes on from it.


@inlined
def end_with(arrays: Arrays, ends: Floats, values: Floats) -> None:
    for memory in range(len(ends)):
        for node in range(ends.shape[1]):
            values[memory, arrays.first_node[-1, 0] + node] = ends[memory, node]


@inlined
def fill_q_values(arrays: Arrays, t: int, memories: int, values: Floats, q_values: Floats) -> None:
    """Fill in the Q-value of period `t`'s moves, from the values of the next one's memories."""
    first_branch, chance, successor = arrays.first_branch, arrays.chance, arrays.successor
    for memory in range(memories):
        for part in range(arrays.page.shape[2]):
            after = values[memory, arrays.first_node[t + 1, part] :]
            own = q_values[memory, arrays.first_q[t, part] : arrays.first_q[t, part + 1]]
            first = arrays.first_move[arrays.sheet[t], part]
            for move in range(len(own)):
                mean = 0.0
                for branch in range(first_branch[first + move], first_branch[first + move + 1]):
                    later = arrays.discount * after[successor[branch]]
                    mean += chance[branch] * (arrays.gain[branch] + later)
                own[move] = mean


@kernel
def all_q_values(arrays: Arrays, values: Floats) -> Floats:
    q_values = np.empty((len(values), arrays.first_q[-1, -1]))
    for t in range(len(arrays.sheet)):
        fill_q_values(arrays, t, len(values), values, q_values)
    return q_values


def solve_parts(
    tables: Tables, prices: Floats, near: Floats | None = None, error: float = 1e-12
) -> tuple[Floats, Floats]:
    """The value of every node and the Q-value of every move.

    Round a cycle they begin at values that are `near`, and end too high by at most a share `error`.
    """
    arrays, chain, first = tables.arrays, tables.calendar.chain, tables.layer(0)
    count = int(chain.memories[-1])
    ends = np.tile(arrays.terminal, (count, 1))
    if tables.is_cyclic:

        def lap(scores: Floats) -> Floats:
            """By node and then by memory, so that each part has one run."""
            values = _back(arrays, chain, prices, scores.reshape(-1, count).T.copy())[0]
            return values[:count, first].T.ravel()

        start = (ends if near is None else near[:count, first]).T.ravel()
        scores = fixed_point(lap, start, count * arrays.first_node[0, :-1], tables.lap, error)
        ends = scores.reshape(-1, count).T.copy()
    return _back(arrays, chain, prices, ends)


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
def _back(arrays: Arrays, chain: Chain, prices: Floats, ends: Floats) -> tuple[Floats, Floats]:
    values = np.zeros((len(chain.returns), arrays.first_node[-1, -1]))
    q_values = np.zeros((len(values), arrays.first_q[-1, -1]))
    end_with(arrays, ends, values)
    reward, move, slot = arrays.reward, arrays.move, arrays.slot
    cost, scores = np.empty(arrays.widest), np.empty(arrays.widest)
    weights = np.empty(prices.shape[1])
    for t in range(len(prices) - 1, -1, -1):
        fill_q_values(arrays, t, chain.memories[t + 1], values, q_values)
        for part in range(arrays.page.shape[2]):
            first = arrays.first_node[t, part]
            own = scores[: arrays.first_node[t, part + 1] - first]
            pages = arrays.page[arrays.sheet[t], :, part]
            weigh_signals(pages, arrays.idle, chain, t, weights)
            for signal, weight in enumerate(weights):
                if not weight:
                    continue
                page, onward = (
                    pages[signal],
                    q_values[chain.leads[t, signal], arrays.first_q[t, part] :],
                )
                _charge(arrays.usage, arrays.first_slot, page, prices[t, signal], cost)
                first_arc = arrays.first_arc[arrays.first_cell[page] :]
                for state in range(len(own)):
                    best, arc = -np.inf, np.uint64(first_arc[state])
                    while arc < first_arc[state + 1]:
                        best = max(best, reward[arc] + onward[move[arc]] - cost[slot[arc]])
                        arc += np.uint64(1)
                    own[state] = best
                credit(chain, (t, signal), weight, own, values, first)
    return values, q_values


def mean_usage(
    tables: Tables, prices: Floats, q_values: Floats, near: Floats | None = None
) -> tuple[Floats, Floats]:
    """`[t, signal, limit]`: what the parts use on average, when each does its own best.

    Also the chances of the first period's memories and nodes, which round a cycle are discounted
    over all laps.
    """
    chain, starts = tables.calendar.chain, np.zeros(tables.layer(0).stop)
    starts[tables.arrays.first_node[0, :-1]] = 1.0
    start = np.outer(np.eye(1, tables.memories), starts)
    first = np.outer(first_chances(chain), starts) if near is None else near
    for _ in range(_MOST_LAPS):
        used, last = _forward(tables.arrays, chain, prices, q_values, first)
        if not tables.is_cyclic:
            break
        before, first = first, (1 - tables.lap) * start + tables.lap * last
        if np.abs(first - before).sum(axis=0).max() < _SETTLED:
            break
    return used, first


@kernel
def _forward(
    arrays: Arrays, chain: Chain, prices: Floats, q_values: Floats, start: Floats
) -> tuple[Floats, Floats]:
    reward, move, slot, usage = arrays.reward, arrays.move, arrays.slot, arrays.usage
    used, likelihood = np.zeros(prices.shape), np.zeros((len(start), arrays.first_node[-1, -1]))
    for memory in range(len(start)):
        for node in range(start.shape[1]):
            likelihood[memory, node] = start[memory, node]
    cost, weights = np.empty(arrays.widest), np.empty(prices.shape[1])
    by_slot, by_move = np.zeros(arrays.widest), np.zeros((len(start), arrays.widest))
    given = np.empty(arrays.widest)
    for t in range(len(prices)):
        for part in range(arrays.page.shape[2]):
            node = arrays.first_node[t, part]
            own = given[: arrays.first_node[t, part + 1] - node]
            pages = arrays.page[arrays.sheet[t], :, part]
            weigh_signals(pages, arrays.idle, chain, t, weights)
            for signal, weight in enumerate(weights):
                if not weight:
                    continue
                page, memory = pages[signal], chain.leads[t, signal]
                onward, moved = q_values[memory, arrays.first_q[t, part] :], by_move[memory]
                _fill_given(chain, (t, signal), likelihood, node, own)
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
                    moved[move[chosen]] += weight * own[state]
                for each in range(arrays.first_slot[page + 1] - first):
                    for k in range(usage.shape[1]):
                        used[t, signal, k] += by_slot[each] * usage[first + each, k]
                    by_slot[each] = 0.0
            for memory in range(chain.memories[t + 1]):
                _pass_on(arrays, t, part, by_move[memory], likelihood[memory])
    return used, likelihood[:, arrays.first_node[-1, 0] :]


@inlined
def _fill_given(
    chain: Chain, at: tuple[int, int], likelihood: Floats, first: int, given: Floats
) -> None:
    """The chances of a part's states, given that this signal is seen."""
    low, high = edges_into(chain, *at)
    for edge in range(low, high):
        lift, memory = chain.lift[edge], np.uint64(chain.source[edge])
        for state in range(len(given)):
            before = given[state] if edge > low else 0.0
            given[state] = before + lift * likelihood[memory, np.uint64(first + state)]


@inlined
def _pass_on(arrays: Arrays, t: int, part: int, by_move: Floats, likelihood: Floats) -> None:
    """Move the chances of a part's moves on to the nodes that they lead to."""
    after = likelihood[arrays.first_node[t + 1, part] :]
    first_branch = arrays.first_branch[arrays.first_move[arrays.sheet[t], part] :]
    for each in range(arrays.first_q[t, part + 1] - arrays.first_q[t, part]):
        if by_move[each]:
            for branch in range(first_branch[each], first_branch[each + 1]):
                after[arrays.successor[branch]] += by_move[each] * arrays.chance[branch]
            by_move[each] = 0.0


@inlined
def weigh_signals(pages: Ints, idle: Flags, chain: Chain, t: int, weights: Floats) -> None:
    """Each signal's chance. With one memory, those that leave a part idle alike count as one."""
    shared, chances, may_merge = -1, chain.chance[t], len(chain.returns) == 1
    for signal in range(len(pages)):
        weights[signal] = chances[signal]
        if may_merge and chances[signal] and idle[pages[signal]]:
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
