"""Where a problem's periods come from: a user's class, or a file's graph."""

import weakref
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from relaxations.forms.stages.periods.named import Label
from relaxations.forms.stages.periods.noise import END, Arrival, Node, Recorded
from relaxations.problems.problem import Outcome, distribution
from relaxations.processes.process import Memory, OwnProcess, Process
from relaxations.runtime.errors import InputError, ModelError
from relaxations.runtime.fingerprints import restored
from relaxations.runtime.randomness import Stream, generator

#: The node before period 0, and the only node of each period of a user's class.
ONLY = ""
Listed = list[tuple[Outcome, float]]


class Source(Protocol):
    """In each method `t` is the period that is reached, from 0 to the horizon."""

    #: Whether it answers the same for ever.
    is_fixed: bool

    @property
    def problem(self) -> Any:
        """The user's object that it asks, or None. It does not keep that alive."""

    @property
    def process(self) -> OwnProcess | None:
        """The model of what is seen, where that has a past."""

    def is_like(self, other: object) -> bool:
        """Whether it has the same process as another source."""

    def memory_of(self, node: Node) -> Memory:
        """That of the `process`."""

    def nodes(self, t: int) -> Sequence[Node]:
        """Those of a period. -1 is the start."""

    def model_of(self, t: int, node: Node) -> str:
        """One name for all the nodes of a period that have the same model."""

    def is_last(self, t: int, node: Node) -> bool:
        """Whether nothing can follow a node of period `t`."""

    def outcomes(self, t: int) -> Listed | None:
        """The outcomes on the way into a period, or None where they are drawn."""

    def draw(self, t: int, rng: np.random.Generator) -> Outcome:
        """An outcome, where they are not listed."""

    def drawn(self, t: int, size: int) -> list[Arrival]:
        """A few of what may then arrive, which are always the same."""

    def arrive(self, t: int, node: Node, outcome: Outcome) -> Arrival:
        """Where an outcome leads from a node of the period before."""

    def branches(
        self, t: int, node: Node, listed: Listed | None
    ) -> list[tuple[Arrival, float]] | None:
        """All that `arrive` can give from a node on the `listed` outcomes."""

    def fill(self, model: Any, t: int, node: str, before: Mapping[str, Any], seen: Any) -> None:
        """Write a period into an empty Pyomo model."""

    def variables(self, model: Any, t: int, node: str) -> list[tuple[Label, Label | None, Any]]:
        """Each variable of a filled model: its label, the label it is carried under, and itself."""

    def constraints(self, model: Any, node: str, rows: Sequence[Any]) -> dict[int, Label]:
        """The labels of those of a filled model's `rows` that the user has named, by number."""

    def expressions(self, model: Any) -> dict[str, Any]:
        """The user's Expression components in a filled model, by name."""


class Written:
    """The source of a user's class. An outcome is simply what the next period sees."""

    is_fixed = False
    process: OwnProcess | None = None

    def __init__(self, problem: Any, is_drawn: bool) -> None:
        self._owner, self._is_drawn = weakref.ref(problem), is_drawn

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_owner": self._problem}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _owner=weakref.ref(state["_owner"]))

    @property
    def _problem(self) -> Any:
        return self._owner()

    problem = _problem

    def is_like(self, other: object) -> bool:
        return type(other) is type(self)

    def memory_of(self, node: Node) -> Memory:
        return None

    def nodes(self, t: int) -> Sequence[Node]:
        return [ONLY]

    def model_of(self, t: int, node: Node) -> str:
        if node != ONLY:
            raise InputError(f"Period {t} has no node {node!r}. Leave node= out.")
        return ONLY

    def is_last(self, t: int, node: Node) -> bool:
        return bool(t + 1 >= self._problem.horizon)

    def outcomes(self, t: int) -> Listed | None:
        if t >= self._problem.horizon:
            return [(None, 1.0)]
        if isinstance(noise := self._problem.noise(t), Process):
            raise ModelError("A Process takes the place of the method. Write noise = process.")
        listed = distribution(noise, f"noise(t={t})")
        return listed or (None if self._is_drawn else [(None, 1.0)])

    def draw(self, t: int, rng: np.random.Generator) -> Outcome:
        return self._problem.draw(t, rng)

    def drawn(self, t: int, size: int) -> list[Arrival]:
        rng = generator(0, Stream.CHECK, t)
        return [Arrival(ONLY, self.draw(t, rng)) for _ in range(size)]

    def arrive(self, t: int, node: Node, outcome: Outcome) -> Arrival:
        seen = outcome.seen if type(outcome) is Recorded else outcome
        return Arrival(ONLY, seen) if t < self._problem.horizon else END

    def branches(
        self, t: int, node: Node, listed: Listed | None
    ) -> list[tuple[Arrival, float]] | None:
        return listed and [(self.arrive(t, node, seen), chance) for seen, chance in listed]

    def fill(self, model: Any, t: int, node: str, before: Mapping[str, Any], seen: Any) -> None:
        with restored(seen):
            self._problem.stage(model, t, before, seen)

    def variables(self, model: Any, t: int, node: str) -> list[tuple[Label, Label | None, Any]]:
        import pyomo.environ as pyo
        from pyomo.gdp import Disjunct

        found: list[tuple[Label, Label | None, Any]] = []
        for component in model.component_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)):
            name = _name(component, model)
            found += [((name, i), (name, i), variable) for i, variable in component.items()]
        return found

    def constraints(self, model: Any, node: str, rows: Sequence[Any]) -> dict[int, Label]:
        names = (_name(row.parent_component(), model) for row in rows)
        return dict(enumerate(zip(names, (row.index() for row in rows), strict=True)))

    def expressions(self, model: Any) -> dict[str, Any]:
        import pyomo.environ as pyo

        return {_name(one, model): one for one in model.component_objects(pyo.Expression)}


def _name(component: Any, model: Any) -> str:
    is_own = component.parent_block() is model
    return str(component.local_name if is_own else component.getname(True, relative_to=model))


def spots(ends: Any) -> Listed:
    """A number from 0 to 1 for each stretch between these, with its length as its chance."""
    cuts = np.unique(np.append([0.0, 1.0], np.round(ends, 14).clip(0, 1)))
    return list(zip(((cuts[1:] + cuts[:-1]) / 2).tolist(), np.diff(cuts).tolist(), strict=True))
