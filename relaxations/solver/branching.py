"""MILPs whose numbers are too far apart for HiGHS's own search. Every program here is minimised.

Beside a big-M of 1e9, HiGHS takes 1e-8 for a whole number. So it only gets relaxations that it can
be trusted with, and a solution counts once it holds with its integers fixed. Where that leaves a
gap, a plain branch and bound on proved LP bounds closes it.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from relaxations.runtime.compiled import Floats
from relaxations.solver.options import (
    GAP_LIMIT,
    INFEASIBLE,
    OPTIMAL,
    OTHER_LIMIT,
    TIME_LIMIT,
    UNPROVED,
)
from relaxations.solver.program import Answer, Program
from relaxations.solver.rescaling import Run, as_lp, solve_lp, solve_tame_milp, tolerance
from relaxations.solver.scaling import TAME_SPREAD, equilibrate, is_ordinary, is_wild, tamed
from relaxations.solver.tightening import implied_bounds, tightened

MAX_NODES = 2000

Node = tuple[float, Floats, Floats]  # A bound on its optimum, and its variables' limits.


def solve_milp(run: Run, program: Program) -> Answer:
    """The optimum, or a valid bound with the limit that was met."""
    if not is_ordinary(program):
        return _Search(run, program).finish(*_relaxed(run, program))
    answer, is_tight = solve_tame_milp(run, program)
    if answer.x is None or (is_tight and not _leaks(program, answer.x)):
        return answer
    return _Search(run, program).finish(answer, is_tight)


def _leaks(program: Program, x: Floats) -> bool:
    """Whether rounding the solution would move its value, or a row, by more than a trifle."""
    shift = np.where(program.integer, np.rint(x), x).clip(program.lower, program.upper) - x
    return bool(
        abs(program.cost @ shift) > tolerance(program, x + shift)
        or np.abs(program.matrix @ shift).max(initial=0.0) > 1e-4
    )


def _relaxed(run: Run, program: Program) -> tuple[Answer, bool]:
    if (tight := tightened(program)) is None:
        return Answer(INFEASIBLE, math.nan), True
    scaled = equilibrate(tight, TAME_SPREAD)
    answer, is_tight = solve_tame_milp(run, tamed(scaled.program), was_wild=is_wild(tight))
    return scaled.restore(answer), is_tight


class _Search:
    def __init__(self, run: Run, program: Program) -> None:
        self._run, self._program = run, program
        self._best, self._allowed = math.inf, 0.0
        self._x: Floats | None = None
        self._open: list[Node] = [(-math.inf, program.lower, program.upper)]
        self._closed = math.inf  # The least bound of the nodes that are done with.
        self._nodes, self._stop = 0, ""

    def finish(self, first: Answer, is_tight: bool) -> Answer:
        """Go on from HiGHS's answer to a relaxation."""
        if first.status == INFEASIBLE or not (first.is_bound or is_wild(self._program)):
            return first
        if settled := self._settled(first, is_tight):
            return settled
        bound = first.bound if first.is_bound else -math.inf
        self._explore(bound, min(2 * int(self._program.integer.sum()), MAX_NODES))
        # No optimum costs more than a known solution, which often makes a big-M small.
        cutoff = self._best + self._allowed
        if self._open and self._x is not None and (cheap := self._costing_at_most(cutoff)):
            second, is_tight = _relaxed(self._run, cheap)
            if second.is_bound:
                second = second._replace(bound=min(second.bound, cutoff))
                if settled := self._settled(second, is_tight):
                    return settled
                bound = max(bound, second.bound)
        self._explore(bound, MAX_NODES)
        bound = max(bound, min([self._closed, *(node[0] for node in self._open)]))
        return self._answer(min(bound, self._best))

    def _settled(self, answer: Answer, is_tight: bool) -> Answer | None:
        """The final answer, if the relaxation's solution is a real one or a limit stopped it."""
        if answer.x is not None:
            self._try(answer.x)
        answer_now = answer._replace(bound=min(answer.bound, self._best), x=self._x)
        if answer.status in (TIME_LIMIT, OTHER_LIMIT):
            return answer_now
        if not is_tight or answer.x is None:
            return None
        reached = self._program.value(answer.x) if answer.status == GAP_LIMIT else answer.bound
        return answer_now if self._best <= reached + self._allowed else None

    def _answer(self, bound: float) -> Answer:
        if bound == math.inf:
            return Answer(INFEASIBLE, math.nan)
        if self._best - bound <= 2 * self._allowed:
            return Answer(OPTIMAL, bound, self._x)
        if self._stop:
            return Answer(self._stop, bound, self._x)
        if bound == -math.inf:
            return Answer(UNPROVED, math.nan)
        warnings.warn(
            "HiGHS cannot solve an inner problem to the end, so its bound is valid but may be "
            f"loose. {self._program.extremes()}",
            stacklevel=1,
        )
        return Answer(OTHER_LIMIT, bound, self._x)

    def _costing_at_most(self, cutoff: float) -> Program | None:
        program = self._program
        (rows, columns, weights), priced = program.entries(), np.flatnonzero(program.cost)
        limited = replace(
            program,
            row_lower=np.append(program.row_lower, -math.inf),
            row_upper=np.append(program.row_upper, cutoff - program.constant),
        ).with_entries(
            np.append(rows, np.full(len(priced), len(program.row_lower))),
            np.append(columns, priced),
            np.append(weights, program.cost[priced]),
        )
        narrow = implied_bounds(limited)
        return narrow and replace(program, lower=narrow.lower, upper=narrow.upper)

    def _solve(self, lower: Floats, upper: Floats) -> tuple[Answer, Program | None]:
        tight = tightened(replace(self._program, lower=lower, upper=upper))
        if tight is None:
            return Answer(INFEASIBLE, math.nan), None
        return solve_lp(self._run, as_lp(tight)), tight

    def _try(self, x: Floats) -> None:
        """Keep the best solution that has the integers nearest to `x`, if it is the best so far."""
        program = self._program
        limits = (np.where(program.integer, np.rint(x), end) for end in program.limits[2:])
        answer, _ = self._solve(*limits)
        if answer.status == OPTIMAL and answer.x is not None and answer.bound < self._best:
            self._best, self._x = answer.bound, answer.x
            self._allowed = tolerance(program, answer.x)

    def _explore(self, floor: float, nodes: int) -> None:
        """Depth first, so that a solution is found early. `floor` bounds every node."""
        while self._open and self._nodes < nodes and not self._stop:
            bound, lower, upper = self._open.pop()
            if max(bound, floor) >= self._best - self._allowed:
                self._closed = min(self._closed, max(bound, floor))
                continue
            self._nodes += 1
            answer, tight = self._solve(lower, upper)
            if tight is None or answer.status == INFEASIBLE:
                continue
            if answer.status in (TIME_LIMIT, OTHER_LIMIT):
                self._stop = answer.status
            self._branch(max(bound, answer.bound) if answer.is_bound else bound, tight, answer.x)

    def _branch(self, bound: float, node: Program, x: Floats | None) -> None:
        free = node.integer & (node.lower < node.upper)
        at = (np.zeros(len(free)) if x is None else x).clip(node.lower, node.upper)
        away = np.where(free, np.abs(at - np.rint(at)), -1.0)
        if x is not None and away.max() < 1e-6:
            self._try(at)
        hopeless = x is None and not np.isfinite(node.upper - node.lower)[free].all()
        if bound >= self._best - self._allowed or not free.any() or hopeless:
            self._closed = min(self._closed, bound)
            return
        column = int(away.argmax())
        below, above = node.upper.copy(), node.lower.copy()
        below[column] = min(math.floor(at[column]), node.upper[column] - 1)
        above[column] = below[column] + 1
        children = [(bound, node.lower, below), (bound, above, node.upper)]
        # A sliver of a variable is usually a big-M that wants to be switched on.
        goes_down = 1e-3 < at[column] - below[column] < 0.5 or at[column] == below[column]
        self._open += children[::-1] if goes_down else children
