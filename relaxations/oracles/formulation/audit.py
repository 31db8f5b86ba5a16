"""Holding a formulation, and its penalty's variables, against the simulator."""

from collections.abc import Iterator

import numpy as np

from relaxations.oracles.formulation.compiler import Compiler
from relaxations.oracles.formulation.inner import InnerProblem, Path, Question, pinned
from relaxations.problems.guards.findings import Finding
from relaxations.problems.horizon import discount_of
from relaxations.problems.problem import Action, count, final_value, random_action, sign
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError, SolverError
from relaxations.runtime.randomness import Stream, derive, generator
from relaxations.solver.options import INFEASIBLE, SolverOptions
from relaxations.solver.program import Program
from relaxations.solver.solving import Solver

_TOLERANCE = 1e-6
_SEQUENCES = 4
_SMALL_MILP = 200


class Audit:
    """A bound is valid if every real path is a solution of the model, and is worth as much there.

    `solver` has no limits, whatever the user chose, so that its answers can be compared.
    """

    def __init__(self, compiler: Compiler, solver: Solver) -> None:
        self._compiler, self._solver, self._problem = compiler, solver, compiler.problem
        self._hasty = Solver(SolverOptions(highs={"mip_max_improving_sols": 2}))

    def _questions(self, paths: int, seed: int) -> Iterator[tuple[Question, np.random.Generator]]:
        """Every other one starts part of the way along a random path, as those of a search do."""
        for index in range(paths):
            scenario = Scenario.draw(self._problem, derive(seed, Stream.CHECK), index)
            question = Question(0, scenario.start, scenario)
            rng = generator(seed, Stream.CHECK, index)
            if steps := self._random_path(question, rng).steps:
                t = int(rng.integers(len(steps))) if index % 2 else 0
                yield Question(t, steps[t][0], scenario), rng

    def _random_path(self, question: Question, rng: np.random.Generator) -> Path:
        path = Path([], 0.0, question.state)
        while count(choices := path.choices(self._problem, question)):
            path = path.extended(self._problem, question, random_action(choices, rng))
        return path

    def _total(self, path: Path) -> float:
        return path.rewards + discount_of(self._problem) ** len(path.steps) * final_value(
            self._problem, path.end
        )

    def _excess(self, question: Question, program: Program, path: Path) -> float:
        """How much better the optimum is than the path's real total, or 0 within tolerance."""
        answer = self._solver.solve(program)
        if INFEASIBLE in answer.status:
            return -np.inf
        if not answer.is_bound:
            raise self._compiler.failure(question, answer.status)
        if answer.x is None:
            return 0.0  # Its numbers are so extreme that there is a bound and no solution.
        # A cost far above the total forbids something, and says nothing of how exact the total is.
        costs, amounts = np.abs(program.cost), np.abs(answer.x)
        largest = costs.max(initial=0.0)
        usual = 10 * max(abs(answer.bound), costs[costs > 1e-13 * largest].min(initial=largest))
        size = abs(answer.bound) + costs.clip(0, usual) @ amounts + min(largest, usual)
        rounding = 1e-13 * (abs(program.constant) + costs @ amounts)
        excess = sign(self._problem.sense) * (answer.bound - self._total(path))
        return excess if abs(excess) > _TOLERANCE * size + rounding else 0.0

    def try_terms(self, paths: int, seed: int) -> None:
        """Refuse a penalty whose variables are not settled when it says that they are."""
        for question, rng in self._questions(paths, seed):
            inner = self._compiler.inner(question)
            self.require_settled(question, inner, self._random_path(question, rng))

    def require_settled(
        self, question: Question, inner: InnerProblem, path: Path, x: Floats | None = None
    ) -> None:
        """The same on one path. A solution `x` that takes it may save solving anything."""
        terms = self._compiler.terms
        wanted = terms.quantities(question.t, path.steps, inner.sizes)
        if x is not None and not _differing(inner.variables.at(x), wanted).any():
            return
        # The model may leave a variable some freedom. That is valid if the real value is open too.
        taking = inner.taking(inner.program, path.actions)
        if self._excess(question, pinned(taking, inner.variables, wanted), path) >= 0:
            return
        if self._excess(question, taking, path) < 0:
            return  # The fault is the formulation's, and `findings` names it.
        solution = self._solver.solve(taking).x
        assert solution is not None
        found = inner.variables.at(solution)
        row = int(np.argmax(_differing(found, wanted)))
        periods = np.repeat([period for _, period in terms.each(question.t)], inner.sizes)
        raise ModelError(
            f"A LinearPenalty's variable at t={periods[row]} is {found[row]:.6g} in the model, and "
            f"its quantity is {wanted[row]:.6g}, on {question.scenario} with the actions "
            f"{path.actions} from t={question.t}. Either they are different things, or the "
            "variable depends on that period's outcome or a later one, as sales and closing stock "
            "do, which makes the bound invalid. Use one that the state and the action settle."
        )

    def findings(self, paths: int, seed: int) -> list[Finding]:
        """The first fault of each kind."""
        found: dict[str, Finding] = {}
        for question, rng in self._questions(paths, seed):
            try:
                for finding in self._faults(question, rng):
                    found.setdefault(finding.kind, finding)
            except (ModelError, SolverError) as error:
                cure = "Correct the model or its penalty, so that every scenario can be solved."
                found.setdefault("unsolved", _finding("unsolved", question, None, str(error), cure))
                break  # Each failure writes an LP file, and one is enough.
        return list(found.values())

    def _faults(self, question: Question, rng: np.random.Generator) -> Iterator[Finding]:
        inner = self._compiler.inner(question)
        # Any solution must be a real path, so a large model need not be solved to the end.
        is_small = inner.program.integer.sum() <= _SMALL_MILP
        answer = (self._solver if is_small else self._hasty).solve(inner.program)
        if answer.x is None:
            raise self._compiler.failure(question, answer.status)
        best, illegal = inner.follow(self._problem, question, answer.x)
        paths = [self._random_path(question, rng) for _ in range(_SEQUENCES)]
        if count(best.choices(self._problem, question)):
            where = Question(question.t + len(best.steps), best.end, question.scenario)
            fault = f"On {question.scenario} the model's solution takes an action not on offer."
            cure = "Add the rules of actions() to the model, and make whole numbers integer."
            yield _finding("illegal action", where, illegal, fault, cure)
        else:
            paths.insert(0, best)
        for path in paths:
            yield from self._mismatch(question, inner, path)
            if inner.sizes:
                self.require_settled(question, inner, path)

    def _mismatch(self, question: Question, inner: InnerProblem, path: Path) -> Iterator[Finding]:
        excess = self._excess(question, inner.taking(inner.program, path.actions), path)
        total, first = self._total(path), path.actions[0]
        fault = (
            f"On {question.scenario} the legal actions {path.actions} total {total:.8g} by step(), "
            "and "
        )
        if excess == -np.inf:
            fault += "the model forbids them."
        else:
            fault += f"{total + sign(self._problem.sense) * excess:.8g} in the model."
        if excess < 0:
            cure = (
                "The bound may be invalid. Look for a constraint or big-M that cuts off real "
                "paths, and for a reward or terminal value that the objective gets wrong."
            )
            yield _finding("model too tight", question, first, fault, cure)
        elif excess > 0:
            cure = (
                "The bound is looser than it need be. Look for a missing constraint, and for a "
                "reward or terminal value that the objective gets wrong."
            )
            yield _finding("model too loose", question, first, fault, cure)


def _differing(found: Floats, wanted: Floats) -> Floats:
    differing: Floats = np.abs(found - wanted) > 1e-5 * (1 + np.abs(wanted))
    return differing


def _finding(kind: str, question: Question, action: Action, fault: str, cure: str) -> Finding:

    return Finding(
        kind=kind, t=question.t, state=question.state, action=action, problem=fault, cure=cure
    )
