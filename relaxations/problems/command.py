"""How a model appears on the command line."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from relaxations.problems.method import method_of
from relaxations.problems.problem import Action, Problem, State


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
        return str(method_of(problem).description(state))

    def advise(self, problem: Any, state: State, action: Action) -> str:
        """An action, in words."""
        return str(method_of(problem).advice(state, action))

    def plot(self, axes: Any, problem: Any, state: State, action: Action) -> bool:
        """Draw the state and the advice on Matplotlib axes, and say whether anything was drawn."""
        return False
