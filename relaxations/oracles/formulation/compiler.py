"""From the user's function to arrays: once for all scenarios, where only numbers change."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from relaxations.oracles.formulation.actions import Layout
from relaxations.oracles.formulation.arrays import Arrays, NotLinear, objective_of
from relaxations.oracles.formulation.inner import InnerProblem, Question
from relaxations.oracles.formulation.penalty import Terms
from relaxations.oracles.formulation.tracing import Template, Tracer, quiet_pyomo
from relaxations.problems.horizon import period_count
from relaxations.problems.problem import Action, Problem, State
from relaxations.problems.scenario import Scenario
from relaxations.runtime.errors import SolverError
from relaxations.runtime.fingerprints import fingerprint, restored
from relaxations.runtime.snapshots import Refreshed
from relaxations.solver.pyomo_models import PYOMO, failure

_PATIENCE = 2  # A template costs four builds, which a search may not win back in every period.


class Compiler:
    """Calls `build` with unknowns in place of numbers, and fills those in for each question.

    That is tried for the state and the outcomes together, and then for the outcomes alone. Where
    `build` looks at the numbers, it is called afresh for each question.
    """

    def __init__(
        self,
        problem: Problem,
        build: Callable[[int, State, Scenario], Any],
        action: Callable[[Any, int], Any],
        terms: Terms,
    ) -> None:
        self.problem, self._build, self._action, self.terms = problem, build, action, terms
        self.refresh()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self._build, self._action, self.terms)

    def refresh(self) -> None:
        """Forget every compiled model, in case something that `build` reads has changed."""
        with PYOMO:
            self._tracer, self._refreshed = Tracer[InnerProblem](_PATIENCE), Refreshed()
            self.terms.refresh()

    def inner(self, question: Question) -> InnerProblem:
        t, state, scenario = question

        def build(data: Any, unknowns: int, unusable: Any) -> Template[InnerProblem]:
            outcomes, root = data if len(data) == 2 else (*data, state)
            others = (
                [unusable] * 3
                if unusable is not None
                else [scenario.start, scenario.seed, scenario.index]
            )
            return self._compile(self._build(t, root, Scenario(outcomes, *others)), t, unknowns)

        with PYOMO:
            if not self._refreshed:  # Outside a run, anything may have changed since the last call.
                self.refresh()
            inner = self._tracer(t, (scenario.outcomes, state), build)
            try:
                inner = inner or self._tracer((t, fingerprint(state)), (scenario.outcomes,), build)
                return inner or self._compile(self._built(question), t, 0)([])
            except NotLinear as fault:
                raise self.failure(question, str(fault)) from None

    def _built(self, question: Question) -> Any:
        try:
            with restored(question.scenario.outcomes):
                return self._build(*question)
        except Exception as error:
            error.add_note(f"While building the model of {question.scenario}, from t={question.t}.")
            raise

    def _compile(self, model: Any, t: int, unknowns: int) -> Template[InnerProblem]:
        objective_of(model, self.problem.sense)
        actions: list[Any] = []
        periods = range(t, period_count(self.problem))
        layouts = [Layout(self._action(model, period), actions) for period in periods]
        variables = self.terms.variables(model, t)
        sizes = [len(group) for group in variables]
        groups = [actions, list(itertools.chain(*variables))]
        arrays = Arrays(model, self.problem.sense, groups, unknowns)

        def fill(numbers: Sequence[Any]) -> InnerProblem:
            program, (taken, charged) = arrays.fill(numbers)
            return InnerProblem(program, taken, layouts, charged, sizes)

        return fill

    def model(self, question: Question, first: Sequence[Action] = (), relax: bool = False) -> Any:
        """The Pyomo model with the penalty in its objective, and perhaps a first action fixed."""
        with PYOMO:
            model = self._built(question)
            objective = objective_of(model, self.problem.sense)
            if groups := self.terms.variables(model, question.t):
                weights = self.terms.coefficients(question.t, question.scenario, map(len, groups))
                products = zip(weights.tolist(), itertools.chain(*groups), strict=True)
                objective.expr = objective.expr - sum(w * variable for w, variable in products)
            for action in first:
                expressions: list[Any] = []
                pins = Layout(self._action(model, question.t), expressions).pins(action)
                model.add_component("fixed_first_action", rows := pyo.ConstraintList())
                for row, value in pins.items():
                    if pyo.is_potentially_variable(expressions[row]):
                        rows.add(expressions[row] == value)
            if relax:
                pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
            return model

    def failure(self, question: Question, status: str, first: Sequence[Action] = ()) -> SolverError:
        """The error for an inner problem that gives no bound."""
        where = f"from t={question.t}, state={question.state!r}"
        where += "".join(f", with the first action {action!r}" for action in first)
        fault, _, cure = status.partition(". ")
        status = f"{fault}, {where}" + f". {cure}" * bool(cure)
        try:
            with PYOMO, quiet_pyomo():
                return failure(self.model(question, first), question.scenario, status)
        except ValueError as error:  # Pyomo refuses some numbers that are not finite.
            return SolverError(f"The inner problem of {question.scenario} is {status}: {error}")
