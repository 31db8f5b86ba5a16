"""Values for the policy, in which each part allows for the others.

At fixed prices a part can always buy what it wants. In truth that depends on what the others want
just then. So each round plays the policy on pilot scenarios, and solves every part again while
charging it what the others, in the states that they had, would lose by what it uses.
"""

import math

import numpy as np

from relaxations.forms.coupled.tables.chain import Chain, credit, follow
from relaxations.forms.coupled.tables.diagrams import (
    Diagrams,
    Work,
    fill_behind,
    fill_others,
    work_on,
)
from relaxations.forms.coupled.tables.tables import Arrays, Tables
from relaxations.forms.coupled.values.charges import Terms
from relaxations.forms.coupled.values.greedy import arcs_from, offer, offer_slots, play
from relaxations.forms.coupled.values.induction import (
    end_with,
    fill_q_values,
    weigh_signals,
)
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats, Ints, inlined, kernel
from relaxations.runtime.errors import Interrupted
from relaxations.runtime.progress import track

_PATHS = 32, 1000
_WORK_A_ROUND = 12_000_000
_LEAST_SAMPLES = 2
# An endless pilot has about so many periods. Each round sweeps back over a part of them, and the
# next one goes on from there.
_ENDLESS_PERIODS, _LAPS_A_SWEEP = 30, 4


def usual_paths(tables: Tables) -> int:
    """As many pilot scenarios as a fixed amount of work allows."""
    return int(np.clip(_WORK_A_ROUND / (tables.mean_arcs + tables.mean_edges), *_PATHS))


def fit_guide(
    tables: Tables,
    terms: Terms,
    levels: Floats,
    rounds: int,
    paths: int | None,
    rng: np.random.Generator,
    budget: Budget,
) -> Floats | None:
    """A value for each memory and node, or None if the `levels` of `terms` play as well or better.

    On Ctrl-C it raises `Interrupted` with the same.
    """
    arrays, diagrams, chain = tables.arrays, tables.diagrams, tables.calendar.chain
    if diagrams is None or not rounds or not arrays.usage.any() or not budget.left:
        return None
    paths = paths or usual_paths(tables)
    laps = math.ceil(_ENDLESS_PERIODS / tables.horizon) if tables.is_cyclic else 1
    steps, paths = laps * tables.horizon, max(paths // laps, min(paths, _PATHS[0]))
    luck, weights = (
        rng.random((paths, steps, len(tables.parts))),
        tables.discount ** np.arange(steps + 1.0),
    )
    signals = np.zeros((paths, steps + 1), np.int64)
    spots = rng.random((steps + tables.is_cyclic, paths)).T.copy()
    signals[:, : spots.shape[1]] = follow(chain, 0, 0, spots)
    by_luck = arrays._replace(by_place=False)
    visited = np.zeros((paths, steps + 1, len(tables.parts)), np.int64)

    def pilot(q_values: Floats, some: slice) -> Floats:
        sums, stuck = play(
            by_luck,
            diagrams,
            q_values,
            terms,
            0,
            (luck[some], signals[some], weights),
            visited[some],
        )
        return np.where(stuck < 0, sums[:, 0] - sums[:, 1], np.nan)

    halves = slice(paths // 2), slice(paths // 2, None)
    guide: Floats | None = None
    try:
        priced = pilot(terms.level_q, slice(None))
        with track("Fitting the policy", rounds) as advance:
            for done in range(rounds):
                if not budget.left:
                    return guide
                by_lap = visited[:, :steps].reshape(-1, tables.horizon, len(tables.parts))
                pilots = by_lap, signals[:, :steps].reshape(-1, tables.horizon)
                for _ in range(math.ceil(laps / _LAPS_A_SWEEP)):
                    last = tables.layer(0 if tables.is_cyclic else -1)
                    ends = (levels if guide is None else guide)[:, last].copy()
                    guide, q_values = _beside_others(
                        arrays, diagrams, chain, pilots, ends, work_on(diagrams)
                    )
                # Renewing only half of the paths at a time keeps the rounds from swinging.
                guided = pilot(q_values, halves[done % 2] if done + 1 < rounds else slice(None))
                advance(1)
    except KeyboardInterrupt:
        raise Interrupted(guide) from None
    return None if _is_clearly_better(priced, guided) else guide


def _is_clearly_better(one: Floats, other: Floats) -> bool:
    """Judge by dead ends, which are NaN, and then by the scores on the same scenarios."""
    if (more := np.isnan(other).sum() - np.isnan(one).sum()) or np.isnan(one - other).any():
        return bool(more > 0)
    return bool((one - other).mean() > (one - other).std() / np.sqrt(len(one)))


@kernel
def _beside_others(
    arrays: Arrays,
    diagrams: Diagrams,
    chain: Chain,
    pilots: tuple[Ints, Ints],
    ends: Floats,
    work: Work,
) -> tuple[Floats, Floats]:
    """Values and Q-values by backward induction. A signal takes its share of the visited states."""
    values = np.zeros((len(ends), arrays.first_node[-1, -1]))
    q_values = np.zeros((len(ends), arrays.first_q[-1, -1]))
    end_with(arrays, ends, values)
    (visited, seen), path = pilots, 0
    paths, parts = len(visited), visited.shape[2]
    weights, best = np.empty(chain.chance.shape[1]), np.empty(arrays.widest)
    for t in range(len(chain.chance) - 1, -1, -1):
        fill_q_values(arrays, t, chain.memories[t + 1], values, q_values)
        first = arrays.first_node[t]
        for part in range(parts):
            pages, own = (
                arrays.page[arrays.sheet[t], :, part],
                best[: first[part + 1] - first[part]],
            )
            weigh_signals(pages, arrays.idle, chain, t, weights)
            for signal in range(len(weights)):
                if weights[signal] and arrays.idle[pages[signal]]:
                    onward = q_values[chain.leads[t, signal]]
                    for state in range(len(own)):
                        arc = arcs_from(arrays, t, signal, part, state)[0]
                        own[state] = offer(arrays, onward, t, part, arc)
                    credit(chain, (t, signal), weights[signal], own, values, first[part])
        for signal in range(len(weights)):
            which, chance = diagrams.number[t, signal], chain.chance[t, signal]
            samples = max(int(paths * chance), _LEAST_SAMPLES) if chance else 0
            onward = q_values[chain.leads[t, signal]]
            for _ in range(samples):
                path = (path + 1) % paths
                # A signal with a past says something of the others, so seek a path that had it.
                for _ in range(paths if chain.memories[t] > 1 else 0):
                    path = path if seen[path, t] == signal else (path + 1) % paths
                offer_slots(arrays, diagrams, onward, (t, signal, visited[path, t]), work)
                for part in range(parts):
                    if not arrays.idle[arrays.page[arrays.sheet[t], signal, part]]:
                        _fill_losses(diagrams, which, part, work)
                        own = best[: first[part + 1] - first[part]]
                        _fill_best(arrays, onward, (t, signal, part), work.others, own)
                        credit(chain, (t, signal), chance / samples, own, values, first[part])
                    fill_behind(diagrams, which, part, work)
    return values, q_values


@inlined
def _fill_losses(diagrams: Diagrams, which: int, part: int, work: Work) -> None:
    """Count the others from what they get in the best joint action, so the parts add up to it."""
    fill_others(diagrams, which, part, work)
    best, theirs = -np.inf, 0.0
    for slot in range(diagrams.slots[which, part]):
        if work.offers[part, slot] + work.others[slot] > best:
            best, theirs = work.offers[part, slot] + work.others[slot], work.others[slot]
    for slot in range(diagrams.slots[which, part]):
        work.others[slot] = work.others[slot] - theirs if best > -np.inf else 0.0


@inlined
def _fill_best(
    arrays: Arrays, q_values: Floats, at: tuple[int, int, int], others: Floats, best: Floats
) -> None:
    """The best offer in each of a part's states, less what the others lose."""
    (t, signal, part), low, high = at, np.inf, -np.inf
    for state in range(len(best)):
        score, (first, last) = -np.inf, arcs_from(arrays, t, signal, part, state)
        for arc in range(first, last):
            score = max(score, offer(arrays, q_values, t, part, arc) + others[arrays.slot[arc]])
        best[state] = score
        if score > -np.inf:
            low, high = min(low, score), max(high, score)
    for state in range(len(best)):  # A state that leaves no joint action is worse than any.
        best[state] = max(best[state], 2 * low - high)
