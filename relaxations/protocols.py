"""Everything that a model may supply beyond `Problem`, in one place.

Each `Own...` protocol is one optional method of the problem. Where it may return None, that means
"not for these arguments", and the generic route is taken. All numbers are in the problem's sense.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeAlias, runtime_checkable

import numpy as np

from relaxations.compiled import Floats
from relaxations.errors import InputError
from relaxations.files import PathLike
from relaxations.problem import Action, Outcome, Policy, Problem, State, Values, take_step

if TYPE_CHECKING:
    from relaxations.exact import ExactSolution
    from relaxations.networks.network import Network
    from relaxations.oracles.contract import BoundOracle, SolverOptions
    from relaxations.penalties import Penalty
    from relaxations.scenario import Scenario

Rollout: TypeAlias = Callable[[int, State, "Scenario", np.random.Generator], float]


class Networks(Protocol):
    """The inner problems of one problem under one penalty."""

    def network(self, t: int, state: State, scenario: Scenario) -> Network:
        """The whole network from a state that has actions, with rewards net of the penalty."""


@runtime_checkable
class PathFinder(Networks, Protocol):
    """Networks of one flow and no side rows, which can be swept without listing their arcs."""

    def best_paths(
        self, t: int, state: State, actions: Sequence[Action], scenario: Scenario
    ) -> Floats:
        """A row for each first action: the arc rewards of its best path, padded with zeros."""

    def best_path(self, t: int, state: State, scenario: Scenario) -> tuple[Floats, list[Action]]:
        """The arc rewards of the best path, and its action in every period."""


class OwnNetworks(Protocol):
    def own_networks(self, penalty: Penalty) -> Networks | None:
        """Compact networks, if every one of `penalty.terms` can be priced on their arcs."""


class OwnOracle(Protocol):
    def own_oracle(self, penalty: Penalty, solver: SolverOptions) -> BoundOracle:
        """The oracle that `fit` and the command line use in place of a FlowOracle."""


class OwnSolver(Protocol):
    def own_solver(self) -> SolverOptions:
        """The `relax` and `highs` that a FlowOracle takes where the user makes no choice."""


class OwnValues(Protocol):
    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values | None:
        """What `fit_values` returns. An effort of None leaves the choice to the model."""


class OwnValuesFromFile(Protocol):
    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        """The values whose `ModelValues.content()` was saved."""


class OwnPenalty(Protocol):
    def own_penalty(self, values: Values) -> Penalty:
        """The penalty that `fit` makes of fitted values, as it is: `fit` does not tune it."""


class OwnPolicy(Protocol):
    def own_policy(self, values: Values) -> Policy:
        """The policy that `fit` makes of fitted values, in place of a GreedyPolicy."""


class OwnWords(Protocol):
    def own_description(self, state: State) -> str:
        """A state, as the command line words it."""

    def own_advice(self, state: State, action: Action) -> str:
        """An action, as the command line words it."""


class OwnExact(Protocol):
    def own_exact(self) -> ExactSolution | None:
        """What `solve_exact` returns."""


class OwnRollout(Protocol):
    def own_rollout(self, policy: Policy, penalty: Penalty) -> Rollout | None:
        """A fast `(t, state, scenario, rng) ->` the policy's total reward, less the penalty."""


class OwnCandidates(Protocol):
    def own_candidates(
        self, t: int, state: State, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Action]:
        """Actions worth a lookahead. Every action must keep a positive chance."""


class OwnOutcomes(Protocol):
    def own_outcomes(self, rng: np.random.Generator) -> Sequence[Outcome]:
        """One outcome for each period, drawn at once."""


class OwnIdentity(Protocol):
    def own_identity(self) -> str:
        """A text that differs whenever the problem does, and never otherwise."""


class FittedValues(ABC):
    """Value estimates `(t, state) -> float` that can be saved, and read by `load_values`."""

    problem: Problem
    form: ClassVar[str]
    seed: int | None = None  # That of `fit_values`, if these values have just come from it.
    #: The version of the problem that they were fitted or loaded for, where that is known.
    fitted_for: Any = None
    #: Whether they are known to be the optimal values.
    is_exact: bool = False

    @abstractmethod
    def __call__(self, t: int, state: State) -> float: ...

    @abstractmethod
    def content(self) -> dict[str, Any]:
        """All that is needed to rebuild these values, as plain JSON data."""

    def notes(self) -> list[str]:
        """Sentences about these values, which a fit prints."""
        return []

    def save(self, path: PathLike) -> None:
        """Write these values to a versioned JSON file."""
        from relaxations.fitting.storage import save_values

        save_values(self, path)


class ModelValues(FittedValues):
    """Values in a model's own form, which know their expectation and their greedy action.

    They are asked about every state, also at the horizon and after an earlier end.
    """

    form = "model"

    @abstractmethod
    def expected(self, t: int, state: State, action: Action) -> float:
        """Exactly `E[r + self(t+1, s')]` over the outcome."""

    @abstractmethod
    def expected_start(self) -> float:
        """Exactly `E[self(0, s)]` over the initial state."""

    @abstractmethod
    def greedy(self, t: int, state: State) -> Action:
        """The action of `GreedyPolicy`."""

    def charge(self, t: int, state: State, action: Action, outcome: Outcome) -> float:
        """The value penalty of one step. A model may know a quicker way to it."""
        successor, reward = take_step(self.problem, t, state, action, outcome)
        return reward + self(t + 1, successor) - self.expected(t, state, action)


@dataclass(frozen=True, kw_only=True)
class ModelCommand(ABC):
    """A model on the command line, named by an entry point in the group `pdmcts.models`.

    A subclass is a frozen dataclass. Its fields become flags, and its docstring their help.
    """

    #: Verbs of its own: functions whose parameters become flags, and whose result is printed.
    verbs: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    @abstractmethod
    def build(self) -> Problem:
        """The problem that these options describe."""

    def instances(self) -> Mapping[str, Problem]:
        """The problems that `compare` runs on, by name."""
        problem = self.build()
        return {type(problem).__name__: problem}

    def state(self, problem: Any, t: int, rng: np.random.Generator) -> State | None:
        """The state that the options name, or None where they name none."""
        return None

    def root(self, problem: Any, rng: np.random.Generator) -> tuple[int, State]:
        """A time and state at which `compare` asks for a decision."""
        return 0, problem.initial_state(rng)

    def describe(self, problem: Any, state: State) -> str:
        """A state, in words."""
        return str(words(state) if (words := own(problem, "description")) else state)

    def advise(self, problem: Any, state: State, action: Action) -> str:
        """An action, in words."""
        words = own(problem, "advice")
        return str(words(state, action)) if words else f"Take action {action}."

    def plot(self, axes: Any, problem: Any, state: State, action: Action) -> bool:
        """Draw the state and the advice on Matplotlib axes, and say whether anything was drawn."""
        return False


_DYNAMICS = frozenset(
    {"initial_state", "initial_states", "actions", "sample", "step", "outcomes", "terminal_value"}
)


def own(problem: Problem, name: str) -> Callable[..., Any] | None:
    """The problem's method `own_<name>`, unless a subclass has since changed the dynamics.

    A compiled shortcut that was written for the parent would then answer for another problem.
    """
    method = f"own_{name}"
    for cls in type(problem).__mro__:
        if method in vars(cls):
            found: Callable[..., Any] | None = getattr(problem, method)
            return found
        if not _DYNAMICS.isdisjoint(vars(cls)):
            break
    return None


def same_problem(first: Problem, second: Problem) -> bool:
    """Whether two problems are known to be the same."""
    if first is second:
        return True
    one, other = own(first, "identity"), own(second, "identity")
    return one is not None and other is not None and bool(one() == other())


def closed_form(problem: Problem, values: Values) -> ModelValues | None:
    """`values`, if their own expectations hold for this problem."""
    if not callable(values):
        raise InputError(f"values must be a callable (t, state) -> float, not {values!r}.")
    if isinstance(values, ModelValues) and same_problem(values.problem, problem):
        return values
    return None


def require_fit(problem: Problem, other: Problem, what: str) -> None:
    from relaxations.guards import versions

    versions.require_fit(problem, other, what)
