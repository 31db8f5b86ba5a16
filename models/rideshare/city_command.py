"""The `city` verb: make a city file from a trip file."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from models.rideshare.city import City, city_of
from models.rideshare.trips import TripOptions, Trips, read_trips
from relaxations import InputError
from relaxations.inner import check_writable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CityReport:
    """What was read, and what was written. It is not `ok` if the writing failed."""

    trips: Trips
    city: City
    output: Path
    ok: bool = True

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.trips.to_dict(),
            "cells": len(self.city.locations),
            "roads": len(self.city.roads),
            "start": self.city.start,
            "cell_miles": self.city.cell_miles,
            "output": str(self.output),
            **({} if self.ok else {"unwritten": [str(self.output)]}),
        }

    def __str__(self) -> str:
        columns = ", ".join(dict.fromkeys(self.trips.columns.values()))
        wrote = "Wrote" if self.ok else "Could not write"
        return (
            f"Read the columns {columns}.\n{self.trips}\n"
            f"{wrote} {self.output}: {len(self.city.locations):,} cells of "
            f"{self.city.cell_miles:g} miles and {len(self.city.roads):,} roads, starting at "
            f"location {self.city.start}."
        )


def city(trips: Path, *, output: Path, options: TripOptions) -> CityReport:
    """Make a city file from a trip file.

    Parameters
    ----------
    trips
        A CSV, TSV, Parquet or Excel file with a row for each trip. It may be compressed.
    output
        The city file to write.
    """
    check_writable(output)
    for what, source in (("trip file", trips), ("zone table", options.zones)):
        if source is not None and _same_file(source, output):
            raise InputError(f"--output {output} would overwrite the {what}. Choose another name.")
    kept = read_trips(trips, options)
    made = city_of(kept, options.cell_miles)
    try:
        made.save(output)
    except InputError as error:
        log.error("pdmcts: %s", error)
        return CityReport(kept, made, output, ok=False)
    return CityReport(kept, made, output)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return Path(one).samefile(other)
    except OSError:  # One of them does not exist.
        return False
