"""Where a coupled problem gets its method."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from relaxations.forms.coupled.exact import solve_jointly
from relaxations.forms.coupled.flows.network import PartNetworks
from relaxations.forms.coupled.flows.whole import is_searchable
from relaxations.forms.coupled.searching import Rollouts, candidates
from relaxations.forms.coupled.simulator import (
    CoupledSimulator,
    current_tables,
    tables_of,
)
from relaxations.forms.coupled.values.guide import fit_guide
from relaxations.forms.coupled.values.prices import best_prices
from relaxations.forms.coupled.values.values import PartTerms, PartValues
from relaxations.forms.coupled.wording import advice, description
from relaxations.judges.exact import ExactSolution
from relaxations.networks.contract import Networks
from relaxations.penalties.episodes import Totals
from relaxations.penalties.penalty import Penalty, ValuePenalty, model_terms
from relaxations.penalties.policies import greedy_values
from relaxations.problems.problem import Action, Policy, State, Values
from relaxations.runtime.budget import share
from relaxations.runtime.errors import Interrupted
from relaxations.runtime.randomness import Stream, generator
from relaxations.solver.options import SolverOptions

ROUNDS = 6
QUICK_MILP = 3_000  # Above so many arcs, HiGHS needs far longer for the MILP than for its LP.


class CoupledProblem(CoupledSimulator):
    """Many small, independent parts that share limits, such as machines and their repair crews.

    Give `horizon`, `parts`, `part_start`, `part_actions`, `part_transitions`, `part_usage` and
    `limits`, and perhaps `signals` and `part_terminal_value`. A state has `parts`, a tuple of their
    states, and `signal`. An action is a tuple with each part's action, within the limits.
    """

    #: A model may keep its values in a subclass, which has tables of the model's own shape.
    values_class: ClassVar[type[PartValues]] = PartValues

    def own_identity(self) -> str:
        return current_tables(self).digest

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values | None:
        if policy is not None:
            return None
        tables, rounds = (
            current_tables(self, to_fit=True).plain,
            ROUNDS if rounds is None else rounds,
        )
        prices, guide, is_cut_short = None, None, False
        try:
            with share(0.6):
                prices = best_prices(tables, rounds)
            terms = PartValues(self, tables.sign * prices).laid_on(tables).terms
            guide = fit_guide(tables, terms, rounds, paths, generator(seed, Stream.PILOT))
        except KeyboardInterrupt as stop:
            so_far, is_cut_short = getattr(stop, "partial", None), True
            prices, guide = (so_far, None) if prices is None else (prices, so_far)
        signed = [None if part is None else tables.sign * part for part in (prices, guide)]
        values = self.values_class.of_fit(self, *signed)
        if is_cut_short:
            raise Interrupted(values)
        return values

    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        return self.values_class.from_content(self, content)

    def own_penalty(self, values: Values) -> Penalty:
        return ValuePenalty(self, values)

    def own_solver(self) -> SolverOptions:
        tables = current_tables(self)
        return SolverOptions(relax=None if is_searchable(tables) else tables.mean_arcs > QUICK_MILP)

    def own_networks(self, penalty: Penalty) -> Networks | None:
        terms = self._terms_of(penalty)
        return None if terms is None else PartNetworks(self, terms)

    def own_rollout(self, policy: Policy, penalty: Penalty) -> Rollouts | None:
        values = greedy_values(self, policy, self.values_class)
        terms = None if values is None else self._terms_of(penalty)
        if values is None or terms is None or tables_of(self).diagrams is None:
            return None
        return Rollouts(self, values, terms)

    def own_totals(self, policy: Policy, penalty: Penalty) -> Callable[..., Totals] | None:
        rollouts = self.own_rollout(policy, penalty)
        return None if rollouts is None else rollouts.totals

    def own_candidates(
        self, t: int, state: State, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Action]:
        return candidates(
            self, (t, state), policy, greedy_values(self, policy, self.values_class), rng
        )

    def own_exact(self) -> ExactSolution | None:
        return solve_jointly(self) if self.outcomes(0) is None else None

    def own_description(self, state: State) -> str:
        return description(self, state)

    def own_advice(self, state: State, action: Action) -> str:
        return advice(self, state, action)

    def _terms_of(self, penalty: Penalty) -> PartTerms | None:
        current_tables(self)
        weighted = model_terms(self, penalty, self.values_class)
        return None if weighted is None else PartTerms(weighted)
