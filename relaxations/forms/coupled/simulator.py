"""The joint simulator of a coupled problem, which reads the tables of its parts."""

import hashlib
import io
import pickle
from collections.abc import Sequence
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from relaxations.forms.coupled.contract import CoupledState, Draw, Parts, Signal
from relaxations.forms.coupled.tables.actions import joint_actions
from relaxations.forms.coupled.tables.situation import Situation
from relaxations.forms.coupled.tables.tables import Arrays, Tables, branch_of
from relaxations.problems.guards.pictures import settings_of
from relaxations.problems.problem import Action, Outcome, State
from relaxations.runtime.compiled import Floats, Ints, kernel
from relaxations.runtime.errors import InputError, whole_number

_REMEMBERED = 10_000  # Parts' states, in the joint states that were met lately.


class Future(NamedTuple):
    """Some outcomes for kernels: `luck[period, part]`, and the signal that each one brings."""

    luck: Floats
    signals: Ints


class _Kept(NamedTuple):
    tables: Tables
    settings: bytes  # The problem's, when the tables were made.
    fitted: bool = False


class CoupledSimulator(Parts):
    """The parts as one problem. A state is a `CoupledState`, and an action a tuple of theirs.

    A model that has states, actions or outcomes of another shape writes its own joint dynamics,
    and translates by the four methods whose names end in `_parts`.
    """

    __slots__ = ("_kept",)  # Not in `vars`, where it would pass for one of the user's settings.

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name != "_kept":
            _keep(self, None)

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
        numbers, score = advance(tables.arrays, t, arcs, luck)
        parts = tuple(map(list.__getitem__, tables.states[t + 1], numbers.tolist()))
        return CoupledState(parts, outcome[1]), tables.sign * score

    def terminal_value(self, state: State) -> float:
        here = situation(self, self.horizon, state)
        first = here.tables.arrays.first_node[-1]
        scores = here.tables.arrays.terminal[first[:-1] - first[0] + here.states]
        return here.tables.sign * float(scores.sum())


def tables_of(problem: CoupledSimulator) -> Tables:
    """The problem's tables, which are made when first needed, and after an attribute is set."""
    kept: _Kept | None = getattr(problem, "_kept", None)
    if kept is None:
        tables = Tables(problem, {})
        _keep(problem, kept := _Kept(tables, _settings(problem)))
    return kept.tables


def current_tables(problem: CoupledSimulator, *, to_fit: bool = False) -> Tables:
    """The same, made again if anything that the methods read has changed, also in place.

    No picture of that is complete, so a second fit takes no earlier tables on trust.
    """
    kept: _Kept | None = getattr(problem, "_kept", None)
    if kept is None or kept.settings != _settings(problem) or (to_fit and kept.fitted):
        tables = Tables(problem, {})
        if kept and _are_equal(kept.tables.plain, tables):
            tables = kept.tables  # Values that were laid out for them still are.
        kept = _Kept(tables, _settings(problem))
    _keep(problem, kept._replace(fitted=kept.fitted or to_fit))
    return kept.tables


def situation(problem: CoupledSimulator, t: int, state: State) -> Situation:
    """A state in tables that hold it. One that the start does not lead to is added to them."""
    met = tables_of(problem).met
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
    t = whole_number("The time t", t, 0, tables.horizon)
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
        kept: _Kept = problem._kept  # type: ignore[attr-defined]
        tables = tables.with_root(problem, t, parts)
        _keep(problem, kept._replace(tables=tables))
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
    if t >= tables.horizon:
        return None
    calendar = tables.calendar
    passed = calendar.cumulative[t].searchsorted(spot, side="right")
    return calendar.names[calendar.sheet[t]][passed]


def _keep(problem: CoupledSimulator, kept: _Kept | None) -> None:
    object.__setattr__(problem, "_kept", kept)  # The problem may be a frozen dataclass.


def _are_equal(one: Tables, other: Tables) -> bool:
    return (
        one.digest == other.digest and one.states == other.states and one.actions == other.actions
    )


def _settings(problem: CoupledSimulator) -> bytes:
    """A hash of all that the problem's methods can be seen to read."""

    class Reader(pickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            is_code = item is not int and isinstance(item, FunctionType | ModuleType | type)
            return (int, ()) if is_code or item is problem else NotImplemented

    read = io.BytesIO()
    for _, setting in sorted(settings_of(problem).items()):
        with suppress(Exception):  # What cannot be pickled is taken to stay as it is.
            Reader(read).dump(setting)
    return hashlib.sha256(read.getbuffer()).digest()
