"""Where a coupled problem gets its method."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from relaxations.forms.coupled.exact import solve_jointly
from relaxations.forms.coupled.flows.integer import is_searchable
from relaxations.forms.coupled.flows.network import QUICK_MILP, PartNetworks
from relaxations.forms.coupled.joint import JointMethod
from relaxations.forms.coupled.overrides import agrees
from relaxations.forms.coupled.recording import RecordingMethod, observed_state
from relaxations.forms.coupled.searching import Rollouts, candidates
from relaxations.forms.coupled.simulator import (
    CoupledSimulator,
    Tabulated,
    current_tables,
    tables_of,
)
from relaxations.forms.coupled.values.guide import fit_guide, usual_paths
from relaxations.forms.coupled.values.prices import best_prices
from relaxations.forms.coupled.values.values import PartTerms, PartValues
from relaxations.forms.coupled.wording import advice, description
from relaxations.judges.exact import ExactSolution
from relaxations.networks.contract import Networks
from relaxations.penalties.episodes import Totals
from relaxations.penalties.penalty import Penalty, ValuePenalty, dwarfs_the_usual, model_terms
from relaxations.penalties.policies import greedy_values
from relaxations.penalties.values import RAN_OUT
from relaxations.problems.horizon import is_average
from relaxations.problems.method import HasMethod, Method, Request
from relaxations.problems.problem import Action, Policy, State, Values
from relaxations.runtime.budget import Budget
from relaxations.runtime.errors import Interrupted, PdmctsError
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.snapshots import latest, running
from relaxations.solver.options import SolverOptions

P = TypeVar("P", bound="CoupledProblem")

ROUNDS = 6
_FURTHER = 2, 4, 8  # Times the pilot scenarios, in further fits. Their memory limits the last.
_MOVES = 500  # So many of those with the largest rewards are searched for a rare loss.
_SAMPLED = (
    "A subclass overrides the joint dynamics. They agreed with the parts on a sample, and the "
    "bound rests on the parts."
)


class CoupledMethod(RecordingMethod[P]):
    def holds_for_subclass(self, parent: type[Any]) -> bool:
        tabulated = latest(self.problem, Tabulated)
        if tabulated.agrees is None:
            tabulated.agrees = False
            with suppress(PdmctsError):  # Random play has met a dead end.
                tabulated.agrees = agrees(self.problem, parent)
        return tabulated.agrees

    def compile(self, budget: Budget) -> None:
        latest(self.problem, Tabulated, budget)

    def identity(self) -> str:
        with running(self.problem):
            return current_tables(self.problem).digest

    def values(self, request: Request) -> Values | None:
        if request.policy is not None:
            return None
        start = request.start if isinstance(request.start, PartValues) else None
        began, values = time.monotonic(), start or self._fitted(request, None)
        paths = request.paths or usual_paths(current_tables(self.problem).plain)
        has_more = request.gap or (start and request.budget.is_limited)
        try:
            for more in _FURTHER if has_more else ():
                needed, began = 2 * (time.monotonic() - began), time.monotonic()
                if values is not start and (request.watch(values) or request.budget.left < needed):
                    break
                values = self._fitted(replace(request, paths=more * paths), values)
        except KeyboardInterrupt:  # A whole fit is better than part of a further one.
            raise Interrupted(copy(values)) from None
        return copy(values) if values is start else values

    def _fitted(self, request: Request, start: PartValues | None) -> PartValues:
        problem, rounds = self.problem, ROUNDS if request.rounds is None else request.rounds
        tables, pricing = current_tables(problem).plain, request.budget.share(0.6)
        prices, guide, is_hurried, is_cut_short = None, None, False, False
        try:
            prices = best_prices(tables, rounds, pricing, start.price_scores if start else None)
            laid = PartValues(problem, tables.sign * prices).laid_on(tables)
            is_hurried, rng = not pricing.left, generator(request.seed, Stream.PILOT)
            guide = fit_guide(
                tables, laid.terms, laid.level, rounds, request.paths, rng, request.budget
            )
        except KeyboardInterrupt as stop:
            so_far, is_cut_short = getattr(stop, "partial", None), True
            prices, guide = (so_far, None) if prices is None else (prices, so_far)
        if start and not request.budget.left:  # Its policy has had all its rounds.
            guide = start.laid_on(tables).guide
        guide = None if guide is None else guide.ravel()
        signed = [None if part is None else tables.sign * part for part in (prices, guide)]
        values = problem.values_class.of_fit(problem, *signed)
        values.shortfalls += (RAN_OUT,) * (is_hurried or not request.budget.left)
        values.shortfalls += (_SAMPLED,) * bool(latest(problem, Tabulated).agrees)
        if is_cut_short:
            raise Interrupted(values)
        return values

    def values_from(self, content: Mapping[str, Any]) -> Values:
        return self.problem.values_class.from_content(self.problem, content)

    def penalty(self, values: Values) -> Penalty:
        return ValuePenalty(self.problem, values)

    def rare_loss_control(self, values: Values | None) -> Penalty | None:
        problem, arrays = self.problem, tables_of(self.problem).arrays
        widest = np.argsort(-np.maximum.reduceat(np.abs(arrays.gain), arrays.first_branch[:-1]))
        moves = (slice(*arrays.first_branch[move : move + 2]) for move in widest[:_MOVES])
        if not dwarfs_the_usual((arrays.chance[move], arrays.gain[move]) for move in moves):
            return None
        is_theirs = isinstance(values, PartValues)
        return self.penalty(
            values if values and is_theirs else problem.values_class.of_fit(problem, None, None)
        )

    def solver(self) -> SolverOptions:
        tables = tables_of(self.problem)
        return SolverOptions(relax=None if is_searchable(tables) else tables.mean_arcs > QUICK_MILP)

    def networks(self, penalty: Penalty) -> Networks | None:
        terms = self._terms_of(penalty)
        return None if terms is None else PartNetworks(self.problem, terms)

    def rollout(self, policy: Policy, penalty: Penalty) -> Rollouts | None:
        values = greedy_values(self.problem, policy, self.problem.values_class)
        terms = None if values is None else self._terms_of(penalty)
        if values is None or terms is None or tables_of(self.problem).diagrams is None:
            return None
        return Rollouts(self.problem, values, terms)

    def totals(self, policy: Policy, penalty: Penalty) -> Callable[..., Totals] | None:
        rollouts = self.rollout(policy, penalty)
        return rollouts.totals if isinstance(rollouts, Rollouts) else None

    def candidates(
        self, t: int, state: State, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Action]:
        values = greedy_values(self.problem, policy, self.problem.values_class)
        return candidates(self.problem, (t, state), policy, values, rng)

    def exact(self) -> ExactSolution | None:
        return solve_jointly(self.problem) if self.problem.outcomes(0) is None else None

    def description(self, state: State) -> str:
        return description(self.problem, state)

    def advice(self, state: State, action: Action) -> str:
        return advice(self.problem, state, action)

    def _terms_of(self, penalty: Penalty) -> PartTerms | None:
        current_tables(self.problem)
        weighted = model_terms(self.problem, penalty, self.problem.values_class)
        return None if weighted is None else PartTerms(weighted)


def _method(problem: "CoupledProblem") -> Method[Any]:
    return JointMethod(problem) if is_average(problem) else CoupledMethod(problem)


class CoupledProblem(CoupledSimulator, HasMethod, method=_method):
    """Many small, independent parts that share limits, such as machines and their repair crews.

    Give `horizon`, `parts`, `part_start`, `part_actions`, `part_transitions`, `part_usage` and
    `limits`, and perhaps `signals` and `part_terminal_value`. A state has `parts`, a tuple of their
    states, and `signal`. An action is a tuple with each part's action, within the limits.
    `signals` may be a `Process`, and a state then has its `memory` too.
    """

    #: A model may keep its values in a subclass, which has tables of the model's own shape.
    values_class: ClassVar[type[PartValues]] = PartValues

    def state(
        self, parts: Sequence[State] | None = None, observed: Any = (), t: int | None = None
    ) -> State:
        """The state of period `t`, whose signal is the last of those `observed`.

        By default the parts are at their start, and the first signal is period 0's. The signals
        need not be any that the problem lists.
        """
        return observed_state(self, parts, observed, t)
