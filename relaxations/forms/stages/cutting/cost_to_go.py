"""What the future costs, as far as the cuts of every node know."""

from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cuts import Cuts, mixture_of
from relaxations.forms.stages.cutting.planes import Planes, Relaxation
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.decisions import settle
from relaxations.forms.stages.periods.effort import solve_for_decision, unit_of
from relaxations.forms.stages.periods.model import Model, Stated, compiled
from relaxations.forms.stages.periods.noise import Node
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.errors import ModelError
from relaxations.runtime.snapshots import current, running

#: A period and one of its nodes.
Place = tuple[int, Node]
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
            sum((t + 1, node) in self.cuts for node, _ in cuts.branches.arrivals)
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
        if (found := self._solved.get((t, state))) is None:
            found = self._solved[t, state] = self._relaxation(t, state)
            if len(self._solved) > _REMEMBERED:
                self._solved.popitem(last=False)
        return found

    def _relaxation(self, t: int, state: StageState) -> Relaxation:
        periods, before = [self.model.period(t, state.arrival)], state.before.vector()
        chain = Chain(periods, before)
        rows = chain.rows
        if cuts := self.cuts.get((t, state.node)):
            planes = Planes(Chain(periods, before, [1 / self.unit]), cuts, self.unit)
            if found := planes.against_cuts():
                return found
            cuts.end(chain, self.unit)
        answer = settle(self.model, t, state, chain, relax=True)
        duals = np.ones(len(cuts or ())) if answer.duals is None else answer.duals[rows:]
        assert answer.x is not None
        return Relaxation(answer.bound, mixture_of(duals), answer.x[chain.outgoing(0)])

    def distance(self, t: int, state: StageState) -> float:
        """The `Cuts.distance` of what a state's decision carries on."""
        if (cuts := self.cuts.get((t, state.node))) is None:
            return 0.0
        period = self.model.period(t, state.arrival)
        least = np.maximum(np.abs(self.model.carried.first), 1e-3 * period.units[period.outgoing])
        return cuts.distance(self.relaxation(t, state).outgoing, least)

    def least_cost(self, t: int, state: StageState) -> float:
        """A bound that needs no cuts: this period's best, and the best of each later one."""
        model = self.model
        alone = Chain([model.period(t, state.arrival)], state.before.vector())
        return _least(alone) + self._floors.get((t, state.node), 0.0)

    @cached_property
    def _floors(self) -> dict[Place, float]:
        model, floors = self.model, dict[Place, float]()
        for (t, node), cuts in reversed(self.cuts.items()):
            floors[t, node] = 0.0
            for arrival, chance in zip(
                cuts.branches.arrivals, cuts.branches.chances.tolist(), strict=True
            ):
                if arrival.node is not None:
                    chain = Chain([model.period(t + 1, arrival)], np.array(model.carried.first))
                    chain.lower[: len(model.carried)], chain.upper[: len(model.carried)] = (
                        model.bounds(t + 1)
                    )
                    floors[t, node] += chance * (
                        _least(chain) + floors.get((t + 1, arrival.node), 0.0)
                    )
        return floors

    def choose_unit(self, budget: Budget) -> None:
        periods = list(budget.watch(self.model.some_periods()))
        self.unit = unit_of(np.concatenate([one.program.cost * one.units for one in periods]))


def _least(chain: Chain) -> float:
    answer = solve_for_decision(chain.scaled(chain.program()), relax=True)
    return -np.inf if answer.x is None else answer.bound


def places(model: Model) -> Iterator[Place]:
    """The start, and every node that can be reached and that something follows."""
    nodes: list[Node] = [ONLY]
    for t in range(-1, model.horizon - 1):
        onward: dict[Node, None] = {}
        for node in nodes:
            if t < 0 or not model.source.is_last(t, node):
                yield t, node
                listed = model.listed(t, node)
                onward |= dict.fromkeys([one.node for one in listed.arrivals] if listed else [ONLY])
        nodes = [node for node in onward if node is not None]
