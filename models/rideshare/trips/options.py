"""What a user may say about a trip file."""

import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import get_args

from relaxations import InputError
from relaxations.inner import DateOrder, finite_number

MIN_CELL_MILES = 0.001

PLACE_COLUMNS = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")
TRIP_COLUMNS = (
    *PLACE_COLUMNS,
    "pickup_zone",
    "dropoff_zone",
    "pickup_time",
    "pickup_date",
    "status",
)
ZONE_COLUMNS = ("zone_id", "zone_lat", "zone_lon")


@dataclass(frozen=True, kw_only=True)
class TripOptions:
    """How to read a trip file, and which of its trips to keep.

    Parameters
    ----------
    zones
        A table of zones with their latitude and longitude, for trips that give only zones.
    date
        Keep the trips that start on this day, such as 2017-02-02.
    from_
        Keep the trips that start at or after this time of day (07:00), date, or date and time.
    to
        Keep the trips that start before this time. A date alone includes that day.
    date_order
        How to read a date such as 01/09/2015, where the file does not show it.
    near
        In a file of several cities, keep the one at this place, such as 40.75,-73.98, and not
        the busiest.
    keep_cancelled
        Keep the rows whose status says that the trip was cancelled.
    radius_miles
        Drop the trips with an end further than this from the median pickup.
    cell_miles
        The side of a grid cell.
    pickup_lat
        The column of pickup latitudes.
    pickup_lon
        The column of pickup longitudes.
    dropoff_lat
        The column of drop-off latitudes.
    dropoff_lon
        The column of drop-off longitudes.
    pickup_zone
        The column of pickup zones.
    dropoff_zone
        The column of drop-off zones.
    pickup_time
        The column of pickup times.
    pickup_date
        The column of pickup dates, if they are apart from the times.
    status
        The column that says whether a trip was cancelled.
    zone_id
        The zone table's column of zone numbers or names.
    zone_lat
        The zone table's column of latitudes.
    zone_lon
        The zone table's column of longitudes.
    """

    zones: Path | None = None
    date: str | None = None
    from_: str | None = None
    to: str | None = None
    date_order: DateOrder | None = None
    near: str | None = None
    keep_cancelled: bool = False
    radius_miles: float = 20.0
    cell_miles: float = 0.5
    pickup_lat: str | None = None
    pickup_lon: str | None = None
    dropoff_lat: str | None = None
    dropoff_lon: str | None = None
    pickup_zone: str | None = None
    dropoff_zone: str | None = None
    pickup_time: str | None = None
    pickup_date: str | None = None
    status: str | None = None
    zone_id: str | None = None
    zone_lat: str | None = None
    zone_lon: str | None = None

    def __post_init__(self) -> None:
        finite_number("--radius-miles", self.radius_miles, positive=True)
        if finite_number("--cell-miles", self.cell_miles, positive=True) < MIN_CELL_MILES:
            raise InputError(
                f"--cell-miles must be at least {MIN_CELL_MILES}, not {self.cell_miles!r}."
            )
        if self.date_order not in (None, *get_args(DateOrder)):
            raise InputError(
                f"--date-order must be one of {', '.join(get_args(DateOrder))}, "
                f"not {self.date_order!r}."
            )
        if not isinstance(self.zones, str | os.PathLike | None):
            raise InputError(f"--zones must be a file's path, not a {type(self.zones).__name__}.")
        for field in fields(TripOptions):
            value = getattr(self, field.name)
            if field.type == str | None and not isinstance(value, str | None):
                raise InputError(f"{flag(field.name)} must be text, not {value!r}.")
        if not isinstance(self.keep_cancelled, bool):
            raise InputError(f"keep_cancelled must be True or False, not {self.keep_cancelled!r}.")
        asked_place(self)


def asked_place(options: TripOptions) -> tuple[float, float] | None:
    """The latitude and longitude that `near` gives."""
    if options.near is None:
        return None
    number = r"\s*([-+]?\d+(?:\.\d*)?)\s*"
    given = re.fullmatch(rf"\s*\(?{number}[,; ]{number}\)?\s*", options.near.replace("\u2212", "-"))
    if not given or abs(float(given[1])) > 90 or abs(float(given[2])) > 180:
        raise InputError(
            f"--near takes a latitude and a longitude, as in 40.75,-73.98, not {options.near!r}."
        )
    return float(given[1]), float(given[2])


def flag(option: str) -> str:
    """The command line's name for a field of TripOptions."""
    return "--" + option.rstrip("_").replace("_", "-")


def named_columns(options: TripOptions, roles: tuple[str, ...]) -> dict[str, str]:
    """The columns that the user has named outright, by role."""
    return {role: name for role in roles if (name := getattr(options, role)) is not None}
