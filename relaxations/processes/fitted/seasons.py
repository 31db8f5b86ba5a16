"""Seasons: finding a history's cycle, and the mean of each phase."""

import numpy as np

from relaxations.records.history import History
from relaxations.runtime.compiled import Floats

WEEK = 7
_CALENDAR = (1, WEEK, 365.25)  # A day, a week and a year, in days.
_LONGEST_SOUGHT, _ROWS_SEARCHED = 700, 20_000  # A week of quarter-hours, and 30 of those.
_SIGNIFICANT = 4.0  # Standard deviations. Of 700 cycles tried on noise, 0.02 get so far.
_SHRINKAGE = 2.0  # A harmonic of pure noise has twice its expected power one time in seven.
_TRUSTED_CYCLES = 12  # With fewer, one phase's standard error is too rough to overrule the rest.


def find_cycle(history: History) -> int:
    """The shortest cycle of the calendar that the rows show, or else the clearest. 1 if none."""
    rows, calendar = _whitened(history.values), []
    if history.step is not None:
        days = history.step.astype("m8[us]") / np.timedelta64(1, "D")
        calendar = [c for span in _CALENDAR if 2 <= (c := round(span / days)) <= len(rows) / 2]
    cycles = range(2, min(len(rows) // 3, _LONGEST_SOUGHT) + 1)
    best = max(cycles, key=lambda cycle: _clarity(rows, cycle))
    day = [best // WEEK] * (best % WEEK == 0 and best > WEEK)
    clear = [cycle for cycle in (*calendar, *day, best) if _is_clear(rows, cycle)]
    # A smooth year of days is seldom clear phase by phase, so the held-out rows get to judge it.
    return int(clear[0] if clear else max(calendar, default=1))


def shows_cycle(values: Floats, cycle: int) -> bool:
    rows = _whitened(values)
    return 1 < cycle < len(rows) and _is_clear(rows, cycle)


def _whitened(values: Floats) -> Floats:
    """Standardised, and without the first autocorrelation, by which wandering looks seasonal."""
    rows = values[-_ROWS_SEARCHED:] - values[-_ROWS_SEARCHED:].mean(axis=0)
    power = np.square(rows).sum(axis=0)
    correlation = (rows[1:] * rows[:-1]).sum(axis=0) * inverse(power)
    rows = rows[1:] - np.maximum(correlation, 0) * rows[:-1]  # A negative one may be a cycle of 2.
    return np.asarray((rows - rows.mean(axis=0)) * inverse(rows.std(axis=0)))


def _is_clear(rows: Floats, cycle: int) -> bool:
    """Autocorrelation that the cycle leaves makes the score vary more (Bartlett's formula)."""
    table = by_phase(rows, cycle, np.nan)
    left = np.nan_to_num(table - np.nanmean(table, axis=0)).reshape(-1, rows.shape[1])
    squares = sum(np.square((left[k:] * left[:-k]).sum(axis=0) / len(rows)) for k in range(1, 9))
    return bool(_clarity(rows, cycle) > _SIGNIFICANT * np.sqrt(1 + 2 * np.max(squares)))


def _clarity(rows: Floats, cycle: int) -> float:
    """The variance between phases, as the normal score of its likelihood ratio."""
    means = by_phase(rows, cycle, 0.0).sum(axis=0) * cycle / len(rows)
    ratio = max(np.square(means).sum(axis=0).max() * len(rows) / cycle / (cycle - 1), 1)
    return float(np.sqrt((cycle - 1) * (ratio - 1 - np.log(ratio))))


def seasonal_means(values: Floats, season: int) -> Floats:
    """By phase and series, without the rows that are NaN. Each harmonic is shrunk by its noise."""
    table = by_phase(values, season, np.nan)
    raw, counts = np.nanmean(table, axis=0), np.isfinite(table).sum(axis=0)
    means = raw
    if season > 1:
        # A trend would pass for a season that rises through each cycle.
        slope = np.nanmean(values[season:] - values[:-season], axis=0) / season
        level = by_phase(values - np.outer(np.arange(len(values)), slope), season, np.nan)
        profile, cycles = np.nanmean(level, axis=0), counts.mean()
        harmonics = np.fft.rfft(profile - profile.mean(axis=0), axis=0)
        scatter = np.fft.rfft(np.nan_to_num(level - profile), axis=1)
        noise = np.square(np.abs(scatter)).sum(axis=0) / (cycles * (cycles - 1))
        gains = np.maximum(1 - _SHRINKAGE * noise * inverse(np.square(np.abs(harmonics))), 0)
        means = raw.mean(axis=0) + np.fft.irfft(gains * harmonics, season, axis=0)
        if cycles >= _TRUSTED_CYCLES:  # So a quiet phase, such as the sun's night, stays exact.
            error = 2 * np.nanstd(table, axis=0) / np.sqrt(counts)
            means = np.clip(means, raw - error, raw + error)
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    # Smoothing must not take a phase to zero that has seen more.
    return np.asarray(np.where(low >= 0, np.maximum(means, raw / 10), means).clip(low, high))


def by_phase(rows: Floats, season: int, filling: float) -> Floats:
    """By cycle, phase and the rows' other axes. The last row has the last phase."""
    padding = np.full((-len(rows) % season, *rows.shape[1:]), filling)
    return np.concatenate([padding, rows]).reshape(-1, season, *rows.shape[1:])


def inverse(numbers: Floats) -> Floats:
    """One over each, and 0 for 0."""
    inverses: Floats = np.divide(1.0, numbers, out=np.zeros(numbers.shape), where=numbers != 0)
    return inverses
