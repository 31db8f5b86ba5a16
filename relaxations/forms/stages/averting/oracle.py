"""The inner problem with a threshold, which hindsight decides like all else."""

from collections.abc import Sequence
from typing import Any, NoReturn

from relaxations.forms.stages.averting.values import RiskPenalty, in_real_terms
from relaxations.forms.stages.oracle import StageOracle
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.state import StageState
from relaxations.oracles.contract import Solution, check_question
from relaxations.penalties.penalty import Penalty
from relaxations.problems.problem import Action
from relaxations.problems.scenario import Scenario
from relaxations.runtime.errors import InputError
from relaxations.solver.options import SolverOptions


class RiskOracle(StageOracle):
    """That of a fit's penalty.

    Any other penalty ignores the threshold. Hindsight then puts that at its own total, and is left
    with the plain inner problem of a StageOracle.
    """

    def __init__(self, problem: Stated, penalty: Penalty, solver: SolverOptions | None) -> None:
        super().__init__(problem, penalty, solver)
        if not isinstance(penalty, RiskPenalty):
            raise InputError(
                "The penalty of a fit with a CVaR cannot be tuned, scaled or added to another: "
                "hindsight could then gain without limit from the threshold. Use it as it is."
            )
        self._derived = penalty.values.derived
        self._oracle = StageOracle(self._derived, penalty.inner, solver)

    @property
    def solves(self) -> int:
        return self._oracle.solves

    def solve(self, t: int, state: StageState, scenario: Scenario) -> Solution:
        """Less the penalty's `at_start`, its value is a sample of the bound. It has no actions."""
        like = self._scenario_like(t, state, scenario)
        solution = in_real_terms(
            lambda: self._oracle.solve(0, like.start, like),
            lambda: StageOracle(self.problem, None, self.solver).solve(t, state, scenario),
        )
        self.stopped_early = self._oracle.stopped_early
        return Solution(solution.value + self.penalty.at_start(scenario), (), solution.status)

    def bounds(
        self, t: int, state: StageState, actions: Sequence[Action], scenario: Scenario
    ) -> NoReturn:
        raise _only_from_the_start()

    def model(self, t: int, state: StageState, scenario: Scenario) -> Any:
        """The Pyomo model. Its `period_0` decides the threshold, and `period_1` is the first."""
        like = self._scenario_like(t, state, scenario)
        return self._oracle.model(0, like.start, like)

    def _scenario_like(self, t: int, state: StageState, scenario: Scenario) -> Scenario:
        check_question(self.problem, t, state, scenario)
        self._model.is_over(t, state)  # It refuses what is no state.
        if t or state.total or state.before.numbers != self._model.carried.first:
            raise _only_from_the_start()
        return self._derived.scenario_like(state, scenario)


def _only_from_the_start() -> InputError:
    return InputError(
        "With a CVaR this oracle bounds only whole episodes, and no later state or single action. "
        "Use certify(), or state a problem that starts there."
    )
