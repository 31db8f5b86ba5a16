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
_BEYOND_NOISE = 1.7  # Standard errors of the gain over blocks: a one-sided test at 5%.
# Twice the log-likelihood that an option must gain one step ahead, and more for each of its terms.
# Some 20 options are tried, and on noise about one fit in 25 then has one too many.
_EVIDENCE, _EVIDENCE_A_TERM = 8.0, 2.0
_EVIDENCE_A_HISTORY = 50.0  # A long lag is tried on few independent stretches, and so needs more.
_FIRST_EVIDENCE = 3.0  # The first lag is likely enough to need less.
_LEAST_GAIN = 0.002  # Of the squared error. Less is of no use, however sure.
# Real prices, rentals and inflows gain most from coefficients that differ only mildly by phase.
_BORROWED = {"mildly periodic": 40, "periodic": 3}
_PASSES = 4  # One adds, and the others drop what later options replaced. Designs are scored once.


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
        first = max(cycle, depth_of(self._design(frozenset(self._options)).terms))
        self.steps = min(cycle if cycle > 1 else _STEPS, (count - first) // _FOLDS)
        self.rows = np.arange(first, count)
        starts = self.rows[: len(self.rows) - self.steps + 1]
        # The golden ratio spreads the origins evenly over the phases, whatever the cycle.
        places = np.arange(_ORIGINS) * (5**0.5 - 1) / 2 % 1 * len(starts)
        self.origins = np.unique(starts[places.astype(int)])
        self._blocks = min(max(len(self.origins) // _STEPS, _FOLDS), _BLOCKS)
        self._scored = len(self.rows) * width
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
        small, large = self._design(smaller), self._design(larger)
        (option,) = larger - smaller
        if small == large:  # Of a whole and its parts keep the parts, which can then go one by one.
            return isinstance(option, str) or len(option.terms) == 1
        one_step, many = self._loss(small) - self._loss(large)
        gains, deeper = (one_step + many) / 2, depth_of(large.terms) - depth_of(small.terms)
        # A smooth season hardly shows one step ahead.
        evidence = (gains if option == "cycle" else one_step).mean() * self._scored
        needed = _EVIDENCE + _EVIDENCE_A_TERM * (len(large.terms) - len(small.terms))
        needed += _EVIDENCE_A_HISTORY * deeper / len(self._values)
        needed = _FIRST_EVIDENCE if option == self._options[0] else needed
        noise = _BEYOND_NOISE * gains.std(ddof=1) / np.sqrt(len(gains))
        least = _LEAST_GAIN + self._rent * deeper
        return bool(evidence > needed and gains.mean() > max(noise, least))

    def _loss(self, design: Design) -> Floats:
        """One step and many ahead, by block. In logarithms, so that calm stretches count too."""
        if design not in self._losses:
            errors, blocks = self.errors(design), self._blocks
            rounding = 1e-28 * np.square(self._values).mean(axis=0) + 1e-300
            logs = []
            for squares in (errors.next, errors.later.mean(axis=1)):
                means = np.array([part.mean(axis=0) for part in np.array_split(squares, blocks)])
                # The tenth keeps a block that happens to have no error from deciding alone.
                logs.append(np.log(means + np.median(means, axis=0) / 10 + rounding))
            self._losses[design] = np.mean(logs, axis=2)
        return self._losses[design]

    def _design(self, chosen: frozenset[_Option]) -> Design:
        lags = [option for option in chosen if isinstance(option, _Lags)]
        terms = tuple(sorted({term for one in lags for term in one.terms}))
        cycles = WEEK if "week" in chosen else 1
        season = cycles * self._cycle if chosen & {"cycle", "week", "proportional"} else 1
        return Design(
            season,
            self._cycle if chosen & _BORROWED.keys() and season > 1 and terms else 1,
            terms,
            tuple(sorted({term for one in lags if one.are_crossed for term in one.terms})),
            self._is_constrained or "proportional" in chosen,
            self._is_constrained,
            min((rows for name, rows in _BORROWED.items() if name in chosen), default=1),
        )

    def naive_errors(self) -> Errors:
        """For each series, of the better of the last value and the same phase of the last cycle."""

        def squares(rows: Ints, lags: set[int]) -> Floats:
            each = np.array([np.square(self._values[rows] - self._values[rows - k]) for k in lags])
            better = each.mean(axis=1).argmin(axis=0)[None, None]
            return np.asarray(np.take_along_axis(each, better, 0)[0])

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
        options += [lags(1, size=cycle)] * (cycle > 3)  # A shorter mean only repeats the lags.
        options += ["proportional"] * bool(not is_constrained and values.min(axis=0).max() >= 0)
    options += [lags(2), lags(3)]
    options += [_Lags((Term(lag),), True) for lag in (1, 2, 3) if values.shape[1] > 1]
    if cycle > 1:
        week = WEEK * cycle
        options += [*around(cycle), *around(cycle, 4 if is_short else WEEK)]
        options += [*around(week), *around(2 * cycle), *around(cycle, 2 * WEEK), *around(week, 2)]
        options += [lags(1, size=size) for size in (3 * cycle, week, 2 * week)] + [*_BORROWED]
    options += [lags(4), lags(5), lags(6), lags(1, size=12), lags(1, size=36)]
    return [
        option
        for option in dict.fromkeys(options)
        if isinstance(option, str) or depth_of(option.terms) <= deepest
    ]
