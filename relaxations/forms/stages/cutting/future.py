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
from relaxations.forms.stages.periods.effort import unit_of
from relaxations.forms.stages.periods.model import Model, StageState, Stated, compiled
from relaxations.forms.stages.periods.noise import Node
from relaxations.forms.stages.periods.period import Period
from relaxations.forms.stages.periods.source import ONLY
from relaxations.runtime.errors import ModelError

#: A period and one of its nodes.
Place = tuple[int, Node]
START: Place = (-1, ONLY)

_REMEMBERED = 4096


class Future:
    """`cuts` has every node that something follows, and START. Solvers see costs in `unit`s.

    Noise that is drawn is stood for by `size` draws of `seed`.
    """

    def __init__(self, problem: Stated, size: int, seed: int) -> None:
        self.problem, self.size, self.seed, self.unit = problem, size, seed, 1.0
        self._identity = problem.own_identity()
        self.cuts: dict[Place, Cuts] = {}
        self._solved: OrderedDict[tuple[int, StageState], Relaxation] = OrderedDict()
        for place in places(self.model):
            branches = self.model.branches(*place, size, seed)
            self.cuts[place] = Cuts(branches, len(self.model.carried))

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
        if self.problem.own_identity() != self._identity:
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
        return Relaxation(answer.bound, mixture_of(duals))

    def some_periods(self) -> list[Period]:
        """Each node's, for a few of its outcomes."""
        return [
            self.model.period(t + 1, arrival)
            for (t, _), cuts in self.cuts.items()
            for arrival in cuts.branches.arrivals[:3]
            if arrival.node is not None
        ]

    def choose_unit(self) -> None:
        self.unit = unit_of(np.concatenate([one.program.cost for one in self.some_periods()]))


def places(model: Model) -> Iterator[Place]:
    """The start, and every node that can be reached and that something follows."""
    nodes: list[Node] = [ONLY]
    for t in range(-1, model.horizon - 1):
        onward: dict[Node, None] = {}
        for node in nodes:
            if t < 0 or not model.is_last(t, node):
                yield t, node
                listed = model.listed(t, node)
                onward |= dict.fromkeys([one.node for one in listed.arrivals] if listed else [ONLY])
        nodes = [node for node in onward if node is not None]
