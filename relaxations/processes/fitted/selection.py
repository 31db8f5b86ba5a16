"""Choosing seasons and lags, by the errors of forecasts on rows that were held out."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from relaxations.processes.fitted.autoregression import Term, depth_of
from relaxations.processes.fitted.regression import Design, regress
from relaxations.processes.fitted.seasons import WEEK
from relaxations.runtime.compiled import Floats, Ints

#: The numbers in a memory that cuts can still carry.
SHORT_MEMORY = 48
_LONG_MEMORY = 700  # Rows. Each step copies the memory, and this is a week of quarter-hours.
_FOLDS, _BLOCKS = 4, 24  # Blocks are long enough to be nearly independent, and give a t-test.
_ORIGINS = 1200  # Of forecasts over many steps. They overlap, so more would add little.
_STEPS = 8  # Ahead, where no cycle says how far a policy plans.
_BEYOND_NOISE = 2.0  # Standard errors.
_LEAST_GAIN = 0.002  # Of the squared error. Less is of no use, however sure.
_PASSES = 3  # One adds, one drops what later options replaced, and a third seldom changes anything.


class _Lags(NamedTuple):
    terms: tuple[Term, ...]
    are_crossed: bool = False


_Option: TypeAlias = _Lags | str


@dataclass(frozen=True)
class Errors:
    """Squared errors by row and series, and by origin, step and series."""

    next: Floats
    later: Floats


class Selection:
    """Stepwise selection by blocked cross-validation. `is_short` keeps the memory short."""

    def __init__(self, values: Floats, cycle: int, is_short: bool, is_constrained: bool) -> None:
        self._values, self._cycle, self._is_constrained = values, cycle, is_constrained
        count, width = values.shape
        deepest = max(SHORT_MEMORY // width, WEEK + 1) if is_short else max(_LONG_MEMORY, cycle + 1)
        self._options = _options(values, cycle, min(deepest, count // 4), is_short, is_constrained)
        # Each number in a short memory is a dimension of the cuts, and must earn its place.
        self._rent = width * (1e-3 if is_short else 1e-5)
        first = max(cycle, self._depth(frozenset(self._options)))
        self.steps = min(cycle if cycle > 1 else _STEPS, (count - first) // _FOLDS)
        self.rows = np.arange(first, count)
        starts = self.rows[: len(self.rows) - self.steps + 1]
        # The golden ratio spreads the origins evenly over the phases, whatever the cycle.
        places = np.arange(_ORIGINS) * (5**0.5 - 1) / 2 % 1 * len(starts)
        self.origins = np.unique(starts[places.astype(int)])
        self._losses: dict[Design, Floats] = {}

    def best(self) -> Design:
        chosen = frozenset[_Option]()
        for option in self._options * _PASSES:
            smaller, larger = chosen - {option}, chosen | {option}
            chosen = larger if self._pays(smaller, larger) else smaller
        return self._design(chosen)

    def errors(self, design: Design) -> Errors:
        values, nexts, laters = self._values, [], []
        edges = np.linspace(self.rows[0], len(values), _FOLDS + 1).astype(int)
        for first, end in pairwise(edges):
            model = regress(values, design, slice(first, end))
            nexts.append(model.expected(values, np.arange(first, end)) - values[first:end])
            origins = self.origins[(first <= self.origins) & (self.origins < end)]
            if len(origins):
                past = model.deviations(values)[np.arange(-model.depth, 0)[:, None] + origins]
                ahead = model.ahead(past, origins - len(values), self.steps).transpose(1, 0, 2)
                rows = origins[:, None] + np.arange(self.steps)
                means, scales = model.season_at(rows - len(values))
                laters.append(means + scales * ahead - values[rows])
        return Errors(np.square(np.concatenate(nexts)), np.square(np.concatenate(laters)))

    def _pays(self, smaller: frozenset[_Option], larger: frozenset[_Option]) -> bool:
        gains = self._loss(self._design(smaller)) - self._loss(self._design(larger))
        noise = _BEYOND_NOISE * gains.std(ddof=1) / np.sqrt(len(gains))
        rent = self._rent * (self._depth(larger) - self._depth(smaller))
        return bool(gains.mean() > max(noise, _LEAST_GAIN + rent))

    def _loss(self, design: Design) -> Floats:
        """By block. As logarithms, calm stretches and small series count as much as the others."""
        if design not in self._losses:
            errors, blocks = self.errors(design), min(_BLOCKS, len(self.origins))
            rounding = 1e-20 * np.square(self._values).mean(axis=0) + 1e-300
            logs = []
            for squares in (errors.next, errors.later.mean(axis=1)):
                means = np.array([part.mean(axis=0) for part in np.array_split(squares, blocks)])
                # The tenth keeps a block that happens to have no error from deciding alone.
                logs.append(np.log(means + np.median(means, axis=0) / 10 + rounding))
            self._losses[design] = np.mean(logs, axis=(0, 2))
        return self._losses[design]

    def _design(self, chosen: frozenset[_Option]) -> Design:
        lags = [option for option in chosen if isinstance(option, _Lags)]
        terms = tuple(sorted({term for one in lags for term in one.terms}))
        season = self._cycle * WEEK if "week" in chosen else self._cycle if "cycle" in chosen else 1
        return Design(
            season,
            self._cycle if "periodic" in chosen and season > 1 and terms else 1,
            terms,
            tuple(sorted({term for one in lags if one.are_crossed for term in one.terms})),
            self._is_constrained or ("proportional" in chosen and season > 1),
            self._is_constrained,
        )

    def _depth(self, chosen: frozenset[_Option]) -> int:
        return depth_of(self._design(chosen).terms)

    def naive_errors(self) -> Errors:
        """For each series, of the better of the last value and the same phase of the last cycle."""

        def squares(rows: Ints, lags: set[int]) -> Floats:
            each = np.array([np.square(self._values[rows] - self._values[rows - k]) for k in lags])
            return np.take_along_axis(each, each.mean(axis=1).argmin(axis=0)[None, None], 0)[0]

        last = squares(self.origins + self.steps - 1, {self.steps, max(self.steps, self._cycle)})
        return Errors(squares(self.rows, {1, self._cycle}), last[:, None])


def _options(
    values: Floats, cycle: int, deepest: int, is_short: bool, is_constrained: bool
) -> list[_Option]:
    """What a design may have, with the likeliest first."""

    def lags(*firsts: int, size: int = 1, stride: int = 1) -> _Lags:
        return _Lags(tuple(Term(first, size, stride) for first in firsts))

    def around(lag: int, size: int = 1) -> list[_Lags]:
        """With its neighbours, a lag carries over the change from one row to the next."""
        near = [lags(lag - 1, lag, lag + 1, size=size, stride=lag if size > 1 else 1)]
        return [lags(lag, size=size, stride=lag if size > 1 else 1)] * is_short + near

    options: list[_Option] = [lags(1)]
    if cycle > 1:
        options += ["cycle"] + ["week"] * (len(values) >= 4 * WEEK * cycle)
        options += ["proportional"] * bool(not is_constrained and values.min(axis=0).max() >= 0)
    options += [lags(2), lags(3)]
    options += [_Lags((Term(lag),), True) for lag in (1, 2, 3) if values.shape[1] > 1]
    if cycle > 1:
        week = WEEK * cycle
        options += [lags(1, size=cycle), *around(cycle), *around(cycle, 4 if is_short else WEEK)]
        options += [*around(week), *around(2 * cycle), *around(cycle, 2 * WEEK), *around(week, 2)]
        options += [lags(1, size=size) for size in (3 * cycle, week, 2 * week)] + ["periodic"]
    options += [lags(4), lags(5), lags(6), lags(1, size=12), lags(1, size=36)]
    return [
        option
        for option in dict.fromkeys(options)
        if isinstance(option, str) or depth_of(option.terms) <= deepest
    ]
