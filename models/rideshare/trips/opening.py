"""The way in to the trip reader, which loads Polars only when it is taken."""

import logging

from models.rideshare.trips.options import TripOptions
from models.rideshare.trips.result import Frame, Trips
from relaxations import InputError
from relaxations.inner import PathLike

logger = logging.getLogger(__name__)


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
