"""The trips that were kept, and the account of those that were not."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from collections.abc import Sequence

    from relaxations.inner import Floats

_LISTED = 8


class Frame(Protocol):
    """A pandas or Polars data frame."""

    @property
    def columns(self) -> Any: ...


@dataclass(frozen=True)
class Town:
    """One city of a file: its median pickup, and the number of trips that stay within it."""

    centre: tuple[float, float]
    trips: int

    def __str__(self) -> str:
        return f"{self.centre[0]:.2f},{self.centre[1]:.2f}"


@dataclass(frozen=True, eq=False)
class Trips:
    """The usable trips of a file. `rows` is `kept` plus all that were `dropped`.

    Attributes
    ----------
    rows
        The rows under the header, without blank ones.
    kept
        The rows that became trips.
    dropped
        The count of the other rows, by reason.
    columns
        The columns that were read, by the name of the option that sets each.
    centre
        The latitude and longitude of the median pickup.
    places
        For each kept trip: pickup latitude and longitude, drop-off latitude and longitude.
    cities
        In a file of several cities, each one's `centre` and number of `trips`, busiest first.
    """

    rows: int
    kept: int
    dropped: dict[str, int]
    columns: dict[str, str]
    centre: tuple[float, float]
    places: Floats = field(repr=False)
    cities: tuple[Town, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The counts and the columns, for JSON."""
        cities = [{"centre": list(town.centre), "trips": town.trips} for town in self.cities]
        return {
            "rows": self.rows,
            "kept": self.kept,
            "dropped": dict(self.dropped),
            "columns": dict(self.columns),
            **({"cities": cities, "centre": list(self.centre)} if cities else {}),
        }

    def __str__(self) -> str:
        kept = f"Kept {self.kept:,} of {self.rows:,} rows."
        account = f"{kept} Dropped: {list_reasons(self.dropped)}." if self.dropped else kept
        if not self.cities:
            return account
        others = [town for town in self.cities if town.centre != self.centre]
        which = "the busiest," if self.cities[0].centre == self.centre else "the one"
        return (
            f"{account}\nThe file has {len(self.cities):,} cities, and this is {which} at "
            f"{self.centre[0]:.2f},{self.centre[1]:.2f}. Choose another with {list_cities(others)}."
        )


def list_cities(towns: Sequence[Town]) -> str:
    listed = [f"--near={town} ({town.trips:,} trip{'s' * (town.trips != 1)})" for town in towns]
    more = f", or one of {len(towns) - _LISTED:,} more" if len(towns) > _LISTED else ""
    return " or ".join(listed[:_LISTED]) + more


def list_reasons(dropped: dict[str, int]) -> str:
    return ", ".join(f"{reason} ({count:,})" for reason, count in dropped.items())
