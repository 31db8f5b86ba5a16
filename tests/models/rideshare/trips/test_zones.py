import pandas as pd
import pytest

from models.rideshare.trips import TripOptions, read_trips
from relaxations.runtime.errors import InputError
from tests.models.rideshare.trips.sample import HEADER, TRIP, assert_whole, read

ZONES = """OBJECTID,LocationID,zone,lat,lon,longitude,latitude
1,2,Café Row,191376.7,935996.8,-73.9,40.7
2,1,Harbour,164018.7,1031085.7,-73.8,40.6
3,1,Harbour,164018.7,1031085.7,-73.9,40.8
"""
CAFE, HARBOUR = [40.7, -73.9], [40.7, -73.85]


@pytest.fixture
def zones(tmp_path):
    (tmp_path / "zones.csv").write_text(ZONES, encoding="cp1252")
    return tmp_path / "zones.csv"


@pytest.mark.parametrize(
    "content",
    [
        "VendorID,flag,PULocationID,DOLocationID\n1,Y,2,1\n2,Y,1,1\n",
        "o;d\n02;1,0\n1;001\n",
        "pickup_borough,pickup_zone,dropoff_zone\nA,café row,Harbour\nA,HARBOUR,Harbour\n",
        f"{HEADER},from_zone_id,to_zone_id\n,,,,2,1\n0,0,0,0,1,1\n",
    ],
)
def test_a_zone_lies_at_the_mean_of_its_rows_in_degrees(tmp_path, zones, content):
    assert_whole(read(tmp_path, content, zones=zones), [CAFE + HARBOUR, HARBOUR + HARBOUR])


def test_coordinates_come_before_zones(tmp_path, zones):
    trips = read(tmp_path, f"{HEADER},from_zone,to_zone\n{TRIP},2,99\n", zones=zones)
    assert_whole(trips, [[40.75, -73.98, 40.76, -73.97]])


def test_unknown_and_missing_zones_are_counted_apart(zones):
    frame = pd.DataFrame({"PULocationID": [1, 3, None, 2], "DOLocationID": [2, 1, 1, 264]})
    trips = read_trips(frame, TripOptions(zones=zones))
    assert trips.dropped == {"unknown zone": 2, "no place": 1}
    assert trips.places.tolist() == [HARBOUR + CAFE]


def test_options_name_the_columns_of_both_tables(tmp_path, zones):
    zones.write_text("k,n,e\nA,40.7,-73.9\n")
    with pytest.raises(InputError, match=r"--zone-lat.*'k', 'n', 'e'"):
        read(tmp_path, "a,b\nA,A\n", zones=zones)
    names = {"pickup_zone": "a", "dropoff_zone": "b", "zone_id": "k", "zone_lat": "n"}
    assert_whole(read(tmp_path, "a,b\nA,A\n", zones=zones, zone_lon="e", **names), [CAFE + CAFE])


@pytest.mark.parametrize(
    "content", ["PULocationID,DOLocationID\n1,2\n", f"{HEADER},pu_zone,do_zone\n,,,,1,2\n"]
)
def test_zones_without_a_table_ask_for_one(tmp_path, content):
    with pytest.raises(InputError, match="--zones FILE"):
        read(tmp_path, content)


def test_the_wrong_zone_table_is_named(tmp_path, zones):
    with pytest.raises(InputError, match=r"unknown zone \(1\).*zones\.csv"):
        read(tmp_path, "PULocationID,DOLocationID\n70,71\n", zones=zones)


def test_a_zone_table_in_feet_is_refused(tmp_path, zones):
    zones.write_text("zone,lat,lon\n1,191376.7,935996.8\n")
    with pytest.raises(InputError, match=r"not degrees.*--zone-lat"):
        read(tmp_path, "PULocationID,DOLocationID\n1,1\n", zones=zones)
