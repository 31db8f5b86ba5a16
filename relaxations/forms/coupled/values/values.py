"""Value estimates that add up over the parts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from relaxations.forms.coupled.simulator import (
    CoupledSimulator,
    arcs_of,
    as_seen,
    current_tables,
    holding,
    luck_of,
    tables_of,
)
from relaxations.forms.coupled.tables.chain import to_come
from relaxations.forms.coupled.tables.situation import Situation, Unlisted
from relaxations.forms.coupled.tables.tables import Tables
from relaxations.forms.coupled.values.charges import (
    Terms,
    added,
    no_terms,
    state_score,
    step_charge,
)
from relaxations.forms.coupled.values.greedy import best_arcs, offer_of
from relaxations.forms.coupled.values.induction import all_q_values, solve_parts
from relaxations.forms.coupled.values.prices import allowances, allowed, relaxed_score
from relaxations.forms.coupled.values.report import Prices
from relaxations.penalties.values import ModelValues, OwnValues
from relaxations.problems.problem import Action, Outcome, State
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import InputError, ModelError, whole_number
from relaxations.runtime.results import figure


class Laid(NamedTuple):
    """Values as they lie on some tables: their penalty, and what their policy goes by."""

    tables: Tables
    terms: Terms
    level: Floats  # By memory and node.
    guide: Floats
    guide_q: Floats


class PartValues(OwnValues, ModelValues):
    """The sum of what the parts would earn if each paid `prices` for what it uses of the limits.

    The limits' own worth at those prices is added, so the values never fall short of the optimum.
    `levels` may take the place of the parts' values before the signal is seen, and the greedy
    policy goes by `guide` where there is one. Both have a number for each node of the problem's
    tables: a guide for one memory after another, and levels for the first, from which the others
    differ as they do at the prices. All are in the problem's sense, and any give a valid penalty.
    """

    problem: CoupledSimulator

    def __init__(
        self,
        problem: CoupledSimulator,
        prices: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        guide: ArrayLike | None = None,
    ) -> None:
        self.problem, self._plain = problem, (tables := current_tables(problem).plain)
        shape = (*tables.calendar.chance.shape, len(tables.calendar.limits))
        given = self._scores("prices", np.zeros(shape) if prices is None else prices, shape)
        self._prices, nodes = allowed(tables, given), int(tables.arrays.first_node[-1, -1])
        self._levels = None if levels is None else self._scores("levels", levels, (nodes,))
        nodes *= tables.memories
        self._guide = None if guide is None else self._scores("guide", guide, (nodes,))
        self._laid, priced = self._lay(tables)
        #: What the parts would earn if the limits held only on average. No policy does better.
        self.lagrangian_bound = tables.sign * relaxed_score(tables, self._prices, priced)

    @classmethod
    def of_fit(cls, problem: Any, prices: Floats | None, guide: Floats | None) -> Self:
        return cls(problem, prices, None, guide)

    @classmethod
    def from_content(cls, problem: Any, content: Mapping[str, Any]) -> Self:
        return cls(problem, content["prices"], content["levels"], content["guide"])

    @property
    def prices(self) -> Prices:
        """Each limit's price by period."""
        return Prices.of(self._plain.calendar, self._plain.sign * self._prices)

    @property
    def price_scores(self) -> Floats:
        return self._prices

    @property
    def can_go_on(self) -> bool:
        return True

    def notes(self) -> list[str]:
        bound = f"The Lagrangian bound is {figure(self.lagrangian_bound)}."
        return [bound, *self.prices.sentences(), *self.shortfalls]

    def proved_bound(self, root: tuple[int, State] | None) -> float:
        if root is None:
            return self.lagrangian_bound
        return PartValues(self.problem, self._plain.sign * self._prices)(*root)

    def content(self) -> dict[str, Any]:
        named = {"prices": self._prices, "levels": self._levels, "guide": self._guide}
        sign = self._plain.sign
        return {k: None if v is None else (sign * v + 0.0).tolist() for k, v in named.items()}

    def __call__(self, t: int, state: State) -> float:
        here = as_seen(self.problem, t, state)
        tables = here.tables
        if isinstance(here, Unlisted):
            q_values = self._ahead(here, is_guide=False)
            arcs = best_arcs(here, q_values, 1)[0]
            return tables.sign * float(offer_of(here, q_values, slice(-1), arcs).sum())
        terms = self.laid_on(tables).terms
        return tables.sign * state_score(tables.arrays, terms, here.t, here.signal, here.states)

    def expected(self, t: int, state: State, action: Action) -> float:
        here, q_values = self._deciding(t, state, is_guide=False)
        arcs = arcs_of(self.problem, here, state, action)
        return here.tables.sign * float(offer_of(here, q_values, slice(-1), arcs).sum())

    def expected_start(self) -> float:
        tables, terms = self._laid.tables, self._laid.terms
        return tables.sign * float(terms.level[tables.arrays.first_node[0, :-1]].sum())

    def charge(self, t: int, state: State, action: Action, outcome: Outcome) -> float:
        if isinstance(here := self._before_the_end(t, state), Unlisted):
            successor, reward = self.problem.step(t, state, action, outcome)
            later = self._plain.discount * self(t + 1, successor)
            return reward + later - self.expected(t, state, action)
        tables, arcs = here.tables, arcs_of(self.problem, here, state, action)
        calendar, (luck, (given,)) = tables.calendar, luck_of(self.problem, tables, [outcome])
        seen = calendar.number(t + 1, calendar.following(t + 1, here.memory, given))
        at = tables.arrays, self.laid_on(tables).terms, here.t, here.memory
        return tables.sign * step_charge(*at, arcs, luck[0], seen)

    def greedy(self, t: int, state: State) -> Action:
        here, q_values = self._deciding(t, state, is_guide=True)
        arcs = best_arcs(here, q_values, 1)[0]
        here.last = last = self.problem.action_from_parts(here.actions_of(arcs)), arcs
        return last[0]

    def best_actions(self, t: int, state: State, count: int) -> list[Action]:
        """Up to `count` actions, in the order in which the greedy policy likes them."""
        here, q_values = self._deciding(t, state, is_guide=True)
        found = best_arcs(here, q_values, whole_number("count", count, 1))
        return [self.problem.action_from_parts(here.actions_of(arcs)) for arcs in found]

    def grid(self) -> Floats:
        """The levels by period, part and state, where states are whole numbers from 0."""
        tables = self._plain
        period, part, state = tables.places
        grid = np.zeros((tables.horizon + 1, len(tables.parts), state.max() + 1))
        grid[period, part, state] = tables.sign * self.laid_on(tables).terms.level
        return grid

    def laid_on(self, tables: Tables) -> Laid:
        """These values on the problem's tables, which grow when a new state is asked about."""
        if self._laid.tables is not tables:
            if tables.plain is not self._plain and tables.digest != self._plain.digest:
                raise ModelError(
                    f"These values were made for another problem, or {type(self.problem).__name__} "
                    "has changed since. Fit again."
                )
            self._laid = self._lay(tables)[0]
        return self._laid

    def _before_the_end(self, t: int, state: State) -> Situation:
        if t == self.problem.horizon:
            raise InputError(f"The episode is over at t={t}. There is nothing to decide.")
        return as_seen(self.problem, t, state)

    def _deciding(self, t: int, state: State, *, is_guide: bool) -> tuple[Situation, Floats]:
        """A state, and the Q-values of its moves by the guide or by the levels."""
        if isinstance(here := self._before_the_end(t, state), Unlisted):
            return here, self._ahead(here, is_guide=is_guide)
        laid = self.laid_on(here.tables)
        return here, (laid.guide_q if is_guide else laid.terms.level_q)[here.memory]

    def _ahead(self, here: Unlisted, *, is_guide: bool) -> Floats:
        """The Q-values of a state's true moves, by the values of the period that follows."""
        later, reached = (
            tables_of(self.problem).calendar.phase(here.period + 1),
            here.tables.states[1],
        )
        for n in range(max(map(len, reached))):
            tables, _ = holding(self.problem, later, [own[n % len(own)] for own in reached])
        firsts, laid = tables.arrays.first_node[later].tolist(), self.laid_on(tables)
        each = zip(firsts, tables.numbers[later], reached, strict=False)
        nodes = [first + numbers[state] for first, numbers, own in each for state in own]
        values = tables.discount * (laid.guide if is_guide else laid.level)[here.memory, nodes]
        by_node = np.append(np.zeros(len(reached)), values)
        return all_q_values(here.tables.arrays, by_node[None]).ravel()

    def _scores(self, name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
        try:
            numbers: Floats = np.array(given, dtype=float, order="C")
            if numbers.shape == shape and np.isfinite(numbers).all():
                return np.asarray(self._plain.sign * numbers)
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(f"The {name} must be finite numbers, of the shape {shape}.")

    def _lay(self, tables: Tables) -> tuple[Laid, Floats]:
        arrays, chain = tables.arrays, tables.calendar.chain
        priced, priced_q = solve_parts(tables, self._prices)
        worth, windfall = _worth_of_limits(tables, self._prices)
        widths = arrays.first_node[:, -1] - arrays.first_node[:, 0]
        level = priced + np.repeat(worth.T / len(tables.parts), widths, axis=1)
        if self._levels is not None:
            level = self._carried(self._levels, tables, level[:1]) + (level - level[0])
        level = tables.closed(level)
        terms = no_terms(tables)._replace(
            weight=1.0,
            level=level[0],
            level_q=all_q_values(arrays, level),
            mean_prices=self._prices,
        )
        if chain.chance.shape[1] > 1:  # A lone signal is no surprise.
            terms = terms._replace(
                weights=np.ones(1),
                prices=self._prices[None],
                priced=priced[:1],
                priced_q=priced_q[None],
                windfall=windfall,
            )
        if self._guide is None:
            return Laid(tables, terms, level, level, terms.level_q), priced
        guide = tables.closed(self._carried(self._guide, tables, level))
        return Laid(tables, terms, level, guide, all_q_values(arrays, guide)), priced

    def _carried(self, known: Floats, tables: Tables, otherwise: Floats) -> Floats:
        """Numbers of the plain tables, on these. A new node is shifted as its fellows are."""
        known = known.reshape(len(otherwise), -1)
        if not tables.roots:
            return known
        numbers, plain = otherwise.copy(), self._plain
        for t, part in np.ndindex(tables.horizon + 1, len(tables.parts)):
            here = numbers[:, slice(*tables.arrays.first_node[t, part : part + 2])]
            there = known[:, slice(*plain.arrays.first_node[t, part : part + 2])]
            names = plain.states[t][part][: there.shape[1]]
            places: Ints = np.array([tables.numbers[t][part][name] for name in names])
            kept = places < here.shape[1]
            here += (there[:, kept] - here[:, places[kept]]).mean(axis=1, keepdims=True)
            here[:, places[kept]] = there[:, kept]
        return numbers


def _worth_of_limits(tables: Tables, prices: Floats) -> tuple[Floats, Floats]:
    """What they are worth from each period and memory on, and the surprise that each signal is."""
    chain, allowance = tables.calendar.chain, allowances(tables, prices)
    mean = (chain.chance * allowance).sum(axis=1)
    usual = [float(tables.mass @ mean) * tables.is_cyclic]
    for allowed_then in mean[::-1].tolist():
        usual.append(allowed_then + tables.discount * usual[-1])
    worth, windfall = np.array(usual[::-1])[:, None], allowance - mean[:, None]
    if tables.memories == 1:
        return worth, windfall
    beyond = to_come(chain, windfall, tables.discount)
    later = np.take_along_axis(beyond[1:], chain.leads, axis=1)
    return worth + beyond, windfall + tables.discount * later - beyond[:-1, :1]


def by_node(problem: CoupledSimulator, grid: Floats) -> Floats:
    """The inverse of `PartValues.grid`."""
    return grid[current_tables(problem).plain.places]


class PartTerms:
    """A weighted sum of the penalties of part values."""

    def __init__(self, weighted: Sequence[tuple[float, PartValues]]) -> None:
        self._weighted = weighted
        self._last: tuple[Tables, Terms] | None = None

    def on(self, tables: Tables) -> Terms:
        last = self._last
        if last is None or last[0] is not tables:
            terms = [(weight, values.laid_on(tables).terms) for weight, values in self._weighted]
            last = self._last = tables, added(tables, terms)
        return last[1]
