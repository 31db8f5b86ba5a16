"""The trips that were kept, and the account of those that were not."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from models.rideshare.trips.options import TripOptions
from relaxations.errors import InputError

if TYPE_CHECKING:
    from relaxations.compiled import Floats
    from relaxations.files import PathLike

logger = logging.getLogger(__name__)


class Frame(Protocol):
    """A pandas or Polars data frame."""

    @property
    def columns(self) -> Any: ...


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
    """

    rows: int
    kept: int
    dropped: dict[str, int]
    columns: dict[str, str]
    centre: tuple[float, float]
    places: Floats = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The counts and the columns, for JSON."""
        return {
            "rows": self.rows,
            "kept": self.kept,
            "dropped": dict(self.dropped),
            "columns": dict(self.columns),
        }

    def __str__(self) -> str:
        kept = f"Kept {self.kept:,} of {self.rows:,} rows."
        return f"{kept} Dropped: {list_reasons(self.dropped)}." if self.dropped else kept


def list_reasons(dropped: dict[str, int]) -> str:
    return ", ".join(f"{reason} ({count:,})" for reason, count in dropped.items())


def read_trips(source: PathLike | Frame, options: TripOptions | None = None) -> Trips:
    """Read the trips of a CSV, TSV, Parquet or Excel file, or of a pandas or Polars data frame.

    Columns are found by their names and values, unless `options` names them. The count of dropped
    rows is in the result, and is logged at level INFO.
    """
    from models.rideshare.trips.reader import read

    if not isinstance(options, TripOptions | None):
        raise InputError(f"options must be a TripOptions, not a {type(options).__name__}.")
    trips = read(source, options or TripOptions())
    logger.info("%s", trips)
    return trips
