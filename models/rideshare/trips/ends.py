"""The two ends of a trip, each from coordinates or else from a zone."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from models.rideshare.trips.coordinates import PlaceColumns, find_place
from models.rideshare.trips.zones import ZoneColumn, Zones, zone_columns
from relaxations.inner import Flags, Floats, Table

ASK_FOR_ZONES = "Give a table of the zones' latitudes and longitudes with --zones FILE"


@dataclass(frozen=True)
class End:
    """Where a trip file holds its pickups, or its drop-offs. It has one way at least."""

    role: str
    place: PlaceColumns | None
    zone: ZoneColumn | None

    @classmethod
    def find(cls, table: Table, role: str, named: dict[str, str], zones: Zones | None) -> "End":
        by_zone = f"{role}_zone" in named
        by_place = f"{role}_lat" in named or f"{role}_lon" in named
        place = find_place(table, role, named) if by_place or not by_zone else None
        zone = zones.match(table, role, named) if zones else None
        if place or zone:
            return cls(role, place, zone)
        options = "--pickup-lat, --pickup-lon, --dropoff-lat and --dropoff-lon"
        for column in zone_columns(table, role, named):
            raise table.refusal(
                f"{table.names[column]!r} seems to hold zones, and no {role} latitude and "
                f"longitude were found. {ASK_FOR_ZONES}, or name coordinates with {options}"
            )
        raise table.refusal(
            f"no {role} latitude and longitude were found. Name the columns with {options}, or "
            "with --pickup-zone and --dropoff-zone beside --zones FILE"
        )

    @property
    def columns(self) -> dict[str, int]:
        found = {"lat": self.place.lat, "lon": self.place.lon} if self.place else {}
        found |= {"zone": self.zone.column} if self.zone else {}
        return {f"{self.role}_{part}": column for part, column in found.items()}

    def read(self, batch: pl.DataFrame) -> tuple[Floats, Flags]:
        """Each row's place, and whether it has none because its zone is unknown."""
        places = self.place.read(batch) if self.place else np.full((len(batch), 2), np.nan)
        if self.zone is None:
            return places, np.zeros(len(batch), dtype=bool)
        centres, unknown = self.zone.read(batch)
        lacking = np.isnan(places).any(axis=1) | ~places.any(axis=1)
        from_zone = lacking & ~np.isnan(centres[:, 0])
        return np.where(from_zone[:, None], centres, places), lacking & unknown
