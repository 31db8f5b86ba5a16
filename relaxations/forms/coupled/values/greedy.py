"""The joint actions that are best under some values, and playing the best to the end.

`q_values` gives each move its Q-value under those values, so an arc's offer is that and its reward.
They are those after one memory, except that `play` takes a row for each.
"""

import numpy as np

from relaxations.forms.coupled.tables.diagrams import (
    DEAD,
    Diagrams,
    Work,
    fill_onward,
    follow_edge,
    work_on,
)
from relaxations.forms.coupled.tables.knapsack import best_within
from relaxations.forms.coupled.tables.situation import Situation
from relaxations.forms.coupled.tables.tables import Arrays, after
from relaxations.forms.coupled.values.charges import Terms, node_score, take_arc, windfall
from relaxations.runtime.compiled import Floats, Ints, inlined, kernel, signed

_GAP = 1e-3  # Of what the limits cost the parts in one period, and so a tiny share of the value.


def best_arcs(here: Situation, q_values: Floats, count: int) -> Ints:
    """Up to `count` of the best joint actions, in order, as rows. Without a diagram, one."""
    arrays = here.tables.arrays
    diagrams = here.tables.diagrams
    at = (here.t, here.signal, here.states)
    if diagrams is None:
        found = _solved(here, q_values)[None]
    elif count == 1:
        found = np.empty((1, len(here.states)), np.int64)
        found = found[: _choose(arrays, diagrams, q_values, at, work_on(diagrams), found[0])]
    else:
        found = _best_few(arrays, diagrams, q_values, at, work_on(diagrams), count)
    if not found.size:
        raise here.dead_end()
    return found


def _solved(here: Situation, q_values: Floats) -> Ints:
    part, arcs = here.every_arc()
    offers = offer_of(here, q_values, part, arcs)
    liked = arcs[np.lexsort((-offers, part))[np.diff(part, prepend=-1) > 0]]
    if here.allows(liked):
        return liked
    return arcs[best_within(offers, part, here.usage(part, arcs), *here.bounds, gap=_GAP)]


def offer_of(here: Situation, q_values: Floats, part: Ints | slice, arcs: Ints) -> Floats:
    arrays = here.tables.arrays
    onward: Floats = q_values[arrays.first_q[here.t, part] + arrays.move[arcs]]
    return onward + arrays.reward[arcs]


@inlined
def offer(arrays: Arrays, q_values: Floats, t: int, part: int, arc: int) -> float:
    return float(arrays.reward[arc] + q_values[arrays.first_q[t, part] + arrays.move[arc]])


@inlined
def arcs_from(arrays: Arrays, t: int, signal: int, part: int, state: int) -> tuple[int, int]:
    cell = arrays.first_cell[arrays.page[arrays.sheet[t], signal, part]] + state
    return signed(arrays.first_arc[cell]), signed(arrays.first_arc[cell + 1])


@inlined
def offer_slots(
    arrays: Arrays, diagrams: Diagrams, q_values: Floats, at: tuple[int, int, Ints], work: Work
) -> float:
    """Put each part's best offer for each slot on the diagram, and return the best sum."""
    t, signal, states = at
    which, offers = diagrams.number[t, signal], work.offers
    for part in range(len(states)):
        for slot in range(diagrams.slots[which, part]):
            offers[part, slot] = -np.inf
        first, last = arcs_from(arrays, t, signal, part, states[part])
        for arc in range(first, last):
            slot = arrays.slot[arc]
            offers[part, slot] = max(offers[part, slot], offer(arrays, q_values, t, part, arc))
    return fill_onward(diagrams, which, work)


@kernel
def _choose(
    arrays: Arrays,
    diagrams: Diagrams,
    q_values: Floats,
    at: tuple[int, int, Ints],
    work: Work,
    chosen: Ints,
) -> bool:
    """Set each part's arc in the best joint action, and the first of equals. False without one.

    Often every part can have what it would like, so that is tried first.
    """
    t, signal, states = at
    which = diagrams.number[t, signal]
    for is_limited in range(2):
        node = signed(0)
        for part in range(len(states)):
            best, (first, last) = -np.inf, arcs_from(arrays, t, signal, part, states[part])
            for arc in range(first, last):
                score = offer(arrays, q_values, t, part, arc)
                if is_limited:
                    to = follow_edge(diagrams, which, part, node, arrays.slot[arc])
                    score += -np.inf if to == DEAD else work.onward[to]
                if score > best:
                    best, chosen[part] = score, arc
            if node != DEAD:
                node = follow_edge(diagrams, which, part, node, arrays.slot[chosen[part]])
        if node != DEAD or offer_slots(arrays, diagrams, q_values, at, work) == -np.inf:
            break
    return node != DEAD


@kernel
def _best_few(
    arrays: Arrays,
    diagrams: Diagrams,
    q_values: Floats,
    at: tuple[int, int, Ints],
    work: Work,
    count: int,
) -> Ints:
    """The best way on from every node is known, so a beam of `count` misses nothing."""
    t, signal, states = at
    which = diagrams.number[t, signal]
    offer_slots(arrays, diagrams, q_values, at, work)
    onward, size = work.onward, 1
    # By depth and rank: the whole's best score, and the score, node, arc and rank before it.
    beam = np.zeros((len(states) + 1, count + 1, 5))
    for part in range(len(states)):
        (first, last) = arcs_from(arrays, t, signal, part, states[part])
        longer = beam[part + 1]
        grown = 0
        for rank in range(size):
            for arc in range(first, last):
                to = follow_edge(diagrams, which, part, int(beam[part, rank, 2]), arrays.slot[arc])
                if to == DEAD or onward[to] == -np.inf:
                    continue
                so_far, row = beam[part, rank, 1] + offer(arrays, q_values, t, part, arc), grown
                while row and longer[row - 1, 0] < so_far + onward[to]:
                    for field in range(5):
                        longer[row, field] = longer[row - 1, field]
                    row -= 1
                for field, number in enumerate(
                    (so_far + onward[to], so_far, 1.0 * to, 1.0 * arc, 1.0 * rank)
                ):
                    longer[row, field] = number
                grown = min(grown + 1, count)
        size = grown
    chosen = np.empty((size, len(states)), np.int64)
    for row in range(size):
        rank = row
        for part in range(len(states) - 1, -1, -1):
            chosen[row, part], rank = beam[part + 1, rank, 3], int(beam[part + 1, rank, 4])
    return chosen


def play(
    arrays: Arrays,
    diagrams: Diagrams,
    q_values: Floats,
    terms: Terms,
    t: int,
    futures: tuple[Floats, Ints, Floats],
    visited: Ints,
) -> tuple[Floats, Ints]:
    """For each path: the greedy policy's score, charges and their sizes; and where it was stuck.

    `futures` has the luck of each path and step, the signals from period `t`'s on, and the weights.
    `visited[path, step]` has the states at step 0, and gets the later ones. The first step
    with no action is given, or -1, and there each part does as it likes.
    Terminal values count if a path reaches the horizon.
    """
    results = np.zeros((len(visited), 3)), np.full(len(visited), -1)
    scratch = work_on(diagrams), np.empty(visited.shape[2], np.int64)
    _play(arrays, diagrams, q_values, terms, (t, *futures), visited, scratch, results)
    return results


@kernel
def _play(
    arrays: Arrays,
    diagrams: Diagrams,
    q_values: Floats,
    terms: Terms,
    futures: tuple[int, Floats, Ints, Floats],
    visited: Ints,
    scratch: tuple[Work, Ints],
    results: tuple[Floats, Ints],
) -> None:
    (begin, luck, signals, weights), (work, chosen), (sums, stuck) = futures, scratch, results
    paths, steps, parts = luck.shape
    for path in range(paths):
        t = begin
        for step in range(steps):
            later, signal = after(arrays, t), signals[path, step + 1]
            weight, next_weight = weights[step], weights[step + 1]
            at = t, signals[path, step], visited[path, step]
            memory = terms.leads[t, signals[path, step]]
            fits = _choose(arrays, diagrams, q_values[memory], at, work, chosen)
            if not fits and stuck[path] < 0:
                stuck[path] = step
            sums[path, 1] += next_weight * windfall(terms, later, signal)
            for part in range(parts):
                state, score, charge = take_arc(
                    arrays, terms, t, memory, part, chosen[part], luck[path, step, part]
                )
                score, charge = weight * score, weight * charge
                charge += next_weight * node_score(arrays, terms, later, signal, part, state)
                sums[path, 0] += score
                sums[path, 1] += charge
                sums[path, 2] += abs(score) + abs(charge)
                visited[path, step + 1, part] = state
            t = later
        for part in range(parts if t == len(arrays.sheet) else 0):
            node = (
                arrays.first_node[-1, part] - arrays.first_node[-1, 0] + visited[path, steps, part]
            )
            sums[path, 0] += weights[steps] * arrays.terminal[node]
            sums[path, 2] += weights[steps] * abs(arrays.terminal[node])
