"""The oracle for a user's own Pyomo model of one scenario."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxations.oracles.contract import Solution, check_question
from relaxations.oracles.formulation.penalty import Terms
from relaxations.penalties.penalty import Penalty, as_penalty
from relaxations.problems.guards.findings import Finding
from relaxations.problems.horizon import is_endless
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    count,
    final_value,
    offered,
    validate,
)
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, whole_number
from relaxations.runtime.randomness import choose_seed
from relaxations.runtime.snapshots import running
from relaxations.solver.options import OPTIMAL, SolverOptions, solver_options

if TYPE_CHECKING:
    from relaxations.solver.program import Answer, Program

_TRIAL_PATHS = 12


class PyomoOracle:
    """Solves the user's own linear or mixed-integer model of each scenario with HiGHS.

    `build(t, state, scenario)` returns a Pyomo model of the periods from `t` on, whose objective
    is their total reward with the terminal value, discounted to period `t` if the horizon says so.
    If it only does arithmetic on the numbers in its arguments, a run compiles it once for each `t`.
    A direct call builds it afresh.

    `action(model, t)` says what period `t`'s action is: a variable or linear expression, a tuple
    of them, or a dict from each action to its 0-1 variable. That fixes first actions, and reads
    the actions of a solution. `penalty` is a `LinearPenalty`, or a weighted sum of them.
    """

    def __init__(
        self,
        problem: Problem,
        build: Callable[[int, State, Scenario], Any],
        action: Callable[[Any, int], Any],
        penalty: Penalty | None = None,
        *,
        solver: SolverOptions | None = None,
    ) -> None:
        from relaxations.oracles.formulation.audit import Audit
        from relaxations.oracles.formulation.compiler import Compiler
        from relaxations.solver.solving import Solver

        validate(problem)
        if is_endless(problem):
            raise InputError(
                "A PyomoOracle's model has a fixed number of periods. State an endless problem as "
                "a StageProblem, whose periods are chained for you, or use a FlowOracle."
            )
        if not callable(build) or not callable(action):
            raise InputError(
                "PyomoOracle needs two functions: build(t, state, scenario) and action(model, t)."
            )
        self.problem, self.penalty = problem, as_penalty(penalty)
        self.solver = solver_options(solver)
        self.stopped_early = 0
        self._terms = Terms(problem, self.penalty)
        self._compiler = Compiler(problem, build, action, self._terms)
        self._highs, self._unlimited = Solver(self.solver), Solver(SolverOptions())
        self._audit = Audit(self._compiler, self._unlimited)
        if self._terms.parts:
            # Each solution is checked too, but a relaxed or unfinished solve may have none.
            with running(problem):
                self._audit.try_terms(_TRIAL_PATHS, seed=0)

    @property
    def solves(self) -> int:
        """How many times this oracle has run HiGHS on an inner problem in this process."""
        return self._highs.solves

    def refresh(self) -> None:
        """Forget all that is compiled, in case something that `build` reads has changed."""
        self._compiler.refresh()

    def model(self, t: int, state: State, scenario: Scenario) -> Any:
        """The Pyomo model, with the penalty in its objective. `model.write("a.lp")` saves it."""
        from relaxations.oracles.formulation.inner import Question

        check_question(self.problem, t, state, scenario)
        return self._compiler.model(Question(t, state, scenario), relax=bool(self.solver.relax))

    def bounds(self, t: int, state: State, actions: Sequence[Action], scenario: Scenario) -> Floats:
        """The inner optimum for each first action."""
        actions = check_question(self.problem, t, state, scenario, actions)
        solutions = self._solve(t, state, scenario, [[action] for action in actions])
        return np.array([solution.value for solution in solutions])

    def solve(self, t: int, state: State, scenario: Scenario) -> Solution:
        """The inner optimum over all first actions."""
        check_question(self.problem, t, state, scenario)
        if not count(offered(self.problem, t, state)):
            return Solution(final_value(self.problem, state))
        return self._solve(t, state, scenario, [[]])[0]

    def check(self, paths: int = 20, seed: int | None = None) -> list[Finding]:
        """Where the model and `problem.step` disagree: on its own best actions, and random ones."""
        with running(self.problem):
            return self._audit.findings(whole_number("paths", paths, 1), choose_seed(seed))

    def _solve(
        self, t: int, state: State, scenario: Scenario, openings: list[list[Action]]
    ) -> list[Solution]:
        """A solution for each opening, which is one first action or none."""
        from relaxations.oracles.formulation.inner import Question

        if not openings:
            return []
        question = Question(t, state, scenario)
        inner = self._compiler.inner(question)
        program = inner.penalised(self._terms.coefficients(t, scenario, inner.sizes))
        solutions = []
        for opening in openings:
            answer = self._bound(inner.taking(program, opening) if opening else program)
            if not answer.is_bound:
                raise self._compiler.failure(question, answer.status, opening)
            actions: tuple[Action, ...] = ()
            if answer.x is not None and inner.is_integer(answer.x):
                path, _ = inner.follow(self.problem, question, answer.x)
                if not count(path.choices(self.problem, question)):
                    self._audit.require_settled(question, inner, path, answer.x)
                    actions = path.actions
            self.stopped_early += answer.status != OPTIMAL
            solutions.append(Solution(answer.bound, actions, answer.status))
        return solutions

    def _bound(self, program: "Program") -> "Answer":
        """HiGHS's answer, or a weaker one that is finite if it stopped before proving anything."""
        from relaxations.oracles.formulation.inner import bound_without_rows

        answer = self._highs.solve(program, self._highs.time_limit, relax=bool(self.solver.relax))
        if not answer.is_bound or math.isfinite(answer.bound):
            return answer
        is_milp = program.integer.any() and not self.solver.relax
        # A MILP's relaxation is quick beside it. An LP is finished only for want of anything else.
        if not is_milp and math.isfinite(loose := bound_without_rows(program)):
            return answer._replace(bound=loose)
        relaxed = self._unlimited.solve(program, relax=True)
        return answer._replace(bound=relaxed.bound) if relaxed.is_bound else relaxed
