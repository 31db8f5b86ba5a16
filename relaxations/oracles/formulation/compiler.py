"""From the user's function to arrays: once for all scenarios, where only numbers change."""

import itertools
import logging
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from relaxations.oracles.formulation.actions import Layout
from relaxations.oracles.formulation.arrays import Arrays, NotLinear, objective_of
from relaxations.oracles.formulation.inner import Inner, Question
from relaxations.oracles.formulation.penalty import Terms
from relaxations.oracles.formulation.unknowns import NotOnlyNumbers, Unknown, disguise, take_apart
from relaxations.problems.guards.watch import Watch
from relaxations.problems.problem import Action, Problem, State
from relaxations.problems.scenario import Scenario
from relaxations.runtime.errors import SolverError
from relaxations.solver.pyomo_models import PYOMO, failure

_KEPT = 256

Template = Callable[[Sequence[Any]], Inner]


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
        self._templates: OrderedDict[object, Template | None] = OrderedDict()
        self._watch = Watch(build, action, *terms.functions())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self._build, self._action, self.terms)

    def refresh(self) -> None:
        """Forget every compiled model, in case something that `build` reads has changed."""
        with PYOMO:
            self._templates.clear()
            self.terms.refresh()

    def inner(self, question: Question) -> Inner:
        with PYOMO:
            if self._watch.changed():
                self.refresh()
            inner = self._inner(question)
            self._watch.excuse()
            return inner

    def _inner(self, question: Question) -> Inner:
        for with_state in (True, False):
            numbers: list[Any] = []
            try:
                shape = take_apart(_data(question, with_state), numbers)
                key = question.t, shape, () if with_state else (question.state,)
                if template := self._template(key, question, with_state, numbers):
                    return template(numbers)
            except (NotOnlyNumbers, ArithmeticError, ValueError, TypeError):
                continue  # If these numbers break `build` itself, it will now say how.
        try:
            return self._compile(self._built(question), question.t, 0)([])
        except NotLinear as fault:
            raise self.failure(question, str(fault)) from None

    def _template(
        self, key: object, question: Question, with_state: bool, numbers: list[Any]
    ) -> Template | None:
        if key not in self._templates:
            self._templates[key] = self._trace(question, with_state, numbers)
            if len(self._templates) > _KEPT:
                self._templates.popitem(last=False)
        self._templates.move_to_end(key)
        return self._templates[key]

    def _trace(self, question: Question, with_state: bool, numbers: list[Any]) -> Template | None:
        looks: list[None] = []
        places = itertools.count()
        try:
            with quiet_pyomo():
                data = _data(question, with_state)
                outcomes, state = disguise(data, lambda: Unknown(next(places), looks))
                unusable: Any = Unknown(None, looks)
                scenario = Scenario(outcomes, unusable, unusable, unusable)
                model = self._build(question.t, state if with_state else question.state, scenario)
                template = self._compile(model, question.t, len(numbers))
                if looks:
                    return None
                # A test of type, such as isinstance, looks at no value and can still branch.
                plain = self._compile(self._build(*question), question.t, 0)([])
                return template if template(numbers).is_like(plain) else None
        except Exception:  # Code that was written for numbers may fail in any way on unknowns.
            return None

    def _built(self, question: Question) -> Any:
        try:
            return self._build(*question)
        except Exception as error:
            error.add_note(f"While building the model of {question.scenario}, from t={question.t}.")
            raise

    def _compile(self, model: Any, t: int, unknowns: int) -> Template:
        objective_of(model, self.problem.sense)
        actions: list[Any] = []
        periods = range(t, self.problem.horizon)
        layouts = [Layout(self._action(model, period), actions) for period in periods]
        variables = self.terms.variables(model, t)
        sizes = [len(group) for group in variables]
        groups = [actions, list(itertools.chain(*variables))]
        arrays = Arrays(model, self.problem.sense, groups, unknowns)

        def fill(numbers: Sequence[Any]) -> Inner:
            program, (taken, charged) = arrays.fill(numbers)
            return Inner(program, taken, layouts, charged, sizes)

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


def _data(question: Question, with_state: bool) -> tuple[Any, Any]:
    outcomes = question.scenario.outcomes
    return outcomes, question.state if with_state else None


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Pyomo logs the errors that it raises, also those that are expected here."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
