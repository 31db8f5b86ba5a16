"""A periodic autoregression of several series, on their deviations from a season."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relaxations.processes.fitted.seasons import inverse
from relaxations.runtime.compiled import Floats, Ints

#: Steps in which a shock falls to a billionth, if it keeps 0.97 of itself in each.
SETTLING = 700
# So many runs of so many steps measure a spread within a tenth, and a fifth more is allowed.
_RUNS, _LONG_RUN, _WIDER = 32, 10_000, 1.2


class Term(NamedTuple):
    """A regressor: the mean of `size` lags, from `first` on, `stride` apart."""

    first: int
    size: int = 1
    stride: int = 1

    @property
    def lags(self) -> range:
        return range(self.first, self.first + self.size * self.stride, self.stride)


def depth_of(terms: tuple[Term, ...]) -> int:
    return max((term.lags[-1] for term in terms), default=0)


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A value is `means + scales * deviation`, and a deviation's mean is linear in the terms.

    `means` and `scales` are by clock and series. `coefficients` are by phase, series, term and
    the term's series, with one phase if they are the same in all. Row -1 has the clock -1.
    """

    means: Floats
    scales: Floats
    terms: tuple[Term, ...]
    coefficients: Floats

    @cached_property
    def depth(self) -> int:
        return depth_of(self.terms)

    @cached_property
    def basis(self) -> Floats:
        """The terms' weights on the last rows, oldest first."""
        basis = np.zeros((len(self.terms), self.depth))
        for row, term in zip(basis, self.terms, strict=True):
            row[self.depth - np.array(term.lags)] = 1 / term.size
        return basis

    def season_at(self, clocks: Ints) -> tuple[Floats, Floats]:
        return self.means[clocks % len(self.means)], self.scales[clocks % len(self.means)]

    def deviations(self, values: Floats) -> Floats:
        """Of the rows before clock 0."""
        means, scales = self.season_at(np.arange(-len(values), 0))
        return (values - means) * inverse(scales)

    def ahead(self, past: Floats, clocks: Ints, steps: int, shocks: Floats | float = 0.0) -> Floats:
        """The deviations that follow the last ones. Both are by row, case and series."""
        _, cases, width = past.shape
        rows = np.concatenate([past, np.zeros((steps, cases, width)) + shocks])
        flat = rows.reshape(len(rows), -1)
        for step in range(steps if self.terms else 0):
            terms = (self.basis @ flat[step : step + self.depth]).reshape(-1, cases, width)
            coefficients = self.coefficients[(clocks + step) % len(self.coefficients)]
            rows[self.depth + step] += np.einsum("citj,tcj->ci", coefficients, terms)
        return rows[self.depth :]

    def expected(self, values: Floats, rows: Ints) -> Floats:
        """The mean of each of these rows, given those before it."""
        terms, clocks = regressors(self.deviations(values), self.terms)[rows], rows - len(values)
        phases, deviations = clocks % len(self.coefficients), np.zeros((len(rows), values.shape[1]))
        for phase, coefficients in enumerate(self.coefficients):
            deviations[phases == phase] = np.tensordot(
                terms[phases == phase], coefficients, ((1, 2), (1, 2))
            )
        means, scales = self.season_at(clocks)
        return means + scales * deviations

    def affine_map(self, clock: int) -> tuple[Floats, Floats]:
        """The mean at this clock is `intercepts + weights @ lags`, with the last rows flattened."""
        means, scales = self.season_at(np.arange(clock - self.depth, clock))
        coefficients = self.coefficients[clock % len(self.coefficients)]
        weights = np.einsum("itj,tl->ilj", coefficients, self.basis) * inverse(scales)
        weights = weights.reshape(len(weights), -1) * self.scales[clock][:, None]
        return self.means[clock] - weights @ means.ravel(), weights

    def stabilised(self, values: Floats) -> "Autoregression":
        """Shrunk until a deviation fades, and long futures spread about as the history does."""
        rate = 0.25 / len(values)  # A history cannot tell slower fading from none.
        model, shrinkage = self, rate
        while model.coefficients.any() and not (model._fades(rate) and model._stays(values)):
            model = replace(self, coefficients=self.coefficients * max(1 - shrinkage, 0))
            shrinkage *= 3
        return model

    def _stays(self, values: Floats) -> bool:
        """Whether its own errors, with random signs, spread it little more than the history."""
        count, steps = len(values), min(max(2 * len(values), 60 * self.depth), _LONG_RUN)
        rows = np.arange(-steps, 0) % (count - self.depth) + self.depth
        errors = values[rows] - self.expected(values, rows)
        errors *= inverse(self.season_at(rows - count)[1])
        shocks = errors[:, None] * np.random.default_rng(0).choice((-1, 1), (steps, _RUNS, 1))
        past = np.zeros((self.depth, *shocks.shape[1:]))
        futures = self.ahead(past, np.full(_RUNS, -steps), steps, shocks)[steps // 2 :]
        squares = np.square(self.deviations(values))
        spreads = np.sqrt(np.maximum(squares.mean(0), squares[rows[steps // 2 :]].mean(0)))
        return bool((futures.std(axis=(0, 1)) <= _WIDER * spreads).all())

    def _fades(self, rate: float) -> bool:
        """By power iteration: the eigenvalues of a long memory would take longer than the fit."""
        phases, width = self.coefficients.shape[:2]
        steps = phases * -(-(200 + 5 * self.depth) // phases)  # For the quick modes to die out.
        past = 1 + np.random.default_rng(0).normal(size=(self.depth, 4, width))
        with np.errstate(all="ignore"):
            path = np.abs(self.ahead(past, np.zeros(4, int), 3 * steps))
            return bool(
                path[2 * steps :].max() <= path[steps : 2 * steps].max() * (1 - rate) ** steps < 1e9
            )

    def reach(self, shocks: Floats) -> Floats:
        """By series, the most that shocks of at most these sizes can ever add to a deviation."""
        if not self.terms:
            return shocks
        phases, width = self.coefficients.shape[:2]
        past = np.zeros((self.depth, phases * width, width))
        past[-1] = np.tile(np.diag(shocks), (phases, 1))
        responses = np.abs(self.ahead(past, np.arange(phases).repeat(width), SETTLING))
        worst = responses.reshape(SETTLING, phases, width, width).max(axis=1).sum(axis=1)
        has_settled = worst[-self.depth :].max() <= 1e-9 * shocks.max()
        return shocks + (worst.sum(axis=0) if has_settled else np.inf)


def regressors(deviations: Floats, terms: tuple[Term, ...]) -> Floats:
    """By row, term and series. Deviations before the first row count as 0."""
    depth, (count, width) = depth_of(terms), deviations.shape
    padded = np.concatenate([np.zeros((depth + 1, width)), deviations])
    totals, table = padded.cumsum(axis=0), np.empty((len(terms), count, width))

    def lagged(rows: Floats, lag: int) -> Floats:
        return rows[depth + 1 - lag :][:count]

    for column, term in zip(table, terms, strict=True):
        if term.stride == 1 and term.size > 1:
            column[:] = lagged(totals, term.first) - lagged(totals, term.first + term.size)
        else:
            column[:] = sum(lagged(padded, lag) for lag in term.lags)
        column /= term.size
    return table.transpose(1, 0, 2)
