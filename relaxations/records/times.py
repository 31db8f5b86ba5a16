"""Dates and times of day, however they are written. A time is taken as its clock shows it."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import polars as pl

from relaxations.records.grid import DAY
from relaxations.records.spelling import MONTHS, DateOrder
from relaxations.records.table import numbers, text
from relaxations.runtime.compiled import Flags, Floats

_HALF = r"\s*[ap]\.?m\b\.?"
_CLOCK = rf"\d{{1,2}}:\d\d(?::\d\d)?(?:[.,]\d+)?(?:{_HALF})?|\d{{1,2}}{_HALF}"
_ZONE = r"\s*(?:z|[a-z]{2,4}t|utc|gmt)?\s*(?:[-+]\d\d?(?::?\d\d)?)?"
_COMPACT = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)"
_EXCEL_EPOCH = -25_569 * DAY


@dataclass(frozen=True)
class Times:
    """Each value's day number under each order of day and month, and its second of the day.

    Both are NaN where they cannot be read. A value is `clockless` if it has no time of day at all.
    """

    days: dict[DateOrder, Floats]
    clock: Floats
    clockless: Flags


def read_times(cells: pl.Series, orders: tuple[DateOrder, ...], first_year: int = 1901) -> Times:
    """No date is before `first_year`: a spreadsheet dates a bare time of day in 1899 or 1900."""
    written = _spell_out_numbers(text(cells).str.to_lowercase())
    written = written.str.replace(r"(\d{4}):(\d\d:\d\d)", "$1 $2")  # SAS: 12mar2021:06:30:00
    # Each half has few distinct values even in a long file, so Python can read them one by one.
    dates = written.str.replace(rf"t?(?:{_CLOCK}){_ZONE}", " ")
    clocks = written.str.extract(_CLOCK, 0).str.replace(r"[.,]\d+", "")
    days = {
        order: _each(dates, partial(_day, order=order, first_year=first_year)) for order in orders
    }
    return Times(days, _each(clocks, _second), clocks.is_null().to_numpy())


def _spell_out_numbers(written: pl.Series) -> pl.Series:
    """ISO text for 20170202, 20170202T164130, Unix times and a spreadsheet's day numbers."""
    if not written.str.contains(r"^[\d.,te+]+z?$|\d\.\d\d\.\d\d$").any():
        return written
    written = (
        written.str.replace(rf"{_COMPACT}(?:\.0)?$", "$1-$2-$3")
        .str.replace(rf"{_COMPACT}t?([0-2]\d)([0-5]\d)([0-5]\d)?z?$", "$1-$2-$3 $4:$5:$6")
        .str.replace(r"(\d\s+\d\d?)\.(\d\d)\.(\d\d)$", "$1:$2:$3")
        .str.strip_suffix(":")
    )
    number = pl.lit(numbers(written))
    seconds = pl.coalesce(
        pl.when(number.is_between(20_000, 80_000)).then((number * DAY).round() + _EXCEL_EPOCH),
        # From 1973 to 2128, in seconds, milliseconds, microseconds or nanoseconds.
        *(
            pl.when((number / unit).is_between(1e8, 5e9)).then(number / unit)
            for unit in (1, 1e3, 1e6, 1e9)
        ),
    )
    spelt = pl.from_epoch(seconds.floor().cast(pl.Int64)).dt.to_string("%Y-%m-%d %H:%M:%S")
    return pl.select(pl.coalesce(spelt, written)).to_series()


def _each(cells: pl.Series, read: Callable[[str], float]) -> Floats:
    distinct = cells.drop_nulls().unique()
    if distinct.is_empty():
        return np.full(len(cells), np.nan)
    results = pl.Series([read(cell) for cell in distinct], dtype=pl.Float64)
    return cells.replace_strict(distinct, results, default=None).to_numpy()


@lru_cache(maxsize=2 * DAY)
def _second(clock: str) -> float:
    hour, minute, second = [*map(int, re.findall(r"\d+", clock)), 0, 0][:3]
    if "m" in clock and hour <= 12:
        hour = hour % 12 + 12 * ("p" in clock)
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 60 and total <= DAY else math.nan


def _day(date: str, order: DateOrder, first_year: int) -> float:
    digits = re.findall(r"[0-9]+", date)
    months = [word[:3] for word in re.findall(r"[a-z]{3,}", date) if word[:3] in MONTHS]
    if len(digits) + len(months) != 3 or len(months) > 1 or max(map(len, digits)) > 4:
        return math.nan
    year_first = len(digits[0]) == 4 or (order == "year-first" and len(digits[-1]) < 4)
    year = int(digits.pop(0 if year_first else -1))
    if months:
        month, day = MONTHS.index(months[0]) + 1, int(digits[0])
    else:
        month, day = map(int, digits[::-1] if order == "day-first" and not year_first else digits)
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        return datetime.date(year, month, day).toordinal() if year >= first_year else math.nan
    except ValueError:
        return math.nan
