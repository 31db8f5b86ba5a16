"""Solving a program afresh, for an answer that depends on nothing else."""

import math
import threading
from typing import Any

import numpy as np

from relaxations.problem import sign
from relaxations.solver.highs import load, new_highs, read, run
from relaxations.solver.options import INFEASIBLE, OPTIMAL, SolverOptions
from relaxations.solver.program import Answer, Program
from relaxations.solver.scaling import cost_scale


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

    def solve(self, program: Program, seconds: float = math.inf, *, relax: bool = False) -> Answer:
        """Solve from a cleared state, so that no answer depends on an earlier one."""
        matrix, highs = program.matrix, self._highs()
        if not (np.isfinite(program.cost).all() and np.isfinite(matrix.data).all()):
            return Answer("broken by a coefficient that is not finite", math.nan)
        if not math.isfinite(program.constant):
            return Answer("broken by a constant that is not finite", math.nan)
        if not len(program.cost):
            if not ((program.row_lower <= 1e-7) & (program.row_upper >= -1e-7)).all():
                return Answer(INFEASIBLE, math.nan)
            return Answer(OPTIMAL, program.constant, np.zeros(0), np.zeros(matrix.shape[0]))
        # HiGHS always minimises here, so that a problem and its mirror image are solved alike.
        scale = -sign(program.sense) * cost_scale(program.cost)
        if not load(highs, program, scale, relax=relax):
            return Answer("refused by HiGHS, for a bound or coefficient out of range", math.nan)
        if "mip_abs_gap" in self.options.highs:  # It is given in the problem's units.
            gap = float(self.options.highs["mip_abs_gap"])
            highs.setOptionValue("mip_abs_gap", gap * abs(scale))
        is_mip = bool(program.integer.any()) and not relax
        run(highs, seconds, is_mip=is_mip)
        with self._counting:
            self.solves += 1
        return read(highs, scale, is_mip=is_mip)
