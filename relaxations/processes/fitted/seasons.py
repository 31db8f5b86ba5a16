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
    rows = history.values[-_ROWS_SEARCHED:] - history.values[-_ROWS_SEARCHED:].mean(axis=0)
    # Without its first autocorrelation, a series that only wanders shows no cycle.
    power = np.square(rows).sum(axis=0)
    rows = rows[1:] - (rows[1:] * rows[:-1]).sum(axis=0) * inverse(power) * rows[:-1]
    rows = (rows - rows.mean(axis=0)) * inverse(rows.std(axis=0))
    if history.step is not None:
        days = history.step.astype("m8[ms]") / np.timedelta64(1, "D")
        for cycle in (round(span / days) for span in _CALENDAR):
            if 2 <= cycle <= len(history) // 2 and _clarity(rows, cycle) > _SIGNIFICANT:
                return int(cycle)
    cycles = range(2, min(len(rows) // 3, _LONGEST_SOUGHT) + 1)
    best = max(cycles, key=lambda cycle: _clarity(rows, cycle))
    if best % WEEK == 0 and best > WEEK and _clarity(rows, best // WEEK) > _SIGNIFICANT:
        return best // WEEK
    return best if _clarity(rows, best) > _SIGNIFICANT else 1


def _clarity(rows: Floats, cycle: int) -> float:
    """The variance between phases, as a normal score (Wilson and Hilferty's, of a chi-square)."""
    means = np.nanmean(by_phase(rows, cycle, np.nan), axis=0)
    ratio = np.square(means).sum(axis=0).max() * len(rows) / cycle / (cycle - 1)
    variance = 2 / (9 * (cycle - 1))
    return float((np.cbrt(ratio) - 1 + variance) / np.sqrt(variance))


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
    return np.clip(np.where(low >= 0, np.maximum(means, raw / 10), means), low, high)


def by_phase(rows: Floats, season: int, filling: float) -> Floats:
    """By cycle, phase and the rows' other axes. The last row has the last phase."""
    padding = np.full((-len(rows) % season, *rows.shape[1:]), filling)
    return np.concatenate([padding, rows]).reshape(-1, season, *rows.shape[1:])


def inverse(numbers: Floats) -> Floats:
    """One over each, and 0 for 0."""
    inverses: Floats = np.divide(1.0, numbers, out=np.zeros(numbers.shape), where=numbers != 0)
    return inverses
