"""The joint simulator of a coupled problem, which reads the tables of its parts."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relaxations.forms.coupled.contract import CoupledState, Draw, Parts, Signal
from relaxations.forms.coupled.tables.actions import joint_actions
from relaxations.forms.coupled.tables.answers import parts_of
from relaxations.forms.coupled.tables.listing import Lister
from relaxations.forms.coupled.tables.periods import read_calendar
from relaxations.forms.coupled.tables.situation import Situation
from relaxations.forms.coupled.tables.tables import Arrays, Tables, branch_of
from relaxations.problems.horizon import check_time, period_count, phase, timing
from relaxations.problems.problem import Action, Outcome, State, sign
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats, Ints, kernel
from relaxations.runtime.errors import InputError
from relaxations.runtime.snapshots import (
    Question,
    Snapshot,
    current,
    forget,
    is_inside_a_run,
    latest,
)

_REMEMBERED = 10_000  # Parts' states, in the joint states that were met lately.


class Future(NamedTuple):
    """Some outcomes for kernels: `luck[period, part]`, and the signal that each one brings."""

    luck: Floats
    signals: Ints


class Tabulated(Snapshot):
    """A problem's `tables`, which grow when a new state is asked about."""

    is_compiled = True

    def __init__(self, problem: Parts, budget: Budget = UNLIMITED) -> None:
        self.tables = Tables(problem, {}, budget=budget)
        #: Whether joint dynamics that a subclass overrides agree with these, once that is known.
        self.agrees: bool | None = None
        super().__init__(problem)

    def questions(self, problem: Parts) -> Sequence[Question]:
        tables = self.tables
        lister = Lister(problem, tables.calendar.names, UNLIMITED)

        def has_same_frame() -> bool:
            self.agrees = None
            frame = (
                parts_of(problem),
                period_count(problem),
                timing(problem),
                sign(problem.sense),
                problem.transitions_by_place,
            )
            is_same = frame == (
                tables.parts,
                tables.horizon,
                tables.timing,
                tables.sign,
                tables.arrays.by_place,
            )
            return is_same and _are_equal(read_calendar(problem, UNLIMITED), tables.calendar)

        def has_same_part(i: int) -> bool:
            listing = lister.listing(tables.parts[i], tables.roots.get(i, {}))
            return _are_equal(listing, tables.listings[i])

        return [has_same_frame, *(partial(has_same_part, i) for i in range(len(tables.parts)))]


class CoupledSimulator(Parts):
    """The parts as one problem. A state is a `CoupledState`, and an action a tuple of theirs.

    A model that has states, actions or outcomes of another shape writes its own joint dynamics,
    and translates by the four methods whose names end in `_parts`.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if not is_inside_a_run():
            forget(self)

    def state_of_parts(self, state: State) -> tuple[Sequence[State], Signal]:
        """Each part's state, and the signal."""
        return state  # type: ignore[no-any-return]

    def action_of_parts(self, state: State, action: Action) -> Sequence[Action]:
        """Each part's action."""
        return action  # type: ignore[no-any-return]

    def action_from_parts(self, actions: tuple[Action, ...]) -> Action:
        return actions

    def outcomes_of_parts(self, outcomes: Sequence[Outcome]) -> tuple[Any, Sequence[Signal]]:
        """The luck by period and part, or None where no part needs any, and the new signals."""
        return [luck for luck, _ in outcomes], [signal for _, signal in outcomes]

    def initial_state(self, rng: np.random.Generator) -> State:
        tables = tables_of(self)
        starts = tuple([states[0] for states in tables.states[0]])
        return CoupledState(starts, _signal(tables, 0, rng.random()))

    def initial_states(self) -> Sequence[tuple[State, float]] | None:
        tables = tables_of(self)
        starts, calendar = tuple([states[0] for states in tables.states[0]]), tables.calendar
        chances = zip(calendar.signals[0], calendar.chance[0].tolist(), strict=False)
        return [(CoupledState(starts, signal), chance) for signal, chance in chances if chance]

    def actions(self, t: int, state: State) -> Sequence[Action]:
        return joint_actions(situation(self, t, state)) if t < self.horizon else ()

    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        tables = tables_of(self)
        *luck, spot = rng.random(len(tables.parts) + 1).tolist()
        return Draw(tuple(luck), _signal(tables, t + 1, spot))

    def step(self, t: int, state: State, action: Action, outcome: Outcome) -> tuple[State, float]:
        here = situation(self, t, state)
        tables, arcs = here.tables, arcs_of(self, here, state, action)
        luck = luck_of(self, tables, [outcome])[0][0]
        numbers, score = advance(tables.arrays, here.t, arcs, luck)
        parts = tuple(map(list.__getitem__, tables.states[here.t + 1], numbers.tolist()))
        return CoupledState(parts, outcome[1]), tables.sign * score

    def terminal_value(self, state: State) -> float:
        here = situation(self, period_count(self), state)
        first = here.tables.arrays.first_node[-1]
        scores = here.tables.arrays.terminal[first[:-1] - first[0] + here.states]
        return here.tables.sign * float(scores.sum())


def tables_of(problem: CoupledSimulator) -> Tables:
    """The problem's tables, which are made when first needed, and after an attribute is set."""
    return latest(problem, Tabulated).tables


def current_tables(problem: CoupledSimulator) -> Tables:
    """The same, made again if the parts now answer otherwise."""
    return current(problem, Tabulated).tables


def situation(problem: CoupledSimulator, t: int, state: State) -> Situation:
    """A state in tables that hold it. One that the start does not lead to is added to them."""
    met = tables_of(problem).met
    t = phase(problem, t) if type(t) is int and t > 0 else t
    try:
        here: Situation | None = met.get((t, state))
    except TypeError:
        return _located(problem, t, state)
    if here is None:
        here = _located(problem, t, state)
        if len(met) * len(here.states) > _REMEMBERED:
            met.clear()
        here.tables.met[t, state] = here
    return here


def _located(problem: CoupledSimulator, t: int, state: State) -> Situation:
    tables = tables_of(problem)
    t = phase(problem, check_time(problem, t))
    try:
        parts, signal = problem.state_of_parts(state)
        if len(parts) != len(tables.parts):
            raise ValueError
        numbers = tables.locate(t, parts)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{state!r} is no state of this problem. Give a pair: a tuple with a hashable state "
            f"for each of the {len(tables.parts)} parts, and the signal, which may be None."
        ) from None
    while numbers is None:
        kept = latest(problem, Tabulated)
        kept.tables = tables = tables.with_root(problem, t, parts)
        numbers = tables.locate(t, parts)
    return Situation(tables, t, tables.calendar.number(t, signal), numbers)


def arcs_of(problem: CoupledSimulator, here: Situation, state: State, action: Action) -> Ints:
    """The arc that an action takes in each part."""
    if (last := here.last) and last[0] is action:
        return last[1]
    arcs = here.arcs_for(problem.action_of_parts(state, action))
    if arcs is None:
        raise InputError(
            f"{action!r} is not on offer at t={here.t}, state={state!r}. Give a tuple with one of "
            "each part's actions."
        )
    here.last = action, arcs
    return arcs


def luck_of(
    problem: CoupledSimulator, tables: Tables, outcomes: Sequence[Outcome]
) -> tuple[Floats, Sequence[Signal]]:
    """The outcomes' luck, checked for kernels, and their signals."""
    shape = len(outcomes), len(tables.parts)
    try:
        given, signals = problem.outcomes_of_parts(outcomes)
        if given is None:
            return np.zeros(shape), signals
        luck = np.array(given, dtype=float)
        if luck.shape == shape and luck.min() >= 0:
            return luck, signals
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(f"{outcomes[0]!r} or a later one is no outcome that sample() could draw.")


def future_of(
    problem: CoupledSimulator, tables: Tables, t: int, outcomes: Sequence[Outcome]
) -> Future:
    """The outcomes of the periods from `t` on. The signal at the horizon is of no account."""
    luck, signals = luck_of(problem, tables, outcomes)
    return Future(luck, tables.calendar.numbers(t + 1, signals))


@kernel
def advance(arrays: Arrays, t: int, arcs: Ints, luck: Floats) -> tuple[Ints, float]:
    """The parts' next states and their score."""
    states, score = np.empty(len(arcs), np.int64), 0.0
    for part, arc in enumerate(arcs):
        branch = branch_of(arrays, t, part, arc, luck[part])
        states[part] = arrays.successor[branch]
        score += arrays.reward[arc] + arrays.gain[branch]
    return states, score


def _signal(tables: Tables, t: int, spot: float) -> Signal:
    """The signal of period `t` that a uniform number picks."""
    calendar = tables.calendar
    if (t := calendar.phase(t)) >= tables.horizon:
        return None
    passed = calendar.cumulative[t].searchsorted(spot, side="right")
    return calendar.names[calendar.sheet[t]][passed]


def _are_equal(one: Any, other: Any) -> bool:
    """Two dataclasses of arrays and plain data."""
    pairs = ((getattr(one, field.name), getattr(other, field.name)) for field in fields(one))
    return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)
