"""Calling a coupled problem's methods, and refusing answers that break the contract."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxations.forms.coupled.contract import Part, Parts, Signal
from relaxations.problems.choices import as_choices
from relaxations.problems.problem import Action, State, count, distribution, require_hashable
from relaxations.runtime.errors import ModelError, TooLargeError

MAX_PART_ACTIONS = 100_000
TABULATING = "Listing the parts, which no result can do without,"

#: The `(limit, amount)` pairs of an action, without the zeros.
Use: TypeAlias = tuple[tuple[Hashable, float], ...]


class Question(NamedTuple):
    """The arguments of a part's methods, for messages."""

    t: int
    part: Part
    state: State
    signal: Signal

    def call(self, method: str, *action: Action) -> str:
        chosen = "".join(f", action={one!r}" for one in action)
        seen = "" if self.signal is None else f", signal={self.signal!r}"
        return f"{method}(t={self.t}, part={self.part!r}, state={self.state!r}{chosen}{seen})"


class Branches(NamedTuple):
    """An action's transitions. A reward that all of them share is kept apart, as `certain`."""

    certain: float
    chances: tuple[float, ...]
    successors: tuple[State, ...]
    rewards: tuple[float, ...]


def parts_of(problem: Parts) -> tuple[Part, ...]:
    given = getattr(problem, "parts", None)
    if not isinstance(given, Iterable) or iter(given) is given:
        raise ModelError(
            f"{type(problem).__name__}.parts must be a sequence of names, such as range(40), "
            f"not {given!r}."
        )
    parts = tuple(as_choices(given))
    if not parts or len(set(parts)) < len(parts):
        raise ModelError(f"{type(problem).__name__}.parts needs at least one name, and none twice.")
    return parts


def signals_at(problem: Parts, t: int) -> dict[Signal, float]:
    """Each signal's probability. One that is listed with none may still be asked about."""
    given, source = problem.signals(t), f"signals(t={t})"
    if not isinstance(given, Iterable):
        raise ModelError(f"{source} returned {given!r}. Return (signal, probability) pairs.")
    pairs: Any = given if isinstance(given, Mapping | set | frozenset) else list(given)
    likely = distribution(pairs, source) or []
    named = [pair[0] for pair in pairs] if isinstance(pairs, list) else [s for s, _ in likely]
    for signal in named:
        require_hashable(signal, f"{source} returned the signal")
    chances = dict.fromkeys(named, 0.0)
    for signal, chance in likely:
        chances[signal] += chance
    return chances


def checked_limits(stated: Any, t: int, signal: Signal) -> dict[Hashable, tuple[float, float]]:
    """What `limits` returned, as `{limit: (at_least, at_most)}`."""
    call = f"limits(t={t}, signal={signal!r})"
    cure = "Return {limit: at_most} or {limit: (at_least, at_most)}."
    if not isinstance(stated, Mapping):
        raise ModelError(f"{call} returned {stated!r}. {cure}")
    ranges = {}
    for limit, bound in stated.items():
        is_pair = isinstance(bound, tuple | list) or np.shape(bound) == (2,)
        least, most = bound if is_pair and len(bound) == 2 else (None, bound)
        least = -math.inf if least is None else _number(least)
        most = math.inf if most is None else _number(most)
        if not (least <= most and least < math.inf and most > -math.inf):
            raise ModelError(f"{call} gives {limit!r} the range {bound!r}, which is empty. {cure}")
        ranges[limit] = least, most
    return ranges


def checked_actions(given: Any, asked: Question) -> tuple[Action, ...]:
    call = asked.call("part_actions")
    try:
        choices = as_choices(given)
    except ModelError:
        raise ModelError(f"{call} returned {given!r}. Return a list of actions.") from None
    if count(choices) > MAX_PART_ACTIONS:
        raise TooLargeError(
            f"{call} has {count(choices):,} actions, and a part may have {MAX_PART_ACTIONS:,}. "
            "Count in larger units, or split the part."
        )
    actions = tuple(choices.tolist() if isinstance(choices, np.ndarray) else choices)
    if not actions:
        raise ModelError(
            f"{call} returned no action. Every part acts in every period, so give one that has "
            "finished an action that does nothing."
        )
    distinct = tuple(dict.fromkeys(actions))
    if len({(type(one), one) for one in actions if isinstance(one, tuple)}) > sum(
        isinstance(one, tuple) for one in distinct
    ):
        raise ModelError(
            f"{call} returned different actions that compare equal, as named tuples with the same "
            "fields do. Use frozen dataclasses, or put the kind of action in a field."
        )
    return distinct


def checked_use(given: Any, asked: Question, action: Action) -> Use:
    if isinstance(given, Mapping):
        amounts = [(limit, _number(amount)) for limit, amount in given.items()]
        if all(math.isfinite(amount) for _, amount in amounts):
            return tuple([pair for pair in amounts if pair[1]])
    raise ModelError(
        f"{asked.call('part_usage', action)} returned {given!r}. Return {{limit: amount}} with "
        "finite amounts, or {} for none."
    )


def checked_branches(given: Any, asked: Question, action: Action, *, keep_all: bool) -> Branches:
    """The transitions that can happen, or with `keep_all` those of no probability too."""
    try:
        listed = [(float(chance), successor, reward) for chance, successor, reward in given]
    except (TypeError, ValueError):
        raise ModelError(
            f"{asked.call('part_transitions', action)} returned {given!r}. "
            "Return a list of (probability, next_state, reward)."
        ) from None
    total = math.fsum([branch[0] for branch in listed])
    if not abs(total - 1) <= 1e-6 or min([branch[0] for branch in listed]) < -1e-12:
        raise ModelError(
            f"The probabilities of {asked.call('part_transitions', action)} add up to "
            f"{total:.8g}. Put each before its next state, and make them add up to 1, with none "
            "below 0."
        )
    chances, successors, stated = zip(*[b for b in listed if keep_all or b[0] > 0], strict=True)
    rewards = tuple(map(_number, stated))
    if not all(map(math.isfinite, rewards)):
        raise ModelError(
            f"{asked.call('part_transitions', action)} returned the rewards {stated!r}. They must "
            "be finite numbers: leave a forbidden action out of part_actions()."
        )
    try:
        hash(successors)
    except TypeError:
        for successor in successors:
            require_hashable(successor, f"{asked.call('part_transitions', action)} returned")
    chances = tuple([chance / total for chance in chances])
    if min(rewards) == max(rewards):
        return Branches(rewards[0], chances, successors, (0.0,) * len(rewards))
    return Branches(0.0, chances, successors, rewards)


def terminal_reward(problem: Parts, part: Part, state: State) -> float:
    given = problem.part_terminal_value(part, state)
    if not math.isfinite(value := _number(given)):
        raise ModelError(
            f"part_terminal_value(part={part!r}, state={state!r}) returned {given!r}. "
            "Return a finite number."
        )
    return value


def _number(value: Any) -> float:
    """A number, or an array of one, as a float. Anything else is NaN."""
    if type(value) is float:
        return value
    try:
        return (
            math.nan if isinstance(value, str) else float(getattr(value, "item", lambda: value)())
        )
    except (TypeError, ValueError, OverflowError):
        return math.nan
