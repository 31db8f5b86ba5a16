"""Laying rows out at even steps of time: their order, their step, and the slots that they skip."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxations.records.mending import FEW, Rows, complete_span, counted
from relaxations.runtime.compiled import Flags, Ints

HOUR = 3_600
DAY = 24 * HOUR
WEEK = 7 * DAY
# Under five minutes, with room for error, a step may be no whole number of minutes, as 90 s is.
_LONG_STEP = 280
_THURSDAY = 3  # 1 January 1970, with Monday as 0.
# Corrections and overlapping exports repeat a few times. A second series repeats about half.
_MOST_REPEATED = 0.02
# A slot that is absent this often, and never present, is closed rather than missed by chance.
_PASSES = 3
# Even a shop that opens an hour a week has fewer slots for each row, so more is a mistyped time.
_SLOTS_A_ROW = 200


@dataclass(frozen=True)
class Grid:
    """For each period, its time and the row that it comes from, or -1.

    `season` and `week` are the numbers of periods in those, or 0.
    """

    sources: Ints
    times: Any = None
    season: int = 0
    week: int = 0

    def clock_changes(self, spring: bool) -> Flags:
        if self.times is None or self.times.dtype != "M8[s]" or self.week < 7 * 24:
            return np.zeros(len(self.sources), dtype=bool)
        return _at_clock_change(self.times.astype(np.int64), spring)


def lay_out(rows: Rows) -> Grid:
    """Sort the rows, keep the first of each time, and find the periods that they fill."""
    if rows.times is None:
        order: Ints = np.arange(len(rows.values))
        return Grid(order[complete_span(rows, order)])
    times = _to_the_minute(rows, rows.times) if rows.dated else rows.times
    order = _in_order(rows, times)
    order = order[complete_span(rows, order)]
    seconds = times[order]
    if len(order) == 1:
        return Grid(order, seconds.astype("M8[s]") if rows.dated else None)
    months = _months(seconds) if rows.dated else None
    ticks = seconds if months is None else months
    step = _commonest(np.diff(ticks)) or 1
    slots = _slots(rows, order, ticks, step, "second" if months is None else "month")
    sources = np.full(slots[-1] + 1, -1)
    sources[slots] = order
    if not rows.dated:
        return Grid(sources)
    ticks = ticks[0] + step * np.arange(len(sources))
    present = (sources >= 0) & ~np.isnan(rows.values[sources]).all(axis=1)
    if months is not None:
        closed = _never(ticks % 12, ticks // 12, present)
        season, week = len(np.unique(ticks[~closed] % 12)), 0
    else:
        closed = _closed(ticks, step, present)
        week = len(np.unique(ticks[~closed] % WEEK)) if WEEK % step == 0 else 0
        # A week's shape tells weekends from workdays, but needs other weeks to be taken from.
        by_day = DAY % step == 0 and step < DAY and ticks[-1] - ticks[0] < _PASSES * WEEK
        season = len(np.unique(ticks[~closed] % DAY)) if by_day else week
        season = 52 if step == WEEK else season
    if closed.any():
        rows.notes.append(
            f"Left out {counted(int(closed.sum()), 'period')} at times that never have values, "
            "such as nights or weekends."
        )
    times = ticks[~closed].astype("M8[s]" if months is None else "M8[M]")
    return Grid(sources[~closed], times, season if season > 1 else 0, week)


def _to_the_minute(rows: Rows, times: Ints) -> Ints:
    """Loggers and a spreadsheet's day numbers are seconds out, which long steps do not mean."""
    steps = np.diff(np.unique(times)).astype(np.int64)
    if not (steps % 60).any() or np.median(steps) < _LONG_STEP:
        return times
    rows.notes.append(f"Rounded {counted(int((times % 60 > 0).sum()), 'time')} to the minute.")
    return (times + 30) // 60 * 60


def _in_order(rows: Rows, times: Ints) -> Ints:
    """The first row of each time, from the earliest time to the latest."""
    given = np.arange(len(times))
    # Turned round first, so that the same one of a repeated hour is kept in either direction.
    backward = np.sign(np.diff(times)).sum() < 0
    given = given[::-1] if backward else given
    _, firsts, which = np.unique(times[given], return_index=True, return_inverse=True)
    order = given[firsts]
    if backward or (np.diff(firsts) < 0).any():
        rows.notes.append("Sorted the rows by time.")
    kept = order[which]
    repeated = given != kept
    if not repeated.any():
        return order
    autumn = repeated & _at_clock_change(times[given], spring=False) & rows.dated
    autumn &= len(order) > 1 and _commonest(np.diff(times[order])) <= HOUR
    same = np.isclose(rows.values[given], rows.values[kept], atol=0, equal_nan=True).all(axis=1)
    clashes = np.flatnonzero(repeated & ~autumn & ~same)
    if len(clashes) > max(min(FEW, len(order) - 1), _MOST_REPEATED * len(times)):
        raise rows.refusal(
            f"{len(clashes):,} rows repeat a time with other values, as "
            f"{rows.place(given[clashes[0]])} repeats {rows.place(kept[clashes[0]])}. If it holds "
            "several series, keep the rows of one, or give each a column. If each row is an event, "
            "total them by period. If the hour is in a column apart, name that column 'hour'"
        )
    for chosen, why in ((autumn, " at a clock change"), (repeated & ~autumn, "")):
        if chosen.any():
            count = counted(int(chosen.sum()), "row")
            rows.notes.append(f"Dropped {count} that repeated a time{why}, and kept the first.")
    return order


def _at_clock_change(seconds: Ints, spring: bool) -> Flags:
    """The small hours of the Sundays on which Europe, North America or Australasia change."""
    days = seconds // DAY
    month, day = _month_and_day(days)
    month %= 12
    last, first, second = day >= 24, day < 7, (day >= 7) & (day < 14)
    if spring:
        dated = (month == 2) & (second | last) | (month == 8) & (day >= 23) | (month == 9) & first
    else:
        dated = (month == 9) & last | np.isin(month, (3, 10)) & first
    hour = seconds % DAY // HOUR
    return np.asarray(dated & ((days + _THURSDAY) % 7 == 6) & (hour >= 1) & (hour <= 3))


def _month_and_day(days: Ints) -> tuple[Ints, Ints]:
    """Months since 1970, and days since the month began."""
    months = days.astype("M8[D]").astype("M8[M]")
    return months.astype(np.int64), days - months.astype("M8[D]").astype(np.int64)


def _commonest(numbers: Ints) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])


def _months(seconds: Ints) -> Ints | None:
    """Each time's month, if the times keep to a place in the calendar's months."""
    # An hour on, as midnight on the 1st may have been written in UTC as 23:00 on the 31st.
    months, days = _month_and_day((seconds + 2 * HOUR) // DAY)
    usual = _commonest(np.diff(seconds))
    if usual < 28 * DAY - HOUR or (len(seconds) > FEW and (np.diff(seconds) == 28 * DAY).all()):
        return None
    # The last day moves by three, and the last business day by three more.
    # One stray is let through, to be refused by its row.
    near = np.abs(days - np.median(days)) <= 6
    return months if (~near).sum() <= 1 or len(np.unique(months)) == len(months) > 12 else None


def _slots(rows: Rows, order: Ints, ticks: Ints, step: int, unit: str) -> Ints:
    """How many steps each row is after the first."""
    off = (ticks - _commonest(ticks % step) + step // 2) % step - step // 2
    if rows.dated and unit == "second" and step > 2 * HOUR and (np.abs(off) == HOUR).any():
        # Steps that are even in UTC are an hour out on the local clock for half the year.
        moved = np.abs(off) == HOUR
        ticks, off = ticks - off * moved, off * ~moved
        count = counted(int(moved.sum()), "time")
        rows.notes.append(f"Moved {count} by the hour of a clock change.")
    size = counted(step, unit if rows.dated else "period")
    for name, length in (("minute", 60), ("hour", HOUR), ("day", DAY)):
        if rows.dated and unit == "second" and step % length == 0:
            size = counted(step // length, name)
    for row in np.flatnonzero((off != 0) | np.r_[False, np.diff(ticks) == 0])[:1]:
        raise rows.refusal(
            f"most times are {size} apart, and that of {rows.place(order[row])} falls between "
            "two steps. Correct it, or resample the history to one step"
        )
    slots: Ints = (ticks - ticks[0]) // step
    if slots[-1] > _SLOTS_A_ROW * len(slots):
        gap = np.diff(slots).argmax()
        raise rows.refusal(
            f"most times are {size} apart, but {slots[gap + 1] - slots[gap] - 1:,} are missing "
            f"between {rows.place(order[gap])} and {rows.place(order[gap + 1])}. Correct the "
            "time, or keep only the rows on one side"
        )
    return slots


def _closed(seconds: Ints, step: int, present: Flags) -> Flags:
    """The times of day, and the days of the week, that regularly have no values."""
    if DAY % step:
        return np.zeros_like(present)
    days = seconds // DAY
    weekday = (days + _THURSDAY) % 7
    closed = _never(seconds % DAY, days, present)
    # Only what closes at night has short days too. Elsewhere, quiet hours go missing by chance.
    closed |= _never(seconds % WEEK if closed.any() else weekday, days, present)
    weekend = weekday >= 5
    if len(np.unique(weekday[weekend])) == 2 and not present[weekend].any():
        closed |= weekend
    return closed


def _never(slots: Ints, cycles: Ints, present: Flags) -> Flags:
    """The periods whose slot has no values, though it came round in several cycles."""
    absent = ~np.isin(slots, slots[present])
    passes = np.unique(np.column_stack([slots, cycles])[absent], axis=0)[:, 0]
    distinct, counts = np.unique(passes, return_counts=True)
    return np.isin(slots, distinct[counts >= _PASSES])
