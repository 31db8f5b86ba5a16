"""Where a problem in stages gets its method."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from relaxations.forms.stages.candidates import candidates
from relaxations.forms.stages.cutting.identity import identity
from relaxations.forms.stages.cutting.penalty import CutControl, CutPenalty
from relaxations.forms.stages.cutting.training import train
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.oracle import StageOracle
from relaxations.forms.stages.periods.model import Model, Stated
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.state import StageState
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.penalty import Penalty, are_rare, dwarfs_the_usual
from relaxations.problems.guards.probe import require_fit
from relaxations.problems.method import Method, Request
from relaxations.problems.problem import Action, Policy, Values
from relaxations.runtime.errors import InputError, TooLargeError
from relaxations.runtime.snapshots import current, running
from relaxations.solver.options import SolverOptions

_FEW = 20


class StageMethod(Method[Stated]):
    derives_steps = discounts = True

    def identity(self) -> str:
        with running(self.problem):
            return identity(current(self.problem, Model))

    def values(self, request: Request) -> Values:
        return train(self.problem, request)

    def values_from(self, content: Mapping[str, Any]) -> Values | None:
        return CutValues.from_content(self.problem, content)

    def penalty(self, values: Values) -> Penalty:
        return CutPenalty(self._cuts(values))

    def policy(self, values: Values) -> Policy:
        return self._cuts(values).policy()

    def rare_loss_control(self, values: Values | None) -> Penalty | None:
        if not isinstance(values, CutValues):
            model = current(self.problem, Model)
            listings = filter(None, map(model.outcomes, range(model.periods)))
            if not any(are_rare(np.array([p for _, p in one])).any() for one in listings):
                return None
            values = train(self.problem, Request(rounds=1))
        first = np.array(values.to_go.model.carried.first)
        spreads = (
            (cuts.branches.chances, cuts.by_branch(cuts.visited[-1] if cuts.visited else first))
            for cuts in values.to_go.cuts.values()
            if cuts
        )
        return CutControl(values) if dwarfs_the_usual(spreads) else None

    def oracle(self, penalty: Penalty, solver: SolverOptions) -> BoundOracle:
        return StageOracle(self.problem, penalty, solver)

    def networks(self, penalty: Penalty) -> None:
        raise TooLargeError(
            "A StageProblem's decisions cannot be listed, so it has no network. Its oracle is "
            "problem.oracle(penalty), or with no penalty problem.oracle()."
        )

    def exact(self) -> None:
        current(self.problem, Model)  # It refuses a long-run average, with another cure.
        raise TooLargeError(
            "A StageProblem's decisions cannot be listed, so it has no exact solution by states. "
            "Use fit(problem).certify(), or pdmcts bound: on a small LP the gap closes."
        )

    def candidates(
        self, t: int, state: StageState, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Named]:
        return candidates(self.problem, t, state, policy, rng)

    def advice(self, state: StageState, action: Action) -> str:
        if not isinstance(action, Named):
            return f"Decide {action}."
        lines = [f"  {text}" for text in action.texts(zeros=len(action) <= _FEW)]
        rest = ["Every other variable is 0."] * (len(lines) < len(action))
        return "\n".join(["Decide:", *lines, *rest])

    def _cuts(self, values: Values) -> CutValues:
        if not isinstance(values, CutValues):
            raise InputError(
                f"The values of a StageProblem are cuts, from fit_values or load_values, and not "
                f"{values!r}."
            )
        require_fit(self.problem, values.problem, "fit")
        values.to_go.require_unchanged()
        return values
