"""The oracle of a StageProblem: the periods of a scenario, chained into one LP or MILP."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import mul
from typing import Any, NamedTuple, cast

import numpy as np
import pyomo.environ as pyo

from relaxations.forms.stages.charges import charges
from relaxations.forms.stages.knots.inner import Extension, is_large
from relaxations.forms.stages.knots.penalty import KnotPenalty
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.decisions import as_decision
from relaxations.forms.stages.periods.effort import inner_options, size_of, solve_for_decision
from relaxations.forms.stages.periods.failures import UNBOUNDED, diagnosis, period_failure
from relaxations.forms.stages.periods.model import Model, compiled
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.penalty import LinePenalty
from relaxations.forms.stages.periods.state import StageState, columns_of
from relaxations.oracles.contract import Solution, check_question
from relaxations.penalties.penalty import Penalty, as_penalty
from relaxations.problems.problem import Action
from relaxations.problems.scenario import Scenario, end_of, entered, factors_from, weights_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, SolverError
from relaxations.runtime.snapshots import current, running
from relaxations.solver.options import (
    INFEASIBLE,
    OPTIMAL,
    SolverOptions,
    solver_options,
    with_defaults,
)
from relaxations.solver.program import Answer, Program
from relaxations.solver.pyomo_models import PYOMO, failure
from relaxations.solver.solving import Solver

_CURES = {
    UNBOUNDED: "With the future known, something can be carried without limit at a profit. "
    "Give the carried variables bounds."
}


class _Chained(NamedTuple):
    """An inner problem. `charged` is its penalty, as a cost of `(1, columns)`."""

    t: int
    state: StageState
    scenario: Scenario
    arrivals: list[Arrival]
    chain: Chain
    charged: Floats
    extensions: list[Extension]
    relax: bool

    def program(self) -> Program:
        program = self.chain.program()
        cost = program.cost - self.charged[1:]
        # Where the two cancel, a trace of rounding would be a ray along which costs fall for ever.
        cost[np.abs(cost) <= 1e-12 * np.abs(program.cost)] = 0.0
        return replace(program, cost=cost, constant=program.constant - float(self.charged[0]))

    def opening(self, program: Program, first: Floats) -> Program:
        """The program with its first period settled, and all that follows from that alone."""
        program = self.chain.opening(program, first)
        for extension in self.extensions:
            program.row_lower[extension.first_rows] = -np.inf
            program.row_upper[extension.first_rows] = np.inf
            for columns, values in extension.settled(first):
                program.lower[columns] = program.upper[columns] = values
        return program


def chained(
    problem: Stated, t: int, state: StageState, scenario: Scenario
) -> tuple[list[Arrival], Chain]:
    """A scenario's arrivals from a state on, and their periods in the money of the first."""
    model = compiled(problem)
    arrivals = model.arrivals(t, state, scenario.outcomes)
    periods = [model.period(*pair) for pair in enumerate(arrivals[:-1], t)]
    weights = weights_of(factors_from(problem, t, scenario, t + len(periods) - 1))
    return arrivals, Chain(periods, state.before.vector(), weights.tolist())


class StageOracle:
    """Solves each scenario's chain with HiGHS. A penalty must be linear in the decisions."""

    problem: Any

    def __init__(
        self, problem: Stated, penalty: Penalty | None, solver: SolverOptions | None
    ) -> None:
        self.problem, self.penalty = problem, as_penalty(penalty, problem)
        self.solver, self.stopped_early = solver_options(solver), 0
        self._solvers = [
            Solver(with_defaults(self.solver, inner_options(size, self.solver)))
            for size in range(3)
        ]
        self._unlimited = Solver(SolverOptions())

    @property
    def solves(self) -> int:
        """How many times this oracle has run HiGHS on an inner problem in this process."""
        return sum(solver.solves for solver in self._solvers)

    @property
    def _model(self) -> Model:
        return compiled(self.problem)

    def refresh(self) -> None:
        """Compile the problem anew if it has changed."""
        with running(self.problem):
            current(self.problem, Model)

    def bounds(
        self, t: int, state: StageState, actions: Sequence[Action], scenario: Scenario
    ) -> Floats:
        """The inner optimum for each first action."""
        check_question(self.problem, t, state, scenario, actions)
        if not len(actions):
            return np.zeros(0)
        inner = self._inner(t, state, scenario)
        program = inner.program()
        firsts = [columns_of(state, as_decision(self._model, t, state, one)) for one in actions]
        answers = [self._solve(inner, inner.opening(program, first)) for first in firsts]
        return np.array([self._model.flip * answer.bound for answer in answers])

    def solve(self, t: int, state: StageState, scenario: Scenario) -> Solution:
        """The inner optimum over all first actions."""
        check_question(self.problem, t, state, scenario)
        model = self._model
        if model.is_over(t, state) or t == end_of(scenario):
            return Solution(0.0)
        inner = self._inner(t, state, scenario)
        answer, chain = self._solve(inner, inner.program()), inner.chain
        actions: tuple[Action, ...] = ()
        if (x := answer.x) is not None and (np.abs(x - x.round())[chain.integer] < 1e-5).all():
            actions = tuple(map(model.decision, chain.periods, (x[at] for at in chain.places)))
        elif inner.relax and self.solver.relax is None:
            actions = cast(tuple[Action, ...], inner.extensions[0].played)
        return Solution(model.flip * answer.bound + 0.0, actions, answer.status)

    def model(self, t: int, state: StageState, scenario: Scenario) -> Any:
        """The Pyomo model, with blocks `period_0` and so on. `model.write("a.lp")` saves it."""
        check_question(self.problem, t, state, scenario)
        if self._model.is_over(t, state):
            raise InputError(f"The episode is over at t={t}, so there is no inner problem.")
        return self._pyomo(self._inner(t, state, scenario))

    def _inner(self, t: int, state: StageState, scenario: Scenario) -> _Chained:
        model, scenario = self._model, entered(self.problem, t, scenario)
        arrivals, chain = chained(self.problem, t, state, scenario)
        for k, lines in self._feasibility(t, arrivals):
            chain.add_rows(chain.outgoing(k), -lines[:, 1:], lines[:, 0])
        charged = charges(model, self.penalty, (t, state), scenario, arrivals, chain)
        terms = [(weight, part) for weight, part in self.penalty.terms if weight]
        knotted = [(weight, part) for weight, part in terms if isinstance(part, KnotPenalty)]
        relax, extensions = self.solver.relax, []
        if relax is None:  # Only the whole penalty, and it alone, has rows that make the LP tight.
            relax = len(terms) == 1 and any(w == 1 and is_large(p, chain, t) for w, p in knotted)
        for weight, part in knotted:
            extensions.append(Extension(part, chain, (t, state), arrivals, scenario, relax))
            more = extensions[-1].charged
            charged = np.pad(charged, (0, len(more) - len(charged))) + weight * more
        return _Chained(t, state, scenario, arrivals, chain, charged, extensions, relax)

    def _feasibility(self, t: int, arrivals: list[Arrival]) -> Iterator[tuple[int, Floats]]:
        """The penalty's feasibility cuts, with the places of their periods in the chain."""
        for part in (part for _, part in self.penalty.terms if isinstance(part, LinePenalty)):
            for k, (node, _) in enumerate(arrivals[:-1]):
                if (lines := part.feasibility((t + k, node))) is not None and len(lines):
                    yield k, lines

    def _solve(self, inner: _Chained, program: Program) -> Answer:
        solver, scaled = self._solvers[size_of(program)], inner.chain.scaled(program)
        answer = solver.solve(scaled.program, solver.time_limit, relax=inner.relax)
        if answer.is_bound and not math.isfinite(answer.bound):  # It stopped with nothing proved.
            relaxed = self._unlimited.solve(scaled.program, relax=True)
            answer = answer._replace(bound=relaxed.bound) if relaxed.is_bound else relaxed
        if not answer.is_bound:
            raise self._failure(inner, program, diagnosis(scaled.program, answer))
        self.stopped_early += answer.status != OPTIMAL
        return scaled.restore(answer)

    def _pyomo(self, inner: _Chained) -> Any:
        model, state = self._model, inner.state
        with PYOMO:
            whole, names = pyo.ConcreteModel(), state.before.names.flat
            whole.before = pyo.Var(names, bounds=lambda _, name: (state.before[name],) * 2)
            columns, before, costs = [*whole.before.values()], [*whole.before.values()], []
            for t, (node, seen) in enumerate(inner.arrivals[:-1], inner.t):
                assert node is not None
                filled = model.compiler(t, node).fill(before, seen)
                whole.add_component(f"period_{t}", filled.model)
                (objective,) = filled.model.component_data_objects(pyo.Objective, active=True)
                objective.deactivate()
                costs.append(inner.chain.weights[t - inner.t] * objective.expr)
                columns += filled.variables
                before = [filled.variables[place] for place in filled.outgoing]
            for k, lines in self._feasibility(inner.t, inner.arrivals):
                if not hasattr(whole, "feasibility"):
                    whole.feasibility = pyo.ConstraintList()
                carried = [1.0, *(columns[place] for place in inner.chain.outgoing(k))]
                for line in lines.tolist():
                    whole.feasibility.add(sum(map(mul, line, carried)) <= 0)
            if inner.extensions:
                whole.knots = _rest_of(inner, columns)
            constant, *weights = (model.flip * inner.charged).tolist()
            penalty = constant + sum(w * one for w, one in zip(weights, columns, strict=True) if w)
            whole.total = pyo.Objective(expr=sum(costs) - penalty, sense=objective.sense)
            if inner.relax:
                pyo.TransformationFactory("core.relax_integer_vars").apply_to(whole)
            return whole

    def _failure(self, inner: _Chained, program: Program, status: str) -> SolverError:
        """Name the period at fault, where there is one."""
        model, chain = self._model, inner.chain
        before = inner.state.before.vector()
        for k, period in enumerate(chain.periods if status in (INFEASIBLE, UNBOUNDED) else ()):
            alone = Chain([period], before)
            alone.lower, alone.upper = np.array(program.limits[2:])[:, chain.places[k]]
            alone.lower[: len(before)] = alone.upper[: len(before)] = before
            answer = solve_for_decision(alone.scaled(alone.program()), careful=True)
            if answer.x is None:
                if answer.status != status:
                    break
                state = model.state(before.tolist(), inner.arrivals[k])
                return period_failure(model, inner.t + k, state, status)
            before = period.tidy(answer.x)[period.outgoing]
        error = failure(self._pyomo(inner), inner.scenario, f"{status}, from t={inner.t}")
        return SolverError(f"{error} {_CURES.get(status, '')}".rstrip(), error.lp_file)


def _rest_of(inner: _Chained, columns: list[Any]) -> Any:
    """A Pyomo block of the extensions' columns and rows. Its variables are added to `columns`."""
    program, block = inner.chain.program(), pyo.Block(concrete=True)
    block.column = pyo.Var(
        range(len(columns), len(program.cost)),
        bounds=(0, 1),
        domain=lambda _, j: pyo.Binary if program.integer[j] else pyo.Reals,
    )
    columns += block.column.values()
    block.rows, matrix = pyo.ConstraintList(), program.matrix.tocsr()
    for row in range(inner.extensions[0].first_rows.start, inner.chain.rows):
        own = slice(*matrix.indptr[row : row + 2])
        body = sum(map(mul, matrix.data[own].tolist(), (columns[j] for j in matrix.indices[own])))
        block.rows.add((program.row_lower[row], body, program.row_upper[row]))
    return block
