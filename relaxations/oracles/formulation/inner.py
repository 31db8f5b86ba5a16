"""One inner problem in arrays, with its actions and its penalty's variables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import vstack

from relaxations.oracles.formulation.actions import INTEGRALITY, Layout
from relaxations.oracles.formulation.arrays import Affine
from relaxations.problems.horizon import discount_of
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    count,
    is_illegal,
    offered,
    take_step,
)
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.solver.program import Program


class Question(NamedTuple):
    """Where an inner problem starts, and its future."""

    t: int
    state: State
    scenario: Scenario


class Path(NamedTuple):
    """States with their actions, the total of their rewards, and the state that they lead to."""

    steps: list[tuple[State, Action]]
    rewards: float
    end: State

    @property
    def actions(self) -> tuple[Action, ...]:
        return tuple(action for _, action in self.steps)

    def extended(self, problem: Problem, question: Question, action: Action) -> "Path":
        t = question.t + len(self.steps)
        end, reward = take_step(problem, t, self.end, action, question.scenario.outcomes[t])
        reward *= discount_of(problem) ** len(self.steps)
        return Path([*self.steps, (self.end, action)], self.rewards + reward, end)

    def choices(self, problem: Problem, question: Question) -> Sequence[Action]:
        """The actions on offer at its end."""
        return offered(problem, question.t + len(self.steps), self.end)


@dataclass(frozen=True, eq=False)
class InnerProblem:
    """`program` has no penalty. `layouts` has one entry for each period that is left."""

    program: Program
    actions: Affine
    layouts: list[Layout]
    variables: Affine
    sizes: list[int]

    def penalised(self, coefficients: Floats) -> Program:
        program, variables = self.program, self.variables
        with np.errstate(invalid="ignore"):  # The solver names a NaN for what it is.
            return replace(
                program,
                cost=program.cost - variables.matrix.T @ coefficients,
                constant=program.constant - float(coefficients @ variables.constants),
            )

    def taking(self, program: Program, actions: Sequence[Action]) -> Program:
        """The program with its first actions fixed."""
        pins: dict[int, float] = {}
        for layout, action in zip(self.layouts, actions, strict=False):
            pins |= layout.pins(action)
        rows = np.array(list(pins), dtype=np.intp)
        chosen = Affine(self.actions.matrix[rows], self.actions.constants[rows])
        return pinned(program, chosen, np.array(list(pins.values())))

    def is_integer(self, x: Floats) -> bool:
        return bool((np.abs(x - np.round(x))[self.program.integer] <= INTEGRALITY).all())

    def follow(self, problem: Problem, question: Question, x: Floats) -> tuple[Path, Action]:
        """The simulator's path under a solution's actions, and the illegal one that stops it."""
        values = self.actions.at(np.where(self.program.integer, np.round(x), x)).tolist()
        path = Path([], 0.0, question.state)
        for layout in self.layouts:
            if not count(choices := path.choices(problem, question)):
                break
            action = layout.read(values)
            if is_illegal(action, choices):
                return path, action
            if isinstance(choices, list | tuple):  # The problem's own object, not just its equal.
                action = choices[choices.index(action)]
            path = path.extended(problem, question, action)
        return path, None

    def vectors(self) -> list[Any]:
        found = [*self.program.vectors(), self.sizes]
        for matrix, constants in (self.actions, self.variables):
            ordered = matrix.sorted_indices()
            found += [ordered.indptr, ordered.indices, ordered.data, constants]
        return found


def pinned(program: Program, expressions: Affine, values: Floats) -> Program:
    """The program, with rows that hold the expressions at these values."""
    sides = values - expressions.constants
    return replace(
        program,
        matrix=vstack([program.matrix, expressions.matrix], format="csc"),
        row_lower=np.concatenate([program.row_lower, sides]),
        row_upper=np.concatenate([program.row_upper, sides]),
    )


def bound_without_rows(program: Program) -> float:
    """The optimum over the variables' own ranges: a loose bound that needs no solver."""
    priced = program.cost != 0
    upward = (program.cost > 0) == (program.sense == "max")
    best = np.where(upward, program.upper, program.lower)
    return math.fsum(program.cost[priced] * best[priced]) + program.constant
