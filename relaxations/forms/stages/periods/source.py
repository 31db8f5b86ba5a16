"""Where a problem's periods come from: a user's class, or a file's graph."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from relaxations.forms.stages.periods.named import Label
from relaxations.forms.stages.periods.noise import END, Arrival, Node
from relaxations.problems.problem import Outcome, distribution

#: The node before period 0, and the only node of each period of a user's class.
ONLY = ""


class Source(Protocol):
    """In each method `t` is the period that is reached, from 0 to the horizon."""

    def outcomes(self, t: int) -> list[tuple[Outcome, float]] | None:
        """The outcomes on the way into a period, or None where they are drawn."""

    def draw(self, t: int, rng: np.random.Generator) -> Outcome:
        """An outcome, where they are not listed."""

    def arrive(self, t: int, node: Node, outcome: Outcome) -> Arrival:
        """Where an outcome leads from a node of the period before."""

    def branches(self, t: int, node: Node) -> list[tuple[Arrival, float]] | None:
        """All that `arrive` can give from a node, or None where the noise is drawn."""

    def fill(self, model: Any, t: int, node: str, before: Mapping[str, Any], seen: Any) -> None:
        """Write a period into an empty Pyomo model."""

    def variables(self, model: Any, t: int, node: str) -> list[tuple[Label, Label | None, Any]]:
        """Each variable of a filled model: its label, the label it is carried under, and itself."""


class Written:
    """The source of a user's class. An outcome is simply what the next period sees."""

    def __init__(self, problem: Any, *, is_drawn: bool) -> None:
        self._problem, self._is_drawn = problem, is_drawn

    def outcomes(self, t: int) -> list[tuple[Outcome, float]] | None:
        if t >= self._problem.horizon:
            return [(None, 1.0)]
        listed = distribution(self._problem.noise(t), f"noise(t={t})")
        return listed or (None if self._is_drawn else [(None, 1.0)])

    def draw(self, t: int, rng: np.random.Generator) -> Outcome:
        return self._problem.draw(t, rng)

    def arrive(self, t: int, node: Node, outcome: Outcome) -> Arrival:
        return Arrival(ONLY, outcome) if t < self._problem.horizon else END

    def branches(self, t: int, node: Node) -> list[tuple[Arrival, float]] | None:
        listed = self.outcomes(t)
        return listed and [(self.arrive(t, node, seen), chance) for seen, chance in listed]

    def fill(self, model: Any, t: int, node: str, before: Mapping[str, Any], seen: Any) -> None:
        self._problem.stage(model, t, before, seen)

    def variables(self, model: Any, t: int, node: str) -> list[tuple[Label, Label | None, Any]]:
        import pyomo.environ as pyo

        found: list[tuple[Label, Label | None, Any]] = []
        for component in model.component_objects(pyo.Var):
            name = component.local_name if component.parent_block() is model else component.name
            found += [((name, i), (name, i), variable) for i, variable in component.items()]
        return found
