"""One pass over a table of trips, and then the rules that drop rows."""

import math

import numpy as np

from models.rideshare.trips.coordinates import are_degrees
from models.rideshare.trips.ends import ASK_FOR_ZONES, End
from models.rideshare.trips.formats import open_table
from models.rideshare.trips.geometry import median_place, miles_from
from models.rideshare.trips.options import TRIP_COLUMNS, TripOptions, flag, named_columns
from models.rideshare.trips.result import Trips, list_reasons
from models.rideshare.trips.table import OVERLONG, Table
from models.rideshare.trips.window import Window
from models.rideshare.trips.zones import Zones, zone_columns
from relaxations.compiled import Flags, Floats
from relaxations.errors import InputError

TOO_MANY_FIELDS = "too many fields"
NO_TIME = "no readable time"
OTHER_TIME = "outside the chosen time"
UNKNOWN_ZONE = "unknown zone"
NO_PLACE = "no place"
NOT_DEGREES = "not degrees"
AT_ZERO = "place at 0"
TOO_FAR = "too far"


class _Sieve:
    """The rows still kept. A dropped row counts under the first reason that applies to it."""

    def __init__(self, rows: int) -> None:
        self.kept = np.ones(rows, dtype=bool)
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, rows: Flags) -> None:
        if count := int((rows & self.kept).sum()):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.kept &= ~rows


def read(source: object, options: TripOptions) -> Trips:
    named = named_columns(options, TRIP_COLUMNS)
    zones = Zones(options) if options.zones is not None else None
    with open_table(source, "trip file", named.values()) as table:
        ends = [End.find(table, role, named, zones) for role in ("pickup", "dropoff")]
        _check_distinct(table, ends, named)
        timed = (options.date, options.from_, options.to) != (None, None, None)
        window = Window(options, table, named) if timed else None
        columns = ends[0].columns | ends[1].columns | (window.columns if window else {})
        places, overlong, unknown = _gather(table, sorted({*columns.values()}), ends, window)

    halves = places[:, :2], places[:, 2:]
    for end, half in zip(ends, halves, strict=True):
        if end.place:
            end.place.check(half)
    valid = are_degrees(halves[0]) & are_degrees(halves[1])
    at_zero = np.asarray(~(halves[0].any(axis=1) & halves[1].any(axis=1)))

    sieve = _Sieve(len(places))
    sieve.drop(TOO_MANY_FIELDS, overlong)
    if window:
        readable, inside = window.verdicts(sieve.kept & valid & ~at_zero)
        sieve.drop(NO_TIME, ~readable)
        sieve.drop(OTHER_TIME, ~inside)
    sieve.drop(UNKNOWN_ZONE, unknown)
    sieve.drop(NO_PLACE, np.asarray(np.isnan(places).any(axis=1)))
    sieve.drop(NOT_DEGREES, ~valid)
    sieve.drop(AT_ZERO, at_zero)
    centre = _drop_distant(places, sieve, ends[1], options.radius_miles)
    if centre is None or not sieve.kept.any():
        for end, half in zip(ends, halves, strict=True):
            if end.place and np.isnan(half).any(axis=1).all() and not unknown.any():
                raise _never_placed(table, end, options)
        raise _nothing_left(table, sieve.dropped, options, window)

    kept = places[sieve.kept]
    kept.flags.writeable = False
    names = {role: table.names[column] for role, column in columns.items()}
    return Trips(len(places), len(kept), sieve.dropped, names, centre, kept)


def _check_distinct(table: Table, ends: list[End], named: dict[str, str]) -> None:
    """Refuse a guess that takes one column for both ends, as x1 may be beside x0."""
    for end, other in (ends, ends[::-1]):
        for role, column in end.columns.items():
            if role not in named and column in other.columns.values():
                raise table.refusal(
                    f"{table.names[column]!r} would be read for both ends of a trip. "
                    f"Name the right column with {flag(role)}"
                )


def _gather(
    table: Table, columns: list[int], ends: list[End], window: Window | None
) -> tuple[Floats, Flags, Flags]:
    """Each row's four coordinates, whether it is overlong, and whether a zone is unknown."""
    places, overlong, unknown = [], [], []
    for batch in table.batches(columns):
        (pickups, lost), (dropoffs, also_lost) = (end.read(batch) for end in ends)
        places.append(np.hstack([pickups, dropoffs]))
        unknown.append(lost | also_lost)
        flagged = OVERLONG in batch.columns
        overlong.append(batch[OVERLONG].to_numpy() if flagged else np.zeros_like(lost))
        if window:
            window.add(batch)
    return np.concatenate(places), np.concatenate(overlong), np.concatenate(unknown)


def _drop_distant(
    places: Floats, sieve: _Sieve, dropoff: End, radius: float
) -> tuple[float, float] | None:
    """Drop the trips with an end beyond `radius` of the median pickup, and return that place."""
    # One coordinate of 0 is a true place in London or Quito, and a missing one elsewhere.
    doubtful = (places == 0).any(axis=1)
    sure = sieve.kept & ~doubtful
    if not sure.any():
        sieve.drop(AT_ZERO, doubtful)
        return None
    centre = median_place(places[sure, :2])
    far = np.zeros(len(places), dtype=bool)
    with np.errstate(over="ignore"):  # Rows already dropped may hold any number.
        for half in (places[:, :2], places[:, 2:]):
            far |= np.hypot(*miles_from(centre, half)) > radius
    if dropoff.place and 2 * (far & sure).sum() > sure.sum():
        lat, lon = median_place(places[sure, 2:])
        if math.dist((lon, lat), centre) < 1 < math.dist((lat, lon), centre):
            raise dropoff.place.swapped(f"the pickups are near {centre[0]:g}, {centre[1]:g}")
        if not dropoff.place.says_degrees:
            raise dropoff.place.not_degrees(f"most trips would lie over {radius:g} miles out")
    sieve.drop(AT_ZERO, far & doubtful)
    sieve.drop(TOO_FAR, far)
    return centre


def _never_placed(table: Table, end: End, options: TripOptions) -> InputError:
    cure = f"Name columns of decimal degrees with --{end.role}-lat and --{end.role}-lon"
    if options.zones is None and zone_columns(table, end.role, {}):
        cure += f". Its zones may serve instead. {ASK_FOR_ZONES}"
    return table.refusal(f"no trip is left, as no row has numbers in {end.place}. {cure}")


def _nothing_left(
    table: Table, dropped: dict[str, int], options: TripOptions, window: Window | None
) -> InputError:
    if TOO_FAR in dropped:
        cure = f"Raise --radius-miles, which is {options.radius_miles:g}."
    elif UNKNOWN_ZONE in dropped:
        cure = f"Check that {options.zones} lists these zones, or name its column with --zone-id."
    elif window and dropped.keys() & {NO_TIME, OTHER_TIME}:
        cure = window.hint()
    elif dropped.keys() == {TOO_MANY_FIELDS}:
        cure = "Put quotes round the values that hold the separator, such as decimal commas."
    elif options.zones is None and zone_columns(table, "pickup", {}):
        cure = f"It seems to hold zones. {ASK_FOR_ZONES}."
    else:
        cure = (
            "Name columns of decimal degrees with --pickup-lat, --pickup-lon, --dropoff-lat and "
            "--dropoff-lon."
        )
    return InputError(f"No trip is left of {table.label}. Dropped: {list_reasons(dropped)}. {cure}")
