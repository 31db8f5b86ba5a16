"""A coupled problem as arrays. Scores are signed, so that larger is better.

`listing` explains sheets, pages, cells, arcs, moves and slots. A *node* is a part's state in a
period, and values are kept by memory and node. `chain` explains memories.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxations.forms.coupled.contract import Parts
from relaxations.forms.coupled.tables.answers import TABULATING, parts_of
from relaxations.forms.coupled.tables.diagrams import (
    MAX_ALL_EDGES,
    Diagram,
    Diagrams,
    draw_diagram,
    stacked,
)
from relaxations.forms.coupled.tables.listing import Lister, Listing
from relaxations.forms.coupled.tables.periods import Calendar, read_calendar
from relaxations.problems.horizon import discount_of, is_endless, period_count, timing
from relaxations.problems.problem import State, require_hashable, sign, validate
from relaxations.problems.scenario import mean_length
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Flags, Floats, Ints, inlined, signed
from relaxations.runtime.errors import ModelError
from relaxations.runtime.naming import canonical

Roots: TypeAlias = Mapping[int, Mapping[int, Sequence[State]]]  # By part's number, then by period.


class Arrays(NamedTuple):
    """What kernels read. Each `first_x[k]` is where the run of `x` that belongs to `k` begins.

    An arc's `move` and `slot`, and a branch's `successor`, count from the start of their runs.
    """

    sheet: Ints  # By period.
    page: Ints  # By sheet, signal and part.
    first_cell: Ints  # By page.
    first_slot: Ints  # By page.
    idle: Flags  # By page: whether it has no choice and uses nothing.
    usage: Floats  # By slot and limit.
    first_arc: Ints  # By cell.
    reward: Floats
    move: Ints
    slot: Ints
    first_move: Ints  # By sheet and part.
    first_branch: Ints  # By move.
    chance: Floats
    successor: Ints
    gain: Floats  # A branch's reward.
    first_node: Ints  # By period and part, with one more column for the end.
    first_q: Ints  # The same, in arrays that give each period's moves a Q-value.
    terminal: Floats
    by_place: bool
    widest: int  # No part has more states or moves in a period, and no page more slots.
    discount: float
    is_cyclic: bool  # Then the nodes after the last period are a copy of the first period's.


class Tables:
    """All that the methods of a problem's parts say, from the start and from some `roots`."""

    def __init__(
        self, problem: Parts, roots: Roots, base: "Tables | None" = None, budget: Budget = UNLIMITED
    ) -> None:
        validate(problem)
        self.parts, self.horizon = parts_of(problem), period_count(problem)
        self.sign, self.roots, self.timing = sign(problem.sense), roots, timing(problem)
        self.discount, self.is_cyclic = discount_of(problem), is_endless(problem)
        self._laps = mean_length(problem) / self.horizon
        self.calendar: Calendar = base.calendar if base else read_calendar(problem, budget)
        lister = Lister(problem, self.calendar.names, budget)
        self.listings: list[Listing] = [
            base.listings[i]
            if base and roots.get(i) == base.roots.get(i)
            else lister.listing(part, roots.get(i, {}))
            for i, part in enumerate(self.parts)
        ]
        #: The tables without roots. They define the problem, and values are stored by their nodes.
        self.plain: Tables = base.plain if base else self
        menus = [menu for listing in self.listings for menu in listing.menus]
        #: By cell, the place of each action among its arcs; and by arc, the action.
        self.places_in = [menu.places for menu in menus]
        self.actions = list(chain.from_iterable(menu.actions for menu in menus))
        self.arrays = self._as_arrays(problem.transitions_by_place)
        self.numbers = list(zip(*(listing.states for listing in self.listings), strict=True))
        self.width: list[list[int]] = np.diff(self.arrays.first_node).tolist()
        distinct = {id(states): states for period in self.numbers for states in period}
        named = {key: list(states) for key, states in distinct.items()}
        self.states = [[named[id(states)] for states in period] for period in self.numbers]
        #: The ways to keep within the limits, or None where they are too many to draw.
        self.diagrams = self._diagrams(budget)
        #: Work on the joint states that were met lately, by period and state.
        self.met: dict[tuple[int, State], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "met": {}}

    def _as_arrays(self, by_place: bool) -> Arrays:
        listings, limits = self.listings, self.calendar.limits
        for listing in listings:
            for limit in (limit for limit in listing.first_asked if limit not in limits):
                raise ModelError(
                    f"{listing.first_asked[limit]} uses {limit!r}, which limits() never states; it "
                    f"has {list(limits)!r}. Add that limit, or mend its name."
                )
        uses = [use for listing in listings for page in listing.page_uses for use in page]
        usage = np.zeros((len(uses), len(limits)))
        for slot, use in enumerate(uses):
            for limit, amount in use:
                usage[slot, limits[limit]] = amount
        first_page = _firsts([len(listing.page_cells) for listing in listings])
        first_cell = _firsts([cells for listing in listings for cells in listing.page_cells])
        first_slot = _firsts([len(page) for listing in listings for page in listing.page_uses])
        first_arc = _firsts(list(map(len, self.places_in)))
        forced = np.diff(first_arc[first_cell]) == np.diff(first_cell)
        reward, move, slot = np.concatenate([listing.arcs for listing in listings]).T
        chance, successor, gain = np.concatenate([listing.branches for listing in listings]).T
        first_move = _firsts([moves for listing in listings for moves in listing.sheet_moves])
        return Arrays(
            sheet=self.calendar.sheet,
            page=np.stack([listing.page_of for listing in listings], axis=2) + first_page[:-1],
            first_cell=first_cell,
            first_slot=first_slot,
            idle=forced & ~np.logical_or.reduceat(usage.any(axis=1), first_slot[:-1]),
            usage=usage,
            first_arc=first_arc.astype(np.uint32),
            reward=self.sign * reward,
            move=move.astype(np.uint32),
            slot=slot.astype(np.uint32),
            first_move=first_move[:-1].reshape(len(listings), -1).T.copy(),
            first_branch=_firsts(np.concatenate([each.move_branches for each in listings])),
            chance=chance.copy(),
            successor=successor.astype(np.uint32),
            gain=self.sign * gain,
            first_node=_by_period([listing.width for listing in listings]),
            first_q=_by_period([listing.moves for listing in listings]),
            terminal=self.sign * np.concatenate([listing.terminal for listing in listings]),
            by_place=bool(by_place),
            widest=max(
                max(*each.width, *each.moves, *map(len, each.page_uses)) for each in listings
            ),
            discount=self.discount,
            is_cyclic=self.is_cyclic,
        )

    def _diagrams(self, budget: Budget) -> Diagrams | None:
        arrays, calendar = self.arrays, self.calendar
        usage = np.split(arrays.usage, arrays.first_slot[1:-1])
        kinds: dict[Any, int] = {}
        kind = np.array([kinds.setdefault((len(u), u.tobytes()), len(kinds)) for u in usage])
        periods, signals = np.nonzero(calendar.rule)
        cases = np.stack([calendar.sheet[periods], signals, calendar.rule[periods, signals]])
        shape = cases.max(axis=1) + 1
        codes, case_of = np.unique(np.ravel_multi_index(tuple(cases), shape), return_inverse=True)
        drawn, numbers, number_of, edges = list[Diagram](), dict[Any, int](), [], 0
        for sheet, signal, rule in zip(*np.unravel_index(codes, shape), strict=True):
            pages = arrays.page[sheet, signal]
            number_of.append(numbers.setdefault((kind[pages].tobytes(), rule), len(numbers)))
            if len(numbers) > len(drawn):
                budget.require(TABULATING)
                bounds = calendar.lower[rule], calendar.upper[rule]
                diagram = draw_diagram([usage[page] for page in pages], *bounds)
                if diagram is None or (edges := edges + len(diagram.child)) > MAX_ALL_EDGES:
                    return None
                drawn.append(diagram)
        number = np.zeros_like(calendar.rule)
        number[periods, signals] = np.array(number_of)[case_of]
        return stacked(number, drawn)

    @cached_property
    def starts(self) -> tuple[State, ...]:
        return tuple([states[0] for states in self.states[0]])

    @property
    def memories(self) -> int:
        """The most that a period has."""
        return len(self.calendar.chain.returns)

    @cached_property
    def mass(self) -> Floats:
        """What each period counts in the total, with all its returns round a cycle."""
        weights = self.discount ** np.arange(self.horizon, dtype=float)
        return weights / (1 - self.lap) if self.is_cyclic else weights

    @property
    def lap(self) -> float:
        """The discount over all periods."""
        return self.discount**self.horizon

    def layer(self, t: int) -> slice:
        """A period's nodes."""
        return slice(*self.arrays.first_node[t, [0, -1]])

    def closed(self, values: Floats) -> Floats:
        """Values by memory and node that are the same after a cycle as before it."""
        if not self.is_cyclic:
            return values
        return np.hstack([values[:, : self.layer(-1).start], values[:, self.layer(0)]])

    @property
    def arcs(self) -> Ints:
        """How many there are, by period, signal and part."""
        arrays = self.arrays
        cells = arrays.first_cell[arrays.page[arrays.sheet]]
        ends = arrays.first_arc[cells + np.diff(arrays.first_node)[:-1, None]]
        counted: Ints = (ends - arrays.first_arc[cells]).astype(np.int64)
        return counted

    @cached_property
    def mean_arcs(self) -> float:
        """How many a scenario's network may have."""
        return self._laps * float((self.arcs.sum(axis=2) * self.calendar.chance).sum())

    @cached_property
    def mean_edges(self) -> float:
        """How many the diagrams of a scenario have."""
        if (diagrams := self.diagrams) is None:
            return math.inf
        edges = diagrams.first_edge[:, -1] - diagrams.first_edge[:, 0]
        return self._laps * float((edges[diagrams.number] * self.calendar.chance).sum())

    @cached_property
    def joint_states(self) -> int:
        """How many there are, with each part at its most."""
        return math.prod(map(max, zip(*self.width, strict=True)))

    @cached_property
    def digest(self) -> str:
        """A name for the problem's content. Machines may round its numbers differently."""
        if self.plain is not self:
            return self.plain.digest
        hashed, calendar = hashlib.sha256(), self.calendar
        arrays = self.arrays if self.timing else self.arrays[:-2]
        chain = calendar.chain
        edges = chain.leads, chain.first_out, chain.target, chain.odds
        chances = edges if calendar.has_process else (calendar.chance,)
        for array in (*arrays, *chances, calendar.rule, calendar.lower, calendar.upper):
            fraction, exponent = np.frexp(np.asarray(array, dtype=float))
            hashed.update((np.ldexp(np.rint(fraction * 2**40), exponent - 40) + 0.0).tobytes())
        states = {id(states): states for period in self.states for states in period}.values()
        menus = {id(places): places for places in self.places_in}.values()
        for names in (*states, *menus, *calendar.signals):
            hashed.update(_names(names).encode())
        return f"{self.sign:+.0f}{hashed.hexdigest()[:20]}"

    def locate(self, t: int, parts: Sequence[State]) -> list[int] | None:
        """The number of each part's state, or None if one is not tabulated in this period."""
        try:
            numbers = list(map(dict.__getitem__, self.numbers[t], parts))
        except KeyError:
            return None
        return numbers if all(map(int.__lt__, numbers, self.width[t])) else None

    def with_root(self, problem: Parts, t: int, parts: Sequence[State]) -> "Tables":
        """These tables, with all that some more states lead to."""
        roots = dict(self.roots)
        for i, state in enumerate(parts):
            require_hashable(state, f"The part {self.parts[i]!r} has the state")
            by_period = dict(roots.get(i, {}))
            if state not in by_period.get(t, ()):
                by_period[t] = [*by_period.get(t, ()), state]
            if self.numbers[t][i].get(state, np.inf) >= self.width[t][i]:
                roots[i] = by_period
        return Tables(problem, roots, self)

    @cached_property
    def places(self) -> tuple[Ints, Ints, Ints]:
        """The period, the part and the state of each node, where states are whole numbers."""
        widths = np.diff(self.arrays.first_node).ravel()
        period, part = np.divmod(np.repeat(np.arange(len(widths)), widths), len(self.parts))
        listed = zip(chain.from_iterable(self.states), widths.tolist(), strict=True)
        states = chain.from_iterable(names[:width] for names, width in listed)
        return period, part, np.fromiter(states, np.int64, len(part))


@inlined
def after(arrays: Arrays, t: int) -> int:
    return signed(0 if arrays.is_cyclic and t + 1 == len(arrays.sheet) else t + 1)


@inlined
def branch_of(arrays: Arrays, t: int, part: int, arc: int, luck: float) -> int:
    """The branch that a part's luck picks, among those of an arc's move."""
    move = arrays.first_move[arrays.sheet[t], part] + arrays.move[arc]
    branch, last = arrays.first_branch[move], arrays.first_branch[move + 1] - 1
    if arrays.by_place:
        return signed(min(branch + int(luck), last))
    while branch < last and luck >= arrays.chance[branch]:
        luck -= arrays.chance[branch]
        branch += 1
    return signed(branch)


def _firsts(sizes: Any) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def _by_period(sizes: Sequence[Sequence[int]]) -> Ints:
    """Where each part's run begins in each period, given the sizes by part and period."""
    firsts = _firsts(np.transpose(sizes).ravel())
    return np.column_stack([firsts[:-1].reshape(-1, len(sizes)), firsts[len(sizes) :: len(sizes)]])


def _names(items: Iterable[Any]) -> str:
    try:
        return canonical(tuple(items))
    except ModelError:  # Then their places name them.
        return ""
