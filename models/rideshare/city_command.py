"""The `city` verb: make a city file from a trip file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from models.rideshare.city import City
from models.rideshare.gridding import city_of
from models.rideshare.trips import TripOptions, Trips, read_trips
from relaxations.errors import InputError
from relaxations.files import check_writable


@dataclass(frozen=True)
class CityReport:
    """What was read, and what was written."""

    trips: Trips
    city: City
    output: Path

    def to_dict(self) -> dict[str, Any]:
        return self.trips.to_dict() | {
            "cells": len(self.city.locations),
            "roads": len(self.city.roads),
            "start": self.city.start,
            "cell_miles": self.city.cell_miles,
            "output": str(self.output),
        }

    def __str__(self) -> str:
        columns = ", ".join(dict.fromkeys(self.trips.columns.values()))
        return (
            f"Read the columns {columns}.\n{self.trips}\n"
            f"Wrote {self.output}: {len(self.city.locations):,} cells of "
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
    made.save(output)
    return CityReport(kept, made, output)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return Path(one).samefile(other)
    except OSError:  # One of them does not exist.
        return False
