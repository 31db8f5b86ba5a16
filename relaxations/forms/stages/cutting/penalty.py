"""The penalty that follows the cuts' duals, and the control variate of their pieces."""

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START, Place
from relaxations.forms.stages.cutting.cuts import Mixture
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.periods.decisions import as_decision
from relaxations.forms.stages.periods.noise import Arrival, Match
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Charge, Penalty
from relaxations.problems.problem import Action, Outcome
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.runtime.randomness import Stream, generator


class _OfCuts(Penalty):
    is_centred = True

    def __init__(self, values: CutValues) -> None:
        self.values, self.to_go, self.problem = values, values.to_go, values.problem

    def refresh(self) -> None:
        self.to_go.require_unchanged()

    def match(self, place: Place, arrival: Arrival, scenario: Scenario) -> Match:
        # Fresh draws for every scenario: a shared sample would bias the bound.
        branches = self.to_go.model.listed(*place) or self.to_go.cuts[place].branches
        return branches.match(
            arrival, lambda: generator(scenario.seed, Stream.NESTED, scenario.index, place[0] + 1)
        )

    def _best_piece(self, place: Place, state: StageState, scenario: Scenario) -> float:
        """The best piece at the state that follows a node, less its mean over the branches."""
        if not (cuts := self.to_go.cuts[place]):
            return 0.0
        best = cuts.by_branch(state.before.vector())
        branch, shift = self.match(place, state.arrival, scenario)
        surprise = best[branch] - cuts.branches.chances @ best
        surprise += 0.0 if shift is None else shift @ best
        return self.to_go.model.flip * float(surprise)

    def _successor(self, t: int, state: StageState, action: Action, outcome: Outcome) -> StageState:
        model = self.to_go.model
        return model.step(t, state, as_decision(model, t, state, action), outcome)[0]

    def at_start(self, scenario: Scenario) -> float:
        return 0.0 if scenario.start is None else self._best_piece(START, scenario.start, scenario)


class CutControl(_OfCuts):
    """`max_k (a[k, w] + b[k, w] x)` less its mean over `w`: close to the value penalty of `V*`.

    It takes most of the noise out of a policy's cost, and needs no solve. It is not linear in `x`.
    """

    def on(self, scenario: Scenario) -> Charge:
        def charge(t: int, state: StageState, action: Action, outcome: Outcome) -> float:
            if (t, state.node) not in self.to_go.cuts:
                return 0.0
            successor = self._successor(t, state, action, outcome)
            return self._best_piece((t, state.node), successor, scenario)

        return charge


class CutPenalty(_OfCuts):
    """`sum_k mu[k] (a[k, w] + b[k, w] x)` less its mean over `w`, for the values `x` carried on.

    A path begins with the duals `mu` of its first period's relaxation on the cuts. After outcome
    `w` it goes on with the duals of the solves that made those pieces. They depend only on what
    has been seen, so the mean is zero. Together they are a dual solution of the inner problem's
    relaxation, so with listed noise no path's bound is weaker than the cuts' own.
    """

    @property
    def control(self) -> Penalty:
        return CutControl(self.values)

    def on(self, scenario: Scenario) -> Charge:
        reached: dict[tuple[int, StageState], Mixture | None] = {}

        def charge(t: int, state: StageState, action: Action, outcome: Outcome) -> float:
            successor = self._successor(t, state, action, outcome)
            cuts = self.to_go.cuts.get((t, state.node))
            if not cuts or reached.get((t, state), ()) is None:  # The path began where cuts lack.
                reached[t + 1, successor] = None
                return 0.0
            mixture = reached.get((t, state)) or self.to_go.relaxation(t, state).mixture
            match = self.match((t, state.node), successor.arrival, scenario)
            reached[t + 1, successor] = cuts.follow(mixture, match.branch)
            surprise = cuts.surprise(mixture, match) @ np.append(1.0, successor.before.numbers)
            return self.to_go.model.flip * float(surprise)

        return charge

    def lines(
        self, t: int, state: StageState, arrivals: list[Arrival], scenario: Scenario
    ) -> list[Floats]:
        """The charge on the way to each later arrival, as a cost `line @ (1, x)`."""
        lines: list[Floats] = []
        node, mixture = state.node, None
        for period, arrival in enumerate(arrivals, t):
            if not (cuts := self.to_go.cuts.get((period, node))):
                break
            mixture = mixture or self.to_go.relaxation(t, state).mixture
            match = self.match((period, node), arrival, scenario)
            lines.append(cuts.surprise(mixture, match))
            node, mixture = arrival.node, cuts.follow(mixture, match.branch)
        return lines
