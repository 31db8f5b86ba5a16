"""The optimal values of an endless problem's table (Puterman, 1994, chapters 6, 8 and 9).

Modified policy iteration comes first, and is quick wherever a chain soon forgets its start. If it
has not converged, Howard's policy iteration finishes with direct solves. Larger scores are better.
"""

from typing import Any, NamedTuple

import numpy as np

from relaxations.problems.horizon import USE_A_DISCOUNT, discount_of
from relaxations.problems.problem import sign
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Flags, Floats, Ints, kernel, signed
from relaxations.runtime.errors import ModelError
from relaxations.tables.table import Arrays, TransitionTable

# A lap of a policy costs about a tenth of one that improves it.
_IMPROVEMENTS, _EVALUATIONS = 40, 25
_ROUNDING = 2e-14  # Of a value. A lap that changes none by more has nothing left to find.
# If the policy changes in few rows and the span does not halve, the improvements will not suffice.
_SETTLED, _STALLED = 0.1, 0.5
_DAMPING = 0.8  # Of a lap's change, without a discount: a periodic chain would swing for ever.


class Process(NamedTuple):
    """A table with each pair's mean score, and one entry for a run of equal successors."""

    spans: Ints  # By period: its first row. The last is the number of rows.
    first_pair: Ints
    post: Ints  # By pair.
    first_entry: Ints  # By post.
    successor: Ints
    chance: Floats
    score: Floats  # By pair.
    end_score: Floats  # By row.
    discount: float

    @property
    def is_live(self) -> Flags:
        return np.diff(self.first_pair) > 0

    @property
    def matrix(self) -> Any:
        """A row for each post, and a column for each state."""
        from scipy.sparse import csr_array

        shape = len(self.first_entry) - 1, len(self.end_score)
        return csr_array((self.chance, self.successor, self.first_entry), shape=shape)

    def expected(self, scores: Floats) -> Floats:
        """The mean score of each pair's successor."""
        means: Floats = (self.matrix @ scores)[self.post]
        return means


class Optimum(NamedTuple):
    """`scores` by row. With no discount they are relative, and the gain must lie in `span`."""

    scores: Floats
    span: tuple[float, float] = 0.0, 0.0


def process_of(table: TransitionTable) -> Process:
    arrays, direction = table.arrays, sign(table.problem.sense)
    posts, entries = len(arrays.first_entry) - 1, len(arrays.successor)
    process = Process(
        np.append(arrays.low[:-1], len(table.states)),
        arrays.first_pair,
        arrays.post if table.is_merged else np.arange(posts, dtype=np.intc),
        np.zeros(posts + 1, np.int32),
        np.empty(entries, np.int32),
        np.empty(entries),
        np.empty(posts),
        direction * arrays.end_value,
        discount_of(table.problem),
    )
    for t, over in table.outcomes.items():
        _merge(arrays, t, over.chances if over else np.zeros(0), direction, process)
    if table.is_merged:
        process = process._replace(score=process.score[arrays.post] + direction * arrays.offset)
    used = slice(process.first_entry[-1])
    return process._replace(successor=process.successor[used], chance=process.chance[used])


def optimum(table: TransitionTable, budget: Budget) -> Optimum:
    process, name = process_of(table), type(table.problem).__name__
    if process.discount == 1 and not process.is_live.all():
        raise ModelError(
            f"An episode of {name} can end, at {table.states[int(process.is_live.argmin())]!r}, so "
            f"it has no long-run average. Let that state start again. Or: {USE_A_DISCOUNT}"
        )
    scores, chosen = process.end_score.copy(), process.first_pair[:-1].copy()
    if not _modified(process, scores, chosen, budget):
        gains, scores = _howard(process, chosen, budget)
        if np.ptp(gains) > 1e-9 * np.abs(gains).max() + _rounding(scores).max():
            direction, ends = sign(table.problem.sense), (gains.argmin(), gains.argmax())
            both = [f"{direction * gains[n]:.6g} from {table.states[n]!r}" for n in ends]
            raise ModelError(
                f"The long-run average of {name} depends on the start: it is {' and '.join(both)}. "
                f"Such a problem is called multichain. {USE_A_DISCOUNT}"
            )
    if process.discount < 1:
        return Optimum(scores)
    best = np.maximum.reduceat(process.score + process.expected(scores), process.first_pair[:-1])
    return Optimum(scores - scores[0], (float((best - scores).min()), float((best - scores).max())))


def _modified(process: Process, scores: Floats, chosen: Ints, budget: Budget) -> bool:
    """Improve `scores` and `chosen` in place. Says whether they have converged.

    After each lap the constant that all later ones would add is added at once (MacQueen, 1966).
    """
    first, periods = slice(process.spans[1]), len(process.spans) - 1
    lap, gain, has_ends = process.discount**periods, 0.0, not process.is_live.all()
    span, matrix = np.inf, process.matrix
    for _ in budget.watch(range(_IMPROVEMENTS)):
        swept, pairs, earlier = process, chosen, chosen.copy()
        for evaluation in range(_EVALUATIONS):
            before = scores[first].copy()
            _lap(swept, gain, not evaluation, scores, pairs)
            change = scores[first] - before
            if not evaluation:
                if (np.abs(change) <= _rounding(before) * periods).all():
                    return True
                last, span = span, float(np.ptp(change))
                is_slow = span > max(_STALLED * last, 1e3 * _rounding(before).max())
                if is_slow and np.mean(chosen != earlier) < _SETTLED:
                    return False
                swept = _of_policy(process, matrix, chosen)
                pairs = swept.first_pair[:-1].copy()
            middle = float(change.min() + change.max()) / 2
            if lap == 1:
                gain += middle / periods
                scores[first] = before + _DAMPING * (change - middle)
            elif not has_ends:
                scores[first] += lap / (1 - lap) * middle
    return False


def _of_policy(process: Process, matrix: Any, chosen: Ints) -> Process:
    """The chosen pairs alone. Their entries then lie together, and stay in the cache."""
    chain = matrix[process.post[pairs := chosen[process.is_live]]]
    return process._replace(
        first_pair=np.append(0, np.cumsum(process.is_live)),
        post=np.arange(len(pairs), dtype=np.intc),
        first_entry=chain.indptr.astype(np.int32, copy=False),
        successor=chain.indices.astype(np.int32, copy=False),
        chance=chain.data,
        score=process.score[pairs],
    )


def _rounding(scores: Floats) -> Floats:
    sizes = np.abs(scores)
    margin: Floats = _ROUNDING * (sizes + sizes.mean())
    return margin


def _howard(process: Process, chosen: Ints, budget: Budget) -> tuple[Floats, Floats]:
    """The optimal gain and score of each row. An action that leads to a better gain comes first."""
    live, tried = np.flatnonzero(process.is_live), set[bytes]()
    firsts = process.first_pair[live]
    owner = np.repeat(np.arange(len(live)), np.diff(process.first_pair)[live])

    def improved(q_values: Floats, margin: Floats) -> Flags:
        """Switch where that clearly pays, and say which pairs are about as good as the best."""
        best = np.maximum.reduceat(q_values, firsts)
        pays = best > q_values[chosen[live]] + margin
        pairs = np.flatnonzero((q_values == best[owner]) & pays[owner])
        chosen[live[owner[pairs]]] = pairs
        is_as_good: Flags = q_values >= (best - margin)[owner]
        return is_as_good

    while True:
        budget.require()
        tried.add(chosen.tobytes())
        gains, scores = evaluated(process, chosen)
        is_as_good = improved(process.expected(gains), 1e3 * _rounding(gains)[live])
        if chosen.tobytes() in tried:
            q_values = process.score + process.discount * process.expected(scores)
            improved(np.where(is_as_good, q_values, -np.inf), _rounding(scores)[live])
        if chosen.tobytes() in tried:  # Also where rounding makes equal policies take turns.
            return gains, scores


def evaluated(process: Process, chosen: Ints, rows: Ints | None = None) -> tuple[Floats, Floats]:
    """A policy's gain and score in every row, or in some `rows` that it never leaves."""
    from scipy.sparse import diags_array, eye_array
    from scipy.sparse.linalg import spsolve

    is_whole, rows = rows is None, np.arange(len(chosen)) if rows is None else rows
    is_live = process.is_live[rows]
    pairs = np.where(is_live, chosen[rows], 0)
    chain = process.matrix[process.post[pairs]]
    chain = chain if is_live.all() else diags_array(1.0 * is_live) @ chain
    chain = chain if is_whole else chain[:, rows]
    chain.sum_duplicates()
    chain.eliminate_zeros()
    score = np.where(is_live, process.score[pairs], process.end_score[rows])
    system = (eye_array(len(rows)) - process.discount * chain).tocsr()
    if process.discount < 1:
        return np.zeros(len(rows)), np.atleast_1d(spsolve(system, score))
    return _gains_and_biases(chain, system, score)


def _gains_and_biases(chain: Any, system: Any, score: Floats) -> tuple[Floats, Floats]:
    """In each recurrent class the bias of one state is 0, and the class's gain takes its column."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    _, group = connected_components(chain, connection="strong")
    tails, heads = chain.nonzero()
    is_passing = np.isin(group, group[tails[group[tails] != group[heads]]])
    closed, passing = np.flatnonzero(~is_passing), np.flatnonzero(is_passing)
    _, pinned, member = np.unique(group[closed], return_index=True, return_inverse=True)
    places = np.arange(len(closed))
    is_free = ~np.isin(places, pinned)
    of_gains = csr_array((np.ones(len(closed)), (places, pinned[member])), shape=(len(closed),) * 2)
    joined = system[closed][:, closed] @ diags_array(1.0 * is_free) + of_gains
    found = splu(joined.tocsc()).solve(score[closed])
    gains, biases = np.zeros((2, len(score)))
    gains[closed], biases[closed] = found[pinned[member]], is_free * found
    if len(passing):
        solve = splu(system[passing][:, passing].tocsc()).solve
        gains[passing] = solve(chain[passing] @ gains) if len(pinned) > 1 else gains[closed[0]]
        biases[passing] = solve((score - gains)[passing] + chain[passing] @ biases)
    return gains, biases


@kernel
def _merge(arrays: Arrays, t: int, chances: Floats, direction: float, process: Process) -> None:
    """Fill in a period's posts. Without `chances`, each entry has its own."""
    first_entry, successor, chance = process.first_entry, process.successor, process.chance
    for post in range(arrays.first_post[arrays.low[t]], arrays.first_post[arrays.high[t]]):
        start, mean, place, last = arrays.first_entry[post], 0.0, first_entry[post] - 1, -1
        for entry in range(start, arrays.first_entry[post + 1]):
            share = chances[entry - start] if len(chances) else arrays.chance[entry]
            mean += share * arrays.reward[entry]
            if arrays.successor[entry] == last:
                chance[place] += share
            else:
                place, last = place + 1, arrays.successor[entry]
                successor[place], chance[place] = last, share
        process.score[post], first_entry[post + 1] = direction * mean, place + 1


@kernel
def _lap(process: Process, gain: float, improves: bool, scores: Floats, chosen: Ints) -> None:
    """Back through the cycle, with each row's `chosen` pair, or with its best if it `improves`."""
    spans, first_pair, posts, first_entry, successor, chance, score, _, discount = process
    is_merged = len(posts) >= len(first_entry)
    new, means, later = scores.copy(), np.empty(len(first_entry) * is_merged), 0.0
    for t in range(len(spans) - 2, -1, -1):
        latest = -1  # Posts come in the order of their first pairs.
        for row in range(spans[t], spans[t + 1]):
            first, last, best = first_pair[row], first_pair[row + 1], -np.inf
            if first < last and not improves:
                first, last = chosen[row], chosen[row] + 1
            for pair in range(first, last):
                post = signed(posts[pair]) if is_merged else pair
                if post > latest:
                    later, entry = 0.0, np.uint64(first_entry[post])  # Unsigned needs no check.
                    while entry < np.uint64(first_entry[post + 1]):
                        later += chance[entry] * scores[np.uint32(successor[entry])]
                        entry += np.uint64(1)
                    if is_merged:
                        means[post], latest = later, post
                q_value = score[pair] + discount * (means[post] if is_merged else later)
                if q_value > best:
                    best = q_value
                    chosen[row], new[row] = pair, q_value - gain
        for row in range(spans[t], spans[t + 1]):
            scores[row] = new[row]
