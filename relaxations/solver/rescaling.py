"""Running HiGHS again at a finer scale of costs, when its answer shows that tolerances mattered.

Every program here is minimised.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relaxations.runtime.compiled import Floats
from relaxations.solver.duality import dual_bound
from relaxations.solver.options import (
    GAP_LIMIT,
    INFEASIBLE,
    OPTIMAL,
    OTHER_LIMIT,
    TIME_LIMIT,
    UNPROVED,
)
from relaxations.solver.program import Answer, Program
from relaxations.solver.scaling import (
    HUGE,
    TAME_SPREAD,
    capped,
    equilibrate,
    finer_scale,
    first_scale,
    is_ordinary,
    is_wild,
    tamed,
)
from relaxations.solver.tightening import implied_bounds

#: One run of HiGHS, with the costs multiplied by a factor.
Run = Callable[[Program, float], Answer]

_MIP_TOLERANCE = 1e-6  # HiGHS's, in the costs that it is given.
_WIDEST_SPREAD = 2.0**40
_SCALES = 4
_FINAL = (OPTIMAL, TIME_LIMIT, OTHER_LIMIT)


def tolerance(program: Program, x: Floats) -> float:
    """How near to a solution's value a bound must be to count as the optimum.

    That is a millionth of the value, unless it is far less than the terms that it is made of.
    """
    terms = program.cost * x
    size = abs(program.constant) + float(np.abs(terms).sum())
    if not size:
        size = 1e8 * float(np.abs(program.cost[program.cost != 0]).min(initial=1.0))
    return 1e-6 * max(abs(program.constant + float(terms.sum())), 1e-8 * size)


def solve_tame_milp(run: Run, program: Program, *, was_wild: bool = False) -> tuple[Answer, bool]:
    """The answer, and whether it is tight. If not, its bound is lowered by what could be hidden."""
    scale = first_scale(program.cost)
    answer = run(program, scale)
    for _ in range(_SCALES):
        if answer.x is None:
            break
        x = np.where(program.integer, np.rint(answer.x), answer.x)
        allowed = tolerance(program, x)
        if _hidden(program, scale, x, was_wild) <= allowed:
            return answer, True
        finer = finer_scale(program, x, 1e6 * allowed)
        if finer <= scale or answer.status not in (OPTIMAL, GAP_LIMIT):
            break
        again = run(cheaper := capped(program, HUGE / finer), finer)
        if again.x is None:
            break
        x = np.where(program.integer, np.rint(again.x), again.x)
        if program.value(x) - cheaper.value(x) > tolerance(program, x):
            break  # The solution takes advantage of a cap.
        scale, answer = finer, again
    x = np.zeros(len(program.cost)) if answer.x is None else answer.x
    return answer._replace(bound=answer.bound - _hidden(program, scale, x, was_wild)), False


def _hidden(program: Program, scale: float, x: Floats, was_wild: bool) -> float:
    """The most that HiGHS may overlook: its own tolerance, and all that faint costs could add.

    Among ordinary rows, a variable with no bound is taken to stay within the other numbers.
    """
    sizes = np.abs(program.cost)
    faint = (sizes * scale < 10 * _MIP_TOLERANCE) & (sizes > 0)
    if not faint.any():
        return _MIP_TOLERANCE / scale
    moves = np.abs(np.where(program.cost > 0, program.lower, program.upper) - x)[faint]
    if not was_wild:
        numbers = np.abs(np.concatenate([x, *program.limits]))
        moves = np.minimum(moves, numbers[numbers < math.inf].max(initial=1))
    return _MIP_TOLERANCE / scale + float(sizes[faint] @ moves)


def solve_lp(run: Run, program: Program) -> Answer:
    """The optimum, or a weaker bound where the duals prove no more. No column is integer."""
    if is_ordinary(program):
        return _proved(run, program, is_tame=True)
    scaled = equilibrate(program, _WIDEST_SPREAD)
    answer = scaled.restore(_proved(run, scaled.program, is_tame=False))
    if answer.status in _FINAL:
        return answer
    # The bounds that the rows imply often complete the proof. Its duals are another program's.
    if (narrow := implied_bounds(program)) is None:
        return Answer(INFEASIBLE, math.nan)
    wild = is_wild(narrow)
    scaled = equilibrate(narrow, _WIDEST_SPREAD)
    second = scaled.restore(_proved(run, scaled.program, is_tame=not wild))._replace(duals=None)
    if second.status in _FINAL or not wild:
        return second
    scaled = equilibrate(narrow, TAME_SPREAD)
    relaxed = scaled.restore(_proved(run, tamed(scaled.program), is_tame=False))
    if relaxed.status == INFEASIBLE:
        return relaxed
    bounds = [each.bound for each in (answer, second, relaxed) if each.is_bound]
    return Answer(GAP_LIMIT, max(bounds), second.x) if bounds else Answer(UNPROVED, math.nan)


def _proved(run: Run, program: Program, *, is_tame: bool) -> Answer:
    """HiGHS's solution, with the bound that its duals prove."""
    scale, proved = first_scale(program.cost), -math.inf
    answer = run(program, scale)
    for _ in range(_SCALES):
        if answer.x is None or answer.duals is None:
            return answer
        x = answer.x.clip(program.lower, program.upper)
        value, allowed = program.value(x), tolerance(program, x)
        proved = max(proved, dual_bound(program, answer.duals, x))
        if value - proved <= 0.01 * allowed:
            # HiGHS's figure has the cleaner last digits.
            agrees = abs(answer.bound - proved) <= 1e-4 * allowed
            return answer if agrees else answer._replace(bound=proved)
        finer = finer_scale(program, x, allowed)
        again = run(capped(program, HUGE / finer), finer) if finer > scale else None
        if again is None or again.x is None or again.duals is None:
            break
        moved = again.x.clip(program.lower, program.upper)
        if program.value(moved) > value + allowed:  # It takes advantage of a cap.
            proved = max(proved, dual_bound(program, again.duals, moved))
            break
        scale, answer = finer, again
    if proved == -math.inf:
        if not is_tame:
            return Answer(UNPROVED, math.nan)
        proved = answer.bound - _hidden(program, scale, x, False)
    return answer._replace(status=OPTIMAL if value - proved <= allowed else GAP_LIMIT, bound=proved)


def as_lp(program: Program) -> Program:
    return replace(program, integer=np.zeros(len(program.cost), dtype=bool))
