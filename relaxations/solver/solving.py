"""Solving a program afresh, for an answer that depends on nothing else."""

import math
import threading
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from relaxations.problems.problem import sign
from relaxations.runtime.compiled import Flags
from relaxations.solver.branching import solve_milp
from relaxations.solver.highs import load, new_highs, read, run, set_basis
from relaxations.solver.options import INFEASIBLE, OPTIMAL, UNPROVED, SolverOptions
from relaxations.solver.program import Answer, Program
from relaxations.solver.rescaling import as_lp, solve_lp

_FORBID = (
    "To forbid something, use a constraint or a variable's bound in place of a reward of minus "
    "infinity, and leave it out of actions()"
)


class Solver:
    """One HiGHS for each thread, made when it is first needed. It pickles without them."""

    def __init__(self, options: SolverOptions) -> None:
        self.options = options
        self.solves = 0
        self._local, self._counting = threading.local(), threading.Lock()
        if options.highs:
            self._highs()  # Refuses a bad option now, not in the middle of a run.

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.options,)

    @property
    def time_limit(self) -> float:
        """The seconds that one inner problem may take."""
        by_name = float(self.options.highs.get("time_limit", math.inf))
        return min(self.options.time_limit or math.inf, by_name)

    def _highs(self) -> Any:
        if not hasattr(self._local, "highs"):
            self._local.highs = new_highs(self.options)
        return self._local.highs

    def solve_from(self, program: Program, columns: Flags, rows: Flags) -> Answer:
        """One run on an LP from a basis, for a caller that checks the answer itself."""
        largest = float(np.abs(program.cost).max())
        scale = -sign(program.sense) * math.ldexp(1.0, min(16 - math.frexp(largest)[1], 1000))
        return self._run(math.inf, program, scale, (columns, rows))

    def solve(self, program: Program, seconds: float = math.inf, *, relax: bool = False) -> Answer:
        """Solve from a cleared state, so that no answer depends on an earlier one.

        The bound is right to a millionth of its own size, whatever the sizes of the coefficients.
        """
        if fault := _fault(program):
            return Answer(fault, math.nan)
        if not len(program.cost):
            if not ((program.row_lower <= 1e-7) & (program.row_upper >= -1e-7)).all():
                return Answer(INFEASIBLE, math.nan)
            return Answer(OPTIMAL, program.constant, np.zeros(0), np.zeros(len(program.row_lower)))
        # All that follows minimises, so that a problem and its mirror image are solved alike.
        way, once = -sign(program.sense), partial(self._run, time.perf_counter() + seconds)
        least = replace(
            program, sense="min", cost=way * program.cost, constant=way * program.constant
        )
        if relax or not program.integer.any():
            answer = solve_lp(once, as_lp(least))
        else:
            answer = solve_milp(once, least)
        duals = None if answer.duals is None else way * answer.duals
        return answer._replace(bound=way * answer.bound + 0.0, duals=duals)

    def _run(
        self,
        deadline: float,
        program: Program,
        scale: float,
        basis: tuple[Flags, Flags] | None = None,
    ) -> Answer:
        highs, is_mip = self._highs(), bool(program.integer.any())
        if not load(highs, program, scale, relax=False):
            return Answer(UNPROVED, math.nan)
        if basis:
            set_basis(highs, *basis)
        if "mip_abs_gap" in self.options.highs:  # It is given in the problem's units.
            gap = float(self.options.highs["mip_abs_gap"])
            highs.setOptionValue("mip_abs_gap", gap * abs(scale))
        run(highs, deadline - time.perf_counter(), is_mip=is_mip)
        with self._counting:
            self.solves += 1
        return read(highs, scale, is_mip=is_mip)


def _fault(program: Program) -> str | None:
    if not (np.isfinite(program.cost).all() and np.isfinite(program.matrix.data).all()):
        return f"broken by a coefficient that is not finite. {_FORBID}"
    if not math.isfinite(program.constant):
        return f"broken by a constant that is not finite. {_FORBID}"
    lower, upper = np.concatenate(program.limits[::2]), np.concatenate(program.limits[1::2])
    if not ((lower < math.inf) & (upper > -math.inf)).all():
        return "broken by a bound that is NaN, or infinite and so out of range"
    return None
