"""Feasibility cuts, which keep out the carried values that lead to a period with no solution."""

import math
from itertools import combinations

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START, CostToGo
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.failures import conflict_in, named_in, no_policy
from relaxations.forms.stages.periods.noise import Arrival, Place
from relaxations.problems.horizon import is_endless
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats
from relaxations.solver.kept import KeptProgram

#: A feasibility cut `line @ (1, x) <= 0`, and the periods and constraints that it comes from.
Found = tuple[Floats, tuple[str, ...]]

_OUTSIDE = 1e-7  # In a carried value's units. HiGHS takes anything nearer for feasible.
_BOX = 1e3  # Stands for a missing bound, in multiples of the period's largest number.
_CORNERS = 5000  # Sets of sides that are tried as a corner: a few milliseconds.
_LAPS = 200  # Round a cycle the cuts may tighten for ever, by ever less.


class _Distance:
    """How far carried values are from those with which a period has a solution. It is convex."""

    def __init__(self, to_go: CostToGo, t: int, arrival: Arrival) -> None:
        self._to_go, self._t, self._arrival = to_go, t, arrival
        period = to_go.model.period(t, arrival)
        count, self.units = period.carried, period.units[: period.carried]
        self._chain = chain = Chain([period], np.zeros(count))
        chain.cost[:], chain.constant = 0.0, 0.0
        chain.lower[:count], chain.upper[:count] = -np.inf, np.inf
        self._later, self._own = to_go.at(t, arrival.node), chain.rows
        if self._later is not None:
            self._later.confine(chain)
        self._rows = chain.rows + np.arange(2 * count)
        away = np.array([chain.add_column(1.0) for _ in range(count)], dtype=int)
        sides = np.vstack([-np.diag(1 / self.units), np.diag(1 / self.units)])
        both = np.hstack([sides, np.tile(np.eye(count), (2, 1))])
        chain.add_rows(np.append(np.arange(count), away), both, np.zeros(2 * count))
        self._kept = KeptProgram(chain.scaled(chain.program()).program, relax=True)

    def cut_at(self, x: Floats) -> Found | None:
        """None if the period has a solution there. It raises if there is none anywhere."""
        self._kept.set_row_bounds(self._rows, np.append(-x, x) / np.tile(self.units, 2), np.inf)
        if (answer := self._kept.solve()).duals is None:
            raise no_policy(self._reasons(*conflict_in(self._kept.program())))
        if answer.bound <= _OUTSIDE + 1e-12 * np.abs(x / self.units).sum():
            return None
        slopes = np.subtract(*answer.duals[self._rows].reshape(2, -1)[::-1]) / self.units
        reasons = self._reasons(answer.duals, self._kept.reduced_costs())
        return np.append(answer.bound - slopes @ x, slopes), reasons

    def _reasons(self, duals: Floats, reduced_costs: Floats) -> tuple[str, ...]:
        model, later = self._to_go.model, self._later.reasons if self._later is not None else []
        own = named_in(model, self._t, self._arrival, duals[: self._own], reduced_costs)
        followed = np.flatnonzero(np.abs(duals[self._own :][: len(later)]) > 1e-9)
        return tuple(dict.fromkeys([own, *(one for k in followed for one in later[k])]))


def exclude(to_go: CostToGo, place: Place, arrival: Arrival, x: Floats) -> bool:
    """Cut off values from which an arrival has no solution. False if it has one after all."""
    found = _Distance(to_go, place[0] + 1, arrival).cut_at(x)
    return found is not None and _add(to_go, place, [found])


def exclude_all(to_go: CostToGo, budget: Budget) -> None:
    """Find every cut, from the last period back, wherever the corners can be listed.

    What has a solution is convex, so it is all that the cuts leave once it has all their corners.
    """
    places = sorted(to_go.cuts, key=lambda place: -place[0])
    for _ in range(_LAPS if is_endless(to_go.snapshot) else 1):
        known, has_grown = dict[tuple[int, int], list[Found]](), False
        for t, node in places:
            found = []
            for arrival in budget.watch(to_go.cuts[t, node].branches.arrivals):
                if (key := (t, id(arrival))) not in known and arrival.node is not None:
                    known[key] = _all_cuts(to_go, t + 1, arrival)
                found += known.get(key, [])
            has_grown |= _add(to_go, (t, node), found)
        if not has_grown:
            return


def _all_cuts(to_go: CostToGo, t: int, arrival: Arrival) -> list[Found]:
    model, distance, found = to_go.model, _Distance(to_go, t, arrival), list[Found]()
    first, units = np.array(model.carried.first), distance.units
    limits = np.abs(np.concatenate(model.period(t, arrival).program.limits))
    reach = _BOX * (limits[limits < np.inf].max(initial=1.0) + np.abs(first) + units)
    lower, upper = np.clip([-reach, reach], *model.bounds(t))
    axes = np.eye(len(first))
    sides = np.vstack([np.column_stack([lower, -axes]), np.column_stack([-upper, axes])])
    sides /= np.tile(units, 2)[:, None]
    inside: set[bytes] = set()
    while corners := [x for x in _corners(sides, units) if x.tobytes() not in inside]:
        for x in corners:
            if cut := distance.cut_at(x):
                found.append(cut)
                sides = np.vstack([sides, cut[0]])
                break
            inside.add(x.tobytes())
    return found


def _corners(sides: Floats, units: Floats) -> Floats:
    """Those of `sides @ (1, x) <= 0`, or none if there are too many ways to try."""
    count = len(units)
    if not count or math.comb(len(sides), count) > _CORNERS:
        return np.zeros((0, count))
    sets = sides[np.array(list(combinations(range(len(sides)), count)))]
    sets = sets[np.abs(np.linalg.det(sets[..., 1:] * units)) > 1e-9]
    points = np.linalg.solve(sets[..., 1:], -sets[..., :1])[..., 0]
    heights = sides[:, 0] + points @ sides[:, 1:].T
    slack = _OUTSIDE / 10 + 1e-13 * np.abs(points / units).sum(axis=1, keepdims=True)
    corners: Floats = points[(heights <= slack).all(axis=1)]
    return corners


def _add(to_go: CostToGo, place: Place, found: list[Found]) -> bool:
    """Says whether any is new. The first values may not be among those that are cut off."""
    first = np.append(1.0, to_go.model.carried.first)
    for line, reasons in found if place == START else ():
        if line @ first > _OUTSIDE:
            raise no_policy(reasons, to_go.model)
    return any([to_go.cuts[place].exclude(*one) for one in found])  # noqa: C419
