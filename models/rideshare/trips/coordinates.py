"""Latitudes and longitudes: which columns hold them, their values, and whether they are degrees."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from models.rideshare.trips.geometry import median_place
from models.rideshare.trips.names import meaning
from models.rideshare.trips.options import flag
from relaxations import InputError
from relaxations.inner import Flags, Floats, Table, numbers, text, values

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
_WKT_POINT = rf"(?i)^(?:SRID=\d+;\s*)?POINT\s*Z?\s*\(\s*{_NUMBER}\s+{_NUMBER}[^)]*\)$"
_PAIR = r"^\(?\s*([-+]?\d+\.\d+)\s*[,; ]\s*([-+]?\d+\.\d+)\s*\)?$"
_LIMITS = {"lat": 90, "lon": 180}
# No town lies outside these latitudes but Longyearbyen, while New York or Delhi swapped does.
_SETTLED = (-60, 72)
_LONGYEARBYEN = (78.2, 15.6)


@dataclass(frozen=True)
class PlaceColumns:
    """Where a table holds one place of each row. A column of points is both `lat` and `lon`."""

    table: Table
    role: str
    lat: int
    lon: int
    outright: bool

    def read(self, batch: pl.DataFrame) -> Floats:
        """Rows of latitude and longitude, with NaN for what is no number."""
        halves = [
            _degrees(values(batch, column), self.table.names[column], axis)
            for axis, column in (("lat", self.lat), ("lon", self.lon))
        ]
        return np.column_stack(halves)

    @property
    def says_degrees(self) -> bool:
        """False for x and y, which may be any unit unless the user vouches for them."""
        said = meaning(self.table.names[self.lat])
        return self.outright or said.says_degrees or self.lat == self.lon

    def check(self, places: Floats) -> None:
        """Refuse the columns if their values, taken together, are not latitude and longitude."""
        given = ~np.isnan(places).any(axis=1) & (places != 0).all(axis=1)
        if not given.any():
            return
        valid = given & are_degrees(places)
        if 2 * valid.sum() <= given.sum():
            example = places[(given & ~valid).argmax()]
            if 2 * (given & are_degrees(places[:, ::-1])).sum() > given.sum():
                raise self.swapped(f"a latitude cannot be {example[0]:g}")
            raise self.not_degrees(f"they hold values such as {example[0]:g}, {example[1]:g}")
        if self.outright:
            return
        places = places[valid]
        lat, lon = median_place(places)
        settled = _SETTLED[0] < lat < _SETTLED[1] or math.dist((lat, lon), _LONGYEARBYEN) < 0.5
        if not settled and _SETTLED[0] < lon < _SETTLED[1]:
            raise self.swapped(f"there is no city at latitude {lat:g}, longitude {lon:g}")
        if abs(lat) <= math.pi / 2 and abs(lon) <= math.pi:
            raise self.not_degrees(f"{lat:g}, {lon:g} is open sea, so they may be radians")
        if (places == np.rint(places)).all() and np.ptp(places, axis=0).any():
            raise self.not_degrees("they hold only whole numbers")

    def swapped(self, evidence: str) -> InputError:
        lat, lon = self.table.names[self.lat], self.table.names[self.lon]
        cure = f"Give {flag(self.role)}-lat {lon!r} {flag(self.role)}-lon {lat!r}."
        if self.lat == self.lon:
            cure = f"Split {lat!r} into a column of latitudes and one of longitudes."
        return InputError(
            f"In {self.table.label}, latitude and longitude look swapped in {self}: {evidence}. "
            f"{cure}"
        )

    def not_degrees(self, evidence: str) -> InputError:
        return self.table.refusal(
            f"the places in {self} are not degrees: {evidence}. Convert them to latitude and "
            f"longitude, or name columns of degrees with {flag(self.role)}-lat and "
            f"{flag(self.role)}-lon"
        )

    def __str__(self) -> str:
        return " and ".join(repr(self.table.names[c]) for c in dict.fromkeys((self.lat, self.lon)))


def find_place(table: Table, role: str, named: dict[str, str]) -> PlaceColumns | None:
    """The columns of the pickup, dropoff or zone `role`, or None if either half is missing."""
    lat, lon = (_find_axis(table, role, axis, named) for axis in _LIMITS)
    if lat is None or lon is None:
        return None
    outright = f"{role}_lat" in named and f"{role}_lon" in named
    if lat == lon and _points(text(values(table.sample, lat)), "", "lat").is_null().all():
        raise table.refusal(
            f"{table.names[lat]!r} cannot be both {flag(role)}-lat and {flag(role)}-lon, as it "
            "holds no points. Name two columns"
        )
    return PlaceColumns(table, role, lat, lon, outright)


def are_degrees(places: Floats) -> Flags:
    return (np.abs(places[:, 0]) <= _LIMITS["lat"]) & (np.abs(places[:, 1]) <= _LIMITS["lon"])


def _find_axis(table: Table, role: str, axis: str, named: dict[str, str]) -> int | None:
    option = f"{role}_{axis}"
    if option in named:
        return table.find(flag(option), named[option])
    ends = [meaning(name).end for name in table.names]
    ranks = _ranks(table, axis, [c for c, end in enumerate(ends) if role in (end, "zone")])
    if not ranks and role == "pickup":
        # A bare "Lat" is the pickup's, where another column is the drop-off's.
        dropoff = _find_axis(table, "dropoff", axis, named)
        bare = [c for c, end in enumerate(ends) if not end and c != dropoff]
        bare = [c for c in bare if not meaning(table.names[c]).unknown]
        ranks = _ranks(table, axis, bare) if dropoff is not None else {}
    return table.only(flag(option), ranks) if ranks else None


def _ranks(table: Table, axis: str, columns: list[int]) -> dict[int, tuple[float, ...]]:
    """Those of the columns that may hold this axis, and how well each fits."""
    ranks: dict[int, tuple[float, ...]] = {}
    for column in columns:
        said = meaning(name := table.names[column])
        cells, apart = values(table.sample, column), said.axes == [axis]
        if apart or _points(text(cells), name, axis).is_not_null().any():
            sizes = np.abs(_degrees(cells, name, axis))
            sizes = sizes[sizes > 0]
            in_range = 2 * (sizes <= _LIMITS["lon"]).sum() > len(sizes)
            ranks[column] = (in_range, len(sizes) > 0, apart, said.says_degrees, -said.unknown)
    return ranks


def _degrees(cells: pl.Series, name: str, axis: str) -> Floats:
    found = cells.cast(pl.Float64, strict=False) if cells.dtype == pl.String else numbers(cells)
    if found.null_count() > cells.null_count():
        written = text(cells)
        size = numbers(written.str.replace_all(r"^[NSEW(]\s*|\s*[°º]?\s*[-NSEW)]?$", ""))
        # South and west, and the two ways in which a spreadsheet may show a negative number.
        negative = written.str.contains(r"^[SW(]|[-SW]$")
        signed = pl.when(negative).then(-size.abs()).otherwise(size)
        found = pl.select(pl.coalesce(signed, _points(written, name, axis))).to_series()
    # Spreadsheets keep fewer digits than other files, which must not move a trip to the next cell.
    return found.round(9).to_numpy()


def _points(written: pl.Series, name: str, axis: str) -> pl.Series:
    """One half of `POINT (lon lat)`, or of `(lat, lon)` unless the name gives the other order."""
    first = (meaning(name).axes or ["lat"])[0]
    well_known = written.str.extract(_WKT_POINT, 1 if axis == "lon" else 2)
    paired = written.str.extract(_PAIR, 1 if axis == first else 2)
    return well_known.fill_null(paired).cast(pl.Float64, strict=False)
