"""Estimating an autoregression of a given design, by weighted least squares."""

from dataclasses import dataclass

import numpy as np

from relaxations.processes.fitted.autoregression import Autoregression, Term, depth_of, regressors
from relaxations.processes.fitted.seasons import by_phase, inverse, seasonal_means
from relaxations.runtime.compiled import Floats

_RECENT = 24  # Rows that tell how volatile a series is now: enough to be within a fifth.


@dataclass(frozen=True)
class Design:
    """`crossed` are the terms that other series enter too. Coefficients repeat after `phases`.

    To be steady, a phase borrows from the others `borrowed` rows for each coefficient.
    A series that is never negative has deviations in proportion to its season if
    `is_proportional`. If also `is_constrained`, its coefficients and intercepts are not negative.
    """

    season: int = 1
    phases: int = 1
    terms: tuple[Term, ...] = ()
    crossed: tuple[Term, ...] = ()
    is_proportional: bool = False
    is_constrained: bool = False
    borrowed: int = 1


def regress(values: Floats, design: Design, held_out: slice = slice(0)) -> Autoregression:
    (count, width), known = values.shape, values.copy()
    known[held_out] = np.nan
    means, unsigned = seasonal_means(known, design.season), values.min(axis=0) >= 0
    spreads = np.nanstd(known, axis=0) * (np.ptp(values, axis=0) > 0)
    scales = np.where(unsigned & design.is_proportional & (spreads > 0), means, spreads)
    coefficients = np.zeros((design.phases, width, len(design.terms), width))
    model = Autoregression(means, scales, design.terms, coefficients)
    if not design.terms:
        return model
    deviations = model.deviations(values)
    table, weights = regressors(deviations, design.terms), _weights(deviations, design.season)
    weights *= model.season_at(np.arange(-count, 0))[1] > 0
    weights[held_out] = weights[: depth_of(design.terms)] = 0
    crossed = np.array([term in design.crossed for term in design.terms])
    for series in range(width):
        is_constrained = design.is_constrained and unsigned[series]
        used = np.outer(crossed, unsigned | (not is_constrained)) | (np.arange(width) == series)
        rows = np.column_stack([table[:, used], deviations[:, series]]) * weights[:, [series]]
        for phase, moments in enumerate(_moments(rows, design)):
            # Coefficients that add up to less than 1 leave a positive intercept.
            found = _solved(moments, 1 - 1 / count if is_constrained else None)
            coefficients[phase, series][used] = found
    return model


def _weights(deviations: Floats, season: int) -> Floats:
    """One over each row's likely error, so that a wild month does not decide the fit.

    It is told from earlier rows. A row's own error would bias the mean of a skewed series.
    """
    changes = np.abs(np.diff(deviations, axis=0, prepend=deviations[:1]))
    usual = changes.mean(axis=0)
    recent = regressors(changes, (Term(1, _RECENT),))[:, 0] + usual / 2
    table = by_phase(changes, season, np.nan)
    of_phase = (np.nansum(table, axis=0) + _RECENT * usual) / (len(table) + _RECENT)
    return inverse(recent * of_phase[np.arange(-len(changes), 0) % season] * inverse(usual))


def _moments(rows: Floats, design: Design) -> Floats:
    """Each phase's sums of products, with some of its neighbours' and of all phases'."""
    phases = design.phases
    table = by_phase(rows, phases, 0.0).transpose(1, 0, 2)
    own = table.transpose(0, 2, 1) @ table
    borrowed = design.borrowed * rows.shape[1] / table.shape[1]
    apart = np.abs(np.arange(phases) - np.arange(phases)[:, None])
    near = np.exp(-np.minimum(apart, phases - apart) / (borrowed / 2))
    return np.tensordot(near + borrowed / phases, own, 1)


def _solved(moments: Floats, most: float | None) -> Floats:
    """The last variable on the others. With `most`: none negative, and that much in all at most."""
    from scipy.linalg import lstsq
    from scipy.optimize import nnls

    # A slight ridge, because terms may repeat one another or be constant.
    ridge = 1e-9 * moments.trace() or 1.0
    root = np.linalg.cholesky(moments + ridge * np.eye(len(moments))).T
    if most is None:
        return np.asarray(lstsq(root[:, :-1], root[:, -1], check_finite=False)[0])
    found: Floats = nnls(root[:, :-1], root[:, -1], maxiter=30 * len(root))[0]
    return found * most / max(float(found.sum()), most)
