"""Prices for one scenario's requests, by column generation over whole shifts of one driver.

Any prices give an upper bound and any legal schedule a lower one, and the distance between the two
says which arcs the network may leave out. The upper one is reported only if time runs out.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from models.fleet.sweeps import Future, Priced, better_shifts, sweep_back
from models.rideshare.periods import Rules
from relaxations import SolverOptions
from relaxations.inner import Floats, Ints, KeptProgram

MAX_ROUNDS = 200
_ROUNDS_A_DRIVER = 4
_NEARLY_BEST = 0.02  # The first shifts come this near the best, as a share of a driver's score.
_ROUNDING = 1e-9
# The primal simplex method goes on from the last basis when columns are added.
_PRIMAL = SolverOptions(highs={"presolve": "off", "simplex_strategy": 4})


class Bracket(NamedTuple):
    """The prices found, their bound, and how far that can be above the optimum."""

    priced: Priced
    upper: float
    width: float


class _Pool:
    """The LP that gives each driver one of the known shifts, and each request at most once."""

    def __init__(self, supply: Ints, shape: tuple[int, ...], deadline: float) -> None:
        self._sources, self._shape = len(supply), shape
        self._known: dict[bytes, float] = {}
        self.paths = np.empty((0, shape[0] + 1), np.int64)
        self.scores = np.empty(0)
        self._supply, self._deadline = supply, deadline
        requests = math.prod(shape)
        lower = np.concatenate([supply, np.full(requests, -np.inf)])
        upper = np.concatenate([supply, np.ones(requests)], dtype=float)
        self._lp = KeptProgram.of_rows("max", lower, upper, _PRIMAL)

    def add(self, paths: Ints, scores: Floats) -> bool:
        """Add the shifts that are new, and say whether there were any."""
        new = []
        for number, (path, score) in enumerate(zip(paths, scores.tolist(), strict=True)):
            if score > self._known.get(key := path.tobytes(), -math.inf) + _ROUNDING:
                self._known[key] = score
                new.append(number)
        paths, scores = paths[new], scores[new]
        columns, rows = self._entries(paths)
        starts = np.searchsorted(columns, np.arange(len(new) + 1))
        shape = self._lp.shape[0], len(new)
        self._lp.add_columns(csc_array((np.ones(len(rows)), rows, starts), shape), scores)
        self.paths = np.concatenate([self.paths, paths])
        self.scores = np.concatenate([self.scores, scores])
        return bool(new)

    def _entries(self, paths: Ints) -> tuple[Ints, Ints]:
        periods, width = self._shape
        columns, places = np.nonzero(paths >= 0)
        firsts = np.where(places < periods, self._sources + places * width, 0)
        return columns, (firsts + paths[columns, places]).astype(np.int32)

    def solve(self) -> tuple[Floats, Floats, Floats]:
        """How often each shift is used, what one from each source must earn, and the prices."""
        _, _, uses, duals = self._lp.solve(self._deadline - time.perf_counter())
        if uses is None or duals is None:  # No schedule is then legal, so no arc is left out.
            uses, duals = np.zeros(len(self.scores)), np.zeros(self._lp.shape[0])
        prices = np.maximum(duals[self._sources :], 0.0).reshape(self._shape)
        return uses, duals[: self._sources], prices

    def round_up(self, uses: Floats) -> bool:
        """Insist on the shift that is nearest to one more whole use, unless all uses are whole."""
        parts = uses - np.floor(uses + 1e-6)
        if parts.max() < 1e-6:
            return False
        shift = int(parts.argmax())
        self._lp.set_bounds(shift, math.ceil(uses[shift]), np.inf)
        return True

    def legal_score(self, uses: Floats) -> float:
        """The score of the nearest whole-number schedule, or minus infinity if it is not legal."""
        # The proof rests on this schedule, so it is checked here and not taken on trust.
        chosen = np.repeat(np.arange(len(uses)), np.rint(uses).clip(0).astype(np.int64))
        used = np.bincount(self._entries(self.paths[chosen])[1], minlength=self._sources)
        if (used[: self._sources] != self._supply).any() or (used[self._sources :] > 1).any():
            return -math.inf
        return float(self.scores[chosen].sum())


def bracket(rules: Rules, future: Future, starts: Ints, guess: Floats, deadline: float) -> Bracket:
    """`starts` has each driver's first idle (period, cell), and `guess` some prices to begin at.

    The search ends when `time.perf_counter()` passes the deadline.
    """
    sources, supply = np.unique(starts, axis=0, return_counts=True)
    periods, cells = sources.T
    pool = _Pool(supply, guess.shape, deadline)

    def relax(prices: Floats) -> tuple[float, Priced]:
        values = sweep_back(rules, future, prices)
        return float(values[periods, cells] @ supply + prices.sum()), Priced(prices, values)

    def extend(priced: Priced, needs: Floats) -> bool:
        return pool.add(*better_shifts(rules, future, priced, sources, needs + _ROUNDING))

    # Standing still takes no request, so with these shifts the LP is always feasible.
    still = np.full((len(sources), rules.horizon + 1), -1)
    still[:, -1] = np.arange(len(sources))
    pool.add(still, np.array([-future.charges[t:, cell].sum() for t, cell in sources]))
    upper, best = relax(guess)
    tolerance = 1e-8 * (1 + abs(upper))
    extend(best, best.values[periods, cells] - _NEARLY_BEST * abs(upper) / len(starts))
    uses, needs, duals = pool.solve()
    for _ in range(MAX_ROUNDS):
        if upper - uses @ pool.scores <= tolerance or time.perf_counter() > deadline:
            break
        # The LP's own prices jump about. Those halfway to the best so far find better shifts.
        for share in (0.5, 0.0):
            mixed = share * best.values[periods, cells] + (1 - share) * needs
            bound, priced = relax(share * best.prices + (1 - share) * duals)
            if bound < upper:
                upper, best = bound, priced
            if extend(priced, mixed):
                break
        else:
            break
        uses, needs, duals = pool.solve()
    for _ in starts:  # Each pass settles one driver's shift.
        if time.perf_counter() > deadline or not pool.round_up(uses):
            break
        uses, needs, duals = pool.solve()
        for _ in range(_ROUNDS_A_DRIVER):
            if time.perf_counter() > deadline or not extend(relax(duals)[1], needs):
                break
            uses, needs, duals = pool.solve()
    return Bracket(best, upper, upper - pool.legal_score(uses) + tolerance)
