"""What all parts share: each period's signals and limits."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from relaxations.forms.coupled.contract import CoupledState, Parts, ProcessState, Signal
from relaxations.forms.coupled.tables.answers import TABULATING, checked_limits, signals_at
from relaxations.forms.coupled.tables.chain import Chain, chain_of, follow
from relaxations.forms.coupled.tables.signals import Key, Period, Seen, process_of, read_signals
from relaxations.problems.guards.endless import later_periods, require_repeated
from relaxations.problems.horizon import discount_of, is_endless, period_count
from relaxations.problems.problem import State
from relaxations.processes.chain import MarkovChain
from relaxations.processes.nearness import Nearness
from relaxations.processes.process import Memory
from relaxations.processes.reduction import Reduction
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import InputError, ModelError, TooLargeError
from relaxations.runtime.fingerprints import content_of

MAX_PRICES = MAX_EDGES = 25_000_000
_TRIED = 60  # Later periods that are held against their cycle.


@dataclass(frozen=True, eq=False)
class Calendar:
    """Period `t` is on sheet `sheet[t]`, whose signals are numbered by `signals[sheet]`.

    `chance` and `rule` are by period and signal. A rule is a row of `lower` and of `upper`, with a
    column for each of `limits`. Rule 0 has no bounds, and marks a signal that a period lacks.
    """

    sheet: Ints
    signals: list[dict[Key, int]]
    memories: list[dict[Memory, int]]  # By period, and for the end.
    chain: Chain
    limits: dict[Hashable, int]
    rule: Ints
    lower: Floats
    upper: Floats
    is_cyclic: bool
    has_process: bool
    reduction: Reduction | None

    @property
    def chance(self) -> Floats:
        return self.chain.chance

    def phase(self, t: int) -> int:
        return t % len(self.sheet) if self.is_cyclic else t

    @cached_property
    def keys(self) -> list[list[Key]]:
        """Each sheet's keys, by number."""
        return [list(signals) for signals in self.signals]

    @cached_property
    def names(self) -> list[list[Signal]]:
        """Each sheet's signals as they are seen, by number."""
        return [list(map(self.seen, keys)) for keys in self.keys]

    @cached_property
    def has_signals(self) -> bool:
        return any(names != [None] for names in self.names)

    def seen(self, key: Key) -> Signal:
        return key.signal if self.has_process else key

    def key(self, t: int, number: int) -> Key:
        """The signal at the horizon is of no account."""
        if (t := self.phase(t)) >= len(self.sheet):
            return Seen(None, None) if self.has_process else None
        return self.keys[self.sheet[t]][number]

    def memory_after(self, t: int, number: int) -> int:
        return self.chain.leads.item(t, number) if self.has_process and t < len(self.sheet) else 0

    def following(self, t: int, memory: int, given: Any) -> Key:
        """Period `t`'s signal, after a memory. It is given as in a `Draw`."""
        if not self.has_process or isinstance(given, Seen):
            return given
        return self.key(t, self.numbers(t, memory, [given]).item())

    def state(self, parts: tuple[State, ...], key: Key) -> State:
        return ProcessState(parts, *key) if self.has_process else CoupledState(parts, key)

    def onward(self, t: int, memory: int) -> list[tuple[Key, float]]:
        """The signals that may follow a memory of period `t`, with their chances."""
        chain = self.chain
        edges = slice(*chain.first_out[t * len(chain.returns) + memory :][:2])
        listed = zip(chain.target[edges].tolist(), chain.odds[edges].tolist(), strict=True)
        return [(self.key(t, number), chance) for number, chance in listed if chance]

    def drawn(self, t: int, spot: float) -> Key:
        """The signal that a uniform number picks in period 0, or in any without a process."""
        if (t := self.phase(t)) >= len(self.sheet):
            return None
        if self.has_process:
            return self.following(t, 0, spot)
        return self.keys[self.sheet[t]][self._cumulative[t].searchsorted(spot, side="right")]

    @cached_property
    def _cumulative(self) -> Floats:
        """By period and signal. It ends at exactly 1, so every uniform number picks a signal."""
        totals: Floats = self.chance.cumsum(axis=1)
        return totals / totals[:, -1:]

    def find(self, t: int, key: Key) -> int | None:
        """A signal's number, if the period lists it. At the horizon any has the number 0."""
        if (t := self.phase(t)) == len(self.sheet):
            return 0
        try:
            number = self.signals[t if len(self.signals) > 1 else 0][key]
        except (KeyError, TypeError):
            return None
        return number if self.rule.item(t, number) else None

    def number(self, t: int, key: Key) -> int:
        if (number := self.find(t, key)) is None:
            raise self.unlisted(t, key)
        return number

    def unlisted(self, t: int, key: Key) -> InputError:
        if not self.has_process:
            return InputError(f"{key!r} is none of the signals that signals(t={t}) lists.")
        return InputError(
            f"The process lists no signal {key[0]!r} with the memory {key[1]!r} at t={t}. "
            "fitted.values.prices.to_rows() has those that it does."
        )

    def numbers(self, t: int, memory: int, given: Sequence[Any]) -> Ints:
        """Those of the periods from `t` on, after a memory. Each is given as in a `Draw`."""
        seen = given if self.is_cyclic else given[: len(self.sheet) - t]
        numbers = np.zeros(len(given), np.int64)
        if self.has_process and not (seen and isinstance(seen[0], Seen)):
            numbers[: len(seen)] = follow(self.chain, self.phase(t), memory, _spots(seen))[0]
            return numbers
        if len(self.signals) == 1 and self._has_all:
            with suppress(KeyError, TypeError):
                numbers[: len(seen)] = list(map(self.signals[0].__getitem__, seen))
                return numbers
        numbers[: len(seen)] = [self.number(*pair) for pair in enumerate(seen, t)]
        return numbers

    @cached_property
    def _has_all(self) -> bool:
        return bool(self.rule.all())

    def memory_near(self, problem: Parts, t: int, key: Key) -> int:
        """The number of the memory that an unlisted signal leaves, or of the nearest one."""
        if len(later := self.memories[t + 1]) == 1:
            return 0
        if key.memory in later:
            return later[key.memory]
        listed = np.flatnonzero(self.rule[t])
        keys = [self.key(t, number) for number in listed.tolist()]
        # The memory of a chain is a place in a list, which says nothing of what is near.
        field = "signal" if isinstance(problem.signals, MarkovChain) else "memory"
        nearest = Nearness([getattr(one, field) for one in keys]).nearest(getattr(key, field))
        return self.memory_after(t, listed[nearest])


def _spots(given: Sequence[Any]) -> Floats:
    with suppress(TypeError, ValueError):
        spots = np.array([given], dtype=float).reshape(1, len(given))
        if ((spots >= 0) & (spots <= 1)).all():
            return spots
    raise InputError("With a process, an outcome's signal is a number from 0 to 1. Use sample().")


def read_calendar(problem: Parts, budget: Budget, known: Reduction | None = None) -> Calendar:
    horizon, has_process = period_count(problem), process_of(problem) is not None
    periods, reduction = read_signals(problem, budget, known)
    keys = [dict.fromkeys(key for row in period.values() for key in row) for period in periods]
    union = {key: 0.0 for period in keys for key in period}
    # One sheet would be mostly empty for a process that shows other values in every period.
    is_wasteful = has_process and len(union) > 2 * max(map(len, keys))
    shared = (problem.stationary or problem.parts_stationary) and not is_wasteful
    signals = [{key: n for n, key in enumerate(sheet)} for sheet in ([union] if shared else keys)]
    sheet = np.zeros(horizon, np.int64) if shared else np.arange(horizon)
    _check_size(horizon * max(map(len, signals)))
    rule, rules = np.zeros((horizon, max(map(len, signals))), np.int64), _Rules(problem)
    seen = [[key.signal for key in each] if has_process else list(each) for each in keys]
    for t in budget.watch(range(horizon), TABULATING):
        numbers = [signals[sheet[t]][key] for key in keys[t]]
        rule[t, numbers] = [rules.number(t, signal) for signal in seen[t]]
    memories = [{memory: n for n, memory in enumerate(period)} for period in periods]
    memories.append(memories[0] if is_endless(problem) else {None: 0})
    chain = _chain(problem, periods, [signals[n] for n in sheet], memories)
    if problem.stationary and not has_process:
        _require_stationary(rule, chain.chance)
    for t in islice(later_periods(horizon), _TRIED if is_endless(problem) else 0):
        _require_repeated(problem, t, seen[t % horizon], has_process)
    names = dict.fromkeys(limit for ranges in rules.ranges for limit in ranges)
    _check_size(rule.size * len(names))
    bounds = np.array(
        [[ranges.get(limit, (-np.inf, np.inf)) for limit in names] for ranges in rules.ranges]
    ).reshape(len(rules.ranges), len(names), 2)
    limits = {limit: number for number, limit in enumerate(names)}
    lower, upper = np.moveaxis(bounds, 2, 0).copy()
    kind = is_endless(problem), has_process, reduction
    return Calendar(sheet, signals, memories, chain, limits, rule, lower, upper, *kind)


def _chain(
    problem: Parts,
    periods: list[Period],
    numbers: list[dict[Key, int]],
    memories: list[dict[Memory, int]],
) -> Chain:
    rows = [(t, n, row) for t, each in enumerate(periods) for n, row in enumerate(each.values())]
    sizes = [len(row) for _, _, row in rows]
    if sum(sizes) > MAX_EDGES:
        raise TooLargeError(
            f"The signals have {sum(sizes):,} transitions over all periods, and at most "
            f"{MAX_EDGES:,} are listed. Use fewer values, or an Endless horizon."
        )
    targets = np.fromiter((numbers[t][key] for t, _, row in rows for key in row), np.int64)
    edges = np.vstack([np.repeat([row[:2] for row in rows], sizes, axis=0).T, targets])
    odds = np.fromiter((chance for _, _, row in rows for chance in row.values()), float)
    leads = np.zeros((len(periods), max(map(len, numbers))), np.int64)
    for t, later in enumerate(memories[1:]):
        if len(later) > 1:
            leads[t, : len(numbers[t])] = [later.get(key.memory, 0) for key in numbers[t]]
    lap = discount_of(problem) ** len(periods) if is_endless(problem) else None
    return chain_of(np.array(list(map(len, memories))), leads, edges, odds, lap)


def _require_stationary(rule: Ints, chance: Floats) -> None:
    if (rule != rule[0]).any() or (chance != chance[0]).any():
        raise ModelError(
            "limits() or signals() changes with t, and stationary = True says that nothing does. "
            "Set parts_stationary = True in its place."
        )


def _require_repeated(problem: Parts, t: int, signals: list[Signal], has_process: bool) -> None:
    def answers(u: int) -> Hashable:
        limits = [sorted(checked_limits(problem.limits(u, s), u, s).values()) for s in signals]
        return content_of([has_process or list(signals_at(problem, u).items()), limits])

    require_repeated(problem, t, "signals() or limits()", answers)


class _Rules:
    """The different answers of `limits`, each checked once."""

    def __init__(self, problem: Parts) -> None:
        self._problem = problem
        self._numbers: dict[Any, int] = {}
        self.ranges: list[dict[Hashable, tuple[float, float]]] = [{}]

    def number(self, t: int, signal: Signal) -> int:
        stated = self._problem.limits(t, signal)
        try:
            return self._numbers[tuple(stated.items())]
        except (AttributeError, KeyError, TypeError):
            ranges = checked_limits(stated, t, signal)
        number = self._numbers.setdefault(frozenset(ranges.items()), len(self.ranges))
        self.ranges[number : number + 1] = [ranges]
        if all(isinstance(bound, Hashable) for bound in stated.values()):
            self._numbers[tuple(stated.items())] = number
        return number


def _check_size(prices: int) -> None:
    if prices > MAX_PRICES:
        raise TooLargeError(
            f"The periods, times the signals, times the limits, are {prices:,}, and at most "
            f"{MAX_PRICES:,} can be priced. Use fewer signals."
        )
