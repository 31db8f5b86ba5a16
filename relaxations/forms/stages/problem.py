"""What a user writes: one period's Pyomo model. The simulator and the method are attached here.

Those need Pyomo and HiGHS, so they are imported when they are first called.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxations.forms.stages.periods.model import Stated, compiled
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.source import ONLY, Source, Written
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Penalty
from relaxations.problems.method import Method
from relaxations.problems.problem import Action, Outcome, Policy, check_root
from relaxations.runtime.errors import InputError, ModelError, finite_number
from relaxations.runtime.files import PathLike
from relaxations.solver.options import SolverOptions

if TYPE_CHECKING:
    from relaxations.forms.stages.episodes import Episodes
    from relaxations.forms.stages.oracle import StageOracle
    from relaxations.forms.stages.sof.graph import Graph

_DERIVED = ("initial_state", "initial_states", "actions", "sample", "step", "outcomes")


def _method(problem: Stated) -> Method[Any]:
    from relaxations.forms.stages.method import StageMethod

    return StageMethod(problem)


class StageProblem(Stated, method=_method):
    """A problem stated as one period's linear or mixed-integer Pyomo model.

    Set `horizon`, `sense` and `carried`, write `stage`, and give `noise` or `draw` if anything is
    random. `carried` has the variables that are handed on, with their first values: a number, or a
    list or dict for an indexed variable.

    A state has `before` and `seen`. An action gives each variable's value by name.
    """

    @abstractmethod
    def stage(self, model: Any, t: int, before: Mapping[str, Any], seen: Any) -> None:
        """Fill an empty ConcreteModel with period `t`'s variables, constraints and objective.

        `before` is shaped like `carried`, and may be used linearly. `seen` is the period's noise.
        """

    def noise(self, t: int) -> Sequence[tuple[Any, float]] | None:
        """Every value that period `t` may see before its decision, with its probability."""
        return None

    def draw(self, t: int, rng: np.random.Generator) -> Any:
        """Draw what period `t` sees, where `noise` does not list it."""
        return None

    @staticmethod
    def load(path: PathLike) -> "StageProblem":
        """The problem in a StochOptFormat file, plain or compressed."""
        from relaxations.forms.stages.sof.reader import read_graph

        return StochOptProblem(read_graph(path), Path(path).name)

    def state(
        self, before: Mapping[str, Any] | None = None, seen: Any = None, node: str = ONLY
    ) -> StageState:
        """A state to plan from. A carried value that is left out has its first value."""
        model = compiled(self)
        names, values = model.carried.names, list(model.carried.first)
        if before is not None and not hasattr(before, "items"):
            raise InputError(f"before is a dict, such as {dict(self.carried)}, not {before!r}.")
        try:
            for place, value in names.given(before or {}).items():
                values[place] = finite_number(names.flat[place], value)
        except KeyError as error:
            raise InputError(f"{error} is not among the carried {', '.join(names.flat)}.") from None
        return model.state(values, Arrival(node, seen))

    def decision(self, t: int, state: StageState, values: Mapping[str, Any]) -> Named:
        """The action with these values, whose other variables make this period's objective best."""
        from relaxations.forms.stages.periods.decisions import as_decision

        check_root(self, t, state)
        return as_decision(compiled(self), t, state, dict(values))

    def oracle(
        self, penalty: Penalty | None = None, solver: SolverOptions | None = None
    ) -> "StageOracle":
        """The oracle that chains the periods. With no penalty its bound is plain hindsight."""
        from relaxations.forms.stages.oracle import StageOracle

        return StageOracle(self, penalty, solver)

    def episodes(self, policy: Policy, paths: int = 100, seed: int | None = None) -> "Episodes":
        """Every variable along simulated episodes. The result has `to_rows()` and `plot()`."""
        from relaxations.forms.stages.episodes import simulate

        return simulate(self, policy, paths, seed)

    # The simulator. An outcome of period `t` is what period `t + 1` sees.

    def __init_subclass__(cls, **others: Any) -> None:
        super().__init_subclass__(**others)
        for name in (name for name in (*_DERIVED, "terminal_value") if name in vars(cls)):
            raise ModelError(
                f"{cls.__name__} defines {name}, which a StageProblem derives from stage(). Rename "
                "or remove it. What the end is worth belongs in the last period's objective."
            )

    def initial_state(self, rng: np.random.Generator) -> StageState:
        model = compiled(self)
        return model.start(model.sample(0, rng))

    def initial_states(self) -> Sequence[tuple[StageState, float]] | None:
        model = compiled(self)
        listed = model.outcomes(0)
        return listed and [(model.start(outcome), chance) for outcome, chance in listed]

    def actions(self, t: int, state: StageState) -> Sequence[Named]:
        from relaxations.forms.stages.periods.decisions import Decisions

        model = compiled(self)
        return () if model.is_over(t, state) else Decisions(model, t, state, self)

    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        return compiled(self).sample(t + 1, rng)

    def outcomes(self, t: int) -> Sequence[tuple[Outcome, float]] | None:
        return compiled(self).outcomes(t + 1)

    def step(
        self, t: int, state: StageState, action: Action, outcome: Outcome
    ) -> tuple[StageState, float]:
        from relaxations.forms.stages.periods.decisions import as_decision

        model = compiled(self)
        return model.step(t, state, as_decision(model, t, state, action), outcome)

    def _source(self) -> Source:
        return Written(self, type(self).draw is not StageProblem.draw)


class StochOptProblem(StageProblem):
    """The problem of a StochOptFormat file. `seen` is a dict of the random variables."""

    def __init__(self, graph: "Graph", name: str) -> None:
        self.name, self.horizon, self.sense = name, graph.horizon, graph.sense
        self.carried, self._graph = dict(graph.first), graph

    def stage(self, model: Any, t: int, before: Mapping[str, Any], seen: Any) -> None:
        """The model of period `t`'s first node, which in a linear graph is its only one."""
        self._graph.fill(model, t, self._graph.nodes(t)[0], before, seen)

    def __repr__(self) -> str:
        return f"StageProblem.load({self.name!r})"

    def _source(self) -> Source:
        if (self.horizon, self.sense) != (self._graph.horizon, self._graph.sense):
            raise ModelError("The horizon and sense of a file's problem cannot be changed.")
        return self._graph
