"""The method of a problem in stages whose objective has a CVaR."""

from collections.abc import Mapping
from typing import Any

from relaxations.forms.stages.averting.oracle import RiskOracle
from relaxations.forms.stages.averting.problem import Thresholded
from relaxations.forms.stages.averting.values import RiskPenalty, RiskValues, in_real_terms
from relaxations.forms.stages.cutting.training import train
from relaxations.forms.stages.method import StageMethod
from relaxations.forms.stages.oracle import StageOracle
from relaxations.forms.stages.periods.model import compiled
from relaxations.forms.stages.periods.remembering import Remembering
from relaxations.penalties.penalty import Penalty, as_penalty
from relaxations.problems.method import Request
from relaxations.problems.problem import Values
from relaxations.problems.risk import stated_risk
from relaxations.runtime.errors import InputError, Interrupted
from relaxations.solver.options import SolverOptions


class RiskMethod(StageMethod):
    def values(self, request: Request) -> RiskValues:
        problem, source = self.problem, compiled(self.problem).source
        if isinstance(source, Remembering) and source.lattice is None:
            raise InputError(
                "A CVaR needs cuts for each memory of the noise, and this process has too many. "
                "State the noise as a MarkovChain, or leave the risk out."
            )
        start = request.start
        own = (
            RiskValues.from_content(problem, start.content())
            if isinstance(start, RiskValues)
            else None
        )
        derived = own.derived if own else Thresholded(problem, request.budget.with_grace())
        asked = request.for_part(own.inner if own else start, RiskValues)
        plain = Request(seed=request.seed, rounds=request.rounds, budget=request.budget)
        try:
            return RiskValues(
                in_real_terms(
                    lambda: train(derived, asked),
                    lambda: train(problem, plain),
                )
            )
        except Interrupted as interrupt:
            if interrupt.partial.problem is not derived:
                raise KeyboardInterrupt from None
            raise Interrupted(RiskValues(interrupt.partial)) from None

    def values_from(self, content: Mapping[str, Any]) -> Values | None:
        return RiskValues.from_content(self.problem, content)

    def oracle(self, penalty: Penalty | None, solver: SolverOptions | None) -> StageOracle:
        penalty = as_penalty(penalty, self.problem)
        if any(isinstance(part, RiskPenalty) for _, part in penalty.terms):
            return RiskOracle(self.problem, penalty, solver)
        return StageOracle(self.problem, penalty, solver)

    def caveats(self) -> tuple[str, ...]:
        risk = stated_risk(self.problem)
        assert risk is not None
        return (
            f"The objective is {1 - risk.weight:.4g} times the mean total, plus {risk.weight:.4g} "
            f"times the mean of the worst {100 * risk.tail:.4g}%.",
        )
