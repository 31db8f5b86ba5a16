"""One pass over a table of trips, and then the rules that drop rows."""

import math

import numpy as np

from models.rideshare.trips.cancellations import Cancellations
from models.rideshare.trips.cities import CITY_MILES, choose_city, within
from models.rideshare.trips.coordinates import are_degrees
from models.rideshare.trips.ends import ASK_FOR_ZONES, End
from models.rideshare.trips.geometry import Place, median_place
from models.rideshare.trips.names import header_scores
from models.rideshare.trips.options import (
    TRIP_COLUMNS,
    TripOptions,
    asked_place,
    flag,
    named_columns,
)
from models.rideshare.trips.result import Town, Trips, list_reasons
from models.rideshare.trips.window import Window
from models.rideshare.trips.zones import Zones, zone_columns
from relaxations import InputError
from relaxations.inner import OVERLONG, Flags, Floats, Table, open_table

TOO_MANY_FIELDS = "too many fields"
CANCELLED = "cancelled"
NO_TIME = "no readable time"
OTHER_TIME = "outside the chosen time"
UNKNOWN_ZONE = "unknown zone"
NO_PLACE = "no place"
NOT_DEGREES = "not degrees"
AT_ZERO = "place at 0"
OTHER_CITY = "another city"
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
    with open_table(source, "trip file", header_scores(named.values())) as table:
        ends = [End.find(table, role, named, zones) for role in ("pickup", "dropoff")]
        _check_distinct(table, ends, named)
        timed = (options.date, options.from_, options.to) != (None, None, None)
        window = Window(options, table, named) if timed else None
        columns = ends[0].columns | ends[1].columns | (window.columns if window else {})
        status = Cancellations({})
        if not options.keep_cancelled:
            status = Cancellations.find(table, options.status)
        wanted = sorted({*columns.values(), *status.patterns})
        places, overlong, unknown, cancelled = _gather(table, wanted, ends, window, status)
        columns |= status.columns if cancelled.any() or options.status else {}

    halves = places[:, :2], places[:, 2:]
    for end, half in zip(ends, halves, strict=True):
        if end.place:
            end.place.check(half)
    valid = are_degrees(halves[0]) & are_degrees(halves[1])
    at_zero = np.asarray(~(halves[0].any(axis=1) & halves[1].any(axis=1)))

    sieve = _Sieve(len(places))
    sieve.drop(TOO_MANY_FIELDS, overlong)
    sieve.drop(CANCELLED, cancelled)
    if window:
        readable, inside = window.verdicts(sieve.kept & valid & ~at_zero)
        sieve.drop(NO_TIME, ~readable)
        sieve.drop(OTHER_TIME, ~inside)
    sieve.drop(UNKNOWN_ZONE, unknown)
    sieve.drop(NO_PLACE, np.asarray(np.isnan(places).any(axis=1)))
    sieve.drop(NOT_DEGREES, ~valid)
    sieve.drop(AT_ZERO, at_zero)
    centre, cities = _drop_distant(places, sieve, ends[1], options)
    if centre is None or not sieve.kept.any():
        for end, half in zip(ends, halves, strict=True):
            if end.place and np.isnan(half).any(axis=1).all() and not unknown.any():
                raise _never_placed(table, end, options)
        raise _nothing_left(table, sieve.dropped, options, window)

    kept = places[sieve.kept]
    kept.flags.writeable = False
    names = {role: table.names[column] for role, column in columns.items()}
    return Trips(len(places), len(kept), sieve.dropped, names, centre, kept, cities)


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
    table: Table, columns: list[int], ends: list[End], window: Window | None, status: Cancellations
) -> tuple[Floats, Flags, Flags, Flags]:
    """Each row's four coordinates, and whether it is overlong, of an unknown zone, or cancelled."""
    places, overlong, unknown, cancelled = [], [], [], []
    for batch in table.batches(columns):
        (pickups, lost), (dropoffs, also_lost) = (end.read(batch) for end in ends)
        places.append(np.hstack([pickups, dropoffs]))
        unknown.append(lost | also_lost)
        cancelled.append(status.read(batch))
        flagged = OVERLONG in batch.columns
        overlong.append(batch[OVERLONG].to_numpy() if flagged else np.zeros_like(lost))
        if window:
            window.add(batch)
    return (
        np.concatenate(places),
        np.concatenate(overlong),
        np.concatenate(unknown),
        np.concatenate(cancelled),
    )


def _drop_distant(
    places: Floats, sieve: _Sieve, dropoff: End, options: TripOptions
) -> tuple[Place | None, tuple[Town, ...]]:
    """Drop the trips outside the chosen city. Return its centre, and all cities if several."""
    # One coordinate of 0 is a true place in London or Quito, and a missing one elsewhere.
    doubtful = (places == 0).any(axis=1)
    sure = sieve.kept & ~doubtful
    if not sure.any():
        sieve.drop(AT_ZERO, doubtful)
        return None, ()
    radius = options.radius_miles
    reach = max(radius, CITY_MILES)
    centre, cities = choose_city(
        places if sure.all() else places[sure], reach, asked_place(options)
    )
    far = ~within(centre, places, radius)
    elsewhere = np.zeros(len(places), dtype=bool)
    for town in cities:
        if town.centre != centre:
            rows = np.flatnonzero(far & (np.abs(places[:, 0] - town.centre[0]) <= reach / 69))
            elsewhere[rows] |= within(town.centre, places[rows], reach)
    if dropoff.place and 2 * (far & sure & ~elsewhere).sum() > sure.sum():
        lat, lon = median_place(places[sure, 2:])
        if math.dist((lon, lat), centre) < 1 < math.dist((lat, lon), centre):
            raise dropoff.place.swapped(f"the pickups are near {centre[0]:g}, {centre[1]:g}")
        if not dropoff.place.says_degrees:
            raise dropoff.place.not_degrees(f"most trips would lie over {radius:g} miles out")
    sieve.drop(OTHER_CITY, elsewhere)
    sieve.drop(AT_ZERO, far & doubtful)
    sieve.drop(TOO_FAR, far)
    return centre, cities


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
    elif CANCELLED in dropped:
        cure = "Give --keep-cancelled to use those rows, or name another column with --status."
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
