import json
import logging
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.rideshare.trips import TripOptions, read_trips
from relaxations.runtime.errors import InputError, PdmctsError
from tests.data import public
from tests.models.rideshare.trips.sample import HEADER, TRIP, csv, places, read
from tests.models.rideshare.trips.test_formats import FORMS
from tests.models.rideshare.trips.test_window import MOMENTS, timed
from tests.models.rideshare.trips.test_zones import ZONES


def test_every_dropped_row_is_counted_once_and_logged(tmp_path, caplog, capsys):
    bad = [",,40.7,-73.9", "NaN,1,2,3", "0,0,0,0", "40.7,0,40.7,-73.9", "40.7,-73.9,407,-739"]
    content = "\n".join([HEADER, *[TRIP] * 9, *bad, "40.7,-73.9,inf,1e308", "40.7,-73.9,42.3,-71"])
    with caplog.at_level(logging.INFO, "models.rideshare"):
        account = json.loads(json.dumps(read(tmp_path, content).to_dict()))
    assert (account["rows"], account["kept"]) == (16, 9)
    assert account["dropped"] == {"no place": 2, "not degrees": 2, "place at 0": 2, "too far": 1}
    assert "Kept 9 of 16 rows" in caplog.text
    assert "too far (1)" in caplog.text
    assert capsys.readouterr() == ("", "")


def test_the_radius_is_in_miles_from_the_median_pickup(tmp_path):
    # At latitude 60 a degree is 69 miles northward and 34.6 eastward.
    ends = [(60.28, 10), (60.3, 10), (60, 10.57), (60, 10.59), (60, 10)]
    content = csv([[60.0, 10.0, *end] for end in ends])
    assert read(tmp_path, content).places[:, 2:].tolist() == [[60.28, 10], [60, 10.57], [60, 10]]
    assert read(tmp_path, content, radius_miles=21).kept == 5


def test_the_prime_meridian_is_a_place_in_london(tmp_path):
    assert read(tmp_path, csv([*places(51.5, -0.05), [51.48, 0, 51.5, 0]])).dropped == {}


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("0,0,0,0", r"place at 0 \(1\)"),
        ("40.7,-73.9,42.3,-71", r"too far \(1\).*--radius-miles"),
        ("40.7,-73.9,,", "no row has numbers in 'dropoff_lat' and 'dropoff_lon'"),
    ],
)
def test_nothing_left_says_why(tmp_path, row, why):
    with pytest.raises(InputError, match=why):
        read(tmp_path, f"{HEADER}\n{row}\n")


@pytest.mark.parametrize(
    ("option", "value", "flag"),
    [
        ("radius_miles", 0, "--radius-miles"),
        ("cell_miles", float("nan"), "--cell-miles"),
        ("cell_miles", 1e-9, "--cell-miles"),
        ("date_order", "dmy", "--date-order"),
        ("from_", 7, "--from "),
        ("zones", 7, "--zones"),
    ],
)
def test_a_bad_option_is_refused_under_its_flag(option, value, flag):
    with pytest.raises(InputError, match=flag):
        TripOptions(**{option: value})


@pytest.mark.parametrize(
    ("name", "rows", "kept"),
    [
        ("rideaustin_2017-02-02.csv", 5_922, 5_903),
        ("nyc_yellow_2009.csv", 98, 98),
        ("nyc_yellow_2015-01.csv", 1_999, 1_954),
        ("nyc_yellow_2015_excel.csv", 19_999, 19_594),
        ("nyc_ambiguous_dates.csv", 975, 975),
        ("nyc_green_2016_azure.csv", 5_000, 4_992),
        ("nyc_zones_2019-03.csv", 6_500, 6_444),
        ("nyc_green_2022-03.parquet", 78_537, 77_461),
        ("chicago_2013-2016.csv", 15_002, 14_519),
    ],
)
def test_public_files_give_the_independent_counts(name, rows, kept):
    zones = public("trips/nyc_zone_centroids.csv") if "-03." in name else None
    trips = read_trips(public(f"trips/{name}"), TripOptions(zones=zones))
    assert (trips.rows, trips.kept, sum(trips.dropped.values())) == (rows, kept, rows - kept)


PIECES = [b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b"-", b":", b"9" * 30, b"e999", b"sep="]


@st.composite
def damaged(draw, sound):
    data = draw(st.sampled_from(sound))
    data = bytearray(data if isinstance(data, bytes) else data.encode())
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 8))] = draw(
            st.sampled_from(PIECES) | st.binary(max_size=4)
        )
    return bytes(data)


def assert_valid_or_refused(folder, content, **options):
    try:
        trips = read(folder, content, **options)
    except PdmctsError:
        return
    assert trips.rows == trips.kept + sum(trips.dropped.values())
    assert trips.places.shape == (trips.kept, 4)
    assert trips.kept > 0
    assert (np.abs(trips.places) <= [90, 180, 90, 180]).all()


@settings(max_examples=80)
@given(st.binary() | damaged([*FORMS.values()]))
def test_any_bytes_give_trips_or_our_own_error(content):
    with tempfile.TemporaryDirectory() as folder:
        assert_valid_or_refused(Path(folder), content)


@given(damaged([timed(MOMENTS)]), damaged(["2021-03-12 06:00", "7 pm", "12/03/21"]))
def test_any_times_give_trips_or_our_own_error(content, limit):
    with tempfile.TemporaryDirectory() as folder:
        assert_valid_or_refused(Path(folder), content, from_=limit.decode(errors="surrogateescape"))


@given(damaged(["PULocationID,DOLocationID\n1,2\n2,2\n"]), damaged([ZONES]))
def test_any_zone_table_gives_trips_or_our_own_error(content, zones):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "zones").write_bytes(zones)
        assert_valid_or_refused(Path(folder), content, zones=Path(folder, "zones"))
