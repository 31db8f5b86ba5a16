"""Periods as people name them, and the columns that hold the parts of a time."""

import re
from typing import Any

import numpy as np
import polars as pl

from relaxations.records.grid import DAY, HOUR
from relaxations.records.spelling import MONTHS, plain_name
from relaxations.runtime.compiled import Floats

_PARTS = {
    "year": "year yr yyyy jahr annee année ano año anno jaar",
    "quarter": "quarter qtr quartal trimestre",
    "month": "month mnth mon mo mm monat mois mes mês mese maand",
    "week": "week wk isoweek weekofyear kw woche semaine semana",
    "day": "day dd dy dom dayofmonth tag jour dia día giorno dag",
    "hour": "hour hours hr h hh he hourending hourend hourbeginning hourofday deliveryhour oprhr "
    "stunde heure hora ora uur",
    "minute": "minute min",
    "period": "period periodo periode settlementperiod tradingperiod sp interval slot isp ptu "
    "halfhour t step timestep",
    "other": "weekday dayofweek dow dayofyear doy",
}
_PART_OF = {name: part for part, names in _PARTS.items() for name in names.split()}
_TIME = re.compile(r"date|time|^(ts|dt|ds|utc|epoch|unix|datum|zeit|uhrzeit|fecha|dteday)$")
_MONTH = rf"((?:{'|'.join(MONTHS)})[a-z]*)\.?"
# German, Dutch, French, Spanish, Portuguese and Italian, where their first letters are not English.
_ABROAD = {
    "jan": "ene|gen|jän",
    "feb": "f[eé]v",
    "mar": "mär|mrz|maa|mrt",
    "apr": "a[bv]r",
    "may": "ma[gi]|mei",
    "jun": "juin|giu",
    "jul": "juil|lug",
    "aug": "ao[uû]|ago",
    "sep": "set",
    "oct": "o[ktu]t",
    "dec": "d[eé]z|déc|dic",
}
_YEAR = r"([12]\d\d\d)"
# The first day of each, as the reader of dates takes it. An interval is its start.
_STARTS = (
    (r"^(.*\d.*?)\s+(?:[-\u2013]|to)\s+\d.*$", "$1"),
    (r"^(\d{4}-\d\d-\d\d[^/]*)/\d{4}-.*$", "$1"),
    (r"\s*[(\[][a-z_/ ]+[)\]]$", ""),
    (r"(-\d\d)t(\d\d)$", "$1 $2:00"),
    (r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(?:\.0)?$", "$1-$2-1"),
    (rf"^{_YEAR}(?:[-/. ]|[- ]?m)(\d\d?)$", "$1-$2-1"),
    (rf"^(\d\d?)[-/.]{_YEAR}$", "$2-$1-1"),
    (rf"^{_YEAR}[-/ ]*{_MONTH}$", "1 $2 $1"),
    (rf"^{_MONTH}[-/ ,']*(\d\d|\d{{4}})$", "1 $1 $2"),
    (rf"^q([1-4])[-/ ]*{_YEAR}$", "${2}q$1"),
    *((rf"^{_YEAR}[-/ ]?q{quarter + 1}$", f"$1-{3 * quarter + 1}-1") for quarter in range(4)),
    (rf"^{_YEAR}(?:\.0)?$", "$1-1-1"),
)


def part_of(name: Any) -> str:
    """The part of a time that a column's name speaks of, "time" for a whole one, or nothing."""
    plain = plain_name(re.sub(r"[(\[].*", "", str(name)))
    return _PART_OF.get(plain) or ("time" if _TIME.search(plain) else "")


def _english(cells: pl.Series) -> pl.Series:
    """Text in lower case, with the months' English names."""
    written = cells.cast(pl.String).str.to_lowercase()
    if written.str.contains("|".join(_ABROAD.values())).any():
        for month, others in _ABROAD.items():
            written = written.str.replace(rf"(^|[\d\s./-])(?:{others})[a-zäéû]*", f"${{1}}{month}")
    return written


def starts(cells: pl.Series) -> pl.Series:
    """Text in which years, quarters, months, ISO weeks and intervals are their first day."""
    written = _english(cells)
    # Ten digits are a Unix time too, but those do not all end in a month, a day and an hour.
    hourly = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([01]\d|2[0-4])(?:\.0)?$"
    if written.str.contains(hourly).all():
        return written.str.replace(hourly, "$1-$2-$3 $4:00")
    for pattern, start in _STARTS:
        written = written.str.replace(pattern, start)
    weeks = written.str.extract(r"^(\d{4}[- ]?w\d\d?)$").str.replace(r"[- ]?w", " ") + " 1"
    return weeks.str.to_date("%G %V %u", strict=False).cast(pl.String).fill_null(written)


def part_numbers(cells: pl.Series) -> Floats:
    """The numbers in text such as "March", "Q1", "HE01" or "00 - 01"."""
    written = _english(cells)
    months = written.str.head(3).replace_strict(MONTHS, range(1, 13), default=None)
    digits = written.str.extract(r"^[a-z]{0,2}\s*(\d+)(?:\s*[-\u2013]\s*\d+)?$")
    return digits.cast(pl.Float64, strict=False).fill_null(months.cast(pl.Float64)).to_numpy()


def since_midnight(counts: Floats, days: Floats, part: str) -> Floats | None:
    """The second at which each numbered hour or period of a day starts, on the local clock."""
    least, most = np.nanmin(counts), np.nanmax(counts)
    if part == "time" and most <= 1:
        return np.round(counts * DAY)  # A spreadsheet's share of a day.
    if part != "period" and 300 < most <= 2400:
        return counts // 100 * HOUR + counts % 100 * 60
    # A day may have one hour more than 24.
    sizes = (24, 48, 96, 144, 288) if part == "period" else (24,)
    size = next((size for size in sizes if most <= size + size // 24), None)
    if size is None or least < 0:
        return None
    hour = size // 24
    slots = counts - (least >= 1 and (most >= size or part == "period"))
    # Markets number the periods of a short or a long day straight through the clock change.
    for day in np.unique(days[((slots >= size) | (counts == size - hour)) & ~np.isnan(days)]):
        rows = np.flatnonzero(days == day)
        own = slots[rows]
        if own.max() >= size and own[0] < size and own[-1] < size:
            # Others call the repeated hour 25, and put it after the hour that it repeats.
            slots[rows[own >= size]] = own[own.argmax() - 1]
        elif own.max() >= size:
            slots[rows] -= hour * (own >= 3 * hour)
        elif _is_short(day, own, size) and day < np.nanmax(days):
            slots[rows] += hour * (own >= 2 * hour)
    return np.asarray(np.round(slots * (DAY // size)))


def _is_short(day: float, slots: Floats, size: int) -> bool:
    """Whether this is a Sunday in March that has all its periods but those of the last hour."""
    date = np.datetime64(int(day), "D").item()
    whole = len(slots) == slots.max() + 1 == size - size // 24
    return bool(whole and date.weekday() == 6 and date.month == 3)
