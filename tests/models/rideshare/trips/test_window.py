from datetime import datetime, timedelta

import pandas as pd
import polars as pl
import pytest

from models.rideshare.trips import TripOptions, read_trips
from relaxations.records import delimited
from relaxations.runtime.errors import InputError
from tests.models.rideshare.trips.sample import HEADER, NAMES, PLACES, csv, read

# 00:30, 06:30, 12:30 and 18:30 on 12, 13 and 14 March.
MOMENTS = [datetime(2021, 3, 12, 0, 30) + timedelta(hours=6 * row) for row in range(12)]
SECONDS = [int((moment - datetime(1970, 1, 1)).total_seconds()) for moment in MOMENTS]
AFTERNOON = {"date": "2021-03-12", "from_": "12:30", "to": "18:30"}


def timed(times, name="pickup_time"):
    rows = [f"{time},{','.join(map(str, row))}\n" for time, row in zip(times, PLACES, strict=False)]
    return f"{name},{HEADER}\n{''.join(rows)}"


def rows_of(trips):
    return [PLACES.tolist().index(place) for place in trips.places.tolist()]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%dT%H:%M:%S-05:00",
        "%Y/%m/%d %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M%p",
        "%d/%m/%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%d.%m.%Y %H.%M.%S",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        '"%A, %B %d, %Y %I:%M %p"',
        "%a %b %d %H:%M:%S EST %Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
    ],
)
def test_every_spelling_of_time_chooses_the_same_trip(tmp_path, form):
    trips = read(tmp_path, timed(moment.strftime(form) for moment in MOMENTS), **AFTERNOON)
    assert rows_of(trips) == [2]
    assert trips.dropped == {"outside the chosen time": 11}


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1000, 0), (10**9, 0), (1 / 86_400, 25_569)])
def test_unix_times_and_spreadsheet_days_are_times(tmp_path, scale, shift):
    content = timed((second * scale + shift for second in SECONDS), "trip_start_timestamp")
    assert rows_of(read(tmp_path, content, **AFTERNOON)) == [2]


def test_typed_times_are_read_as_their_clock_shows(tmp_path):
    polars = pl.DataFrame(PLACES, NAMES).with_columns(started_at=pl.Series(MOMENTS))
    pandas = pd.DataFrame(PLACES, columns=NAMES).assign(started_at=MOMENTS)
    apart = polars.select(*NAMES, date=pl.col("started_at").dt.date(), time=pl.nth(4).dt.time())
    apart.write_excel(tmp_path / "apart.xlsx")
    for source in (
        polars,
        polars.with_columns(pl.col("started_at").dt.replace_time_zone("Asia/Tokyo")),
        pandas,
        pandas.assign(started_at=pandas.started_at.dt.tz_localize("Asia/Tokyo")),
        apart,
        tmp_path / "apart.xlsx",
    ):
        assert rows_of(read_trips(source, TripOptions(**AFTERNOON))) == [2]


def test_the_pickup_time_wins_over_other_times(tmp_path):
    names = ["dropoff_time", "request_datetime", "start_hour", "Start Date", "Start Time", *NAMES]
    other = "2020-01-01 01:00"
    rows = [[other, other, 3, m.date(), m.time(), *p] for m, p in zip(MOMENTS, PLACES, strict=True)]
    assert rows_of(read(tmp_path, csv(rows, names), **AFTERNOON)) == [2]
    assert (
        read(tmp_path, csv(rows, names), date="2020-01-01", pickup_time="dropoff_time").kept == 12
    )


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"date": "13 March 2021"}, [4, 5, 6, 7]),
        ({"date": "3/13/21"}, [4, 5, 6, 7]),
        ({"from_": "6", "to": "1 PM"}, [1, 2, 5, 6, 9, 10]),
        ({"from_": "18:00", "to": "01:00"}, [0, 3, 4, 7, 8, 11]),
        ({"from_": "18:00", "to": "24:00"}, [3, 7, 11]),
        ({"from_": "18:00", "to": "00:00"}, [3, 7, 11]),
        ({"to": "12:31 am"}, [0, 4, 8]),
        ({"from_": "2021-03-14"}, [8, 9, 10, 11]),
        ({"from_": "2021-03-12", "to": "2021-03-12"}, [0, 1, 2, 3]),
        ({"from_": "2021-03-12 18:00", "to": "2021-03-13T06:30"}, [3, 4]),
    ],
)
def test_a_window_includes_its_start_and_not_its_end(tmp_path, options, rows):
    assert rows_of(read(tmp_path, timed(MOMENTS), **options)) == rows


def test_an_ambiguous_date_is_refused_only_if_the_answer_depends_on_it(tmp_path):
    content = timed(["01/09/2015 8:00", "09/01/2015 9:00", "03/03/2015 9:00"])
    assert read(tmp_path, content).kept == 3
    assert rows_of(read(tmp_path, content, from_="9:00")) == [1, 2]
    assert rows_of(read(tmp_path, content, date="2015-03-03")) == [2]
    assert read(tmp_path, content, from_="2015-01-01", to="2015-12-31").kept == 3
    with pytest.raises(InputError, match=r"01/09/2015.*--date-order"):
        read(tmp_path, content, date="2015-09-01")
    assert rows_of(read(tmp_path, content, date="2015-09-01", date_order="day-first")) == [0]
    assert rows_of(read(tmp_path, content, date="2015-09-01", date_order="month-first")) == [1]


def test_one_late_date_settles_the_order_and_two_that_disagree_do_not(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 120)
    times = ["01-09-2015 8:00"] * 10 + ["1/15/2015 8:00"]
    assert read(tmp_path, timed(times), date="2015-01-09").kept == 10
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, timed([*times, "15/1/2015 8:00"]), date="2015-01-09")


def test_an_ambiguous_option_is_refused_too(tmp_path):
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, timed(MOMENTS), date="12/03/2021")


def test_a_short_year_comes_first_on_request(tmp_path):
    content = timed(moment.strftime("%y-%m-%d %H:%M") for moment in MOMENTS)
    assert rows_of(read(tmp_path, content, date_order="year-first", **AFTERNOON)) == [2]


def test_bad_times_matter_only_to_a_window(tmp_path):
    content = timed([*MOMENTS[:4], "", "soon", "2021-03-12 25:61", "2021-03-12"])
    assert read(tmp_path, content).kept == 8
    trips = read(tmp_path, content, to="01:00")
    assert rows_of(trips) == [0, 7]
    assert trips.dropped == {"no readable time": 3, "outside the chosen time": 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": "2021-02-30"}, "--date must be"),
        ({"date": "07:00"}, "--date must be"),
        ({"from_": "25:00"}, "--from must be"),
        ({"to": "2021-13-40 07:00"}, "--to must be"),
        ({"to": ""}, "--to must be"),
        ({"from_": "7", "to": "7:00"}, "--from must come before --to"),
        ({"from_": "2021-03-14", "to": "2021-03-12"}, "--from must come before --to"),
        ({"date": "2022-01-01"}, "dates run from 2021-03-12 to 2021-03-14"),
    ],
)
def test_a_window_that_holds_nothing_says_why(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, timed(MOMENTS), **options)


@pytest.mark.parametrize("content", [csv(), timed(moment.date() for moment in MOMENTS)])
def test_a_time_of_day_needs_a_column_of_them(tmp_path, content):
    with pytest.raises(InputError, match=r"times of day.*--pickup-time"):
        read(tmp_path, content, from_="7:00")
