"""What the future costs, as far as the cuts of every node know."""

import time
from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cuts import Cuts, Sweep, mixture_of
from relaxations.forms.stages.cutting.floors import floors, least_of
from relaxations.forms.stages.cutting.planes import Planes, Relaxation
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import settle
from relaxations.forms.stages.periods.effort import unit_of
from relaxations.forms.stages.periods.model import Model, Stated, compiled
from relaxations.forms.stages.periods.noise import Node, Place
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.errors import ModelError
from relaxations.runtime.snapshots import current, running

START: Place = (-1, ONLY)

_REMEMBERED = 4096


class CostToGo:
    """`cuts` has every node that something follows, and START. Solvers see costs in `unit`s.

    Noise that is drawn is stood for by `size` draws of `seed`.
    """

    def __init__(self, problem: Stated, size: int, seed: int, budget: Budget = UNLIMITED) -> None:
        self.problem, self.size, self.seed, self.unit = problem, size, seed, 1.0
        #: The problem as it was when the cuts were made.
        self.snapshot = model = compiled(problem)
        self.cuts = {
            place: Cuts(model.branches(*place, size, seed), len(model.carried))
            for place in budget.watch(
                places(model), "Listing the noise, which no result can do without,"
            )
        }
        self.forget()

    def forget(self) -> None:
        """After cuts were added."""
        self._solved: OrderedDict[tuple[int, StageState], Relaxation] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solved": OrderedDict()}

    @property
    def model(self) -> Model:
        return compiled(self.problem)

    def at(self, t: int, node: Node) -> Cuts | None:
        """The cuts of a node in any period, or None where nothing follows."""
        return self.cuts.get((self.snapshot.phase(t), node))

    @property
    def bound(self) -> float:
        """The cuts' own bound on the expected cost."""
        return self.cuts[START].value(np.array(self.model.carried.first))

    @property
    def is_sampled(self) -> bool:
        return any(self.model.listed(*place) is None for place in self.cuts)

    @cached_property
    def widest(self) -> int:
        """The most branches of one node that lead on to further cuts."""
        return max(
            sum(self.at(t + 1, node) is not None for node, _ in cuts.branches.arrivals)
            for (t, _), cuts in self.cuts.items()
        )

    def require_unchanged(self) -> None:
        with running(self.problem):
            is_unchanged = self.snapshot.holds(self.problem)
            current(self.problem, Model)
        if not is_unchanged:
            raise ModelError(
                "The problem has changed since its cuts were made, so their penalty could give a "
                "wrong bound. Fit it again."
            )

    def relaxation(self, t: int, state: StageState) -> Relaxation:
        t = self.snapshot.phase(t)
        if (found := self._solved.get((t, state))) is None:
            found = self._solved[t, state] = self._relaxation(t, state)
            if len(self._solved) > _REMEMBERED:
                self._solved.popitem(last=False)
        return found

    def _relaxation(self, t: int, state: StageState) -> Relaxation:
        periods, before = [self.model.period(t, state.arrival)], state.before.vector()
        chain = Chain(periods, before)
        rows, discount = chain.rows, self.snapshot.discount
        if cuts := self.at(t, state.node):
            planes = Planes(Chain(periods, before, [1 / self.unit]), cuts, self.unit, discount)
            if found := planes.against_cuts():
                return found
            cuts.end(chain, self.unit, discount)
        answer = settle(self.model, t, state, chain, relax=True)
        duals = np.zeros(len(cuts or ()))
        if cuts:
            duals[cuts.live[0]] = 1.0 if answer.duals is None else answer.duals[rows:]
        assert answer.x is not None
        return Relaxation(answer.bound, mixture_of(duals), answer.x[chain.outgoing(0)])

    def distance(self, t: int, state: StageState) -> float:
        """The `Cuts.distance` of what a state's decision carries on."""
        if (cuts := self.at(t, state.node)) is None:
            return 0.0
        period = self.model.period(t, state.arrival)
        least = np.maximum(np.abs(self.model.carried.first), 1e-3 * period.units[period.outgoing])
        return cuts.distance(self.relaxation(t, state).outgoing, least)

    def least_cost(self, t: int, state: StageState) -> float:
        """A bound that needs no cuts: this period's best, and the best of each later one."""
        model = self.model
        alone = Chain([model.period(t, state.arrival)], state.before.vector())
        return least_of(alone) + model.discount * self._floors.get(
            (model.phase(t), state.node), 0.0
        )

    @cached_property
    def _floors(self) -> dict[Place, float]:
        by_branch = floors(
            self.model, {at: cuts.branches for at, cuts in self.cuts.items()}, UNLIMITED
        )
        return {at: float(self.cuts[at].branches.chances @ each) for at, each in by_branch.items()}

    def start_cycle(self, budget: Budget) -> None:
        """Round a cycle no node can wait for the next one's cuts, so each begins with its floor."""
        model, first = self.model, np.array(self.model.carried.first)
        found = floors(model, {at: cuts.branches for at, cuts in self.cuts.items()}, budget)
        if not all(np.isfinite(each).all() for each in found.values()):
            raise ModelError(
                "Some period can gain without limit from what may be carried into it, so the total "
                "may grow without limit, and the cuts have no valid start. Give bounds to the "
                "carried variables, or to those that earn."
            )
        for place, each in found.items():
            pieces, one = np.pad(each[:, None], ((0, 0), (0, len(first)))), np.ones((len(each), 1))
            self.cuts[place].add(Sweep(pieces, 0 * one.astype(int), one).take(None), first[None])

    def choose_unit(self, budget: Budget) -> None:
        periods, began = [], time.monotonic()
        for period in self.model.some_periods():
            periods.append(period)
            if budget.left <= (time.monotonic() - began) / len(periods):  # Pyomo cannot be stopped.
                raise OutOfTimeError
        self.unit = unit_of(np.concatenate([one.program.cost * one.units for one in periods]))


def places(model: Model) -> Iterator[Place]:
    """The start, and every node that can be reached and that something follows."""
    queue, met = [START], {START}
    for t, node in queue:
        yield t, node
        listed, later = model.listed(t, node), model.phase(t + 1)
        for onward in [one.node for one in listed.arrivals] if listed else [ONLY]:
            if onward is not None and (later, onward) not in met:
                met.add((later, onward))
                queue += [] if model.source.is_last(later, onward) else [(later, onward)]
