"""Rows as they were given, and the filling of their gaps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import InputError

# So few values are filled in any history, and by a straight line: a clock change skips four
# quarters of an hour.
FEW = 4
# Filled values are smoother than real ones. Past a fifth, a fit would understate the spread by a
# tenth and more.
MOST_MISSING = 0.2
# A gap's ends say little about its middle. One gap may be a tenth of the rows, and no longer than
# 48 of them (two days of hours) or, where that is more, a week.
LONGEST_SHARE = 0.1
LONGEST_GAP = 48
# The cycles on each side that give a gap its shape: enough to average, and of the same season.
_CYCLES = 4


@dataclass
class Rows:
    """`values` has NaN where one is missing. `place` names a row as its owner would look for it.

    `times` are seconds since 1970 on the local clock, or the periods' numbers if not `dated`.
    `notes` gathers a sentence for each kind of repair.
    """

    values: Floats
    place: Callable[[int], str] = "row {} (counting from 0)".format
    label: str = "the history"
    columns: tuple[Any, ...] = ()
    times: Ints | None = None
    dated: bool = True
    notes: list[str] = field(default_factory=list)

    def refusal(self, cause: str) -> InputError:
        return InputError(f"In {self.label}, {cause}.")

    def of(self, column: int) -> str:
        return f" of {self.columns[column]!r}" if self.columns else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def complete_span(rows: Rows, order: Ints) -> slice:
    """The part of `order` from the first row that has all its values to the last."""
    for row, column in np.argwhere(np.isinf(rows.values))[:1]:
        raise rows.refusal(
            f"the value{rows.of(column)} in {rows.place(row)} is infinite. Correct it, or leave "
            "it empty to have it interpolated"
        )
    missing = np.isnan(rows.values[order])
    for column in np.flatnonzero(missing.all(axis=0))[:1]:
        raise rows.refusal(f"there are no values{rows.of(column)}. Give a number for each period")
    complete = np.flatnonzero(~missing.any(axis=1))
    if not len(complete):
        raise rows.refusal("no row has a value in every column. Choose columns of the same periods")
    span = slice(complete[0], complete[-1] + 1)
    for end, dropped in (("start", missing[: span.start]), ("end", missing[span.stop :])):
        if len(dropped):
            kind = "empty row" if dropped.all() else "incomplete row"
            rows.notes.append(f"Dropped {counted(len(dropped), kind)} at the {end}.")
    return span


def filled(rows: Rows, sources: Ints, season: int = 0, week: int = 0) -> Floats:
    """The rows that `sources` lists, with -1 for one that is absent, and no value missing.

    `season` and `week` are the numbers of rows in those, or 0.
    """
    values = np.where(sources[:, None] < 0, np.nan, rows.values[sources])
    longest = max(FEW, min(int(LONGEST_SHARE * len(values)), max(LONGEST_GAP, week)))
    for column, series in enumerate(values.T):
        known = np.flatnonzero(~np.isnan(series))
        gaps = np.diff(known) - 1
        if not gaps.any():
            continue
        after = rows.place(sources[known[gaps.argmax()]])
        if gaps.max() > longest:
            raise rows.refusal(
                f"{gaps.max():,} values{rows.of(column)} in a row are missing after {after}, and "
                f"at most {longest:,} can be interpolated. Fill them in, or keep only the rows on "
                "one side"
            )
        if gaps.sum() > max(FEW, MOST_MISSING * len(series)):
            raise rows.refusal(
                f"{gaps.sum():,} of {len(series):,} values{rows.of(column)} are missing, with the "
                f"longest gap after {after}, and at most {MOST_MISSING:.0%} can be interpolated. "
                "Fill them in (with 0, if nothing happened then), or resample to a longer step"
            )
        shaped = _shaped(series, known, season) if season else series
        series[:] = np.where(np.isnan(shaped), _straight(series), shaped)
    return values


def _straight(series: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(series))
    return np.interp(np.arange(len(series)), known, series[known]) if len(known) else series


def _shaped(series: Floats, known: Ints, season: int) -> Floats:
    """Long gaps take the mean of the cycles about them, moved to meet the gap's two ends."""
    result = series.copy()
    shifts = season * np.r_[-_CYCLES:0, 1 : _CYCLES + 1]
    least, most = series[known].min(), series[known].max()
    for gap in np.flatnonzero(np.diff(known) - 1 > FEW):
        span = np.arange(known[gap], known[gap + 1] + 1)
        others = span[:, None] + shifts
        inside = (others >= 0) & (others < len(series))
        like = np.ma.masked_invalid(np.where(inside, series[others * inside], np.nan))
        shape = like.mean(axis=1).filled(np.nan)
        # Within what was seen, so that a series that is never negative stays so.
        result[span[1:-1]] = (shape + _straight(series[span] - shape)).clip(least, most)[1:-1]
    return result
