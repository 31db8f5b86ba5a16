"""The penalty that follows the cuts' duals, and the control variate of their pieces."""

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START
from relaxations.forms.stages.cutting.cuts import Cuts, Mixture
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.periods.decisions import as_decision
from relaxations.forms.stages.periods.noise import Arrival, Match, Place
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Charge, Penalty
from relaxations.problems.problem import Action, Outcome
from relaxations.problems.scenario import Scenario, factors_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.randomness import Stream, generator


class _OfCuts(Penalty):
    is_centred = True

    def __init__(self, values: CutValues) -> None:
        self.values, self.to_go, self.problem = values, values.to_go, values.problem

    def refresh(self) -> None:
        self.to_go.require_unchanged()

    def match(self, place: Place, arrival: Arrival, scenario: Scenario) -> Match:
        # Fresh draws for every scenario and lap: a shared sample would bias the bound.
        cuts = self.to_go.at(*place)
        assert cuts is not None
        return (self.to_go.model.listed(*place) or cuts.branches).match(
            arrival, lambda: generator(scenario.seed, Stream.NESTED, scenario.index, place[0] + 1)
        )

    def _factors(self, t: int, scenario: Scenario) -> tuple[float, float]:
        """The weight of what follows period `t`, and how far that is above its mean."""
        if t < 0:
            return 1.0, 0.0
        return (factor := factors_of(self.problem, scenario)(t)), factor - self.to_go.model.discount

    def _best_piece(self, place: Place, state: StageState, scenario: Scenario) -> float:
        """The best piece at the state that follows a node, less its mean over the branches."""
        if not (cuts := self.to_go.at(*place)):
            return 0.0
        best, (factor, luck) = (
            cuts.by_branch(state.before.vector()),
            self._factors(place[0], scenario),
        )
        (branch, shift), mean = (
            self.match(place, state.arrival, scenario),
            cuts.branches.chances @ best,
        )
        surprise = best[branch] - mean + (0.0 if shift is None else shift @ best)
        return self.to_go.model.flip * float(factor * surprise + luck * mean)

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
            if not self.to_go.at(t, state.node):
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
            cuts = self.to_go.at(t, state.node)
            if not cuts or reached.get((t, state), ()) is None:  # The path began where cuts lack.
                reached[t + 1, successor] = None
                return 0.0
            mixture = reached.get((t, state)) or self.to_go.relaxation(t, state).mixture
            line, reached[t + 1, successor] = self._line(
                cuts, mixture, (t, state.node), successor.arrival, scenario
            )
            return self.to_go.model.flip * float(line @ np.append(1.0, successor.before.numbers))

        return charge

    def lines(
        self, t: int, state: StageState, arrivals: list[Arrival], scenario: Scenario
    ) -> list[Floats]:
        """The charge on the way to each later arrival, as a cost `line @ (1, x)`."""
        lines: list[Floats] = []
        node, mixture = state.node, None
        for period, arrival in enumerate(arrivals, t):
            if not (cuts := self.to_go.at(period, node)):
                break
            mixture = mixture or self.to_go.relaxation(t, state).mixture
            line, mixture = self._line(cuts, mixture, (period, node), arrival, scenario)
            lines.append(line)
            node = arrival.node
        return lines

    def _line(
        self, cuts: Cuts, mixture: Mixture, place: Place, arrival: Arrival, scenario: Scenario
    ) -> tuple[Floats, Mixture]:
        match, (factor, luck) = (
            self.match(place, arrival, scenario),
            self._factors(place[0], scenario),
        )
        line = factor * cuts.surprise(mixture, match) + luck * (mixture[1] @ cuts.means[mixture[0]])
        return line, cuts.follow(mixture, match.branch)
