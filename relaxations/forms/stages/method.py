"""Where a problem in stages gets its method."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from relaxations.forms.stages.candidates import candidates
from relaxations.forms.stages.carrying.problem import Carrying
from relaxations.forms.stages.carrying.values import METHOD as CARRIED
from relaxations.forms.stages.carrying.values import CarriedValues, fit_carried, load_carried
from relaxations.forms.stages.cutting.identity import identity, outline
from relaxations.forms.stages.cutting.passes import NoFloorError
from relaxations.forms.stages.cutting.training import train
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.episodes import columns_of_step
from relaxations.forms.stages.forecasting.choosing import fit_lookaheads, rolling_forecast
from relaxations.forms.stages.forecasting.forecaster import Forecaster
from relaxations.forms.stages.forecasting.values import METHOD as LOOKAHEADS
from relaxations.forms.stages.forecasting.values import ForecastValues
from relaxations.forms.stages.knots.values import KnotValues
from relaxations.forms.stages.oracle import StageOracle
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.decisions import as_decision
from relaxations.forms.stages.periods.model import Model, compiled
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import After, Recorded
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.remembering import Remembering
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState
from relaxations.forms.stages.strengthening import strengthened
from relaxations.penalties.penalty import Penalty, are_rare, dwarfs_the_usual
from relaxations.problems.guards.probe import require_fit
from relaxations.problems.method import Method, Request
from relaxations.problems.problem import Action, Outcome, Policy, State, Values
from relaxations.processes.process import OwnProcess
from relaxations.processes.soundness import path_of
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.columns import Columns
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, TooLargeError
from relaxations.runtime.numbers import frozen
from relaxations.runtime.snapshots import current, running
from relaxations.solver.options import SolverOptions

_FEW, _SOME = 20, 50


class StageMethod(Method[Stated]):
    derives_steps = discounts = True
    reward_columns = "objective", "reward"

    def identity(self) -> str:
        with running(self.problem):
            return identity(current(self.problem, Model))

    def outline(self) -> dict[str, Any]:
        with running(self.problem):
            return outline(current(self.problem, Model))

    def compile(self, budget: Budget) -> None:
        if isinstance(source := compiled(self.problem).source, Remembering):
            source.list_memories(budget)

    def values(self, request: Request) -> StageValues:
        problem, model = self.problem, compiled(self.problem)
        if not isinstance(model.source, Remembering) or model.source.lattice is not None:
            return train(problem, request, finish=strengthened)
        if isinstance(start := request.start, CarriedValues) and start.problem is problem:
            return fit_carried(problem, start.carrying, request)
        if isinstance(start, ForecastValues):
            return fit_lookaheads(problem, request)
        with suppress(OutOfTimeError, NoFloorError):
            if carrying := Carrying.of(model, request.budget.share(0.5)):
                values = fit_carried(problem, carrying, request)
                if values.passes:  # With no time for one, the forecast decides far better.
                    return values
        return fit_lookaheads(problem, request)

    def values_from(self, content: Mapping[str, Any]) -> Values | None:
        readers = {None: KnotValues.from_content, CARRIED: load_carried}
        if (method := content.get("method")) == LOOKAHEADS:
            return ForecastValues.from_content(self.problem, content)
        if method not in readers:
            raise ValueError(f"it was made by the method {method!r}; upgrade pdmcts")
        return readers[method](self.problem, content)

    def penalty(self, values: Values) -> Penalty:
        return self._own(values).penalty()

    def policy(self, values: Values) -> Policy:
        return self._own(values).policy()

    def rare_loss_control(self, values: Values | None) -> Penalty | None:
        if not isinstance(values, CutValues):
            if not any(are_rare(chances).any() for chances in self._listed_chances()):
                return None
            if not isinstance(values, StageValues):
                values = self.values(Request(rounds=1))
            if not isinstance(values, CutValues):
                return values.penalty()
        first = np.array(values.to_go.inner.model.carried.first)
        spreads = (
            (cuts.branches.chances, cuts.by_branch(cuts.visited[-1] if cuts.visited else first))
            for cuts in values.to_go.cuts.values()
            if cuts
        )
        return values.penalty().control if dwarfs_the_usual(spreads) else None

    def _listed_chances(self) -> Iterator[Floats]:
        model = current(self.problem, Model)
        if not isinstance(source := model.source, Remembering):
            listings: Any = map(model.outcomes, range(model.periods))
        elif source.lattice:
            listings = (onward for layer in source.lattice for onward in layer.values())
        else:
            path = enumerate(path_of(source.process, min(model.periods, _SOME), 0), 1)
            listings = (source.process.outcomes(t, m) for t, (_, m) in path if t < model.horizon)
        return (np.array([one[-1] for one in listed]) for listed in listings if listed)

    def recorded(self) -> OwnProcess:
        process = current(self.problem, Model).process
        periods = range(compiled(self.problem).periods)
        if not isinstance(compiled(self.problem).source, Remembering) and not any(
            frozen(seen) for t in periods for _, seen in compiled(self.problem).into(t)
        ):
            raise InputError("This problem sees no noise, so it has no history to be played on.")
        return process

    def replayed(
        self, rows: Sequence[Any], memory: Any, rng: np.random.Generator
    ) -> tuple[Sequence[Outcome], State]:
        model = compiled(self.problem)
        node = After(memory) if isinstance(model.source, Remembering) else ONLY
        return [*map(Recorded, [*rows[1:], rows[-1]])], model.start(Recorded(rows[0]), node)

    def rolling_forecast(self) -> Policy | None:
        model = compiled(self.problem)
        nodes = (model.source.nodes(t) for t in range(model.periods))
        if any(
            len({model.source.model_of(t, n) for n in each}) > 1 for t, each in enumerate(nodes)
        ):
            return None
        return rolling_forecast(Forecaster(self.problem)).policy()

    def oracle(self, penalty: Penalty | None, solver: SolverOptions | None) -> StageOracle:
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

    def columns(self, t: int, state: StageState, action: Action) -> Columns:
        return columns_of_step(state, as_decision(compiled(self.problem), t, state, action))

    def advice(self, state: StageState, action: Action) -> str:
        if not isinstance(action, Named):
            return f"Decide {action}."
        lines = [f"  {text}" for text in action.texts(zeros=len(action) <= _FEW)]
        rest = ["Every other variable is 0."] * (len(lines) < len(action))
        return "\n".join(["Decide:", *lines, *rest])

    def _own(self, values: Values) -> StageValues:
        if not isinstance(values, StageValues):
            raise InputError(
                "The values of a StageProblem are cuts or lookaheads, from fit_values or "
                f"load_values, and not {values!r}."
            )
        require_fit(self.problem, values.problem, "fit")
        values.require_unchanged()
        return values
