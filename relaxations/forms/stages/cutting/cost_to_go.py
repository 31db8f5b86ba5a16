"""What the future costs, as far as the cuts of every node know."""

import time
from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cuts import Cuts, Sweep, mixture_of
from relaxations.forms.stages.cutting.floors import floors
from relaxations.forms.stages.cutting.planes import Planes, Relaxation
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.decisions import settle
from relaxations.forms.stages.periods.effort import solve_for_decision, unit_of
from relaxations.forms.stages.periods.model import Model, compiled
from relaxations.forms.stages.periods.noise import Arrival, Match, Node, Place
from relaxations.forms.stages.periods.remembering import Remembering
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState
from relaxations.problems.problem import Outcome
from relaxations.problems.scenario import Scenario
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.runtime.randomness import Stream, generator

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

    @property
    def inner(self) -> "CostToGo":
        """The one to which passes add cuts."""
        return self

    def place_of(self, t: int, state: StageState) -> tuple[Place, Floats]:
        """Where a pass of `inner` is once a state's decision is made, and what it carries."""
        return (self.snapshot.phase(t), state.node), self.relaxation(t, state).outgoing

    def stand_ins(self, t: int, state: StageState) -> list[tuple[float, Place]]:
        """The nodes by whose future a state decides, with weights. An observed one may have none
        of its own: it then takes the nearest node's, or those of a chain's two neighbours.
        """
        source = self.snapshot.source
        nodes = source.stand_ins(t, state) if isinstance(source, Remembering) else [(1, state.node)]
        return [(weight, (t, node)) for weight, node in nodes]

    def near(self, t: int, state: StageState) -> list[tuple[float, Cuts]]:
        """Their cuts."""
        places = self.stand_ins(t, state)
        found = [(weight, cuts) for weight, place in places if (cuts := self.at(*place))]
        return found if len(found) == len(places) else []

    def match(self, place: Place, arrival: Arrival, outcome: Outcome, scenario: Scenario) -> Match:
        cuts = self.at(*place)
        assert cuts is not None
        branches = self.model.listed(*place) or cuts.branches
        return branches.match(arrival, lambda: nested(place, scenario))

    def following(self, t: int, node: Node, rng: np.random.Generator | None) -> Arrival:
        """What may arrive after a node that has cuts: drawn by `rng`, or else what is typical."""
        branches = self.cuts[self.snapshot.phase(t), node].branches
        return branches.arrivals[branches.pick(rng) if rng else branches.typical]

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
        discount = self.snapshot.discount
        near = self.near(t, state)
        if cuts := self.at(t, state.node) or (near[0][1] if near else None):
            planes = Planes(Chain(periods, before, [1 / self.unit]), cuts, self.unit, discount)
            if found := planes.against_cuts():
                return found
            cuts.end(chain, self.unit, discount)
        answer = settle(self.model, t, state, chain, relax=True)
        duals = np.zeros(len(cuts or ()))
        if cuts:
            live = cuts.live[0]
            duals[live] = 1.0 if answer.duals is None else answer.duals[-len(live) :]
        assert answer.x is not None
        return Relaxation(answer.bound, mixture_of(duals), answer.x[chain.outgoing(0)])

    def distance(self, t: int, state: StageState) -> float:
        """The `Cuts.distance` of what a state's decision carries on."""
        if (cuts := self.at(t, state.node)) is None:
            return np.inf if self.near(t, state) else 0.0
        period = self.model.period(t, state.arrival)
        least = np.maximum(np.abs(self.model.carried.first), 1e-3 * period.units[period.outgoing])
        return cuts.distance(self.relaxation(t, state).outgoing, least)

    def least_cost(self, t: int, state: StageState) -> float:
        """A bound that needs no cuts: this period's best, and the best of each later one."""
        model = self.model
        alone = Chain([model.period(t, state.arrival)], state.before.vector())
        answer = solve_for_decision(alone.scaled(alone.program()), relax=True)
        later = self._floors.get((model.phase(t), state.node), 0.0)
        return -np.inf if answer.x is None else answer.bound + model.discount * later

    @cached_property
    def _floors(self) -> dict[Place, float]:
        pieces = self._floor_pieces(UNLIMITED, priced=False).items()
        return {at: float(self.cuts[at].branches.chances @ each[:, 0]) for at, each in pieces}

    def _floor_pieces(self, budget: Budget, *, priced: bool) -> dict[Place, Floats]:
        branches = {at: cuts.branches for at, cuts in self.cuts.items()}
        slopes = {at: priced * cuts.usual_slopes() for at, cuts in self.cuts.items()}
        constants = floors(self.model, branches, slopes, budget)
        return {at: np.column_stack([constants[at], slopes[at]]) for at in branches}

    def add_floor(self, budget: Budget) -> bool:
        """Give every node of a cycle a cut that rests on the others' alone, if there is one.

        It starts the cuts, since no node can wait for the next one's. Later, at the slopes found so
        far, it lifts them at once where passes would need many lifetimes.
        """
        found = self._floor_pieces(budget, priced=True)
        if not all(np.isfinite(each).all() for each in found.values()):
            return False
        first, pending = np.array([self.model.carried.first]), []
        for (t, node), pieces in found.items():
            later = [
                [len(self.at(t + 1, to) or ())] for to, _ in self.cuts[t, node].branches.arrivals
            ]
            sweep = Sweep(pieces, np.array(later), np.ones((len(pieces), 1)))
            pending.append((self.cuts[t, node], sweep.take(None)))
        try:
            while pending:
                pending[-1][0].add(pending[-1][1], first)
                pending.pop()
        finally:  # After Ctrl-C none may rest on one that is missing.
            for cuts, sweep in pending:
                cuts.add(sweep, first)
        return True

    def choose_unit(self, budget: Budget) -> None:
        periods, began = [], time.monotonic()
        for period in self.model.some_periods():
            periods.append(period)
            if budget.left <= (time.monotonic() - began) / len(periods):  # Pyomo cannot be stopped.
                raise OutOfTimeError
        self.unit = unit_of(np.concatenate([one.program.cost * one.units for one in periods]))


def nested(place: Place, scenario: Scenario) -> np.random.Generator:
    """Fresh draws for every scenario and lap: a shared sample would bias the bound."""
    return generator(scenario.seed, Stream.NESTED, scenario.index, place[0] + 1)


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
