"""What a user writes: one period's Pyomo model. The simulator and the method are attached here.

Those need Pyomo and HiGHS, so they are imported when they are first called.
"""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np

from relaxations.estimators.risk import RiskComparison, compare_risk
from relaxations.estimators.run import RunOptions
from relaxations.estimators.stopping import Until
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.model import compiled
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import After, Arrival
from relaxations.forms.stages.periods.remembering import Remembering
from relaxations.forms.stages.periods.simulator import StageSimulator
from relaxations.forms.stages.periods.source import ONLY, Source, Written
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Penalty
from relaxations.problems.problem import Policy, check_root
from relaxations.problems.risk import aversion, stated_risk
from relaxations.processes.observing import memory_after
from relaxations.processes.process import Process, own
from relaxations.runtime.errors import InputError, ModelError, finite_number
from relaxations.runtime.files import PathLike
from relaxations.solver.options import SolverOptions
from relaxations.views.episodes import Episodes, episodes

if TYPE_CHECKING:
    from relaxations.forms.stages.method import StageMethod
    from relaxations.forms.stages.oracle import StageOracle
    from relaxations.forms.stages.sof.graph import Graph

_DERIVED = ("initial_state", "initial_states", "actions", "sample", "step", "outcomes")


def _method(problem: Stated) -> "StageMethod":
    from relaxations.forms.stages.averting.method import RiskMethod
    from relaxations.forms.stages.method import StageMethod

    return RiskMethod(problem) if aversion(problem) else StageMethod(problem)


class StageProblem(StageSimulator, method=_method):
    """A problem stated as one period's linear or mixed-integer Pyomo model.

    Set `horizon`, `sense` and `carried`, write `stage`, and give `noise` or `draw` if anything is
    random. `noise` may be a Process. `carried` has the variables that are handed on, with their
    first values: a number, or a list or dict for an indexed variable.

    A state has `before`, `seen`, and a process's `memory`. An action gives each variable's value
    by name. With `risk = CVaR(tail, weight)` the objective weighs the worst totals, and a state
    also has the `total` so far.
    """

    takes_risk = True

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
        self,
        before: Mapping[str, Any] | None = None,
        seen: Any = None,
        node: str = ONLY,
        *,
        observed: Any = None,
        t: int | None = None,
        total: float | None = None,
    ) -> StageState:
        """A state to plan from. A carried value that is left out has its first value.

        In place of `seen` give the last `observed` values, which end with that of period `t`.
        Without `t` their times say which period it is, or else they begin with period 0.
        With a `risk`, give the earlier periods' `total`, discounted to period 0.
        """
        model = compiled(self)
        names, values = model.carried.names, list(model.carried.first)
        if before is not None and not hasattr(before, "items"):
            raise InputError(f"before is a dict, such as {dict(self.carried)}, not {before!r}.")
        try:
            for place, value in names.given(before or {}).items():
                values[place] = finite_number(names.flat[place], value)
        except KeyError as error:
            raise InputError(f"{error} is not among the carried {', '.join(names.flat)}.") from None
        if total is not None and not stated_risk(self):
            raise InputError("Only a problem with risk = CVaR(...) needs total=. Leave it out.")
        total = None if total is None else finite_number("total", total)
        is_remembered = isinstance(model.source, Remembering)
        if observed is None and not is_remembered:
            return model.state(values, Arrival(node, seen), total)
        if (observed is None) == (seen is None) or node != ONLY:
            raise InputError(
                "Give problem.state(before, observed=[...], t=...): the last values that were "
                "seen, up to that of period t. Leave seen= and node= out."
            )
        t, seen, memory = memory_after(model.process, [seen] if observed is None else observed, t)
        node_now = After(memory) if is_remembered else memory or ONLY
        return replace(model.state(values, Arrival(node_now, seen), total), t=t)

    def decision(self, t: int, state: StageState, values: Mapping[str, Any]) -> Named:
        """The action with these values, whose other variables make this period's objective best."""
        from relaxations.forms.stages.periods.decisions import as_decision

        check_root(self, t, state)
        return as_decision(compiled(self), t, state, dict(values))

    def oracle(
        self, penalty: Penalty | None = None, solver: SolverOptions | None = None
    ) -> "StageOracle":
        """The oracle that chains the periods. With no penalty its bound is plain hindsight."""
        return _method(self).oracle(penalty, solver)

    def episodes(self, policy: Policy, paths: int = 100, seed: int | None = None) -> Episodes:
        """Every variable along simulated episodes. The result has `to_rows()` and `plot()`."""
        return episodes(self, policy, paths, seed, guard=False)

    def risk_neutral(self) -> Self:
        """A shallow copy whose objective is the plain mean."""
        neutral = copy.copy(self)
        if stated_risk(self):
            vars(neutral)["risk"] = None
        if stated_risk(neutral):
            raise ModelError(
                "A risk that is a property cannot be taken away. Make it an attribute."
            )
        return neutral

    def compare_risk(
        self,
        policies: Mapping[str, Policy],
        paths: int | Until = 1000,
        seed: int | None = None,
        **options: Unpack[RunOptions],
    ) -> RiskComparison:
        """The mean and the tail of each named policy's total, on the same scenarios."""
        return compare_risk(self, policies, paths, seed, options)

    def __init_subclass__(cls, **others: Any) -> None:
        super().__init_subclass__(**others)
        for name in (name for name in (*_DERIVED, "terminal_value") if name in vars(cls)):
            raise ModelError(
                f"{cls.__name__} defines {name}, which a StageProblem derives from stage(). Rename "
                "or remove it. What the end is worth belongs in the last period's objective."
            )

    def _source(self) -> Source:
        noise: Any = self.noise
        if isinstance(noise, Process):
            return Remembering(self, own(noise))
        if isinstance(noise, type) or not callable(noise):
            raise ModelError(
                f"noise must be a method noise(self, t) or an instance of a Process, not {noise!r}."
            )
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
