"""One part's states, actions and transitions, found by calling its methods once each.

A *sheet* holds one period, or all of them where the part ignores the period. It has a *page* for
each signal that the part can tell apart, a page has a *cell* for each state, and a cell has an
*arc* for each action. An arc names its *move*, a list of transitions that equal arcs share, and
its *slot*, which is one of the different things that the page's arcs use of the limits.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxations.forms.coupled.contract import Part, Parts, Signal
from relaxations.forms.coupled.tables.answers import (
    TABULATING,
    Question,
    Use,
    checked_actions,
    checked_branches,
    checked_use,
    parts_of,
    terminal_reward,
)
from relaxations.problems.guards.endless import later_periods, require_repeated
from relaxations.problems.horizon import is_endless, period_count
from relaxations.problems.problem import Action, State, require_hashable
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import ModelError, TooLargeError

MAX_PART_STATES = 50_000
MAX_ENTRIES = 20_000_000
_TRIED = 16  # Each part is held against its cycle in so many periods. The parts share the rest.
_CURE = (
    "Round or cap a part's state, split it into several parts, or set parts_stationary = True if "
    "its methods ignore t."
)

Arc: TypeAlias = tuple[float, int, int]  # Its certain reward, its move and its slot.


class Menu(NamedTuple):
    """The actions of a cell, and the place of each."""

    actions: tuple[Action, ...]
    places: dict[Action, int]


@dataclass
class Page:
    slots: dict[Use, int] = field(default_factory=dict)
    menus: list[Menu] = field(default_factory=list)
    arcs: list[Arc] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Listing:
    """One part, with its pages, cells, arcs, moves and branches each in one run.

    `states[t]` numbers its states in period `t`, of which the first `width[t]` are tabulated then.
    Likewise the first `moves[t]` moves of that period's sheet are in use.
    """

    states: list[dict[State, int]]
    width: list[int]
    moves: list[int]
    terminal: Floats
    page_of: Ints  # By sheet and signal.
    sheet_moves: list[int]
    page_cells: list[int]
    page_uses: list[tuple[Use, ...]]
    first_asked: dict[Hashable, str]  # For each limit, a call that uses it.
    menus: list[Menu]
    arcs: Floats  # Rows of reward, move and slot.
    move_branches: Ints
    branches: Floats  # Rows of chance, successor and reward.


class _Sheet:
    def __init__(self, views: Iterable[Hashable], following: dict[State, int]) -> None:
        self.pages = {view: Page() for view in views}
        self.following = following
        self.moves: dict[Any, int] = {}
        self.branches: list[tuple[float, int, float]] = []
        self.answers: dict[Any, tuple[float, int]] = {}  # Spares an equal answer its checks.


class Lister:
    """Lists the parts of one problem, within one budget of entries."""

    def __init__(self, problem: Parts, signals: Sequence[Sequence[Signal]], budget: Budget) -> None:
        self._problem, self._signals, self._budget = problem, signals, budget  # Signals by sheet.
        self._menus: dict[Any, Menu] = {}
        self._uses: dict[Any, Use] = {}
        self._places = {part: place for place, part in enumerate(parts_of(problem))}
        self._entries = 0

    def listing(self, part: Part, roots: Mapping[int, Iterable[State]]) -> Listing:
        """All that a part can reach from its start, and from `roots`, which are given by period."""
        problem, horizon = self._problem, period_count(self._problem)
        always = [problem.part_start(part), *problem.part_states(part)]
        for state in always:
            require_hashable(state, f"The part {part!r} has the state")
        views = [[problem.part_signal(part, signal) for signal in sheet] for sheet in self._signals]
        shared = len(views) < horizon
        states: list[dict[State, int]] = [{} for _ in range(1 if shared else horizon + 1)]
        states *= horizon + 1 if shared else 1
        states[-1] = states[0] if is_endless(problem) else states[-1]
        sheets = [_Sheet(seen, states[t + 1]) for t, seen in enumerate(views)]
        self._first_asked: dict[Hashable, str] = {}
        given = [
            [*(always if t == 0 else () if shared else always[1:]), *roots.get(t, ())]
            for t in range(horizon + 1)
        ]
        tabulate = self._round_the_cycle if is_endless(problem) else self._to_the_horizon
        width, moves = tabulate(part, sheets, states, given)
        self._ask_again(sheets[-1], part, list(states[horizon - 1])[: width[-2]])
        pages = [page for sheet in sheets for page in sheet.pages.values()]
        page_of = np.zeros((len(views), max(map(len, views))), np.int64)
        first = 0
        for row, seen, sheet in zip(page_of, views, sheets, strict=True):
            number = {view: first + n for n, view in enumerate(sheet.pages)}
            row[:] = first
            row[: len(seen)], first = [number[view] for view in seen], first + len(number)
        return Listing(
            states=states,
            width=width,
            moves=moves,
            terminal=np.array(
                [
                    0.0 if is_endless(problem) else terminal_reward(problem, part, state)
                    for state in states[-1]
                ]
            ),
            page_of=page_of,
            sheet_moves=[len(sheet.moves) for sheet in sheets],
            page_cells=[len(page.menus) for page in pages],
            page_uses=[tuple(page.slots) for page in pages],
            first_asked=self._first_asked,
            menus=[menu for page in pages for menu in page.menus],
            arcs=_rows(page.arcs for page in pages),
            move_branches=np.array([len(move[0]) for sheet in sheets for move in sheet.moves]),
            branches=_rows(sheet.branches for sheet in sheets),
        )

    def _to_the_horizon(
        self,
        part: Part,
        sheets: list[_Sheet],
        states: list[dict[State, int]],
        given: list[list[State]],
    ) -> tuple[list[int], list[int]]:
        """Fill the sheets from the states `given` in each period. Gives `width` and `moves`."""
        horizon, width, moves = len(states) - 1, list[int](), list[int]()
        shared = len(sheets) < horizon
        for t in range(horizon + 1):
            for state in given[t]:
                states[t].setdefault(state, len(states[t]))
            done = width[-1] if shared and t else 0
            width.append(len(states[t]))
            if t < horizon:
                sheet = sheets[0 if shared else t]
                for state in list(states[t])[done:] if done < width[-1] else ():
                    self._add_cells(sheet, t, part, state)
                moves.append(len(sheet.moves))
        if shared and width[-1] == width[-2]:  # No state leads outside, so all serve every period.
            width, moves = [width[-1]] * len(width), [moves[-1]] * len(moves)
        return width, moves

    def _round_the_cycle(
        self,
        part: Part,
        sheets: list[_Sheet],
        states: list[dict[State, int]],
        given: list[list[State]],
    ) -> tuple[list[int], list[int]]:
        """The same, until no new state is met."""
        for layer, some in zip(states[:-1], given, strict=False):
            for state in some:
                layer.setdefault(state, len(layer))
        done = [0] * len(sheets)
        while pending := [t for t, count in enumerate(done) if count < len(states[t])]:
            for t in pending:
                new, done[t] = len(states[t]) - done[t], len(states[t])
                for state in list(islice(reversed(states[t]), new))[::-1]:
                    self._add_cells(sheets[t], t, part, state)
        later, place = list(later_periods(len(states) - 1)), self._places[part]
        for t in later[:_TRIED] + later[_TRIED + place :: len(self._places)]:
            met = list(states[t % len(sheets)])
            asked = met[t % len(met)], next(reversed(sheets[t % len(sheets)].pages))
            require_repeated(
                self._problem, t, f"the part {part!r}", partial(self._said, part, *asked)
            )
        return list(map(len, states)), [
            len(sheets[t % len(sheets)].moves) for t in range(len(states) - 1)
        ]

    def _said(self, part: Part, state: State, view: Hashable, t: int) -> list[Any]:
        problem = self._problem
        return [
            (
                list(problem.part_usage(t, part, state, action, view).items()),
                list(problem.part_transitions(t, part, state, action, view)),
            )
            for action in problem.part_actions(t, part, state, view)
        ]

    def _add_cells(self, sheet: _Sheet, t: int, part: Part, state: State) -> None:
        for view, page in sheet.pages.items():
            self._budget.require(TABULATING)
            menu, arcs = self._cell(sheet, page, Question(t, part, state, view))
            page.menus.append(menu)
            page.arcs += arcs
            self._entries += len(arcs)
        if len(sheet.following) > MAX_PART_STATES:
            raise TooLargeError(
                f"The part {part!r} can reach over {MAX_PART_STATES:,} states by t={t + 1}, such "
                f"as {next(reversed(sheet.following))!r}, and each must be listed. Round or cap "
                "its state, or split it into several parts."
            )
        if self._entries > MAX_ENTRIES:
            raise TooLargeError(
                f"The parts pass {MAX_ENTRIES:,} actions and transitions at part {part!r}, t={t}, "
                f"which has {len(sheet.following):,} next states. {_CURE}"
            )

    def _cell(self, sheet: _Sheet, page: Page, asked: Question) -> tuple[Menu, list[Arc]]:
        problem, (t, part, state, view) = self._problem, asked
        menu, arcs = self._menu(problem.part_actions(t, part, state, view), asked), []
        for action in menu.actions:
            use = self._use(problem.part_usage(t, part, state, action, view), asked, action)
            if use not in page.slots:
                page.slots[use] = len(page.slots)
                for limit in (limit for limit, _ in use if limit not in self._first_asked):
                    self._first_asked[limit] = asked.call("part_usage", action)
            given = problem.part_transitions(t, part, state, action, view)
            arcs.append((*self._move(sheet, given, asked, action), page.slots[use]))
        return menu, arcs

    def _menu(self, given: Any, asked: Question) -> Menu:
        is_short = isinstance(given, list | tuple)
        key = (*given, *map(type, given)) if is_short else given if type(given) is range else None
        try:
            return self._menus[key]
        except (KeyError, TypeError):
            actions = checked_actions(given, asked)
        menu = Menu(actions, {action: place for place, action in enumerate(actions)})
        key = key if type(key) is range else (*actions, *map(type, actions))
        return self._menus.setdefault(key, menu)

    def _use(self, given: Any, asked: Question, action: Action) -> Use:
        try:
            key = tuple(given.items())
            if key not in self._uses:
                self._uses[key] = checked_use(given, asked, action)
            return self._uses[key]
        except (AttributeError, TypeError):
            return checked_use(given, asked, action)

    def _move(
        self, sheet: _Sheet, given: Any, asked: Question, action: Action
    ) -> tuple[float, int]:
        """The certain reward and the move of some transitions."""
        given = key = tuple(given) if isinstance(given, Iterable) else given
        try:
            return sheet.answers[key]
        except KeyError:
            pass
        except TypeError:  # It holds lists or arrays.
            key = None
        keep_all = self._problem.transitions_by_place
        branches = checked_branches(given, asked, action, keep_all=keep_all)
        if (move := sheet.moves.get(branches[1:])) is None:
            move = sheet.moves[branches[1:]] = len(sheet.moves)
            following = sheet.following
            numbers = [following.setdefault(state, len(following)) for state in branches.successors]
            sheet.branches += zip(branches.chances, numbers, branches.rewards, strict=True)
            self._entries += len(numbers)
        if key is not None:
            sheet.answers[key] = branches.certain, move
        return branches.certain, move

    def _ask_again(self, sheet: _Sheet, part: Part, states: Sequence[State]) -> None:
        """Tables would hide methods that draw, or that read the period though they say not."""
        view, page = max(sheet.pages.items(), key=lambda entry: len(entry[1].arcs))
        last = period_count(self._problem) - 1
        shared = len(self._signals) <= last
        trials = [(last, len(states) // 2), (last // 2, 0), (1, len(states) - 1)]
        for t, number in trials if shared else trials[:1]:
            asked = Question(t, part, states[number], view)
            first = sum(len(menu.actions) for menu in page.menus[:number])
            menu, arcs = self._cell(sheet, page, asked)
            if menu != page.menus[number] or arcs != page.arcs[first : first + len(arcs)]:
                promised = ", or reads t although the problem is marked stationary" * shared
                raise ModelError(
                    f"The methods of part {part!r} give two answers at t={t}, state="
                    f"{asked.state!r}. One of them draws random numbers{promised}. State all "
                    "chance in part_transitions() and signals(), and mark as stationary only what "
                    "ignores t."
                )


def _rows(runs: Iterable[Iterable[tuple[float, ...]]]) -> Floats:
    return np.fromiter(chain.from_iterable(chain.from_iterable(runs)), float).reshape(-1, 3)
