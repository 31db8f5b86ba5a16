"""What all parts share: each period's signals and limits."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from relaxations.forms.coupled.contract import Parts, Signal
from relaxations.forms.coupled.tables.answers import TABULATING, checked_limits, signals_at
from relaxations.problems.guards.endless import later_periods, require_repeated
from relaxations.problems.horizon import is_endless, period_count
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import InputError, ModelError, TooLargeError
from relaxations.runtime.fingerprints import content_of

MAX_PRICES = 25_000_000
_TRIED = 60  # Later periods that are held against their cycle.


@dataclass(frozen=True, eq=False)
class Calendar:
    """Period `t` is on sheet `sheet[t]`, whose signals are numbered by `signals[sheet]`.

    `chance` and `rule` are by period and signal. A rule is a row of `lower` and of `upper`, with a
    column for each of `limits`. Rule 0 has no bounds, and marks a signal that a period lacks.
    """

    sheet: Ints
    signals: list[dict[Signal, int]]
    chance: Floats
    limits: dict[Hashable, int]
    rule: Ints
    lower: Floats
    upper: Floats
    is_cyclic: bool

    def phase(self, t: int) -> int:
        return t % len(self.sheet) if self.is_cyclic else t

    @cached_property
    def names(self) -> list[list[Signal]]:
        """Each sheet's signals, by number."""
        return [list(signals) for signals in self.signals]

    @cached_property
    def cumulative(self) -> Floats:
        """By period and signal. It ends at exactly 1, so every uniform number picks a signal."""
        totals: Floats = self.chance.cumsum(axis=1)
        return totals / totals[:, -1:]

    def number(self, t: int, signal: Signal) -> int:
        """The signal at the horizon is of no account, and has the number 0."""
        if (t := self.phase(t)) == len(self.sheet):
            return 0
        try:
            number = self.signals[t if len(self.signals) > 1 else 0][signal]
            if self.rule.item(t, number):
                return number
        except (KeyError, TypeError):
            pass
        raise InputError(f"{signal!r} is none of the signals that signals(t={t}) lists.")

    def numbers(self, t: int, signals: Sequence[Signal]) -> Ints:
        """Those of the periods from `t` on."""
        seen = signals if self.is_cyclic else signals[: len(self.sheet) - t]
        numbers = np.zeros(len(signals), np.int64)
        if len(self.signals) == 1 and self._has_all:
            with suppress(KeyError, TypeError):
                numbers[: len(seen)] = list(map(self.signals[0].__getitem__, seen))
                return numbers
        numbers[: len(seen)] = [self.number(*pair) for pair in enumerate(seen, t)]
        return numbers

    @cached_property
    def _has_all(self) -> bool:
        return bool(self.rule.all())


def read_calendar(problem: Parts, budget: Budget) -> Calendar:
    horizon, shared = period_count(problem), problem.stationary or problem.parts_stationary
    periods = [signals_at(problem, t) for t in budget.watch(range(horizon), TABULATING)]
    sheets = [{s: 0.0 for period in periods for s in period}] if shared else periods
    signals = [{signal: number for number, signal in enumerate(sheet)} for sheet in sheets]
    sheet = np.zeros(horizon, np.int64) if shared else np.arange(horizon)
    _check_size(horizon * max(map(len, signals)))
    chance = np.zeros((horizon, max(map(len, signals))))
    rule, rules = np.zeros(chance.shape, np.int64), _Rules(problem)
    for t, period in enumerate(budget.watch(periods, TABULATING)):
        numbers = [signals[sheet[t]][signal] for signal in period]
        chance[t, numbers] = list(period.values())
        rule[t, numbers] = [rules.number(t, signal) for signal in period]
    if problem.stationary and ((rule != rule[0]).any() or (chance != chance[0]).any()):
        raise ModelError(
            "limits() or signals() changes with t, and stationary = True says that nothing does. "
            "Set parts_stationary = True in its place."
        )
    for t in islice(later_periods(horizon), _TRIED if is_endless(problem) else 0):
        _require_repeated(problem, t, periods[t % horizon])
    names = dict.fromkeys(limit for ranges in rules.ranges for limit in ranges)
    _check_size(chance.size * len(names))
    bounds = np.array(
        [[ranges.get(limit, (-np.inf, np.inf)) for limit in names] for ranges in rules.ranges]
    ).reshape(len(rules.ranges), len(names), 2)
    limits = {limit: number for number, limit in enumerate(names)}
    lower, upper = np.moveaxis(bounds, 2, 0).copy()
    return Calendar(sheet, signals, chance, limits, rule, lower, upper, is_endless(problem))


def _require_repeated(problem: Parts, t: int, signals: dict[Signal, float]) -> None:
    def answers(u: int) -> Hashable:
        limits = [sorted(checked_limits(problem.limits(u, s), u, s).values()) for s in signals]
        return content_of([list(signals_at(problem, u).items()), limits])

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
