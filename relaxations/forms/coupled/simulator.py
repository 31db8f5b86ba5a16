"""The joint simulator of a coupled problem, which reads the tables of its parts."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relaxations.forms.coupled.contract import Draw, Parts, Signal
from relaxations.forms.coupled.tables.actions import joint_actions
from relaxations.forms.coupled.tables.answers import parts_of
from relaxations.forms.coupled.tables.chain import Chain
from relaxations.forms.coupled.tables.listing import Lister
from relaxations.forms.coupled.tables.periods import read_calendar
from relaxations.forms.coupled.tables.signals import Key, Seen, hashable
from relaxations.forms.coupled.tables.situation import Situation, Unlisted
from relaxations.forms.coupled.tables.stretch import Stretch
from relaxations.forms.coupled.tables.tables import Arrays, Tables, branch_of
from relaxations.problems.horizon import check_time, is_endless, period_count, phase, timing
from relaxations.problems.problem import Action, Outcome, State, sign
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats, Ints, kernel
from relaxations.runtime.errors import InputError, ModelError
from relaxations.runtime.snapshots import (
    Question,
    Snapshot,
    current,
    forget,
    is_inside_a_run,
    latest,
)

_REMEMBERED = 10_000  # Parts' states, in the joint states that were met lately.
_OWN_TABLES = 100  # The tables of an unlisted signal take about as much room as so many of those.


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
            known = tables.calendar
            return is_same and _are_equal(read_calendar(problem, UNLIMITED, known.reduction), known)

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
        """Each part's state and the signal, and with a process its memory."""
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
        return tables.calendar.state(tables.starts, tables.calendar.drawn(0, rng.random()))

    def initial_states(self) -> Sequence[tuple[State, float]] | None:
        tables = tables_of(self)
        calendar, starts = tables.calendar, tables.starts
        return [(calendar.state(starts, key), chance) for key, chance in calendar.onward(0, 0)]

    def actions(self, t: int, state: State) -> Sequence[Action]:
        return joint_actions(as_seen(self, t, state)) if t < self.horizon else ()

    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        tables = tables_of(self)
        calendar, (*luck, spot) = tables.calendar, rng.random(len(tables.parts) + 1).tolist()
        return Draw(tuple(luck), spot if calendar.has_process else calendar.drawn(t + 1, spot))

    def step(self, t: int, state: State, action: Action, outcome: Outcome) -> tuple[State, float]:
        here = as_seen(self, t, state)
        tables, arcs = here.tables, arcs_of(self, here, state, action)
        luck = luck_of(self, tables, [outcome])[0][0]
        numbers, score = advance(tables.arrays, here.t, arcs, luck)
        parts = tuple(map(list.__getitem__, tables.states[here.t + 1], numbers.tolist()))
        calendar = tables_of(self).calendar
        key = calendar.following(t + 1, here.memory, outcome[1])
        return calendar.state(parts, key), tables.sign * score

    def terminal_value(self, state: State) -> float:
        if is_endless(self):
            return 0.0
        here = situation(self, period_count(self), state)
        first = here.tables.arrays.first_node[-1]
        scores = here.tables.arrays.terminal[first[:-1] - first[0] + here.states]
        return here.tables.sign * float(scores.sum())


class Known(Stretch, CoupledSimulator):
    """Some periods whose signals are known, as a problem of their own."""


def has_own_shapes(problem: CoupledSimulator) -> bool:
    return type(problem).outcomes_of_parts is not CoupledSimulator.outcomes_of_parts


def tables_of(problem: CoupledSimulator) -> Tables:
    """The problem's tables, which are made when first needed, and after an attribute is set."""
    return latest(problem, Tabulated).tables


def current_tables(problem: CoupledSimulator) -> Tables:
    """The same, made again if the parts now answer otherwise."""
    return current(problem, Tabulated).tables


def situation(problem: CoupledSimulator, t: int, state: State) -> Situation:
    """A state in the problem's tables. One that the start does not lead to is added to them."""
    if isinstance(here := as_seen(problem, t, state), Unlisted):
        refusal = tables_of(problem).calendar.unlisted(here.period, here.key)
        raise InputError(f"{refusal} A policy can decide on it, but no bound can start from it.")
    return here


def as_seen(problem: CoupledSimulator, t: int, state: State) -> Situation:
    """The same, or a state of its own tables if its signal was recorded and is not listed."""
    met = tables_of(problem).met
    t = phase(problem, t) if type(t) is int and t > 0 else t
    try:
        here: Situation | None = met.get((t, state))
    except TypeError:
        return _located(problem, t, state)
    if here is None:
        here = _located(problem, t, state)
        size = len(here.states) + _OWN_TABLES * isinstance(here, Unlisted)
        if len(met) * size > _REMEMBERED:
            met.clear()
        tables_of(problem).met[t, state] = here
    return here


def _located(problem: CoupledSimulator, t: int, state: State) -> Situation:
    tables = tables_of(problem)
    t, calendar = phase(problem, check_time(problem, t)), tables.calendar
    try:
        parts, *seen = problem.state_of_parts(state)
        (key,) = [Seen(*seen)] if calendar.has_process else seen
        if len(parts) != len(tables.parts):
            raise ValueError
        numbers = tables.locate(t, parts)
    except InputError:
        raise
    except (TypeError, ValueError):
        cure = (
            f"Give a pair: a tuple with a hashable state for each of the {len(tables.parts)} "
            "parts, and the signal, which may be None."
        )
        cure = "Make one with problem.state(parts, observed)." if calendar.has_process else cure
        raise InputError(f"{state!r} is no state of this problem. {cure}") from None
    if (signal := calendar.find(t, key)) is None:
        return _unlisted(problem, t, parts, key)
    if numbers is None:
        tables, numbers = holding(problem, t, parts)
    return Situation(tables, t, signal, numbers)


def holding(problem: CoupledSimulator, t: int, parts: Sequence[State]) -> tuple[Tables, list[int]]:
    """The problem's tables once they have these states of the parts, and their numbers there."""
    kept = latest(problem, Tabulated)
    while (numbers := kept.tables.locate(t, parts)) is None:
        kept.tables = kept.tables.with_root(problem, t, parts)
    return kept.tables, numbers


def _unlisted(problem: CoupledSimulator, t: int, parts: Sequence[State], key: Key) -> Unlisted:
    """A number that is not listed may be a true price. A name that is never listed is a slip."""
    calendar = tables_of(problem).calendar
    signal = calendar.seen(key)
    is_name = isinstance(signal, str | None) or not calendar.has_signals
    is_slip = is_name and not any(signal in names for names in calendar.names)
    if is_slip or has_own_shapes(problem):
        raise calendar.unlisted(t, key)
    signal = hashable(signal)
    try:
        tables = Tables(Known(problem, t, parts, [signal]), {})
    except ModelError as error:
        raise ModelError(
            f"On the signal {signal!r} of t={t}, here counted as t=0: {error}"
        ) from None
    return Unlisted(tables, t, key, calendar.memory_near(problem, t, key))


def arcs_of(problem: CoupledSimulator, here: Situation, state: State, action: Action) -> Ints:
    """The arc that an action takes in each part."""
    if (last := here.last) and last[0] is action:
        return last[1]
    arcs = here.arcs_for(problem.action_of_parts(state, action))
    if arcs is None:
        raise InputError(
            f"{action!r} is not on offer at t={here.period}, state={state!r}. Give a tuple with "
            "one of each part's actions."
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


def future_of(problem: CoupledSimulator, here: Situation, outcomes: Sequence[Outcome]) -> Future:
    """The outcomes of the periods from this one on. The signal at the horizon is of no account."""
    luck, signals = luck_of(problem, here.tables, outcomes)
    return Future(luck, here.tables.calendar.numbers(here.t + 1, here.memory, signals))


@kernel
def advance(arrays: Arrays, t: int, arcs: Ints, luck: Floats) -> tuple[Ints, float]:
    """The parts' next states and their score."""
    states, score = np.empty(len(arcs), np.int64), 0.0
    for part, arc in enumerate(arcs):
        branch = branch_of(arrays, t, part, arc, luck[part])
        states[part] = arrays.successor[branch]
        score += arrays.reward[arc] + arrays.gain[branch]
    return states, score


def _are_equal(one: Any, other: Any) -> bool:
    """Two dataclasses of arrays and plain data."""
    pairs = ((getattr(one, field.name), getattr(other, field.name)) for field in fields(one))
    return all(_are_same(*pair) for pair in pairs)


def _are_same(one: Any, other: Any) -> bool:
    if isinstance(one, Chain):
        return all(map(np.array_equal, one, other))
    return np.array_equal(one, other) if isinstance(one, np.ndarray) else bool(one == other)
