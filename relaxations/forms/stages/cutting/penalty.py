"""The penalty that follows the cuts' duals, and the control variate of their pieces."""

from relaxations.forms.stages.cutting.cost_to_go import START, CostToGo
from relaxations.forms.stages.cutting.cuts import Mixture
from relaxations.forms.stages.periods.noise import Arrival, Place
from relaxations.forms.stages.periods.penalty import LinePenalty, OfValues
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Charge, Penalty
from relaxations.problems.problem import Action, Outcome
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats


class _OfCuts(OfValues):
    def __init__(self, values: StageValues, to_go: CostToGo) -> None:
        super().__init__(values)
        self.to_go = to_go

    def best_piece(
        self, place: Place, state: StageState, outcome: Outcome, scenario: Scenario
    ) -> float:
        """The best piece at the state that follows a node, less its mean over the branches."""
        if not (cuts := self.to_go.at(*place)):
            return 0.0
        best = cuts.by_branch(state.before.vector())
        factor, luck = self.factors(place[0], scenario)
        branch, shift = self.to_go.match(place, state.arrival, outcome, scenario)
        mean = cuts.branches.chances @ best
        surprise = best[branch] - mean + (0.0 if shift is None else shift @ best)
        return self.to_go.model.flip * float(factor * surprise + luck * mean)

    def at_start(self, scenario: Scenario) -> float:
        if scenario.start is None or self.to_go.inner is not self.to_go:
            return super().at_start(scenario)
        return self.best_piece(START, scenario.start, None, scenario)


class CutControl(_OfCuts):
    """`max_k (a[k, w] + b[k, w] x)` less its mean over `w`: close to the value penalty of `V*`.

    It takes most of the noise out of a policy's cost, and needs no solve. It is not linear in `x`.
    """

    def on(self, scenario: Scenario) -> Charge:
        def charge(t: int, state: StageState, action: Action, outcome: Outcome) -> float:
            if not self.to_go.at(t, state.node):
                return 0.0
            successor = self.successor(t, state, action, outcome)
            return self.best_piece((t, state.node), successor, outcome, scenario)

        return charge


class CutPenalty(_OfCuts, LinePenalty):
    """`sum_k mu[k] (a[k, w] + b[k, w] x)` less its mean over `w`, for the values `x` carried on.

    A path begins with the duals `mu` of its first period's relaxation on the cuts. After outcome
    `w` it goes on with the duals of the solves that made those pieces. They depend only on what
    has been seen, so the mean is zero. Together they are a dual solution of the inner problem's
    relaxation, so with listed noise no path's bound is weaker than the cuts' own.
    """

    @property
    def control(self) -> Penalty:
        return CutControl(self.values, self.to_go)

    def feasibility(self, place: Place) -> Floats | None:
        """The duals rest on those cuts too, so the inner problem needs them to be as tight.

        With the memory carried they rest on a guess, which must not enter a bound.
        """
        cuts = self.to_go.at(*place) if self.to_go.inner is self.to_go else None
        return cuts.feasibility if cuts else None

    def guide_at(self, t: int, state: StageState) -> Mixture | None:
        return self.to_go.relaxation(t, state).mixture if self.to_go.at(t, state.node) else None

    def line(
        self, guide: Mixture, place: Place, arrival: Arrival, outcome: Outcome, scenario: Scenario
    ) -> tuple[Floats, Mixture] | None:
        if not (cuts := self.to_go.at(*place)):
            return None
        match = self.to_go.match(place, arrival, outcome, scenario)
        (numbers, weights), (factor, luck) = guide, self.factors(place[0], scenario)
        line = factor * cuts.surprise(guide, match) + luck * (weights @ cuts.means[numbers])
        return line, cuts.follow(guide, match.branch)
