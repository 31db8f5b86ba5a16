"""Places from zone numbers or names, by way of a zone table."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from models.rideshare.trips.coordinates import are_degrees, find_place
from models.rideshare.trips.names import header_scores, meaning
from models.rideshare.trips.options import ZONE_COLUMNS, TripOptions, flag, named_columns
from relaxations.inner import OVERLONG, Flags, Floats, Table, open_table, text, values


@dataclass(frozen=True)
class ZoneColumn:
    """A trip file's column of zones, and the `lat` and `lon` of each `zone`."""

    column: int
    centres: pl.DataFrame

    def read(self, batch: pl.DataFrame) -> tuple[Floats, Flags]:
        """Each row's place, and whether it has a zone that the zone table lacks."""
        zones = _keys(values(batch, self.column)).to_frame("zone")
        found = zones.join(self.centres, on="zone", how="left", maintain_order="left")
        unknown = found["zone"].is_not_null() & found["lat"].is_null()
        return found.select("lat", "lon").to_numpy(), unknown.to_numpy()


class Zones:
    """A zone table. Which of its columns names the zones depends on the trip file."""

    def __init__(self, options: TripOptions) -> None:
        named = named_columns(options, ZONE_COLUMNS)
        with open_table(options.zones, "zone table", header_scores(named.values())) as table:
            place = find_place(table, "zone", named)
            if place is None:
                raise table.refusal(
                    "no latitude and longitude were found. Name them with --zone-lat and --zone-lon"
                )
            if "zone_id" in named:
                ids = [table.find("--zone-id", named["zone_id"])]
            else:
                ids = [c for c, name in enumerate(table.names) if name and not meaning(name).axes]
            if not ids:
                raise table.refusal("no column names the zones. Name one with --zone-id")
            rows = pl.concat(table.batches(sorted({*ids, place.lat, place.lon})))
        rows = rows.filter(~pl.col(OVERLONG)) if OVERLONG in rows.columns else rows
        places = place.read(rows)
        place.check(places)
        usable = are_degrees(places) & places.any(axis=1)
        if not usable.any():
            raise place.not_degrees("no row has two numbers there")
        self._table, self._places = table, places[usable]
        self._ids = {column: _keys(values(rows, column)).filter(usable) for column in ids}

    def match(self, trips: Table, end: str, named: dict[str, str]) -> ZoneColumn | None:
        """The column of the trips' zones at one end, paired with the zone table's own."""
        pairings: dict[int, dict[int, tuple[float, ...]]] = {}
        for column in zone_columns(trips, end, named):
            zones = _keys(values(trips.sample, column)).drop_nulls()
            said = meaning(trips.names[column])
            for own, ids in self._ids.items():
                known = int(zones.is_in(ids.implode()).sum()) / max(len(zones), 1)
                theirs = meaning(self._table.names[own])
                # Names count for more than the last few matches: a column of row numbers may hold
                # more of the zone numbers than the true column, and put them in the wrong places.
                pairings.setdefault(column, {})[own] = (
                    known > 0,
                    theirs.may_be_zone,
                    known > 0.5,
                    len(said.words & theirs.words),
                    "zone" in theirs.senses,
                    "id" in theirs.senses,
                    "zone" in said.senses,
                    known,
                )
        ranks = {column: max(by_id.values()) for column, by_id in pairings.items()}
        if not ranks:
            return None
        if max(ranks.values())[0]:
            column = trips.only(f"--{end}-zone", ranks)
            own = self._table.only("--zone-id", pairings[column])
        else:  # No zone of the first rows is known, so a tie is not worth a question.
            column = max(ranks, key=ranks.__getitem__)
            own = max(self._ids, key=pairings[column].__getitem__)
        return ZoneColumn(column, self._centres(own))

    def _centres(self, column: int) -> pl.DataFrame:
        """A zone in several pieces lies at the mean of its rows."""
        lat, lon = np.transpose(self._places)
        rows = pl.DataFrame({"zone": self._ids[column], "lat": lat, "lon": lon})
        return rows.group_by("zone").agg(pl.col("lat", "lon").sort().mean().round(9))


def zone_columns(trips: Table, end: str, named: dict[str, str]) -> list[int]:
    """The columns that may hold the zone of a pickup or a dropoff."""
    option = f"{end}_zone"
    if option in named:
        return [trips.find(flag(option), named[option])]
    meanings = enumerate(map(meaning, trips.names))
    return [column for column, said in meanings if said.end == end and said.may_be_zone]


def _keys(cells: pl.Series) -> pl.Series:
    """One spelling for each zone: 7, 07 and 7.0 are the same, and so are SoHo and Soho."""
    return text(cells).str.to_lowercase().str.replace(r"^0*(\d+)(?:[.,]0*)?$", "${1}")
