import numpy as np
import pytest

from relaxations.runtime.errors import InputError
from tests.models.rideshare.trips.sample import NAMES, PLACES, assert_whole, csv, places, read

OUTRIGHT = {name: name for name in NAMES}


@pytest.mark.parametrize(
    "header",
    [
        "start_lat,start_lng,end_lat,end_lng",
        "start station latitude,start station longitude,end station latitude,end station longitude",
        "Pickup Centroid Latitude,Pickup Centroid Longitude,Dropoff Centroid Latitude,"
        "Dropoff Centroid Longitude",
        "Pick-up Lat.,Pick-up Long.,Drop-off Lat.,Drop-off Long.",
        "PICKUPLATITUDE,PICKUPLONGITUDE,DROPOFFLATITUDE,DROPOFFLONGITUDE",
        "originLat,originLng,destinationLat,destinationLng",
        "o_lat,o_lon,d_lat,d_lon",
        "olat,olon,dlat,dlon",
        "PULat,PULon,DOLat,DOLon",
        "lat_from,lon_from (°E),lat_to,lon_to (°E)",
        "from_stop_lat,from_stop_lon,to_stop_lat,to_stop_lon",
        "start_y,start_x,stop_y,stop_x",
        "lat1,lon1,lat2,lon2",
        "GetOnLatitude,GetOnLongitude,GetOffLatitude,GetOffLongitude",
        "Latitud Origen,Longitud Origen,Latitud Destino,Longitud Destino",
        "src_lattitude,src_longtitude,dst_lattitude,dst_longtitude",
    ],
)
def test_columns_are_found_by_meaning_in_any_order(tmp_path, header):
    order = [3, 0, 2, 1]
    names = ["start_station_id", "total", "flat", *(header.split(",")[c] for c in order)]
    assert_whole(read(tmp_path, csv([[7, 9.5, 1, *row[order]] for row in PLACES], names)))


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("Centroid Location", "POINT ({1} {0})"),
        ("geom", "SRID=4326;point({1} {0})"),
        ("", '"({0}, {1})"'),
        ("lon_lat", '"{1},{0}"'),
    ],
)
def test_a_column_of_points_is_a_place(tmp_path, name, form):
    rows = [[form.format(*row[:2]), form.format(*row[2:])] for row in PLACES]
    assert_whole(read(tmp_path, csv(rows, [f"origin {name}", f"destination {name}"])))


def test_degrees_win_over_feet_and_empty_columns_with_plainer_names(tmp_path):
    names = [*NAMES, *(f"snapped_{name}" for name in NAMES)]
    assert_whole(read(tmp_path, csv([[191_376, 935_996, "", "", *row] for row in PLACES], names)))


def test_rival_columns_are_for_the_user_to_choose(tmp_path):
    content = csv([[row[0] + 0.01, *row] for row in PLACES], ["start_lat", *NAMES])
    with pytest.raises(InputError, match=r"'start_lat' or 'pickup_lat'.*--pickup-lat"):
        read(tmp_path, content)
    assert_whole(read(tmp_path, content, pickup_lat="Pickup Lat"))


def test_one_column_is_never_guessed_for_both_ends(tmp_path):
    content = csv(names=["y0", "x0", "y1", "x1"])
    with pytest.raises(InputError, match=r"both ends.*--pickup-lat"):
        read(tmp_path, content, dropoff_lat="y1", dropoff_lon="x1")


def test_unknown_columns_are_listed_and_can_be_named(tmp_path):
    content = "Trips, March\n" + csv(names="abcd", separator=";").replace(".", ",")
    with pytest.raises(InputError, match=r"--pickup-lat.*'a', 'b', 'c', 'd'"):
        read(tmp_path, content)
    named = dict(zip(NAMES, "abcd", strict=True))
    assert_whole(read(tmp_path, content, **named))
    with pytest.raises(InputError, match="--dropoff-lon is 'z', and no columns"):
        read(tmp_path, content, **named | {"dropoff_lon": "z"})


@pytest.mark.parametrize(
    "city", [(-33.87, 151.21), (-54.8, -68.3), (1.35, 103.8), (69.65, 18.96), (78.22, 15.63)]
)
def test_cities_anywhere_are_read(tmp_path, city):
    assert_whole(read(tmp_path, csv(places(*city))), places(*city))


@pytest.mark.parametrize(
    ("city", "order"),
    [
        ((30.27, -97.74), [1, 0, 3, 2]),
        ((40.75, -73.98), [1, 0, 3, 2]),
        ((28.61, 77.21), [1, 0, 3, 2]),
        ((48.86, 2.35), [0, 1, 3, 2]),
    ],
)
def test_swapped_coordinates_are_refused_and_the_cure_works(tmp_path, city, order):
    content = csv(places(*city)[:, order])
    with pytest.raises(InputError, match=r"swapped.*--(pickup|dropoff)-lat '\w+_lon'"):
        read(tmp_path, content)
    cure = {name: NAMES[column] for name, column in zip(NAMES, order, strict=True)}
    assert_whole(read(tmp_path, content, **cure), places(*city))


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        (PLACES * 1e6, NAMES),
        (np.radians(PLACES), NAMES),
        (np.rint(np.abs(PLACES) * 100) % 20 + 5, NAMES),
        ((PLACES - PLACES[0]) * 100 + 20.5, ["from_y", "from_x", "to_y", "to_x"]),
    ],
    ids=["millionths", "radians", "grid cells", "kilometres"],
)
def test_other_units_are_refused(tmp_path, rows, names):
    with pytest.raises(InputError, match="not degrees"):
        read(tmp_path, csv(rows, names))


def test_naming_the_columns_vouches_for_an_unlikely_place_but_not_an_impossible_one(tmp_path):
    mcmurdo = places(-77.85, 66.67)
    assert_whole(read(tmp_path, csv(mcmurdo), **OUTRIGHT), mcmurdo)
    with pytest.raises(InputError, match="not degrees"):
        read(tmp_path, csv(PLACES * 1e4), **OUTRIGHT)


@pytest.mark.parametrize(
    "header",
    [
        "Lat,Lng,ELat,ELng",
        "latitude,longitude,dest_latitude,dest_longitude",
        "lat,lon,lat2,lon2",
        "GPS Lat,GPS Long,Drop Lat,Drop Long",
        "y,x,to_y,to_x",
    ],
)
def test_a_bare_place_beside_a_dropoff_is_the_pickup(tmp_path, header):
    assert_whole(read(tmp_path, csv(names=header.split(","))))


def test_a_bare_place_yields_to_a_named_pickup(tmp_path):
    rows = [[41.5, -72.5, *row] for row in PLACES]
    assert_whole(read(tmp_path, csv(rows, ["Lat", "Lng", "SLat", "SLng", "ELat", "ELng"])))


@pytest.mark.parametrize("header", ["driver_lat,driver_lon,end_lat,end_lon", "lat,lon,a,b"])
def test_no_other_place_is_taken_for_the_pickup(tmp_path, header):
    with pytest.raises(InputError, match="no pickup latitude"):
        read(tmp_path, csv(names=header.split(",")))


def test_full_width_digits_are_read(tmp_path):
    wide = {ord(letter): ord(letter) + 0xFEE0 for letter in "0123456789.-"}
    assert_whole(read(tmp_path, csv().translate(wide)))
