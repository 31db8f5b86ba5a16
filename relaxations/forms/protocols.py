"""Everything that a model may supply beyond `Problem`, in one place.

Each `Own...` protocol is one optional method of the problem. Where it may return None, that means
"not for these arguments", and the generic route is taken. All numbers are in the problem's sense.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from relaxations.judges.exact import ExactSolution
from relaxations.networks.contract import Networks
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import Rollout, Totals
from relaxations.penalties.penalty import Penalty
from relaxations.problems.problem import Action, Outcome, Policy, State, Values
from relaxations.problems.steps import Transitions
from relaxations.solver.options import SolverOptions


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


class OwnTotals(Protocol):
    def own_totals(self, policy: Policy, penalty: Penalty) -> Callable[..., Totals] | None:
        """A fast `(t, state, scenario, rng) ->` the `Totals` of an episode, for estimators."""


class OwnCandidates(Protocol):
    def own_candidates(
        self, t: int, state: State, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Action]:
        """Actions worth a lookahead. Every action must keep a positive chance."""


class OwnOutcomes(Protocol):
    def own_outcomes(self, rng: np.random.Generator) -> Sequence[Outcome]:
        """One outcome for each period, drawn at once."""


class OwnTransitions(Protocol):
    def own_transitions(self, t: int, state: State, action: Action) -> Transitions:
        """All that may follow a step. The outcome is then a uniform number, which picks one."""


class OwnIdentity(Protocol):
    def own_identity(self) -> str:
        """A text that differs whenever the problem does, and never otherwise."""
