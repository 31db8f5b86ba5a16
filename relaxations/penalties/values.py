"""The base classes of value estimates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from relaxations.problems.identity import identify, same_problem
from relaxations.problems.problem import Action, Outcome, Problem, State, Values, take_step
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.files import PathLike, write_document
from relaxations.tables.tabled import Tabled

FORMAT = 2  # The newest.
KIND = "pdmcts values"


class FittedValues(ABC):
    """Value estimates `(t, state) -> float` that can be saved, and read by `load_values`."""

    problem: Problem
    form: ClassVar[str]
    file_format: ClassVar[int] = 1  # The first that had this form.
    seed: int | None = None  # That of `fit_values`, if these values have just come from it.
    #: The version of the problem that they were fitted or loaded for, where that is known.
    fitted_for: Any = None
    #: Whether they are known to be the optimal values.
    is_exact: bool = False
    #: The share of plain hindsight's gap that their penalty leaves, where `fit` has measured it.
    roughness: float = 0.0

    @property
    def rollout_steps(self) -> int:
        """After a few periods two actions' paths are near, and good values err alike on both.

        Rough ones would hand their errors to the search, and have the bounds prune good actions.
        """
        return max(3, round(60 * self.roughness))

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
        head = {"format": self.file_format, "kind": KIND, "problem": identify(self.problem)}
        write_document(path, {**head, "form": self.form, "content": self.content()})


class ArrayValues(FittedValues):
    """Values that answer for many states at once, and know how best to take their means."""

    #: The nested samples that suit them.
    samples: int = 100
    #: Whether steps to the same successors are common enough to look for.
    shares: bool = False

    @abstractmethod
    def batch(self, t: int, states: Sequence[State]) -> Floats:
        """The values of many states, each of which has actions."""

    @abstractmethod
    def of_batch_form(self, t: int, state: Any, size: int) -> Floats | None:
        """The values of states in the batch form, or None if they must be asked one by one."""

    @property
    def tabled(self) -> Tabled | None:
        """These values on the table of all the problem's transitions, if that is small enough."""
        return None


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


def closed_form(problem: Problem, values: Values) -> ModelValues | None:
    """`values`, if their own expectations hold for this problem."""
    if not callable(values):
        raise InputError(f"values must be a callable (t, state) -> float, not {values!r}.")
    if isinstance(values, ModelValues) and same_problem(values.problem, problem):
        return values
    return None
