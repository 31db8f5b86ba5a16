"""The mean of the lookahead `r + discount * nu(t+1, s')`, for penalties, policies and fits."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from relaxations.penalties.lookahead import Batch, Lookahead, finite_mean
from relaxations.penalties.sharing import leaders, probes
from relaxations.penalties.values import ArrayValues, OwnValues, closed_form
from relaxations.problems.guards.probe import probe_of
from relaxations.problems.horizon import discount_of, phase
from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted, draw_plainly, draw_stratified, listed
from relaxations.problems.problem import Action, Outcome, Problem, State, Values, offered, validate
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.randomness import draws_nothing
from relaxations.runtime.snapshots import is_inside_a_run
from relaxations.tables.reach import is_listed
from relaxations.tables.table import TransitionTable
from relaxations.tables.tabled import Tabled

Expectation: TypeAlias = Callable[[int, State, Action], float]
Means: TypeAlias = dict[tuple[State, Action], float]

_REMEMBERED = 200_000
_STEPS_AT_ONCE = 16_384  # Their successors stay in the processor's cache.
_LEAST_TO_SHARE = 4


class OneStep:
    """The Q-values of value estimates `nu`. A pair is a state with one action."""

    def __init__(
        self,
        problem: Problem,
        values: Values,
        expectation: Expectation | None = None,
        batch: Batch | None = None,
    ) -> None:
        validate(problem)
        if expectation and batch:
            raise InputError("Give expectation= or batch=, not both.")
        self.problem = problem
        self.values = values
        self.has_users_forms = bool(expectation or batch)
        self.model_values = closed_form(problem, values)
        self._expectation = expectation or (self.model_values and self.model_values.expected)
        #: The model's values, where they may also answer for the charge and the greedy action.
        self.shortcut = self.model_values if expectation is None else None
        #: Whether means come from the problem's own steps, with no closed form.
        self.is_by_steps = not (self._expectation or batch)
        # A closed form is the mean of `values` as they are, so those are not corrected.
        as_given = bool(self._expectation)
        self.lookahead = Lookahead(problem, values, None if as_given else batch, as_given=as_given)
        self._arrays = values if isinstance(values, ArrayValues) and self.is_by_steps else None
        self._transitions = method_of(problem).transitions() if self.is_by_steps else None
        is_theirs = getattr(values, "problem", None) is problem
        self._fitted = values if is_theirs and isinstance(values, OwnValues) else None
        self._probe = (is_theirs and getattr(values, "fitted_for", None)) or probe_of(problem)
        #: Whether the problem is known to have changed since the values were made.
        self.is_outdated = False
        self._borrowed: Tabled | None = None
        self.refresh()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_listed": {}, "_probes": {}, "_exact": {}, "_borrowed": None}

    def refresh(self) -> None:
        """Forget the means that were worked out, and see whether the values are still current."""
        self._listed: dict[int, Weighted | None] = {}
        self._probes: dict[int, list[Outcome]] = {}
        self._exact: dict[int, Means] = {}
        self._remembered, self.lookahead.discount = 0, discount_of(self.problem)
        snapshots = [self._probe, *(self._fitted.snapshots() if self._fitted else ())]
        self.is_outdated = not all(one.holds(self.problem) for one in snapshots if one)

    def needs_a_look(self) -> bool:
        """Outside a run, whether an attribute of the problem has been set anew."""
        probe = self._probe
        return probe is not None and not is_inside_a_run() and probe.is_touched(self.problem)

    def is_optimal(self) -> bool:
        """Whether the values are known to be optimal, and every mean of them is exact."""
        problem, values = self.problem, self.values
        if not getattr(values, "is_exact", False) or self.is_outdated:
            return False
        if getattr(values, "problem", None) is not problem:
            return False
        if self.shortcut:
            return True
        has_start = problem.initial_states() is not None or draws_nothing(problem.initial_state)
        return is_listed(problem) and has_start and not self.has_users_forms

    @property
    def tabled(self) -> Tabled | None:
        """The values on their own table of transitions, if that is one of this very problem."""
        arrays = self._arrays
        if arrays is None or arrays.problem is not self.problem or self.is_outdated:
            return None
        return arrays.tabled

    def tabled_on(self, table: TransitionTable) -> Tabled:
        """The values on any table of the problem."""
        for tabled in (self.tabled, self._borrowed):
            if tabled and tabled.table is table:
                return tabled
        self._borrowed = Tabled.of(table, self.lookahead.values)
        return self._borrowed

    def is_exact(self, t: int) -> bool:
        """Whether a period's means need no draws."""
        return bool(self._expectation or self._transitions or self._outcomes(t))

    def _outcomes(self, t: int) -> Weighted | None:
        if (t := phase(self.problem, t)) not in self._listed:
            self._listed[t] = listed(self.problem, t)
        return self._listed[t]

    def draw(self, t: int, size: int, rng: np.random.Generator) -> Weighted:
        """An unbiased sample of a period's outcomes."""
        draw = draw_stratified if isinstance(self.values, ArrayValues) else draw_plainly
        return draw(self.problem, t, size, rng)

    def known_mean(self, t: int, state: State, action: Action) -> float | None:
        """A pair's exact mean, if that needs no step."""
        t = phase(self.problem, t)
        mean = self._exact[t].get((state, action)) if t in self._exact else None
        tabled = self.tabled if mean is None else None
        if tabled and self.is_exact(t) and not tabled.table.is_merged:
            if (means := tabled.means_at(t, state)) is None:
                return None
            pairs = [(state, one) for one in offered(self.problem, t, state)]
            self._known(t, len(pairs)).update(zip(pairs, means.tolist(), strict=True))
            return self._exact[t].get((state, action))
        return mean

    def _known(self, t: int, asked: int) -> Means:
        if self._remembered >= _REMEMBERED:
            self._exact, self._remembered = {}, 0
        self._remembered += asked
        return self._exact.setdefault(phase(self.problem, t), {})

    def exact(self, t: int, states: Sequence[State], actions: Sequence[Action]) -> list[float]:
        """Each pair's mean, in a period that `is_exact`."""
        if self._expectation:
            return list(self.means(t, states, actions, None).tolist())
        known = self._known(t, 0)
        before = len(known)
        means = self.remembered(known, t, states, actions, lambda: None)
        self._remembered += len(known) - before
        return means

    def remembered(
        self,
        known: Means,
        t: int,
        states: Sequence[State],
        actions: Sequence[Action],
        over: Callable[[], Weighted | None],
    ) -> list[float]:
        """Each pair's mean. Those that are not yet `known` are worked out, and added to it."""
        pairs = list(zip(states, actions, strict=True))
        if new := [pair for pair in pairs if pair not in known]:
            means = self.means(t, [s for s, _ in new], [a for _, a in new], over())
            known.update(zip(new, means.tolist(), strict=True))
        return [known[pair] for pair in pairs]

    def means(
        self, t: int, states: Sequence[State], actions: Sequence[Action], over: Weighted | None
    ) -> Floats:
        """Each pair's mean over some outcomes, or with none its exact mean."""
        t = phase(self.problem, t)
        if over is not None:
            shares = self._arrays and self._arrays.shares and len(states) >= _LEAST_TO_SHARE
            return (self._shared if shares else self._averaged)(t, states, actions, over)
        if expected := self._expectation:
            pairs = zip(states, actions, strict=True)
            return np.array([finite_mean(expected(t, *pair), t, *pair) for pair in pairs])
        if self._transitions:
            return self._over_transitions(t, states, actions)
        outcomes = self._outcomes(t)
        assert outcomes
        return self._averaged(t, states, actions, outcomes)

    def _averaged(
        self, t: int, states: Sequence[State], actions: Sequence[Action], over: Weighted
    ) -> Floats:
        """Differences from the first are summed, so that the mean of equal numbers is exact."""
        means, block = np.empty(len(states)), max(1, _STEPS_AT_ONCE // len(over.chances))
        for first in range(0, len(states), block):
            some = slice(first, first + block)
            lookaheads = self.lookahead(t, states[some], actions[some], over)
            means[some] = lookaheads[:, 0] + ((lookaheads - lookaheads[:, :1]) * over.chances).sum(
                axis=1
            )
        return means

    def _shared(
        self, t: int, states: Sequence[State], actions: Sequence[Action], over: Weighted
    ) -> Floats:
        """A pair's mean is its leader's, plus how the two differ on one fair draw."""
        if t not in self._probes:
            self._probes[t] = probes(self.problem, t)
        led_by = leaders(self.problem, t, states, actions, self._probes[t], self.lookahead.budget)
        leading, place = np.unique(led_by, return_inverse=True)
        chosen = leading.tolist()
        means = self._averaged(t, [states[n] for n in chosen], [actions[n] for n in chosen], over)
        if len(chosen) == len(states):
            return means
        once = self.lookahead(t, states, actions, over.first)[:, 0]
        shared: Floats = means[place] + (once - once[led_by])
        return shared

    def spread(self, t: int, state: State, action: Action) -> tuple[Floats, Floats] | None:
        """The chances and the lookaheads of all that may follow one step, if that is listed."""
        if self._transitions:
            chances, successors, rewards = self._transitions(t, state, action)
            return np.array(chances), rewards + self._later(t, successors)
        over = self._outcomes(t)
        return (over.chances, self.lookahead(t, [state], [action], over)[0]) if over else None

    def _later(self, t: int, successors: Sequence[State]) -> Floats:
        return self.lookahead.discount * self.lookahead.values(t + 1, successors)

    def _over_transitions(
        self, t: int, states: Sequence[State], actions: Sequence[Action]
    ) -> Floats:
        assert self._transitions
        pairs, each = list(zip(states, actions, strict=True)), []
        for some in self.lookahead.budget.slices(len(pairs), len(pairs)):
            each += [self._transitions(t, *pair) for pair in pairs[some]]
        chances, successors, rewards = (list(chain(*part)) for part in zip(*each, strict=True))
        lookaheads = np.array(rewards, float) + self._later(t, successors)
        widths = np.array([len(one.chances) for one in each])
        firsts = np.cumsum(widths) - widths
        beyond = (lookaheads - np.repeat(lookaheads[firsts], widths)) * chances
        means: Floats = lookaheads[firsts] + np.add.reduceat(beyond, firsts)
        return means

    def on_table(self, tabled: Tabled, t: int, over: Weighted | None) -> Floats:
        """The means of all of a period's posts in a table, over some outcomes or exactly."""
        t = phase(self.problem, t)
        table, known = tabled.table, tabled.table.outcomes[t]
        if over is None or known is None:
            return tabled.means[table.post_places(t)]
        places = np.array([known.positions.get(outcome, -1) for outcome in over.outcomes])
        chances = np.bincount(places + 1, over.chances, len(known.chances) + 1).astype(float)
        if not chances[0]:
            return tabled.weighted(t, chances[1:])
        # The table lacks the rarest outcomes, so their steps are taken now.
        rare = np.flatnonzero(places < 0).tolist()
        others = Weighted([over.outcomes[n] for n in rare], list(over.chances[rare] / chances[0]))
        if entries := table.entries_on(t, others.outcomes):
            later = tabled.values[entries[0] + table.arrays.row_shift[t + 1]]
            lookaheads = entries[1] + self.lookahead.discount * later
            unusual = lookaheads.reshape(-1, len(rare)) @ others.chances
        else:
            unusual = self._averaged(t, *table.leaders(t), others)
        usual = tabled.weighted(t, chances[1:] / (chances[1:].sum() or 1.0))
        means: Floats = usual + chances[0] * (unusual - usual)
        return means
