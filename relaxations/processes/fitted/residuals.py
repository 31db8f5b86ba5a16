"""The residuals of each phase, and the values that they give around a mean."""

from dataclasses import dataclass

import numpy as np

from relaxations.processes.fitted.autoregression import Autoregression
from relaxations.processes.fitted.seasons import by_phase, inverse
from relaxations.runtime.compiled import Floats

_FEWEST, _MOST = 30, 400  # In a phase: enough for a shape, and few enough to solve each.
_BASES = (0.03, 0.1, 0.3, 1.0, 3.0)  # From nearly proportional to nearly constant spreads.


@dataclass(frozen=True, eq=False)
class Residuals:
    """A value is `mean + (bases * scale + slopes * mean) * residual`, for each series.

    `tables` has each phase's residuals by outcome and series, in rising order and with mean 0.
    Where `cut`, values below zero become zero, and the others shrink to keep the mean.
    """

    tables: tuple[Floats, ...]
    bases: Floats
    slopes: Floats
    cut: tuple[bool, ...]


def residuals_of(values: Floats, model: Autoregression, phases: int, unsigned: str) -> Residuals:
    """Those of series that are never negative are "additive", "multiplicative" or "cut"."""
    rows = np.arange(model.depth, len(values))
    means, scales = model.expected(values, rows), model.season_at(rows - len(values))[1]
    errors, is_unsigned = values[rows] - means, values.min(axis=0) >= 0
    ratios = is_unsigned & (unsigned == "multiplicative")
    cut = is_unsigned & (unsigned == "cut")
    bases, slopes = 1.0 * ~ratios, 1.0 * ratios
    for series in np.flatnonzero(cut):
        columns = (table[:, series] for table in (errors, np.abs(means), scales))
        bases[series], slopes[series] = _likeliest_spread(*columns, phases=phases)
    spreads = bases * scales + slopes * np.abs(means)
    # A residual counts by its spread's square. Else the large ratios of quiet times, applied to
    # busy ones, would make futures far wilder than the history. One spike must not count alone.
    weights = np.square(spreads * inverse(scales))
    weights = np.minimum(weights, np.quantile(weights, 0.98, axis=0)) + 1e-9
    table = by_phase(np.stack([errors * inverse(spreads), weights], axis=1), phases, np.nan)
    reach = min(int(np.ceil((_FEWEST * phases / len(rows) - 1) / 2)), (phases - 1) // 2)
    tables = []
    for phase in range(phases):
        pool = np.concatenate([table[:, (phase + k) % phases] for k in range(-reach, reach + 1)])
        pool = _equally_likely(*pool[~np.isnan(pool[:, 0, 0])].swapaxes(0, 1))
        middle = pool.mean(axis=0)
        # Ratios that are all zero cannot be scaled to a mean of 1.
        factors = inverse(np.where(middle > 1e-6 - 1, 1 + middle, 0))
        centred = (pool - middle) * np.where(ratios, factors, 1)
        centred = np.where(ratios & (centred < 1e-9 - 1), -1, centred)  # A zero stays exact.
        tables.append(_in_order(centred) if centred.any() else centred[:1])
    return Residuals(tuple(tables), bases, slopes, tuple(cut.tolist()))


def _likeliest_spread(*columns: Floats, phases: int) -> tuple[float, float]:
    """The base and slope under which errors are likeliest, as Laplace's with a size by phase."""
    errors, means, scales = columns

    def misfit(pair: tuple[float, float]) -> float:
        spreads = np.where(scales > 0, pair[0] * scales + pair[1] * means, 1)
        sizes = np.nanmean(by_phase(np.abs(errors) / spreads, phases, np.nan), axis=0)
        return float(np.log(spreads).mean() + np.log(sizes + 1e-300).mean())

    return min([(1.0, 0.0), *((base, 1.0) for base in _BASES)], key=misfit)


def _in_order(rows: Floats) -> Floats:
    """Rising along the first principal component of the standardised series."""
    standard = (rows - rows.mean(axis=0)) * inverse(rows.std(axis=0))
    component = np.linalg.eigh(standard.T @ standard)[1][:, -1]
    scores = standard @ component * np.copysign(1, component.sum())
    return np.asarray(rows[np.argsort(scores, kind="stable")])


def _equally_likely(rows: Floats, weights: Floats) -> Floats:
    """Evenly spaced rows give the ranks, and each series' means between quantiles the values."""
    count = min(len(rows), _MOST)
    kept: Floats = _in_order(rows)[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
    for column, whole, weight in zip(kept.T, rows.T, weights.T, strict=True):
        order = np.argsort(whole)
        shares = np.append(0, weight[order] / weight.sum())
        totals = (shares * np.append(0, whole[order])).cumsum()
        totals = np.interp(np.linspace(0, 1, count + 1), shares.cumsum(), totals)
        column[np.argsort(column, kind="stable")] = np.diff(totals) * count
    return kept
