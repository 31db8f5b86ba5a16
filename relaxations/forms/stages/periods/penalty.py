"""What the penalties of fitted values share: each step's charge is linear in what is carried on."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.decisions import as_decision
from relaxations.forms.stages.periods.noise import After, Arrival, Place
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Charge, Penalty
from relaxations.problems.problem import Action, Outcome
from relaxations.problems.scenario import Scenario, factors_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.randomness import Stream, generator

_STARTS = 16  # Fresh draws. They add a sixteenth of the variance that the charge takes away.


class OfValues(Penalty):
    is_centred = True

    def __init__(self, values: StageValues) -> None:
        self.values, self.problem = values, values.problem

    def refresh(self) -> None:
        self.values.require_unchanged()

    def factors(self, t: int, scenario: Scenario) -> tuple[float, float]:
        """The weight of what follows period `t`, and how far that is above its mean."""
        if t < 0:
            return 1.0, 0.0
        factor = factors_of(self.problem, scenario)(t)
        return factor, factor - self.values.snapshot.discount

    def successor(self, t: int, state: StageState, action: Action, outcome: Outcome) -> StageState:
        model = self.values.model
        return model.step(t, state, as_decision(model, t, state, action), outcome)[0]

    def at_start(self, scenario: Scenario) -> float:
        """The start's value less its mean, for a process."""
        if scenario.start is None:
            return 0.0
        if (mean := self._listed_start) is None:
            rng = generator(scenario.seed, Stream.NESTED, scenario.index, 0)
            starts = [self.problem.initial_state(rng) for _ in range(_STARTS)]
            mean = float(np.mean([self.values(0, start) for start in starts]))
        return self.values(0, scenario.start) - mean

    @cached_property
    def _listed_start(self) -> float | None:
        model = self.values.snapshot
        if (listed := model.process.transitions(0, model.process.start())) is None:
            return None
        starts = (
            model.state(model.carried.first, Arrival(After(m), seen)) for seen, m, _ in listed
        )
        return float(
            np.dot([self.values(0, one) for one in starts], [one.chance for one in listed])
        )


class LinePenalty(OfValues):
    """A path has a `guide`, which its root and its outcomes decide, and never its decisions.

    So the charges are linear in the decisions, and the inner problem is the chained model.
    """

    @abstractmethod
    def guide_at(self, t: int, state: StageState) -> Any:
        """The guide of a path that begins here. With None nothing is charged."""

    @abstractmethod
    def line(
        self, guide: Any, place: Place, arrival: Arrival, outcome: Outcome, scenario: Scenario
    ) -> tuple[Floats, Any] | None:
        """The charge from a node to an arrival, as a cost of `(1, x)`, and the next guide."""

    def feasibility(self, place: Place) -> Floats | None:
        """Rows `line @ (1, x) <= 0` that every policy keeps after a node, if it is never stuck."""
        return None

    def on(self, scenario: Scenario) -> Charge:
        reached: dict[tuple[int, StageState], Any] = {}

        def charge(t: int, state: StageState, action: Action, outcome: Outcome) -> float:
            successor = self.successor(t, state, action, outcome)
            guide = reached[t, state] if (t, state) in reached else self.guide_at(t, state)
            place = t, state.node
            step = guide and self.line(guide, place, successor.arrival, outcome, scenario)
            line, reached[t + 1, successor] = step or (None, None)
            carried = np.append(1.0, successor.before.numbers)
            return 0.0 if line is None else self.values.snapshot.flip * float(line @ carried)

        return charge

    def lines(
        self, t: int, state: StageState, arrivals: list[Arrival], scenario: Scenario
    ) -> list[Floats]:
        """The charge on the way to each later arrival."""
        lines: list[Floats] = []
        node, guide = state.node, self.guide_at(t, state)
        for u, arrival in enumerate(arrivals, t):
            if not (
                step := guide
                and self.line(guide, (u, node), arrival, scenario.outcomes[u], scenario)
            ):
                break
            lines.append(step[0])
            node, guide = arrival.node, step[1]
        return lines
