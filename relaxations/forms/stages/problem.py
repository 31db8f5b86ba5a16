"""What a user writes: one period's Pyomo model. The simulator and the method are attached here.

Those need Pyomo and HiGHS, so they are imported when they are first called.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxations.forms.stages.periods.model import Model, StageState, Stated
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.source import ONLY, Source, Written
from relaxations.penalties.penalty import Penalty
from relaxations.problems.guards.versions import require_fit
from relaxations.problems.problem import Action, Outcome, Policy, Values, check_root, validate
from relaxations.runtime.errors import InputError, ModelError, TooLargeError, finite_number
from relaxations.runtime.files import PathLike
from relaxations.solver.options import SolverOptions

if TYPE_CHECKING:
    from relaxations.forms.stages.cutting.values import CutValues
    from relaxations.forms.stages.episodes import Episodes
    from relaxations.forms.stages.oracle import StageOracle
    from relaxations.forms.stages.sof.graph import Graph

_DERIVED = ("initial_state", "initial_states", "actions", "sample", "step", "outcomes")
_FEW = 20
_KEPT = "_pdmcts_compiled"


class StageProblem(Stated):
    """A problem stated as one period's linear or mixed-integer Pyomo model.

    Set `horizon`, `sense` and `carried`, write `stage`, and give `noise` or `draw` if anything is
    random. `carried` has the variables that are handed on, with their first values: a number, or a
    list or dict for an indexed variable.

    A state has `before` and `seen`. An action gives each variable's value by name.
    """

    carried: Mapping[str, Any] = MappingProxyType({})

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
        model = self._compiled()
        names, values = model.carried.names, list(model.carried.first)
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
        return as_decision(self._compiled(), t, state, dict(values))

    def oracle(
        self, penalty: Penalty | None = None, solver: SolverOptions | None = None
    ) -> "StageOracle":
        """The oracle that chains the periods. With no penalty its bound is plain hindsight."""
        from relaxations.forms.stages.oracle import StageOracle

        return StageOracle(self, penalty, solver)

    def episodes(self, policy: Policy, paths: int = 100, seed: int | None = None) -> "Episodes":
        """Every variable along simulated episodes. The result has `to_rows()` and `plot()`."""
        from relaxations.forms.stages.episodes import simulate

        self._compiled(afresh=True)
        return simulate(self, policy, paths, seed)

    # The simulator. An outcome of period `t` is what period `t + 1` sees.

    def __init_subclass__(cls) -> None:
        for name in (name for name in (*_DERIVED, "terminal_value") if name in vars(cls)):
            raise ModelError(
                f"{cls.__name__} defines {name}, which a StageProblem derives from stage(). Rename "
                "or remove it. What the end is worth belongs in the last period's objective."
            )

    def initial_state(self, rng: np.random.Generator) -> StageState:
        model = self._compiled()
        return model.start(model.sample(0, rng))

    def initial_states(self) -> Sequence[tuple[StageState, float]] | None:
        model = self._compiled()
        listed = model.outcomes(0)
        return listed and [(model.start(outcome), chance) for outcome, chance in listed]

    def actions(self, t: int, state: StageState) -> Sequence[Named]:
        from relaxations.forms.stages.periods.decisions import Decisions

        model = self._compiled()
        return () if model.require_state(state).node is None else Decisions(model, t, state)

    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        return self._compiled().sample(t + 1, rng)

    def outcomes(self, t: int) -> Sequence[tuple[Outcome, float]] | None:
        return self._compiled().outcomes(t + 1)

    def step(
        self, t: int, state: StageState, action: Action, outcome: Outcome
    ) -> tuple[StageState, float]:
        from relaxations.forms.stages.periods.decisions import as_decision

        model = self._compiled()
        return model.step(t, state, as_decision(model, t, state, action), outcome)

    # The method.

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values:
        from relaxations.forms.stages.cutting.training import train

        return train(self, policy, rounds, paths, seed)

    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        from relaxations.forms.stages.cutting.values import CutValues

        return CutValues.from_content(self, content)

    def own_penalty(self, values: Values) -> Penalty:
        from relaxations.forms.stages.cutting.penalty import CutPenalty

        return CutPenalty(self._cuts(values).future)

    def own_policy(self, values: Values) -> Policy:
        return self._cuts(values).policy()

    def own_oracle(self, penalty: Penalty, solver: SolverOptions) -> "StageOracle":
        return StageProblem.oracle(self, penalty, solver)

    def own_networks(self, penalty: Penalty) -> None:
        raise TooLargeError(
            "A StageProblem's decisions cannot be listed, so it has no network. Its oracle is "
            "problem.oracle(penalty), or with no penalty problem.oracle()."
        )

    def own_candidates(
        self, t: int, state: StageState, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Named]:
        from relaxations.forms.stages.candidates import candidates

        return candidates(self._compiled(), t, state, policy, rng)

    def own_exact(self) -> None:
        raise TooLargeError(
            "A StageProblem's decisions cannot be listed, so it has no exact solution by states. "
            "Use fit(problem).certify(), or pdmcts bound: on a small LP the gap closes."
        )

    def own_identity(self) -> str:
        from relaxations.forms.stages.identity import identity

        model = self._compiled(afresh=True)
        model.identity = model.identity or identity(model)
        return model.identity

    def own_description(self, state: StageState) -> str:
        return str(state)

    def own_advice(self, state: StageState, action: Action) -> str:
        if not isinstance(action, Named):
            return f"Decide {action}."
        lines = [f"  {text}" for text in action.texts(zeros=len(action) <= _FEW)]
        rest = ["Every other variable is 0."] * (len(lines) < len(action))
        return "\n".join(["Decide:", *lines, *rest])

    def _cuts(self, values: Values) -> "CutValues":
        from relaxations.forms.stages.cutting.values import CutValues

        if not isinstance(values, CutValues):
            raise InputError(
                "The values of a StageProblem are cuts, from fit_values or load_values, and not "
                f"{values!r}."
            )
        require_fit(self, values.problem, "fit")
        values.future.require_unchanged()
        return values

    # What has been compiled. A subclass may be frozen, and need not call __init__.

    def _source(self) -> Source:
        return Written(self, is_drawn=type(self).draw is not StageProblem.draw)

    def _compiled(self, *, afresh: bool = False) -> Model:
        owner, model = vars(self).get(_KEPT, (None, None))
        if owner is not self or afresh:  # A shallow copy has its original's.
            validate(self)
            fresh = Model(self._source(), self.carried, self.horizon, self.sense)
            fresh.symptoms = self._symptoms(fresh)
            if owner is not self or fresh.symptoms != model.symptoms:
                vars(self)[_KEPT] = self, (model := fresh)
        return model  # type: ignore[no-any-return]

    def _symptoms(self, model: Model) -> str:
        from relaxations.forms.stages.identity import symptoms

        kinds = type(self).__mro__
        shared = [vars(kind) for kind in kinds[: kinds.index(StageProblem)]]
        data = {
            n: v for one in shared[::-1] for n, v in one.items() if n[0] != "_" and not callable(v)
        }
        return symptoms(model, data | self.__getstate__())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != _KEPT}


class StochOptProblem(StageProblem):
    """The problem of a StochOptFormat file. `seen` is a dict of the random variables."""

    def __init__(self, graph: "Graph", name: str) -> None:
        self.name, self.horizon, self.sense = name, len(graph.layers), graph.sense
        self.carried, self._graph = dict(graph.first), graph

    def stage(self, model: Any, t: int, before: Mapping[str, Any], seen: Any) -> None:
        """The model of period `t`'s first node, which in a linear graph is its only one."""
        self._graph.fill(model, t, self._graph.layers[t][0], before, seen)

    def __repr__(self) -> str:
        return f"StageProblem.load({self.name!r})"

    def _source(self) -> Source:
        return self._graph

    def _symptoms(self, model: Model) -> str:
        if (self.horizon, self.sense) != (len(self._graph.layers), self._graph.sense):
            raise ModelError("The horizon and sense of a file's problem cannot be changed.")
        return repr(self.carried)
