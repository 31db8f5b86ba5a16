"""Choosing trips by --date, --from and --to."""

import datetime
import math
import re

import numpy as np
import polars as pl

from models.rideshare.trips.names import meaning
from models.rideshare.trips.options import TripOptions, flag
from relaxations import InputError
from relaxations.inner import DAY, DateOrder, Flags, Floats, Table, Times, read_times, text, values

_EXAMPLES = {
    "date": "a date such as 2017-02-02",
    "from_": "a time of day such as 07:00, a date such as 2017-02-02, or both",
    "to": "a time of day such as 10:00, a date such as 2017-02-02, or both",
}
_ASKED_FOR = frozenset(("request", "requested", "created", "booking", "booked", "order"))


class Window:
    """Judges each row under every order of day and month, until the whole file has been seen."""

    def __init__(self, options: TripOptions, table: Table, named: dict[str, str]) -> None:
        self._table = table
        self._orders: tuple[DateOrder, ...] = (
            (options.date_order,) if options.date_order else ("month-first", "day-first")
        )
        self._limits = {
            option: self._limit(option, written)
            for option in _EXAMPLES
            if (written := getattr(options, option)) is not None
        }
        self._check_limits()
        dated = [not np.isnan(limit.days[self._orders[0]][0]) for limit in self._limits.values()]
        self.columns: dict[str, int] = {}
        if any(dated):
            self.columns["pickup_date"] = self._find("pickup_date", named)
        if any(limit.clock[0] > 0 for limit in self._limits.values()) or not all(dated):
            self.columns["pickup_time"] = self._find("pickup_time", named)
        self._readable: list[Flags] = []
        self._inside: dict[DateOrder, list[Flags]] = {order: [] for order in self._orders}
        self._shown: set[DateOrder] = set()
        self._span: dict[DateOrder, list[float]] = {order: [] for order in self._orders}
        self._example: str | None = None

    def add(self, batch: pl.DataFrame) -> None:
        times = {c: read_times(values(batch, c), self._orders) for c in {*self.columns.values()}}
        clock = np.zeros(len(batch))
        days = dict.fromkeys(self._orders, clock)
        if "pickup_time" in self.columns:
            timed = times[self.columns["pickup_time"]]
            # Spreadsheets leave out the time at midnight.
            midnight = timed.clockless & ~np.isnan(_either(timed.days)[self._orders[0]])
            clock = np.where(midnight, 0, timed.clock)
        if "pickup_date" in self.columns:
            column = self.columns["pickup_date"]
            self._note_dates(times[column].days, values(batch, column))
            days = _either(times[column].days)
        self._readable.append(~np.isnan(clock + days[self._orders[0]]))
        for order in self._orders:
            self._inside[order].append(self._holds(days[order], clock, order))

    def verdicts(self, placed: Flags) -> tuple[Flags, Flags]:
        """Whether each row's time can be read, and whether it is in the window."""
        inside = [np.concatenate(self._inside[order]) for order in self._possible_orders()]
        if ((inside[0] != inside[-1]) & placed).any():
            doubtful = f"{self._example!r} in {self._table.label}"
            raise InputError(
                f"{doubtful if self._example else 'The date asked for'} could be day first or "
                "month first, and the trips chosen depend on it. Give --date-order day-first or "
                "--date-order month-first."
            )
        return np.concatenate(self._readable), inside[0]

    def hint(self) -> str:
        """What the file does hold, for a user who has chosen none of it."""
        span = [day for order in self._possible_orders() for day in self._span[order]]
        if not span:
            return "Change --date, --from or --to, or name the times' column with --pickup-time."
        first, last = (datetime.date.fromordinal(int(day)) for day in (min(span), max(span)))
        return f"Its dates run from {first} to {last}. Change --date, --from or --to."

    def _possible_orders(self) -> list[DateOrder]:
        return list(self._shown if len(self._shown) == 1 else self._orders)

    def _note_dates(self, days: dict[DateOrder, Floats], cells: pl.Series) -> None:
        one, other = days[self._orders[0]], days[self._orders[-1]]
        for order, own in days.items():
            known = ~np.isnan(own)
            if known.any():
                self._span[order] += [own[known].min(), own[known].max()]
            if (known & np.isnan(one + other)).any():  # Such as 1/15/2015.
                self._shown.add(order)
        differ = np.abs(one - other) > 0
        if self._example is None and differ.any():
            self._example = text(cells)[int(differ.argmax())]

    def _holds(self, days: Floats, clock: Floats, order: DateOrder) -> Flags:
        inside = np.ones(len(days), dtype=bool)
        opens, closes = 0.0, math.inf
        for option, limit in self._limits.items():
            day, second = limit.days[order][0], limit.clock[0]
            if option == "date":
                inside &= days == day
            elif math.isnan(day):
                opens, closes = (second, closes) if option == "from_" else (opens, second)
            elif option == "from_":
                inside &= days * DAY + clock >= _moment(option, limit, order)
            else:
                inside &= days * DAY + clock < _moment(option, limit, order)
        after, before = clock >= opens, clock < closes
        return inside & (after & before if opens <= closes else after | before)

    def _limit(self, option: str, written: str) -> Times:
        hour_alone = re.fullmatch(r"\s*([0-9]{1,2})\s*", written)
        spelt = f"{hour_alone[1]}:00" if hour_alone else written.encode(errors="replace").decode()
        limit = read_times(pl.Series([spelt]), self._orders)
        days = _either(limit.days)
        dated, timed = ~np.isnan(days[self._orders[0]][0]), ~np.isnan(limit.clock[0])
        if option == "date":
            sound = dated and not limit.clock[0] > 0
        elif dated:
            sound = timed or limit.clockless[0]
        else:
            sound = timed and bool(re.fullmatch(r"(?i)\s*[\d:.]+\s*([ap]\.?m\.?)?\s*", spelt))
        if not sound:
            raise InputError(f"{flag(option)} must be {_EXAMPLES[option]}, not {written!r}.")
        return Times(days, limit.clock, limit.clockless)

    def _check_limits(self) -> None:
        if "from_" not in self._limits or "to" not in self._limits:
            return
        opens, closes = self._limits["from_"], self._limits["to"]
        backward = all(
            _moment("from_", opens, order) >= _moment("to", closes, order) for order in self._orders
        )
        undated = all(np.isnan(limit.days[self._orders[0]][0]) for limit in (opens, closes))
        if backward or (undated and opens.clock[0] == closes.clock[0]):
            raise InputError("--from must come before --to, or no trip lies between them.")

    def _find(self, role: str, named: dict[str, str]) -> int:
        """The column with the date, or with the time of day. One column may have both."""
        table = self._table
        if role in named:
            return table.find(flag(role), named[role])
        others = [
            table.find(flag(o), named[o]) for o in ("pickup_date", "pickup_time") if o in named
        ]
        ranks: dict[int, tuple[float, ...]] = {}
        for column, name in enumerate(table.names):
            said = meaning(name)
            is_pickup = said.end == "pickup" and not said.axes
            if column in others or is_pickup or (not said.end and "time" in said.senses):
                cells = text(values(table.sample, column)).drop_nulls().head(1000)
                if "time" not in said.senses and column not in others:
                    cells = cells.filter(cells.str.contains("[-/:]"))  # Not a number of a zone.
                times = read_times(cells, ("month-first", "day-first", "year-first"))
                dated = 2 * (~np.isnan([*times.days.values()])).any(axis=0).sum() > len(cells)
                timed = 2 * (~np.isnan(times.clock)).sum() > len(cells)
                if dated if role == "pickup_date" else timed:
                    # A column of dates may carry midnight on every row.
                    ticks = bool((times.clock > 0).any())
                    asked = bool(said.words & _ASKED_FOR)
                    telling = ticks or role == "pickup_date"
                    ranks[column] = (
                        *(telling, column in others, is_pickup),
                        *(dated and ticks, asked - said.unknown, not asked),
                    )
        if not ranks:
            what = "dates" if role == "pickup_date" else "times of day"
            raise table.refusal(
                f"no column of pickup {what} could be read. Name one with --pickup-time, or with "
                "--pickup-date if the dates are apart"
            )
        return table.only(flag(role), ranks)


def _either(days: dict[DateOrder, Floats]) -> dict[DateOrder, Floats]:
    """A date that exists in one order only has that reading under every order."""
    any_reading = np.fmax.reduce([*days.values()])
    return {order: np.where(np.isnan(own), any_reading, own) for order, own in days.items()}


def _moment(option: str, limit: Times, order: DateOrder) -> float:
    """A limit in seconds, or NaN if it has no date. A date alone closes as that day ends."""
    second = limit.clock[0] if not math.isnan(limit.clock[0]) else DAY * (option == "to")
    return float(limit.days[order][0] * DAY + second)
