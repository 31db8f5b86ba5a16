"""The base classes of value estimates."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from relaxations.problems.guards.probe import Probe
from relaxations.problems.horizon import discount_of
from relaxations.problems.identity import identify, same_problem
from relaxations.problems.method import method_of
from relaxations.problems.problem import Action, Outcome, Problem, State, Values, take_step
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, users_level
from relaxations.runtime.files import PathLike, write_document
from relaxations.runtime.snapshots import Snapshot, is_inside_a_run, running
from relaxations.tables.tabled import Tabled

FORMAT = 2  # The newest.
KIND = "pdmcts values"
RAN_OUT = "Time ran out, so more seconds should give better values."
FITTED_ANEW = "The fit could not go on from the given values, so it began anew."


class FittedValues(ABC):
    """Value estimates `(t, state) -> float` that can be saved, and read by `load_values`."""

    problem: Problem
    form: ClassVar[str]
    file_format: ClassVar[int] = 1  # The first that had this form.
    seed: int | None = None  # That of `fit_values`, if these values have just come from it.
    #: What the problem answered when they were fitted or loaded, where that is known.
    fitted_for: Probe | None = None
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

    def move_start(self) -> bool:
        """They were saved for another first state. Adapt them, or say that they do not hold."""
        return False

    def save(self, path: PathLike) -> None:
        """Write these values to a versioned JSON file."""
        write_document(path, document_of(self))


def document_of(values: FittedValues) -> dict[str, Any]:
    with running(values.problem):
        head = {"format": values.file_format, "kind": KIND, "problem": identify(values.problem)}
        if outline := method_of(values.problem).outline():
            head["outline"] = outline
        return {**head, "form": values.form, "content": values.content()}


class OwnValues(FittedValues):
    """The library's own values, which know what they rest on and how far that reaches."""

    #: What a fit could not do, in sentences that it prints.
    shortfalls: tuple[str, ...] = ()
    #: Their long-run average of a period, where that is the objective.
    gain: float | None = None
    _has_warned = False

    def snapshots(self) -> Sequence[Snapshot]:
        """The problem's answers from which they were worked out in full."""
        return ()

    def proved_bound(self, root: tuple[int, State] | None) -> float | None:
        """A bound on the optimum that needs no sampling: at a period and state, or at the start."""
        return None

    def caveats(self) -> tuple[str, ...]:
        """What a certificate with their penalty must say."""
        return ()

    def own_bound(self) -> float | None:
        """A bound that a fit can show at no cost. It may hold only for a sample of the noise."""
        return self.proved_bound(None)

    @property
    def can_go_on(self) -> bool:
        """Whether their method takes them as the `start` of a request."""
        return False

    @property
    def rounds_before_a_pilot(self) -> int:
        """So many passes or rounds take several times as long as a few pilot scenarios."""
        return 1

    def advice(self, bound: float, value: float) -> tuple[str, ...]:
        """Which side is loose and what would help, given a wide certificate of their own policy."""
        return ()

    def is_far(self, t: int, state: State) -> bool:
        """Whether the fit met nothing like this state."""
        return False

    def fit_on(self, t: int, state: State, budget: Budget) -> bool:
        """Fit on from a state if it is far, and keep what is known elsewhere. Says if it did."""
        return False

    def meet(self, t: int, state: State) -> None:
        """Hear of a state that a user asks about directly. A run holds for any values."""
        if not is_inside_a_run():
            self.warn_if_far(t, state)

    def warn_if_far(self, t: int, state: State) -> None:
        if not self._has_warned and self.is_far(t, state):
            self._has_warned = True
            warnings.warn(
                f"At t={t} the state {state} is far from those that the fit met, so its value and "
                "the policy's action there may be poor. plan(), certify(state=) and "
                "bound_actions() first fit on from their state, if their budget allows. Or fit a "
                "problem that starts there." + " The fit was cut short." * bool(self.shortfalls),
                stacklevel=users_level(),
            )

    def notes(self) -> list[str]:
        return list(self.shortfalls)


class ArrayValues(OwnValues):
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
        """Exactly `E[r + discount * self(t+1, s')]` over the outcome."""

    @abstractmethod
    def expected_start(self) -> float:
        """Exactly `E[self(0, s)]` over the initial state."""

    @abstractmethod
    def greedy(self, t: int, state: State) -> Action:
        """The action of `GreedyPolicy`."""

    def charge(self, t: int, state: State, action: Action, outcome: Outcome) -> float:
        """The value penalty of one step. A model may know a quicker way to it."""
        successor, reward = take_step(self.problem, t, state, action, outcome)
        later = discount_of(self.problem) * self(t + 1, successor)
        return reward + later - self.expected(t, state, action)


def closed_form(problem: Problem, values: Values) -> ModelValues | None:
    """`values`, if their own expectations hold for this problem."""
    if not callable(values):
        raise InputError(f"values must be a callable (t, state) -> float, not {values!r}.")
    if isinstance(values, ModelValues) and same_problem(values.problem, problem):
        return values
    return None
