"""Forward and backward passes that make the cuts: SDDP (Pereira and Pinto, 1991)."""

import math
from collections.abc import Hashable, Iterator
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START, CostToGo
from relaxations.forms.stages.cutting.course import Course, Visit
from relaxations.forms.stages.cutting.cuts import Cuts, Sweep
from relaxations.forms.stages.cutting.feasibility import exclude, exclude_all
from relaxations.forms.stages.cutting.layers import Layer, groups_of
from relaxations.forms.stages.cutting.relaxed import Relaxed, Unsolved
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import decide
from relaxations.forms.stages.periods.failures import UNBOUNDED, period_failure
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.noise import Arrival, Place
from relaxations.forms.stages.periods.state import columns_of
from relaxations.problems.horizon import ends_by_chance, is_endless
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError
from relaxations.solver.options import INFEASIBLE

_LAST_BOX = 1e7
# Where a sweep solves many nodes, paths are cheap beside it. Cutting at several of their points
# in each period spares the earlier ones from resting on half-made cuts.
_PATHS, _POINTS = 24, 10
#: Beyond so many periods, some early passes cut at several points of each.
LONG = 100
_SPREAD_AT, _APART = (2, 3, 6, 12), 0.05  # The second is a share of the points' range.
# An endless pass has a mean lifetime's periods, within these limits. Its cuts then carry news from
# as far ahead as matters, and the start is not neglected.
_LENGTHS = 10, 120
_SPARED = 300  # So few cuts of a node all stay live: pruning can stop a gap from closing fully.
_EVENLY = 5  # One pass in so many gives rare outcomes a full share.
_ELSEWHERE = 0.3  # The rest serve the start that a certificate is for.
_GOING_ON, _LEAST_WEIGHT = 0.75, 1e-4


def _length_of(model: Model) -> float:
    if not is_endless(model):
        return math.inf
    if ends_by_chance(model):
        return 10 * _LENGTHS[1]
    laps = np.clip(1 / (1 - model.discount), *_LENGTHS) / model.periods
    return int(np.ceil(laps)) * model.periods


class NoFloorError(ModelError):
    """The cuts of an endless problem have nothing to start from."""


class _DeadEnd(Exception):
    """A pass met a period with no solution, and a feasibility cut now keeps out of it."""


class Passes:
    """Adds cuts to a `CostToGo`.

    `work` counts the LPs solved, each weighted by its size. `integers` is the most integer
    variables that a period has, once a pass has been made. `added` counts the cuts that were kept.
    No pass has more than `length` periods, and each has `breadth` paths.
    """

    def __init__(self, to_go: CostToGo, course: Course, budget: Budget) -> None:
        self._to_go, self._model, self.course, self._budget = to_go, to_go.model, course, budget
        if not any(to_go.cuts.values()):
            to_go.choose_unit(budget)
            if is_endless(self._model) and not to_go.add_floor(budget.with_grace()):
                raise NoFloorError(
                    "Some period can gain without limit from what may be carried into it, so the "
                    "total may grow without limit, and the cuts have no valid start. Give bounds "
                    "to the carried variables, or to those that earn."
                )
        self.length = _length_of(self._model)
        self._groups, self._layers = groups_of(to_go), dict[Place, Layer]()
        self.breadth = min(max(map(len, self._groups.values())), _PATHS)
        self._start = Visit(START, np.array(self._model.carried.first))
        self.added, self.integers, self.work = 0, 0, 0.0
        self.spared = 0 if is_endless(self._model) else _SPARED

    def run_next(self) -> float:
        """One of a series of passes from the start."""
        return self.run(evenly=self.course.made % _EVENLY == 0 < self.course.made)

    def run(
        self, start: Visit | None = None, *, integer: bool = False, evenly: bool = False
    ) -> float:
        """One pass, and how much its cuts gained along its path: about the gap that was left.

        `integer` keeps forward decisions integer, and `evenly` gives rare outcomes a full share.
        """
        while True:
            first, depth = (start, 0) if start else self._next_start()
            try:
                return self._run(first, depth, integer=integer, evenly=evenly)
            except _DeadEnd:
                if start:  # It may be among the values that are now kept out.
                    return math.inf

    def _run(self, first: Visit, depth: int, *, integer: bool, evenly: bool) -> float:
        paths = self._forward(first, None, self.breadth, integer=integer, evenly=evenly)
        self.course.made += 1
        is_spread = (
            LONG < self._model.periods == len(paths[0]) + 1 and self.course.made in _SPREAD_AT
        )
        visits = [first, *self._distinct([*paths, *(self._spread(paths[0]) if is_spread else ())])]
        share = (1 + len(paths[0])) / len(visits)
        if len(paths[0]) >= self.length:
            self.course.last = paths[0][-1], depth + len(paths[0]) + 1
            visits = [self._start] * bool(depth) + visits
        return share * self._backward(visits, integer=integer)

    def _distinct(self, paths: list[list[Visit]]) -> Iterator[Visit]:
        """Period by period, the first few visits that one sweep would not serve."""
        for step, visits in enumerate(zip_longest(*paths)):
            distinct: dict[Hashable, Visit] = {}
            for visit in filter(None, visits):
                distinct.setdefault((id(self._groups[visit.place]), visit.x.tobytes()), visit)
            yield from (one._replace(step=step) for one in islice(distinct.values(), _POINTS))

    def _spread(self, path: list[Visit]) -> list[list[Visit]]:
        """Copies of a path that each stay at one of its points. Those lie as far apart as can be.

        Over a long horizon, errors between the visited points add up faster than passes mend them.
        """
        points = np.array([visit.x for visit in path])
        sizes, away, copies = np.ptp(points, axis=0), np.full(len(path), np.inf), list[Any]()
        while len(copies) < _POINTS - 1 and away.max() > _APART:
            x = points[away.argmax()]
            away = np.minimum(away, (np.abs(points - x) / (sizes + (sizes == 0))).sum(axis=1))
            cuts = self._to_go.cuts
            copies.append([at._replace(x=x) if cuts[at.place].allows(x) else at for at in path])
        return copies

    def _next_start(self) -> tuple[Visit, int]:
        """Most endless passes go on from the last, as far as the discount leaves any weight."""
        course, rng = self.course, self.course.rng
        if course.starts and rng.random() < _ELSEWHERE:
            return Visit(START, course.starts[int(rng.integers(len(course.starts)))]), 0
        last, course.last = course.last, None
        goes_on = last and self._model.discount ** last[1] > _LEAST_WEIGHT
        return last if last and goes_on and rng.random() < _GOING_ON else (self._start, 0)

    def _forward(
        self, first: Visit, branch: int | None, count: int, *, integer: bool, evenly: bool
    ) -> list[list[Visit]]:
        """Some paths, abreast. Where several meet, one decision serves them."""
        paths = going = [[first] for _ in range(count)]
        while going and len(going[0]) <= self.length:
            reached, steps = dict[Hashable, Visit](), len(going[0])
            for path in going:
                visit = path[-1]
                branches, taken = self._to_go.cuts[visit.place].branches, branch
                if taken is None:
                    taken = self.course.deal(visit.place, branches.chances, evenly=evenly)
                node = branches.arrivals[taken].node
                if (place := (self._model.phase(visit.place[0] + 1), node)) in self._to_go.cuts:
                    if (key := (visit.place, taken, visit.x.tobytes())) not in reached:
                        reached[key] = Visit(place, self._decide(visit, taken, integer=integer))
                    path.append(reached[key])
            going, branch = [path for path in going if len(path) > steps], None
        return [path[1:] for path in paths]

    def _decide(self, visit: Visit, branch: int, *, integer: bool) -> Floats:
        """The values that the period after a visit carries on."""
        relaxed, member = self._seat(visit.place, branch)
        period, t = relaxed.periods[member], visit.place[0] + 1
        arrival = self._to_go.cuts[visit.place].branches.arrivals[branch]
        try:
            outgoing = relaxed.decide(member, visit.x)
        except Unsolved as fault:
            if fault.status != UNBOUNDED:
                raise self._failure(visit, branch, fault.status) from None
            return self._decide_in_box(visit, branch)
        if not (integer and period.program.integer.any()):
            return outgoing
        state, chain = self._model.state(visit.x.tolist(), arrival), Chain([period], visit.x)
        if (cuts := self._to_go.at(t, arrival.node)) is not None:
            cuts.end(chain, self._to_go.unit, self._model.discount)
        return columns_of(state, decide(self._model, t, state, chain, self._budget))[
            period.outgoing
        ]

    def _decide_in_box(self, visit: Visit, branch: int) -> Floats:
        """Early cuts may promise gains without limit. The cuts from far out then refute them.

        The box grows whenever a pass inside it has taught nothing. It only steers: no cut is ever
        made from a solve in a box.
        """
        relaxed, member = self._seat(visit.place, branch)
        while (box := self.course.box(visit.place)) < _LAST_BOX:
            try:
                return relaxed.decide(member, visit.x, relaxed.periods[member].box(box, visit.x))
            except Unsolved as fault:
                if fault.status != INFEASIBLE:
                    break
                self.course.widen(visit.place)
        raise self._failure(visit, branch, UNBOUNDED)

    def backward(self, path: list[Visit], *, integer: bool) -> float:
        """The second half of a pass, along a path that is given."""
        try:
            return self._backward(path, integer=integer)
        except _DeadEnd:
            return math.inf

    def _backward(self, path: list[Visit], *, integer: bool) -> float:
        """Cut at each visit, from the last. A branch that gives no piece is explored first."""
        gain, kept_when_blocked, together = 0.0, dict[Place, int](), True
        while path:
            visit, size = path[-1], 1
            layer = self._layer(visit.place)
            for other in reversed(path[:-1]) if together and visit.step is not None else ():
                if other.step != visit.step or other.place not in layer.parents:
                    break
                size += 1
            try:
                gain += self._cut(layer, path[-size:])
                del path[-size:]
                together = True
            except Unsolved as fault:
                own = layer.parents[visit.place].tolist()
                if size > 1:
                    together = False
                    continue
                if fault.member not in own:  # Its values do not suit another node's successors.
                    self._layers[visit.place] = self._new_layer([visit.place])
                    continue
                branch, (t, _) = own.index(fault.member), visit.place
                later = self._to_go.at(t + 1, layer.arrivals[fault.member].node)
                if fault.status != UNBOUNDED or later is None:
                    raise self._failure(visit, branch, fault.status) from None
                if kept_when_blocked.get(visit.place) == self.added:
                    self.course.widen(visit.place)
                kept_when_blocked[visit.place] = self.added
                path += self._forward(visit, branch, 1, integer=integer, evenly=True)[0]
        return gain

    def _cut(self, layer: Layer, visits: list[Visit]) -> float:
        """Offer a layer's nodes the cuts at these visits, and say what the visited ones gained."""
        visits = sorted(visits, key=lambda visit: visit.x.tolist())  # Each basis suits the next.
        points, gain = np.array([visit.x for visit in visits]), 0.0
        swept, work = layer.sweep(points, [visit.place for visit in visits])
        self.work += work
        for place, sweep in swept.items():
            gains = self._offer(self._to_go.cuts[place], sweep, points)
            gain += gains[[visit.place == place for visit in visits]].sum()
        return gain

    def _offer(self, cuts: Cuts, sweep: Sweep, points: Floats) -> Floats:
        """Keep each cut that is higher than the others at its point, and say by how much."""
        cuts.visited.extend(points)
        means = cuts.branches.chances @ sweep.pieces
        terms = means * np.column_stack([np.ones(len(points)), points])
        gains = terms.sum(axis=1) - (cuts.highest(points)[1] if cuts else -np.inf)
        kept = (is_higher := gains > 1e-10 * np.abs(terms).sum(axis=1)).copy()
        kept[1:] &= ~kept[:-1] | (np.abs(np.diff(means, axis=0)) > 1e-10 * np.abs(means[1:])).any(
            axis=1
        )
        if kept.any():
            cuts.add(sweep.take(kept), points[kept])
            cuts.prune(if_grown=True, beyond=self.spared)
            self.added += int(kept.sum())
        return np.where(is_higher, gains, 0.0)

    def _layer(self, place: Place) -> Layer:
        if place not in self._layers:
            layer = self._new_layer(self._groups[place])
            self._layers |= dict.fromkeys(layer.parents, layer)
            self.integers = max(self.integers, layer.integers)
        return self._layers[place]

    def _new_layer(self, places: list[Place]) -> Layer:
        return Layer(self._to_go, places, self._budget, self.course.pools)

    def _seat(self, place: Place, branch: int) -> tuple[Relaxed, int]:
        layer = self._layer(place)
        return layer.seats[layer.parents[place][branch]]

    def _failure(self, visit: Visit, branch: int, status: str) -> Exception:
        arrival = self._to_go.cuts[visit.place].branches.arrivals[branch]
        if status == INFEASIBLE and self._is_kept_out(visit, arrival):
            self.added, self.course.last = self.added + 1, None
            return _DeadEnd()
        state = self._model.state(visit.x.tolist(), arrival)
        return period_failure(self._model, visit.place[0] + 1, state, status)

    def _is_kept_out(self, visit: Visit, arrival: Arrival) -> bool:
        """One dead end shows that there are others, which the policy might meet first."""
        if any(x is visit.x for x in self.course.starts):
            self.course.starts = [x for x in self.course.starts if x is not visit.x]
            return True
        is_new = exclude(self._to_go, visit.place, arrival, visit.x)
        if is_new and not self.course.has_dead_ends:
            self.course.has_dead_ends = True
            exclude_all(self._to_go, self._budget)
        return is_new
