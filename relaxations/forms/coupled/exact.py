"""Backward induction over the joint states of a few small parts.

The parts are independent, so an expectation is one matrix product for each of them.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from relaxations.forms.coupled.simulator import CoupledSimulator, arcs_of, current_tables, situation
from relaxations.forms.coupled.tables.chain import edges_into
from relaxations.forms.coupled.tables.diagrams import ROUNDING
from relaxations.forms.coupled.tables.situation import Situation
from relaxations.forms.coupled.tables.tables import Tables
from relaxations.forms.coupled.values.induction import fixed_point
from relaxations.judges.exact import ExactSolution, require_action
from relaxations.problems.problem import Action, State
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.progress import track

MAX_JOINT_ARCS = 20_000_000  # In one period, for one signal.
MAX_ALL_JOINT_ARCS = 2_000_000_000


def solve_jointly(problem: CoupledSimulator) -> ExactSolution:
    solved = [_Induction(current_tables(problem))]

    def at(t: int, state: State) -> tuple[Situation, _Induction]:
        here = situation(problem, t, state)
        if here.tables is not solved[0].tables:
            solved[0] = _Induction(here.tables)
        return here, solved[0]

    def state_value(t: int, state: State) -> float:
        here, induction = at(t, state)
        return here.tables.sign * induction.score(here)

    def action_value(t: int, state: State, action: Action) -> float:
        require_action(problem, t, state, action)
        here, induction = at(t, state)
        return here.tables.sign * induction.score(here, arcs_of(problem, here, state, action))

    starts = problem.initial_states() or ()
    return ExactSolution(sum(p * state_value(0, s) for s, p in starts), state_value, action_value)


class _Induction:
    """Scores by memory, with an axis for each part. NaN marks what can lead to a dead end."""

    def __init__(self, tables: Tables) -> None:
        self.tables, arrays = tables, tables.arrays
        with np.errstate(over="ignore"):
            sizes = tables.arcs.astype(float).prod(axis=2)
        ending = math.prod(tables.width[-1])
        if (
            max(sizes.max(), min(ending, 2**99)) > MAX_JOINT_ARCS
            or sizes.sum() > MAX_ALL_JOINT_ARCS
            or len(tables.parts) > 32
        ):
            raise TooLargeError(
                f"The {len(tables.parts)} parts have over {MAX_JOINT_ARCS:,} joint states and "
                f"actions in a period, or {MAX_ALL_JOINT_ARCS:,} in all, the limit of solve_exact. "
                "Bound the problem with certify instead."
            )
        ends = _outer_sum(np.split(arrays.terminal, np.cumsum(tables.width[-1])[:-1])).ravel()
        ends = np.tile(ends, tables.calendar.chain.memories[-1])
        self._values: dict[int, Floats] = {}
        with track("Solving", None if tables.is_cyclic else tables.horizon) as self._advance:
            if tables.is_cyclic:
                ends = fixed_point(self._lap, ends, np.zeros(1, int), tables.lap, 1e-13)
            self._lap(ends)

    def _lap(self, ends: Floats) -> Floats:
        tables, chain = self.tables, self.tables.calendar.chain
        self._values[tables.horizon] = ends.reshape(-1, *tables.width[-1])
        for t in reversed(range(tables.horizon)):
            values = self._values[t] = np.zeros((chain.memories[t], *tables.width[t]))
            for memory in range(chain.memories[t + 1]):
                q_values, leaving = self._q_values(t, memory), chain.leads[t] == memory
                for signal in np.flatnonzero(chain.chance[t] * leaving).tolist():
                    best = self._best(t, signal, q_values)
                    for edge in range(*edges_into(chain, t, signal)):
                        values[chain.source[edge]] += (
                            chain.chance[t, signal] * chain.lift[edge] * best
                        )
            self._advance(1)
        return self._values[0].ravel()

    def score(self, here: Situation, arcs: Ints | None = None) -> float:
        """Of a state, or of one of its joint actions."""
        if here.t == self.tables.horizon:
            return float(self._values[here.t][0][tuple(here.states)])
        choices, scores = self._options(here, arcs)
        if not np.isfinite(best := scores.max()):
            raise (here if best == -np.inf else self._dead_end(here, choices, scores)).dead_end()
        return float(best)

    def _options(self, here: Situation, arcs: Ints | None = None) -> tuple[list[Ints], Floats]:
        """Each part's arcs, and the score of every way to combine them."""
        if arcs is None:
            part, every = here.every_arc()
            choices = np.split(every, np.flatnonzero(np.diff(part)) + 1)
        else:
            choices = list(arcs[:, None])
        moves = [self.tables.arrays.move[each] for each in choices]
        q_values = self._q_values(here.t, here.memory, moves)
        return choices, self._scores(here.t, here.signal, choices, q_values)

    def _dead_end(self, here: Situation, choices: list[Ints], scores: Floats) -> Situation:
        """Depth first. Round a cycle, the first way towards one may only lead back."""
        stack, met = [self._onward(here, choices, scores)], set[tuple[int, ...]]()
        while True:
            if (there := next(stack[-1], None)) is None:
                stack.pop()
            elif (key := (there.t, there.signal, *there.states)) not in met:
                met.add(key)
                choices, scores = self._options(there)
                if scores.max() == -np.inf:
                    return there
                stack.append(self._onward(there, choices, scores))

    def _onward(self, here: Situation, choices: list[Ints], scores: Floats) -> Iterator[Situation]:
        """The successors from which a dead end can be reached."""
        tables, t, later = self.tables, here.t, self.tables.calendar.phase(here.t + 1)
        for places in np.argwhere(np.isnan(scores)):
            moves = [tables.arrays.move[each[[n]]] for each, n in zip(choices, places, strict=True)]
            onward = [self._moves(t, i, move)[0].indices for i, move in enumerate(moves)]
            for spot in np.argwhere(np.isnan(self._values[t + 1][here.memory][np.ix_(*onward)])):
                states = [int(each[k]) for each, k in zip(onward, spot, strict=True)]
                for key, _ in tables.calendar.onward(later, here.memory):
                    yield Situation(tables, later, tables.calendar.number(later, key), states)

    def _moves(self, t: int, part: int, moves: Ints | slice) -> tuple[Any, Floats]:
        """Some of a part's moves, as a matrix of chances, and their mean rewards."""
        from scipy.sparse import csr_array

        arrays, count = self.tables.arrays, self.tables.listings[part].moves[t]
        ends = arrays.first_branch[arrays.first_move[arrays.sheet[t], part] :][: count + 1]
        run = slice(ends[0], ends[-1])
        listed = arrays.chance[run].copy(), arrays.successor[run].astype(np.int64), ends - ends[0]
        matrix = csr_array(listed, shape=(count, self.tables.width[t + 1][part]))
        matrix.eliminate_zeros()
        gains = np.add.reduceat(arrays.chance[run] * arrays.gain[run], ends[:-1] - ends[0])
        return matrix[moves], gains[moves]

    def _q_values(self, t: int, memory: int, moves: list[Ints] | None = None) -> Floats:
        """The Q-value of joint moves: of all, or of those given for each part."""
        q_values: Floats = self.tables.discount * self._values[t + 1][memory]
        gains = []
        for part in range(q_values.ndim):
            matrix, gain = self._moves(t, part, slice(None) if moves is None else moves[part])
            product = matrix @ q_values.reshape(len(q_values), -1)
            q_values = np.moveaxis(product.reshape(-1, *q_values.shape[1:]), 0, -1)
            gains.append(gain)
        return q_values + _outer_sum(gains)

    def _scores(self, t: int, signal: int, arcs: list[Ints], q_values: Floats) -> Floats:
        """Of joint arcs, given their Q-value, and minus infinity for those that break a limit."""
        arrays, calendar = self.tables.arrays, self.tables.calendar
        scores = q_values + _outer_sum([arrays.reward[each] for each in arcs])
        rule = calendar.rule[t, signal]
        first = arrays.first_slot[arrays.page[arrays.sheet[t], signal]]
        usage = [
            arrays.usage[start + arrays.slot[each]] for start, each in zip(first, arcs, strict=True)
        ]
        for k, (lower, upper) in enumerate(
            zip(calendar.lower[rule], calendar.upper[rule], strict=True)
        ):
            rounding = ROUNDING * sum(np.abs(each[:, k]).max() for each in usage)
            total = _outer_sum([each[:, k] for each in usage])
            scores[(total < lower - rounding) | (total > upper + rounding)] = -np.inf
        return scores

    def _best(self, t: int, signal: int, q_values: Floats) -> Floats:
        """The score of every joint state, once this signal is seen."""
        arrays = self.tables.arrays
        cells = arrays.first_cell[arrays.page[arrays.sheet[t], signal]]
        ends = [
            arrays.first_arc[cell:][: n + 1]
            for cell, n in zip(cells, self.tables.width[t], strict=True)
        ]
        arcs = [np.arange(each[0], each[-1]) for each in ends]
        scores = self._scores(
            t, signal, arcs, q_values[np.ix_(*[arrays.move[each] for each in arcs])]
        )
        for part, each in enumerate(ends):
            scores = np.maximum.reduceat(scores, (each[:-1] - each[0]).astype(np.int64), axis=part)
        return np.where(scores == -np.inf, np.nan, scores)


def _outer_sum(terms: list[Floats]) -> Floats:
    return reduce(np.add.outer, terms)
