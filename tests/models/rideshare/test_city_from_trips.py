from collections import Counter

import numpy as np
import polars as pl
import pytest

from models.rideshare.city import City
from models.rideshare.city_command import city as city_command
from models.rideshare.trips import TripOptions
from relaxations.runtime.errors import InputError, TooLargeError
from tests.data import public
from tests.models.rideshare.trips.sample import NAMES, csv, places


def frame(journeys, lon=10.0):
    """Trips between cells [x, y] round a place at latitude 60, where a degree east is halved."""
    cells = np.array(journeys, dtype=float).reshape(-1, 2)
    degrees = np.column_stack([60 + cells[:, 1] / 138, (lon + cells[:, 0] / 69 + 180) % 360 - 180])
    return pl.DataFrame(degrees.reshape(-1, 4), NAMES, orient="row")


HOME = [[0, 0, 0, 0]] * 5


@pytest.mark.parametrize("lon", [10.0, -120.0, 179.99, -179.99])
def test_cells_touch_by_side_or_corner_and_gaps_are_bridged(lon):
    city = City.from_trips(frame([*HOME, [1, 1, 0, 0], [-1, 0, 4, 1]], lon))
    assert city.locations.tolist() == [[-1, 0], [0, 0], [1, 1], [2, 1], [3, 1], [4, 1]]
    assert city.roads.tolist() == [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]]
    assert city.trips.tolist() == [[0, 5], *[[1, 1]] * 5, [2, 1]]
    assert city.start == 1
    assert city.anchor == pytest.approx((60, lon))


def test_a_bridge_may_start_from_another_bridge():
    city = City.from_trips(frame([*HOME, [0, 0, -1, 0], [0, 0, 6, 0], [0, 0, 3, 7]]))
    assert set(map(tuple, city.locations.tolist())) == {
        *((x, 0) for x in range(-1, 7)),
        *((3, y) for y in range(8)),
    }


def test_the_start_has_the_most_pickups_though_it_is_not_the_median():
    city = City.from_trips(frame([[x, 0, 0, 0] for x in (-2, -1, 0, 1, 1)]))
    assert city.locations[city.start].tolist() == [1, 0]


def test_the_order_of_rows_does_not_matter():
    trips = pl.DataFrame(places(count=200), NAMES)
    assert City.from_trips(trips) == City.from_trips(trips.sample(200, shuffle=True, seed=1))


def test_cells_have_the_size_asked_for():
    city = City.from_trips(frame([[0, 0, 8, 0]]), TripOptions(cell_miles=2))
    assert (city.cell_miles, city.locations.tolist()) == (2, [[0, 0], [1, 0], [2, 0]])


@pytest.mark.parametrize("journeys", [[[0, 0, 0, 900]], [[0, 0, 0, 900], [0.002, 0, 0.002, 900]]])
def test_a_bridge_past_the_limit_is_refused(journeys):
    with pytest.raises(TooLargeError, match="--cell-miles"):
        City.from_trips(frame(journeys), TripOptions(cell_miles=0.001, radius_miles=500))


def test_austin_matches_the_independent_city():
    ours = City.from_trips(public("trips/rideaustin_2017-02-02.csv"))
    theirs = City.load(public("cities/austin.json"))
    assert ours.locations.tolist() == theirs.locations.tolist()
    assert ours.roads.tolist() == theirs.roads.tolist()
    assert ours.start == theirs.start
    # One drop-off lies exactly on the line between two cells.
    own, other = (Counter(map(tuple, city.trips.tolist())) for city in (ours, theirs))
    assert own.total() == other.total()
    assert (own - other).total() <= 1


def test_the_command_writes_the_city_and_accounts_for_the_rows(tmp_path):
    source, output = tmp_path / "trips.csv", tmp_path / "city.json"
    source.write_text(csv() + "0,0,0,0\n")
    report = city_command(source, output=output, options=TripOptions())
    assert City.load(output) == City.from_trips(source)
    expected = {"rows": 13, "kept": 12, "dropped": {"place at 0": 1}}
    assert {key: report.to_dict()[key] for key in expected} == expected
    assert report.to_dict()["cells"] == len(City.load(output).locations)
    assert "place at 0 (1)" in str(report)


@pytest.mark.parametrize("output", ["trips.csv", "link.json", "zones.csv"])
def test_the_command_never_overwrites_its_input(tmp_path, output):
    for name in ("trips.csv", "zones.csv"):
        (tmp_path / name).write_text(csv())
    (tmp_path / "link.json").symlink_to("trips.csv")
    options = TripOptions(zones=tmp_path / "zones.csv")
    with pytest.raises(InputError, match="would overwrite"):
        city_command(tmp_path / "trips.csv", output=tmp_path / output, options=options)
    assert (tmp_path / output).read_text() == csv()
