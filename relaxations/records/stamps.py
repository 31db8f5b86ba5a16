"""Which columns tell the time of each row, and what they say."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relaxations.records.amounts import Amounts
from relaxations.records.columns import Columns
from relaxations.records.grid import DAY, lay_out
from relaxations.records.header import is_word
from relaxations.records.mending import MOST_MISSING, Rows
from relaxations.records.periods import part_numbers, part_of, since_midnight, starts
from relaxations.records.spelling import DateOrder
from relaxations.records.times import Times, read_times
from relaxations.runtime.compiled import Flags, Floats, Ints
from relaxations.runtime.errors import InputError

_ORDERS: tuple[DateOrder, ...] = ("month-first", "day-first", "year-first")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
# Enough rows to tell a column of times from one of text.
_SAMPLE = 200
# Columns of one time in two zones differ by a few repeated hours. A date has far fewer values.
_AS_FINE = 0.9


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970, or NaN, under each order of day and month that can be meant.

    `columns` are those that were read. Times that are not `dated` are the numbers of periods.
    """

    columns: tuple[int, ...]
    readings: dict[DateOrder, Floats]
    dated: bool = True

    @property
    def likeliest(self) -> Floats:
        return next(iter(self.readings.values()))

    @property
    def distinct(self) -> int:
        return len(np.unique(self.likeliest))


class Clocks:
    """Looks for times in all columns but those that the user has named as series."""

    def __init__(self, columns: Columns, amounts: Amounts, series: list[int]) -> None:
        self._columns, self._amounts = columns, amounts
        free = [c for c, cells in enumerate(columns.cells) if c not in series and cells.count()]
        self._parts = {column: part_of(columns.names[column]) for column in free}
        self._times = {c: times for c in free if (times := self._read(c)) is not None}

    @property
    def columns(self) -> set[int]:
        """Those that hold dates or times of day, whether or not they are used."""
        return set(self._times)

    def find(self) -> Stamps | None:
        """The finest times that the columns give. Of equals, a local start is preferred."""
        found = [self._with_clock(stamps) for stamps in self._dates()]
        if not found:
            return self._numbered()
        finest = max(stamps.distinct for stamps in found)

        def rank(stamps: Stamps) -> tuple[bool, ...]:
            name = str(self._columns.names[stamps.columns[0]]).lower()
            return stamps.distinct < _AS_FINE * finest, "utc" in name, "end" in name

        return min(found, key=rank)

    def _read(self, column: int) -> Times | None:
        cells = self._columns.cells[column]
        if self._amounts.are_numbers(column) and not self._may_be_dates(column):
            return None
        sample = read_times(starts(cells.drop_nulls().head(_SAMPLE)), _ORDERS, first_year=1)
        read = ~np.isnan([*sample.days.values(), sample.clock]).all(axis=0)
        if 2 * read.sum() <= read.size:
            return None
        return read_times(starts(cells), _ORDERS, first_year=1)

    def _may_be_dates(self, column: int) -> bool:
        """Numbers are dates if their name says so, or if they lead a file at even steps."""
        numbers, part = self._amounts.rough(column), self._parts[column]
        if len(self._columns.cells) == 1 or (numbers < 1000).any() or part in ("year", "hour"):
            return False
        steps = np.diff(np.unique(numbers[~np.isnan(numbers)]))
        even = len(steps) + 1 >= _AS_FINE * len(numbers) and len(steps) > 1
        even = even and 2 * int((steps == np.median(steps)).sum()) > len(steps)
        if not part:
            return even and self._columns.is_file and column == 0 and bool(numbers[0] > 3000)
        # A "travel time" may be as large as a date, but is neither even nor mostly in order.
        moves = np.sign(np.diff(numbers[~np.isnan(numbers)]))
        return even or bool(abs(moves.sum()) >= _AS_FINE * np.abs(moves).sum())

    def _dates(self) -> Iterator[Stamps]:
        for column, times in self._times.items():
            if self._clock_in(column) is None:
                clock = np.where(times.clockless, 0, times.clock)
                counts = {order: (~np.isnan(days)).sum() for order, days in times.days.items()}
                most = [order for order in _ORDERS if counts[order] == max(counts.values())]
                yield Stamps((column,), {o: (times.days[o] - _EPOCH) * DAY + clock for o in most})
        if (stamps := self._from_parts()) is not None:
            yield stamps

    def _clock_in(self, column: int) -> Floats | None:
        """The seconds since midnight, if the column has times of day and no dates."""
        times = self._times[column]
        days = np.fmax.reduce([*times.days.values()]) - _SPREADSHEET_EPOCH
        if np.isnan(days).all():
            return times.clock
        # A spreadsheet dates a bare time on its day 0, and 24:00 on the next.
        if (np.abs(days[~np.isnan(days)]) <= 2).all():
            return np.asarray(times.clock + DAY * (days - np.nanmin(days)))
        return None

    def _part(self, part: str, least: float, most: float) -> tuple[int, Floats] | None:
        """The first column that is named for this part, and has most of its values in range."""
        for column in (column for column, own in self._parts.items() if own == part):
            numbers = np.fmax(
                self._amounts.rough(column), part_numbers(self._columns.cells[column])
            )
            inside = (numbers >= least) & (numbers <= most)
            inside &= (numbers % 1 == 0) | (part in ("hour", "time"))
            if 2 * inside.sum() > len(inside):
                return column, np.where(inside, numbers, np.nan)
        return None

    def _from_parts(self) -> Stamps | None:
        """A year, with a month and perhaps a day, or with a quarter, or with an ISO week."""
        if (year := self._part("year", 1000, 2999)) is None or len(self._columns.cells) == 1:
            return None
        month, day = self._part("month", 1, 12), self._part("day", 1, 31)
        quarter, week = self._part("quarter", 1, 4), self._part("week", 1, 53)
        used, months = [year], 12 * (year[1] - 1970)
        if week and not (month and day):
            fourth = _first_days(months) + 3  # Week 1 is the one with 4 January.
            used, days = [year, week], fourth - (fourth + 3) % 7 + 7 * (week[1] - 1)
        elif month:
            used, days = [year, month], _first_days(months + month[1] - 1)
            if day:
                used, days = [*used, day], days + day[1] - 1
                days[days >= _first_days(months + month[1])] = np.nan
        elif quarter:
            used, days = [year, quarter], _first_days(months + 3 * (quarter[1] - 1))
        else:
            days = _first_days(months)
        stamps = Stamps(tuple(column for column, _ in used), {_ORDERS[0]: days * DAY})
        return stamps if len(used) > 1 or 2 * stamps.distinct > len(days) else None

    def _with_clock(self, stamps: Stamps) -> Stamps:
        """With the time of day from other columns, if these dates repeat and have none."""
        seconds = stamps.likeliest
        if stamps.distinct == len(seconds) or (seconds % DAY > 0).any():
            return stamps
        for used, clock in self._clocks(seconds / DAY):
            readings = {order: own + clock for order, own in stamps.readings.items()}
            timed = Stamps((*stamps.columns, *used), readings)
            if timed.distinct > stamps.distinct:
                return timed
        return stamps

    def _clocks(self, days: Floats) -> Iterator[tuple[tuple[int, ...], Floats]]:
        for column in self._times:
            if (clock := self._clock_in(column)) is not None:
                yield (column,), clock
        for part in ("hour", "time", "period"):
            found = self._part(part, 0, 2400)
            if found and (clock := since_midnight(found[1], days, part)) is not None:
                minute = self._part("minute", 0, 59) if part == "hour" else None
                if minute:
                    yield (found[0], minute[0]), clock + 60 * minute[1]
                yield (found[0],), clock

    def _numbered(self) -> Stamps | None:
        """A column such as t, period or week that numbers the rows, mostly one apart."""
        for column, part in self._parts.items():
            numbers = self._amounts.rough(column)
            named = part not in ("", "time") or str(self._columns.names[column]).lower() == "time"
            if named and len(self._columns.cells) > 1 and (numbers % 1 == 0).all():
                steps = np.diff(np.unique(numbers))
                if len(steps) + 1 >= _AS_FINE * len(numbers) and 2 * (steps == 1).sum() > len(
                    steps
                ):
                    return Stamps((column,), {_ORDERS[0]: numbers}, dated=False)
        return None


def _first_days(months: Floats) -> Floats:
    """The day on which each month since 1970 begins."""
    days = np.nan_to_num(months).astype(np.int64).astype("M8[M]").astype("M8[D]").astype(np.int64)
    return np.where(np.isnan(months), np.nan, days)


def settled(stamps: Stamps, columns: Columns, kept: Flags) -> Ints:
    """The times of the kept rows. Even spacing settles the order of day and month."""
    for row in np.flatnonzero(kept & np.isnan(stamps.likeliest))[:1]:
        raise _unreadable(stamps, columns, row)
    readings = {
        order: own[kept].astype(np.int64)
        for order, own in stamps.readings.items()
        if not np.isnan(own[kept]).any()
    }
    first, *others = readings.values()
    if all((first == other).all() for other in others):
        return first
    even = {order: own for order, own in readings.items() if _is_even(own)}
    # A year of two digits comes last, unless only its coming first makes sense.
    choices = [own for order, own in even.items() if order != "year-first"] or [*even.values()]
    choices = choices or [own for order, own in readings.items() if order != "year-first"]
    for row in np.flatnonzero(kept)[choices[0] != choices[-1]][:1]:
        raise columns.refusal(
            stamps.columns[0],
            row,
            "could have the day first or the month first, and the spacing of the dates does not "
            "show which. Write the dates as year-month-day, such as 2023-02-01",
        )
    return choices[0]


def _is_even(times: Ints) -> bool:
    try:
        grid = lay_out(Rows(np.zeros((len(times), 1)), times=times))
    except InputError:
        return False
    return bool((grid.sources < 0).mean() <= MOST_MISSING)


def _unreadable(stamps: Stamps, columns: Columns, row: int) -> InputError:
    cells = {column: columns.cells[column][int(row)] for column in stamps.columns}
    odd = [column for column, cell in cells.items() if cell is None or is_word(str(cell))]
    column, *others = odd or stamps.columns
    beside = "".join(f", with {cells[other]!r}" for other in others)
    return columns.refusal(
        column,
        row,
        f"cannot be read as a time{beside}. Write it as the others are, or as 2023-02-01 13:00, "
        "or remove the row",
    )
